"""Our policies and the peers behind one interface.

`prepare` does what a user of that solver would have done already, such as stacking the
constraints. The function that it returns is what gets timed: set-up and solve.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import qproxip
from qproxip import Point, Policy
from qproxip.problem import PARTS
from qproxip_training.evaluation.peers import ADAPTERS, PEERS, Answer, Run
from qproxip_training.problems import Instance

DENSE, VERTEX = ":dense", ":vertex"


@dataclass(frozen=True)
class Contender:
    name: str
    policy: Policy | None = None
    settings: dict[str, Any] = field(default_factory=dict)

    def load(self) -> None:
        """Imports a peer, so that no timing includes that."""
        if self.policy is None:
            import_module(PEERS[self.name])

    def options(self, instance: Instance) -> dict[str, Any]:
        return {"policy": self.policy, **instance.tolerances, **self.settings}

    def start(self, instance: Instance) -> Point | None:
        """The paper's starting points are for its own method; the others choose their own."""
        wanted = self.policy and self.policy.method == "two_loop"
        return instance.start if wanted and isinstance(instance.start, Point) else None

    def parts(self, instance: Instance) -> dict[str, Any]:
        parts = {name: getattr(instance.problem, name) for name in PARTS}
        if DENSE not in self.name:
            return parts
        return {name: v.toarray() if name in "PGA" else v for name, v in parts.items()}

    def prepare(self, instance: Instance) -> Run:
        if self.policy is None:
            peer, _, variant = self.name.partition(":")
            return ADAPTERS[peer](instance, variant)
        parts, options = tuple(self.parts(instance).values()), self.options(instance)
        options["warm_start"] = self.start(instance)

        def run() -> Callable[[], Answer]:
            result = qproxip.solve(*parts, **options)
            return lambda: our_answer(result, options.get("vertex", False))

        return run


def peer(name: str) -> Contender:
    for module in (PEERS[name], *["highspy_extras"] * (name == "highs:hipo")):
        if find_spec(module) is None:
            package = module.replace("_", "-")
            raise ValueError(f"{name} is not installed; install it with: pip install {package}")
    return Contender(name)


def our_answer(r: qproxip.Result, wants_vertex: bool = False) -> Answer:
    point = Point(r.x, r.y, r.z, r.z_box)
    lacks_vertex = wants_vertex and r.status == "solved" and not r.is_vertex
    status = "no vertex" if lacks_vertex else r.status
    return Answer(str(status), r.iterations, point, r.work, r.certificate, r.factorizations)

"""What a solve returns."""

from dataclasses import MISSING, dataclass, field, fields
from enum import StrEnum
from typing import Any, NamedTuple

from qproxip._bridge.convert import Vector


class Status(StrEnum):
    solved = "solved"
    solved_inaccurate = "solved_inaccurate"
    primal_infeasible = "primal_infeasible"
    dual_infeasible = "dual_infeasible"
    max_iterations = "max_iterations"
    time_limit = "time_limit"
    numerical_error = "numerical_error"


# What a solve began from: nothing, an earlier answer, a policy's prediction, or those two together.
STARTS = ("cold", "warm", "learned", "both")


class Point(NamedTuple):
    """Primal and dual vectors: a warm start, an iterate, or a certificate's ray."""

    x: Vector
    y: Vector
    z: Vector
    z_box: Vector


class Guess(NamedTuple):
    """A start as the core predicts it (see guess.hpp). Training passes it as a warm start."""

    centre: Vector
    spread: Vector
    novelty: float
    from_warm_start: bool


class Times(NamedTuple):
    """The seconds of each phase of a solve, which add up to its whole time."""

    reducing: float = 0.0
    setting_up: float = 0.0  # presolve, scaling, and the factor's ordering and layout
    factoring: float = 0.0
    stepping: float = 0.0  # all else that the steps do
    checking: float = 0.0  # of answers and certificates, on the caller's data
    finishing: float = 0.0  # the attempts that follow a stall, polishing and crossover


_NO_TIMES = Times()


@dataclass(slots=True, eq=False)
class Result:
    """The best point found, whatever the status.

    At a solution, `Px + q + A'y + G'z + z_box = 0` and `z >= 0`. The residuals and the gap are
    those of these vectors on the caller's data. `certificate` is set for the two infeasible
    statuses alone: (y, z, z_box) proves `primal_infeasible`, and x proves `dual_infeasible`.
    """

    status: Status
    x: Vector
    y: Vector
    z: Vector
    z_box: Vector
    objective: float
    iterations: int
    factorizations: int
    primal_residual: float
    dual_residual: float
    duality_gap: float
    work: float
    policy: str
    warnings: list[str] = field(default_factory=list)
    certificate: Point | None = None
    start: str = "cold"
    interior_steps: int = 0
    active_set_steps: int = 0
    times: Times = _NO_TIMES
    is_vertex: bool = False  # set only where `vertex=True` succeeded

    def __setstate__(self, state: tuple[None, dict[str, Any]]) -> None:
        """An older pickle lacks the newer fields."""
        defaults = {f.name: f.default for f in fields(self) if f.default is not MISSING}
        for name, value in (defaults | state[1]).items():
            setattr(self, name, value)

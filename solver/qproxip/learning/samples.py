"""Past problems with their solutions, in the form that a fit needs."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from qproxip._bridge import convert
from qproxip._bridge.changes import changed_parts
from qproxip._bridge.convert import Vector
from qproxip._bridge.order import NO_NAMES, Names, names_of, places
from qproxip.errors import InvalidProblemError
from qproxip.policy import Policy
from qproxip.problem import PARTS, Problem
from qproxip.result import Status
from qproxip.solver import Solver

# Variables, equalities and inequalities.
Shape = tuple[int, int, int]
# A solver is kept for each of the latest few shapes.
_MOST_SOLVERS = 4


def family_key(shape: Shape, name: str | None = None) -> str:
    """Of the problems of one shape, or those with one name. Registries store it."""
    return hashlib.sha256(ascii([*map(int, shape), name]).encode()).hexdigest()[:12]


@dataclass(frozen=True)
class Sample:
    """`data` is the core's copy of the eight parts, and `solution` is laid out as in guess.hpp."""

    label: str
    data: tuple[Any, ...]
    solution: Vector | None = None
    names: Names = NO_NAMES

    @property
    def shape(self) -> Shape:
        return self.data[1].size, self.data[5].size, self.data[3].size

    @property
    def family(self) -> str:
        return family_key(self.shape)

    @property
    def pattern_family(self) -> str:
        """Its key in the second release, which told patterns apart. Registries store those."""
        P, _, G, _, A, *_ = self.data
        pieces = b"%d %d %d " % self.shape, *P[2:4], *G[2:4], *A[2:4]
        return hashlib.sha256(b"".join(pieces)).hexdigest()[:12]

    @property
    def size(self) -> int:
        """About the bytes that it takes in memory."""
        P, q, G, h, A, b, *_ = self.data
        return int(
            12 * (P[4].size + G[4].size + A[4].size) + 36 * q.size + 8 * (h.size + b.size) + 2000
        )

    @property
    def digest(self) -> str:
        """Tells whether a policy has seen this problem, whichever file it came from."""
        hashed = hashlib.sha256()
        for part in self.data:
            for piece in part[2:] if isinstance(part, tuple) else [part]:
                hashed.update(piece)
        return hashed.hexdigest()[:12]

    def problem(self) -> Problem:
        return Problem(*map(convert.from_core, self.data))


def snapshot(problem: Any, label: str = "") -> Sample:
    """A copy of the problem as it is now, not yet solved."""
    if hasattr(problem, "get_problem_data"):
        from qproxip.cvxpy import canonical

        problem = canonical(problem)
    return Sample(label, Solver(problem)._native.data(), names=names_of(problem))


def in_order_of(first: Sample, sample: Sample) -> Sample:
    """With its variables and rows listed as those of the same names are in `first`."""
    if not (moved := places(first.names, sample.names, sample.shape)):
        return replace(sample, names=first.names)
    (x, y, z), p = moved, sample.problem()
    parts = p.P[x][:, x], p.q[x], p.G[z][:, x], p.h[z], p.A[y][:, x], p.b[y], p.lb[x], p.ub[x]
    return replace(snapshot(Problem(*parts), sample.label), names=first.names)


def snapshots(problems: Iterable[Any]) -> Iterator[Sample]:
    """Each is copied as it comes, and put in the order of the first one of its shape."""
    firsts: dict[Shape, Sample] = {}
    for position, problem in enumerate(problems):
        label = f"problems[{position}]"
        name = getattr(problem, "name", "")
        try:
            sample = snapshot(problem, f"{label} ({name})" if name else label)
        except InvalidProblemError as error:
            raise type(error)(f"{label}: {error}") from None
        yield in_order_of(firsts.setdefault(sample.shape, sample), sample)


class Replay:
    """One `Solver` that goes from sample to sample of one shape, given only what changes."""

    def __init__(self, first: Sample, policy: Policy, settings: Mapping[str, Any]) -> None:
        self.solver = Solver(first.problem(), policy=policy, **settings)
        self.parts = dict(zip(PARTS, first.data, strict=True))

    def changes(self, sample: Sample) -> dict[str, Any]:
        """For `Solver.update`. `parts` then holds the sample's data."""
        changed = changed_parts(self.parts, dict(zip(PARTS, sample.data, strict=True)))
        self.parts |= changed
        return {name: convert.from_core(part) for name, part in changed.items()}

    def solved(self, sample: Sample) -> Sample:
        native = self.solver._native
        self.solver.update(**self.changes(sample))
        try:
            r = self.solver.solve()
        except InvalidProblemError as error:
            raise type(error)(f"{sample.label}: {error}") from None
        flat = native.flatten((r.x, r.y, r.z, r.z_box)) if r.status is Status.solved else None
        # An unchanged part is shared, so a family's matrices are held once.
        data = tuple(self.parts.values())
        return Sample(sample.label, data, flat, sample.names)


class Sampler:
    """Solves past problems with no start."""

    def __init__(self, policy: Policy, settings: Mapping[str, Any]) -> None:
        self.policy, self.settings = policy.without_start(), settings

    def solve(self, problems: Iterable[Any]) -> Iterator[Sample]:
        return self.solve_samples(snapshots(problems))

    def solve_samples(self, samples: Iterable[Sample]) -> Iterator[Sample]:
        replays: dict[Shape, Replay] = {}
        for sample in samples:
            replay = replays.pop(sample.shape, None) or Replay(sample, self.policy, self.settings)
            replays[sample.shape] = replay
            if len(replays) > _MOST_SOLVERS:
                del replays[next(iter(replays))]
            yield replay.solved(sample)

"""Past problems with their solutions, in the form that a fit needs."""

import hashlib
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qproxip._bridge import convert
from qproxip._bridge.changes import changed_parts
from qproxip._bridge.convert import Vector
from qproxip.errors import InvalidProblemError
from qproxip.policy import Policy
from qproxip.problem import PARTS, Problem
from qproxip.result import Status
from qproxip.solver import Solver

# Variables, equalities and inequalities.
Shape = tuple[int, int, int]
_MOST_SHAPES_NAMED = 5


@dataclass(frozen=True)
class Sample:
    """`data` is the core's copy of the eight parts, and `solution` is laid out as in guess.hpp."""

    label: str
    data: tuple[Any, ...]
    solution: Vector | None = None
    factorizations: int = 0
    work: float = 0.0

    @property
    def shape(self) -> Shape:
        return self.data[1].size, self.data[5].size, self.data[3].size

    @property
    def family(self) -> str:
        """Names its shape and its patterns. Registries store it, so it must not change."""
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
    return Sample(getattr(problem, "name", "") or label, Solver(problem)._native.data())


class Sampler:
    """Solves a family with one `Solver`, passing on only the parts that change."""

    def __init__(self, policy: Policy, settings: Mapping[str, Any]) -> None:
        self.policy, self.settings = policy.without_start(), settings

    def _solved(self, samples: Iterable[Sample], policy: Policy) -> Iterator[Sample]:
        solver, last = None, None
        for sample in samples:
            data = sample.data
            if solver is None or last is None or last.shape != sample.shape:
                solver = Solver(sample.problem(), policy=policy, **self.settings)
            else:
                before = dict(zip(PARTS, last.data, strict=True))
                changed = changed_parts(before, dict(zip(PARTS, data, strict=True)))
                solver._native.update(tuple(convert.from_core(changed.get(p)) for p in PARTS))
                # An unchanged part is shared, so a family's matrices are held once.
                data = tuple((before | changed).values())
            try:
                r = solver.solve()
            except InvalidProblemError as error:
                raise type(error)(f"{sample.label}: {error}") from None
            solved = r.status is Status.solved
            flat = solver._native.flatten((r.x, r.y, r.z, r.z_box)) if solved else None
            yield (last := Sample(sample.label, data, flat, r.factorizations, r.work))

    def solve(self, problems: Iterable[Any]) -> Iterator[Sample]:
        def snapshots() -> Iterator[Sample]:
            for position, problem in enumerate(problems):
                try:
                    yield snapshot(problem, f"problems[{position}]")
                except InvalidProblemError as error:
                    raise type(error)(f"problems[{position}]: {error}") from None

        return self._solved(snapshots(), self.policy)

    def gain(self, policy: Policy, samples: Sequence[Sample]) -> tuple[float, float]:
        """The factorisations and the work with `policy`, over those with no start."""
        (ours, work), (theirs, their_work) = (
            np.sum([(max(s.factorizations, 1), s.work + 1) for s in self._solved(samples, p)], 0)
            for p in (policy, self.policy)
        )
        return float(ours / theirs), float(work / their_work)


def require_one_shape(samples: Iterable[Sample]) -> Iterator[Sample]:
    """Passes on those of the first shape, and then names every shape if there were others."""
    counts, examples = Counter[Shape](), dict[Shape, str]()
    for sample in samples:
        counts[sample.shape] += 1
        examples.setdefault(sample.shape, sample.label)
        if len(counts) == 1:
            yield sample
    if len(counts) > 1:
        named = (
            f"{count} with {n} variables, {m} equalities and {k} inequalities "
            f"(such as {examples[n, m, k]})"
            for (n, m, k), count in counts.most_common(_MOST_SHAPES_NAMED)
        )
        raise InvalidProblemError(
            f"the problems have {len(counts)} shapes, and a start is learned for one at a time: "
            + "; ".join(named)
        )

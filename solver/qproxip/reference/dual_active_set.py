"""Goldfarb and Idnani's dual active-set method, from a cold start, for a definite P.

Small problems are solved by this method alone. It holds a working set of limits as equalities, and
keeps their multipliers positive, so only the other limits can be violated.

The core keeps one factor of [P A'; A 0] and updates a small one for the working set, where this
solves afresh. It also starts from a warm start's active limits, and gives up at a budget.
"""

from collections.abc import Iterator

import numpy as np

from qproxip._bridge.convert import Vector
from qproxip.problem import Problem
from qproxip.reference.form import Data, Iterate
from qproxip.result import Point

# The core's sources give the reason for each of these.
TOUCHING, DEPENDENT_PIVOT, LEAST_SHARE_OF_NORM = 1e-13, 1e-11, 0.01


def iterates(problem: Problem, most: int = 1000) -> Iterator[Point]:
    """One point for each change of the working set, and then the last.

    The last is the solution, unless the limits conflict. The rows of A must be independent.
    """
    d = Data(problem)
    P, A, G = d.P.toarray(), d.A.toarray(), d.G.toarray()
    n, m = d.q.size, d.b.size

    # For multipliers z, (x, y) is `unconstrained - columns @ z`, and Gx falls by `coupling @ z`.
    K = np.block([[P, A.T], [A, np.zeros((m, m))]])
    unconstrained = np.linalg.solve(K, np.concatenate([-d.q, d.b]))
    columns = np.linalg.solve(K, np.vstack([G.T, np.zeros((m, d.h.size))]))
    coupling = G @ columns[:n]
    # Violations are compared in the metric of P's diagonal, so the rows' units do not matter.
    squared_norms = G**2 @ (1 / P.diagonal())
    squared_norms[squared_norms == 0] = 1

    def at(z: Vector) -> Iterate:
        x, y = np.split(unconstrained - columns @ z, [n])
        return Iterate(x, d.h - G @ x, y, z.copy())

    z = np.zeros(d.h.size)
    working: list[int] = []
    for _ in range(most):
        block = coupling[np.ix_(working, working)]
        if working and is_singular(block, squared_norms[working[-1]]):
            change, longest = null_direction(block), np.inf
        else:
            change, longest = np.linalg.solve(block, -at(z).s[working]), 1.0
        length, blocking = ratio_test(z[working], change, longest)
        if length == np.inf:  # the dual objective rises for ever
            return
        z[working] += length * change
        if blocking is not None:
            z[working.pop(blocking)] = 0
            yield d.point(at(z))
            continue

        now = at(z)
        yield d.point(now)
        violations = -now.s / np.sqrt(squared_norms)
        violations[working] = 0
        if violations.max(initial=0) <= TOUCHING * np.abs(now.x * np.sqrt(P.diagonal())).max():
            return
        working.append(int(violations.argmax()))


def null_direction(block: Vector) -> Vector:
    """Presses on the last limit, and changes the others' multipliers so that they still hold."""
    return np.append(-np.linalg.solve(block[:-1, :-1], block[:-1, -1]), 1)


def is_singular(block: Vector, squared_norm: float) -> bool:
    """Whether the last limit depends on the others, so that pressing on it moves nothing."""
    pivot = block[-1] @ null_direction(block)
    return bool(pivot <= DEPENDENT_PIVOT * max(block[-1, -1], LEAST_SHARE_OF_NORM * squared_norm))


def ratio_test(z: Vector, change: Vector, longest: float) -> tuple[float, int | None]:
    """How far the multipliers can go, and the position of the one that then reaches zero."""
    falling = np.flatnonzero(change < 0)
    lengths = -z[falling] / change[falling]
    if lengths.min(initial=np.inf) >= longest:
        return longest, None
    return float(lengths.min()), int(falling[lengths.argmin()])

"""Small problems in bad units, each with a planted outcome.

The data is whole numbers times powers of two, so the plan holds without rounding.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from qproxip import Problem
from qproxip_training.problems.planting import Rng

# Exponents of two: units from 1e-6 to 1e9, penalties from 1e9 to 1e12, limits from 1e6 to 1e12.
_UNITS, _PENALTIES, _LIMITS = (-20, 31), (30, 41), (20, 41)


@dataclass(frozen=True)
class Case:
    """`unit` is the size of the objective's terms, for an optimum that is near zero."""

    problem: Problem
    status: str = "solved"
    objective: float = 0.0
    unit: float = 1.0


def _whole(rng: Rng, *shape: Any) -> Any:
    return rng.integers(-4, 5, shape).astype(float)


def _two_to(rng: Rng, exponents: tuple[int, int], count: int | None = None) -> Any:
    return 2.0 ** rng.integers(*exponents, count)


def _around(rng: Rng, x: Any, root: Any, G: Any, A: Any) -> Case:
    """The problem with these matrices whose solution is x."""
    n, k, P = x.size, len(G), root.T @ root
    slack, above, below = (rng.integers(0, 5, c) * (rng.random(c) < 0.6) for c in (k, n, n))
    lb = np.where(rng.random(n) < 0.5, x - above, -np.inf)
    ub = np.where(rng.random(n) < 0.3, x + below + (lb == x), np.inf)
    z = rng.integers(0, 4, k) * (slack == 0)
    z_box = rng.integers(0, 4, n) * (1.0 * (ub == x) - (lb == x))
    q = -(P @ x + A.T @ _whole(rng, len(A)) + G.T @ z + z_box)
    return Case(Problem(P, q, G, G @ x + slack, A, A @ x, lb, ub), "solved", x @ P @ x / 2 + q @ x)


def solvable(rng: Rng, size: float = 1.0, linear: bool = False) -> Case:
    n = int(rng.integers(2, 9))
    rows = (0 if linear else rng.integers(n + 1), rng.integers(2 * n), rng.integers(n // 2 + 1))
    return _around(rng, size * _whole(rng, n), *(_whole(rng, count, n) for count in rows))


def _unbounded(rng: Rng) -> Case:
    n = int(rng.integers(2, 9))
    ray, x = np.append(1, rng.integers(-2, 3, n - 1)), _whole(rng, n)
    root, A, G, q = (_whole(rng, c, n) for c in (*rng.integers([n, n // 2 + 1, 2 * n]), 1))
    for rows, slope in ((root, 0), (A, 0), (G, rng.integers(3, size=len(G))), (q, 1)):
        rows[:, 0] -= rows @ ray + slope
    lb = np.where((ray >= 0) & (rng.random(n) < 0.5), x - 1, -np.inf)
    ub = np.where((ray <= 0) & (rng.random(n) < 0.3), x + 1, np.inf)
    h = G @ x + rng.integers(0, 5, len(G))
    return Case(Problem(root.T @ root, q[0], G, h, A, A @ x, lb, ub), "dual_infeasible")


def _infeasible(rng: Rng) -> Case:
    p = solvable(rng).problem
    rows, limits = _whole(rng, 2, p.q.size), _whole(rng, 2)
    G = np.vstack([p.G, rows, -rows.sum(axis=0)])
    h = np.concatenate([p.h, limits, [-limits.sum() - 1]])
    return Case(replace(p, G=G, h=h), "primal_infeasible")


def _in_units(case: Case, x: Any, g: Any, a: Any, cost: float) -> Case:
    p = case.problem
    P, G, A = cost * p.P * np.outer(x, x), p.G * np.outer(g, x), p.A * np.outer(a, x)
    problem = Problem(P, cost * x * p.q, G, g * p.h, A, a * p.b, p.lb / x, p.ub / x)
    return Case(problem, case.status, cost * case.objective, cost)


def in_mixed_units(rng: Rng, case: Case) -> Case:
    p = case.problem
    x, g, a = (_two_to(rng, _UNITS, part.size) for part in (p.q, p.h, p.b))
    return _in_units(case, x, g, a, _two_to(rng, _UNITS))


def _beside_penalty(rng: Rng, case: Case) -> Case:
    """Adds a variable that stays at zero. In a solvable problem, it may be a soft row's slack."""
    p = case.problem
    soft = -1.0 * (rng.random((p.h.size, 1)) < rng.choice([0, 0.5]))
    problem = Problem(
        block_diag(p.P, [0.0]),
        np.append(p.q, _two_to(rng, _PENALTIES)),
        np.hstack([p.G, soft]),
        p.h,
        np.hstack([p.A, np.zeros((p.b.size, 1))]),
        p.b,
        np.append(p.lb, 0),
        np.append(p.ub, np.inf),
    )
    return replace(case, problem=problem)


def _large_box(rng: Rng) -> Case:
    """An LP that ends on one small row, and on a box of 1e6. Some variables have no cost."""
    n, box = int(rng.integers(2, 6)), 2.0**20
    row = rng.choice([-1, 1], n) * np.append(rng.integers(1, 4, n - 1), 4 * 2 ** (n // 2))
    costless = rng.random(n) < 0.5
    side = np.where(costless, -np.sign(row), rng.choice([-1, 1], n)) * (np.arange(n) < n - 1)
    x, h = box * side, _whole(rng, 1)
    x[-1] = (h[0] - row @ x) / row[-1]
    q = -(row + side * np.where(costless, np.abs(row), rng.integers(1, 5, n)))
    problem = Problem(np.zeros((n, n)), q, row[None], h, lb=np.full(n, -box), ub=np.full(n, box))
    return Case(problem, "solved", q @ x, box)


def _large_rhs(rng: Rng) -> Case:
    case, size = solvable(rng, linear=True), _two_to(rng, (28, 33))
    return _in_units(case, np.full(case.problem.q.size, 1 / size), *_row_units(case, size), size)


def _row_units(case: Case, size: float) -> tuple[Any, Any]:
    return np.full(case.problem.h.size, size), np.full(case.problem.b.size, size)


def _large_limits(rng: Rng) -> Case:
    """The active limits are 1e6 to 1e12, but the slacks of the others are small."""
    size, linear = _two_to(rng, _LIMITS), bool(rng.integers(2))
    return replace(solvable(rng, size, linear), unit=size)


def _raw_svm(rng: Rng) -> Case:
    """The dual of a classifier whose margin is a band around a first feature of zero.

    Two points lie on its edges. Those inside come in fours whose pulls cancel, at the bound C.
    """
    features, fours, outside = rng.integers([2, 1, 0], [6, 4, 8])
    inside, beyond = _whole(rng, fours, 4, features), _whole(rng, outside, features)
    inside[:, 3] = inside[:, 0] + inside[:, 1] - inside[:, 2]
    edges = np.tile(_whole(rng, features), (2, 1))
    labels = np.concatenate([[1, -1], np.tile([1, 1, -1, -1], fours), rng.choice([-1, 1], outside)])
    edges[:, 0], beyond[:, 0] = (16, -16), labels[labels.size - outside :] * 20
    units, C = _two_to(rng, (0, 13), features), _two_to(rng, (0, 11))
    rows = labels[:, None] * np.vstack([edges, *inside, beyond]) * units
    one = np.ones(labels.size)
    problem = Problem(rows @ rows.T, -one, A=labels[None], b=[0], lb=0 * one, ub=C * one)
    return Case(problem, "solved", -4 * fours * C - 0.5 / (16 * units[0]) ** 2)


def _dollars(rng: Rng) -> Case:
    """A fund of 1e5 to 1e9 whose factor risk can be hedged away, with or without a yield."""
    n, dollars = int(rng.integers(3, 11)), _two_to(rng, (15, 27))
    holdings, loadings = np.append(1, rng.integers(0, 4, n - 1)), _whole(rng, rng.integers(1, n), n)
    loadings[:, 0] -= loadings @ holdings
    budget, rate = dollars * holdings.sum(), rng.choice([0, 1 / 32])
    P, one = loadings.T @ loadings / 256, np.ones(n)
    return Case(
        Problem(P, -rate * one, A=one[None], b=[budget], lb=0 * one), "solved", -rate * budget
    )


KINDS: dict[str, Callable[[Rng], Case]] = {
    "penalty": lambda rng: _beside_penalty(rng, solvable(rng)),
    "penalty_unbounded": lambda rng: _beside_penalty(rng, _unbounded(rng)),
    "mixed_units": lambda rng: in_mixed_units(rng, solvable(rng)),
    "mixed_units_unbounded": lambda rng: in_mixed_units(rng, _unbounded(rng)),
    "mixed_units_infeasible": lambda rng: in_mixed_units(rng, _infeasible(rng)),
    "large_box": _large_box,
    "large_rhs": _large_rhs,
    "large_limits": _large_limits,
    "raw_svm": _raw_svm,
    "dollars": _dollars,
}


def case(kind: str, number: int) -> Case:
    """From 9e19 up a limit means none, so a draw that has one is repeated."""
    rng = np.random.default_rng([number, *kind.encode()])
    while True:
        drawn = KINDS[kind](rng)
        if drawn.problem.h is None or np.abs(drawn.problem.h).max(initial=0) < 1e19:
            return drawn

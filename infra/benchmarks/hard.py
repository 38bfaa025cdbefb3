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
    """`unit` is the size of the objective's terms, for an optimum that is near zero.

    `size` is that of each variable at the planted solution, where it is kept.
    """

    problem: Problem
    status: str = "solved"
    objective: float | None = 0.0
    unit: float = 1.0
    size: Any = None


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


def _falling(rng: Rng, most_variables: int = 8) -> tuple[Problem, Any]:
    """A feasible problem, and a ray along which its objective falls."""
    n = int(rng.integers(2, most_variables + 1))
    ray, x = np.append(1, rng.integers(-2, 3, n - 1)), _whole(rng, n)
    root, A, G, q = (_whole(rng, c, n) for c in (*rng.integers([n, n // 2 + 1, 2 * n]), 1))
    for rows, slope in ((root, 0), (A, 0), (G, rng.integers(3, size=len(G))), (q, 1)):
        rows[:, 0] -= rows @ ray + slope
    lb = np.where((ray >= 0) & (rng.random(n) < 0.5), x - 1, -np.inf)
    ub = np.where((ray <= 0) & (rng.random(n) < 0.3), x + 1, np.inf)
    h = G @ x + rng.integers(0, 5, len(G))
    return Problem(root.T @ root, q[0], G, h, A, A @ x, lb, ub), ray


def _unbounded(rng: Rng) -> Case:
    return Case(_falling(rng)[0], "dual_infeasible")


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
    return Case(problem, case.status, case.objective and cost * case.objective, cost)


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


def _with_conflict(rng: Rng, p: Problem, ray: Any) -> Problem:
    """Adds two or three rows that cannot hold together, and that the ray runs along."""
    rows = _whole(rng, rng.integers(1, 3), p.q.size)
    rows[:, 0] -= rows @ ray
    limits, weight = _whole(rng, len(rows)), rng.integers(1, 3)
    G = np.vstack([p.G, rows, -weight * rows.sum(axis=0)])
    return replace(p, G=G, h=np.concatenate([p.h, limits, [-weight * limits.sum() - 1]]))


def _infeasible_and_falling(rng: Rng) -> Case:
    """x can run away along the ray until its rounding hides the conflict."""
    p, ray = _falling(rng, most_variables=int(rng.choice([2, 4, 8])))
    if rng.random() < 0.5:
        p = Problem(p.P, p.q, p.G[:0], p.h[:0])
    p = _with_conflict(rng, p, ray)
    curvature, cost = _two_to(rng, (-14, 3)), _two_to(rng, (-14, 3))
    return Case(replace(p, P=curvature * p.P, q=cost * p.q), "primal_infeasible")


def _empty_row(rng: Rng) -> Case:
    """A row that cannot hold, and whose entries are zeros or belong to a fixed variable."""
    p = (solvable(rng) if rng.random() < 0.5 else _unbounded(rng)).problem
    row, limit = np.zeros((1, p.q.size)), -_two_to(rng, (-10, 10))
    if rng.random() < 0.3:
        j, value = rng.integers(p.q.size), _whole(rng)
        row[0, j] = rng.integers(1, 4)
        fixed = np.arange(p.q.size) == j
        p = replace(p, lb=np.where(fixed, value, p.lb), ub=np.where(fixed, value, p.ub))
        limit += row[0, j] * value
    if rng.random() < 0.3:
        return Case(
            replace(p, A=np.vstack([p.A, row]), b=np.append(p.b, limit)), "primal_infeasible"
        )
    return Case(replace(p, G=np.vstack([p.G, row]), h=np.append(p.h, limit)), "primal_infeasible")


def _zero_optimum(rng: Rng) -> Case:
    """An LP in large units, whose variables that have a cost all end at zero."""
    n, size = int(rng.integers(2, 6)), 10.0 ** rng.integers(4, 10)
    G, x = _whole(rng, rng.integers(1, 2 * n + 1), n), _whole(rng, n) * (rng.random(n) < 0.6)
    slack, pressure = (rng.integers(0, 4, len(G)) for _ in range(2))
    slack *= rng.random(len(G)) < 0.3
    # Where x is not zero, a bound takes up the rows' pressure, and so leaves no cost.
    pushed = -G.T @ (pressure * (slack == 0))
    has_cost = x == 0
    loose = np.where(rng.random((2, n)) < 0.5, rng.integers(0, 3, (2, n)), np.inf)
    lb = np.where(~has_cost & (pushed < 0), x, x - loose[0])
    ub = np.where(~has_cost & (pushed > 0), x, x + loose[1])
    q = 10.0 ** rng.integers(0, 5) * pushed * has_cost
    problem = Problem(np.zeros((n, n)), q, G, size * (G @ x + slack), lb=size * lb, ub=size * ub)
    # The last digits of the other variables move the objective by about 1e-15 of size * q.
    return Case(problem, "solved", 0.0, 1e-7 * size * np.abs(q).max())


def _monotone_fit(rng: Rng) -> Case:
    """A rising polynomial of degree 6 to 9 through noisy points, in the basis of the powers.

    The variables are its coefficients and then the residuals. Its optimum is not known.
    """
    powers = np.arange(rng.integers(7, 11))
    points = np.sort(rng.random(rng.integers(8, 31))).round(2)[:, None]
    values = (20 * points[:, 0] ** rng.uniform(0.5, 2) + rng.standard_normal(points.size)).round(1)
    grid = np.linspace(0, 1, rng.choice([11, 21]))[:, None]
    slopes = powers * grid ** np.maximum(powers - 1, 0)
    P = block_diag(np.zeros((powers.size, powers.size)), 2 * np.eye(points.size))
    G = np.hstack([-slopes, np.zeros((grid.size, points.size))])
    A = np.hstack([points**powers, -np.eye(points.size)])
    return Case(Problem(P, np.zeros(len(P)), G, np.zeros(grid.size), A, values), "solved", None)


def _touching_bounds(rng: Rng) -> Case:
    """A variable whose bounds should both be zero, but cross by what a sum leaves behind."""
    case = solvable(rng)
    p, crossing = case.problem, 10.0 ** rng.uniform(-17, -13)
    G, A = (np.hstack([rows, np.zeros((len(rows), 1))]) for rows in (p.G, p.A))
    low, up = (crossing, 0) if rng.random() < 0.5 else (0, -crossing)
    P, q = block_diag(p.P, [0.0]), np.append(p.q, _whole(rng))
    return replace(
        case, problem=Problem(P, q, G, p.h, A, p.b, np.append(p.lb, low), np.append(p.ub, up))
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
    "infeasible_and_falling": _infeasible_and_falling,
    "empty_row": _empty_row,
    "zero_optimum": _zero_optimum,
    "monotone_fit": _monotone_fit,
    "touching_bounds": _touching_bounds,
}


def case(kind: str, number: int) -> Case:
    """From 9e19 up a limit means none, so a draw that has one is repeated."""
    rng = np.random.default_rng([number, *kind.encode()])
    while True:
        drawn = KINDS[kind](rng)
        if drawn.problem.h is None or np.abs(drawn.problem.h).max(initial=0) < 1e19:
            return drawn

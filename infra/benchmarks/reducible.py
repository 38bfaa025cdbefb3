"""Problems that are large enough to be reduced, and that a careless reduction gets wrong.

Each is a tangle of ordinary rows with one hazard added, built around a planted solution. A conflict
or a ray may then be added, to make it infeasible or unbounded.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from infra.benchmarks.hard import Case
from qproxip import Problem
from qproxip_training.problems.planting import Rng

# Where a variable's planted value lies, and how often.
_PLACES = {"lower": 0.3, "upper": 0.1, "above": 0.25, "between": 0.2, "free": 0.1, "fixed": 0.05}
# A planted cost that is this small beside its terms was meant to be zero.
_ROUNDING = 1e-14
_THREE_TERMS = ((1, -2.05, 1), (1 / 6, 4 / 6, 1 / 6), (1, 1, -1), (1, -2, 1), (0.5, -1, 0.3))


@dataclass
class _Plan:
    """Variables and rows, with their values and multipliers at the solution."""

    rng: Rng
    x: list[float] = field(default_factory=list)
    bounds: list[tuple[float, float]] = field(default_factory=list)
    z_box: list[float] = field(default_factory=list)
    curvature: dict[int, float] = field(default_factory=dict)
    rows: list[tuple[Any, Any]] = field(default_factory=list)  # variables and coefficients
    slacks: list[float | None] = field(default_factory=list)  # None for an equation
    multipliers: list[float] = field(default_factory=list)

    def variable(self, value: float, lower: float, upper: float, multiplier: float = 0) -> int:
        self.x.append(value)
        self.bounds.append((lower, upper))
        self.z_box.append(multiplier)
        return len(self.x) - 1

    def placed(self, place: str | None = None) -> int:
        place = place or self.rng.choice(list(_PLACES), p=list(_PLACES.values()))
        value, room = 5 * self.rng.normal(), self.rng.uniform(0.1, 5)
        below, above, multiplier = {
            "lower": (0, np.inf, -room),
            "upper": (room, 0, room),
            "above": (room, np.inf, 0),
            "between": (room, 5.1 - room, 0),
            "free": (np.inf, np.inf, 0),
            "fixed": (0, 0, room - 2),
        }[place]
        return self.variable(value, value - below, value + above, multiplier)

    def row(self, variables: Any, values: Any, slack: float | None, multiplier: float) -> None:
        self.rows.append((np.array(variables), np.array(values, float)))
        self.slacks.append(slack)
        self.multipliers.append(multiplier)

    def inequality(self, variables: Any, values: Any) -> None:
        size, draw = self.rng.uniform(0.1, 3), self.rng.random()
        self.row(variables, values, size * (draw > 0.3), size * (draw < 0.25))

    def coefficients(self, count: int) -> Any:
        return self.rng.choice([-1, 1], count) * self.rng.uniform(0.3, 3, count)

    def case(self) -> Case:
        x, z_box, multipliers = map(np.array, (self.x, self.z_box, self.multipliers))
        variables, values = (np.concatenate(part) for part in zip(*self.rows, strict=True))
        starts = np.cumsum([0, *(len(row[0]) for row in self.rows)])
        rows = sp.csr_matrix((values, variables, starts), shape=(len(self.rows), x.size))
        diagonal = np.zeros(x.size)
        diagonal[list(self.curvature)] = list(self.curvature.values())
        q = -(diagonal * x + rows.T @ multipliers + z_box)
        q[np.abs(q) < _ROUNDING * (abs(rows).T @ np.abs(multipliers))] = 0
        equal = np.array([slack is None for slack in self.slacks])
        limits = rows @ x + [slack or 0 for slack in self.slacks]
        lb, ub = np.transpose(self.bounds)
        G, h, A, b = rows[~equal], limits[~equal], rows[equal], limits[equal]
        problem = Problem(sp.diags(diagonal), q, G, h, A, b, lb, ub)
        return Case(problem, "solved", x @ (diagonal * x / 2 + q), size=np.abs(x))


def _tangle(rng: Rng, quadratic: bool) -> _Plan:
    """Rows of a few terms, with the totals and the renamed variables that frameworks add."""
    plan, count = _Plan(rng), int(rng.integers(170, 230))
    for _ in range(count):
        j = plan.placed()
        if quadratic and rng.random() < 0.3:
            plan.curvature[j] = rng.uniform(0.1, 2)
    for _ in range(2 * count):
        variables = rng.choice(count, rng.integers(1, 8), replace=False)
        if rng.random() < 0.1:
            plan.row(variables, plan.coefficients(variables.size), None, rng.normal())
        else:
            plan.inequality(variables, plan.coefficients(variables.size))
    for _ in range(count // 3):
        terms = rng.choice(len(plan.x), rng.choice([3, 5, 20, 60]), replace=False)
        total = plan.placed(rng.choice(["free", "above", "lower"]))
        plan.row([*terms, total], [*plan.coefficients(terms.size), -1], None, rng.normal())
    for _ in range(count // 5):
        last = int(rng.integers(len(plan.x)))
        for _ in range(rng.integers(10, 30)):
            pair = last, (last := plan.placed(rng.choice(["free", "free", "above", "between"])))
            plan.row(pair, plan.coefficients(2), None, rng.normal())
    return plan


def _add_growing_chains(plan: _Plan) -> None:
    """Each free variable follows from the two before it, which multiplies their errors."""
    rng = plan.rng
    for _ in range(rng.integers(1, 4)):
        terms = _THREE_TERMS[rng.integers(len(_THREE_TERMS))]
        chain = [plan.placed("free") for _ in range(rng.integers(50, 700))]
        if rng.random() < 0.5:
            chain[0] = int(rng.integers(chain[0]))
        is_priced = rng.random() < 0.5
        for k in range(len(chain) - 2):
            plan.row(chain[k : k + 3], terms, None, is_priced * rng.normal())


def _add_shrinking_chain(plan: _Plan) -> None:
    """A leaking store without a cost, which must hold enough in some hours of each week."""
    rng = plan.rng
    hours, kept, watched = rng.integers(200, 700), rng.uniform(0.5, 0.95), rng.integers(10, 70)
    later, worth = plan.variable(19, -np.inf, np.inf), 0.0
    for hour in range(hours, 0, -1):
        is_low = hour % 168 < watched and rng.random() < 0.7
        pressure = is_low * rng.uniform(0.1, 1)
        level = 19 if is_low else rng.uniform(19.5, 22)
        floor = 19 if hour % 168 < watched else -np.inf
        store = plan.variable(level, floor, np.inf if hour > 1 else 25, -pressure)
        is_off = worth < 0.3
        inflow = plan.variable(0 if is_off else 9, 0, 60, is_off * rng.uniform(-0.4, -0.1))
        plan.row([later, store, inflow], [1, -kept, -0.3], None, worth)
        later, worth = store, kept * worth + pressure


def _add_cancelling_costs(plan: _Plan) -> None:
    """Round trips whose large and small costs add up to nothing, and that have far bounds."""
    rng = plan.rng
    far = rng.choice([np.inf, 10 ** rng.uniform(9, 19)])
    for _ in range(rng.integers(50, 300)):
        bought = plan.variable(rng.uniform(1, 2), 0, far)
        for _ in range(rng.integers(2, 6)):
            other = plan.variable(rng.choice([0, rng.uniform(1, 2)]), 0, far)
            price = rng.choice([-1, 1]) * 10.0 ** rng.integers(-2, 4)
            plan.row([bought, other], [1, -rng.choice([1, 1, 0.9])], None, price)


def _add_far_bounds(plan: _Plan) -> None:
    """A large number stands for no bound."""
    far = 10 ** plan.rng.uniform(8, 19)
    plan.bounds = [(max(lower, -far), min(upper, far)) for lower, upper in plan.bounds]


def _add_parallel_rows(plan: _Plan) -> None:
    """Copies of rows, which are exact or off by anything from a last digit to a fifth one."""
    rng = plan.rng
    for i in rng.choice(len(plan.rows), 150, replace=False):
        variables, values = plan.rows[i]
        error = (rng.random() < 0.7) * 10 ** rng.uniform(-16, -5) * rng.normal(size=values.size)
        plan.inequality(variables, rng.choice([1, -1, 0.1, 7.3]) * values * (1 + error))


def _add_conflict(plan: _Plan) -> None:
    """Asks a sum of some rows to exceed their limits."""
    rng, total, slack = plan.rng, np.zeros(len(plan.x)), 0.0
    first = rng.integers(len(plan.rows) - 6)
    for i in range(first, first + rng.integers(1, 7)):
        weight = rng.integers(1, 4)
        np.add.at(total, plan.rows[i][0], weight * plan.rows[i][1])
        slack += weight * (plan.slacks[i] or 0)
    variables = np.flatnonzero(total)
    plan.row(variables, -total[variables], -slack - rng.uniform(0.1, 2), 0)


def _add_ray(plan: _Plan) -> None:
    """A product that earns, and is converted again and again into what eases some row."""
    rng = plan.rng
    factor, links = ((1.0, 5), (0.5, 20), (2.0, 30), (1000.0, 3), (1.1, 200))[rng.integers(5)]
    last = plan.variable(0, 0, np.inf, 10 ** rng.uniform(-2, 1))
    for _ in range(rng.integers(1, links + 1)):
        pair = last, (last := plan.variable(0, 0, np.inf))
        plan.row(pair, [factor, -1], None if rng.random() < 0.8 else 0, 0)
    i = rng.choice([i for i, slack in enumerate(plan.slacks[:200]) if slack])
    variables, values = plan.rows[i]
    plan.rows[i] = np.append(variables, last), np.append(values, -1)


def _in_wild_units(rng: Rng, case: Case) -> Case:
    """Each row and each variable gets a unit of its own, from eight decades."""
    p = case.problem
    x, g, a = (10 ** rng.uniform(-4, 4, part.size) for part in (p.q, p.h, p.b))
    P, G, A = (sp.diags(u) @ M @ sp.diags(x) for u, M in ((x, p.P), (g, p.G), (a, p.A)))
    problem = Problem(P, x * p.q, G, g * p.h, A, a * p.b, p.lb / x, p.ub / x)
    return replace(case, problem=problem, size=case.size / x)


KINDS: dict[str, Callable[[_Plan], None]] = {
    "growing_chains": _add_growing_chains,
    "shrinking_chains": _add_shrinking_chain,
    "cancelling_costs": _add_cancelling_costs,
    "far_bounds": _add_far_bounds,
    "parallel_rows": _add_parallel_rows,
    "wild_units": _add_parallel_rows,
}


def case(kind: str, number: int) -> Case:
    """Odd numbers give QPs. Of five in a row, one is infeasible and one unbounded."""
    rng = np.random.default_rng([number, *kind.encode()])
    plan = _tangle(rng, quadratic=number % 2 == 1)
    KINDS[kind](plan)
    status, spoil = {
        3: ("primal_infeasible", _add_conflict),
        4: ("dual_infeasible", _add_ray),
    }.get(number % 5, ("solved", None))
    if spoil:
        spoil(plan)
    drawn = replace(plan.case(), status=status)
    return _in_wild_units(rng, drawn) if kind == "wild_units" else drawn

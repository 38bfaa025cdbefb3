"""Small problems with a known outcome, in which each rule of the reduction has something to do."""

from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from qproxip import Problem
from qproxip.rows import split_rows

INF = np.inf
BASE_VARIABLES, BASE_ROWS = 7, 4


@dataclass
class Room:
    """How far a variable's or a row's limits lie from its value, and its multiplier."""

    below: float
    above: float
    multiplier: float = 0.0


@dataclass
class Planting:
    """A solution, around which the limits and the costs are chosen at the end.

    It begins as a dense problem that no rule can reduce.
    """

    rng: np.random.Generator
    quadratic: bool
    x: list = field(default_factory=list)
    variables: list = field(default_factory=list)
    rows: list = field(default_factory=list)
    entries: dict = field(default_factory=dict)
    priced_like: dict = field(default_factory=dict)  # variable: (another or None, the ratio)

    def __post_init__(self):
        base = [self.variable(self.boxed()) for _ in range(BASE_VARIABLES)]
        for i in range(BASE_ROWS):
            self.row(base, self.equation() if i % 2 else Room(0.02, 0, self.size()))

    def size(self):
        return self.rng.uniform(0.5, 2)

    def number(self):
        return self.rng.choice([-1, 1]) * self.size()

    def one_of(self, *options):
        return options[self.rng.integers(len(options))]

    def some_variables(self, count):
        return self.rng.choice(len(self.x), count, replace=False)

    def some_rows(self, count):
        return self.rng.choice(len(self.rows), count, replace=False)

    def equation(self):
        return Room(0, 0, self.number())

    def boxed(self):
        wide = 10 * self.size()
        return self.one_of(
            Room(wide, wide), Room(0, wide, -self.size()), Room(wide, 0, self.size())
        )

    def any_room(self):
        below, above = (self.one_of(self.size(), INF) for _ in range(2))
        return self.one_of(Room(below, 1), Room(0, above, -self.size()), Room(below, 0, 1))

    def pressing(self, multiplier):
        """Limits that suit this multiplier."""
        below, above = (self.one_of(self.size(), INF) for _ in range(2))
        return Room(0 if multiplier < 0 else below, 0 if multiplier > 0 else above, multiplier)

    def variable(self, room, rows=()):
        self.x.append(self.number())
        self.variables.append(room)
        self.entries |= {(i, len(self.x) - 1): self.number() for i in rows}
        return len(self.x) - 1

    def row(self, variables, room, coefficients=None):
        values = [self.number() for _ in variables] if coefficients is None else coefficients
        self.rows.append(room)
        self.entries |= {(len(self.rows) - 1, j): a for j, a in zip(variables, values, strict=True)}
        return len(self.rows) - 1

    def matrix(self):
        matrix = np.zeros((len(self.rows), len(self.x)))
        for place, value in self.entries.items():
            matrix[place] = value
        return matrix

    def problem(self, outcome):
        """With its optimum, which means something only if `outcome` is "solved"."""
        x, matrix = np.array(self.x), self.matrix()
        low, up, w = _limits(self.rows, matrix @ x)
        lb, ub, z_box = _limits(self.variables, x)
        root = np.zeros((2, x.size))
        root[:, :3] = self.quadratic * self.rng.standard_normal((2, 3))
        P = root.T @ root
        q = -(P @ x + matrix.T @ w + z_box)
        for j, (other, ratio) in self.priced_like.items():
            exact = 0 if other is None else ratio * q[other]
            # A later planting may have given the variable another row.
            q[j] = exact if abs(exact - q[j]) < 1e-12 else q[j]
        optimum = x @ P @ x / 2 + q @ x

        if outcome == "primal_infeasible":
            # A sum of tight limits cannot rise above its value at x.
            w, z_box = (part * (self.rng.random(part.size) < 0.6) for part in (w, z_box))
            tight = matrix.T @ w + z_box
            matrix = np.vstack([matrix, tight])
            low, up = np.append(low, tight @ x + self.size()), np.append(up, INF)
        if outcome == "dual_infeasible":
            # A new variable undoes what some others do to the rows, and earns more than they cost.
            ray = self.rng.standard_normal(x.size) * (self.rng.random(x.size) < 0.4)
            ray[:3] = 0
            lb = np.append(np.where(ray < 0, -INF, lb), 0)
            ub = np.append(np.where(ray > 0, INF, ub), INF)
            matrix = np.column_stack([matrix, -matrix @ ray])
            P, q = np.pad(P, (0, 1)), np.append(q, -q @ ray - 1)
        rows = split_rows(sp.csc_matrix(matrix), low, up)[0]
        return Problem(P, q, lb=lb, ub=ub, **rows).checked(), optimum


def _limits(rooms, values):
    below, above, multipliers = np.array([(r.below, r.above, r.multiplier) for r in rooms]).T
    return values - below, values + above, multipliers


def empty_row(p):
    p.row([], p.one_of(Room(1, 2), p.equation()))


def singleton_row(p):
    p.row(p.some_variables(1), p.one_of(p.any_room(), p.equation()))


def fixed_variable(p):
    p.variable(p.equation(), p.some_rows(2))


def doubleton(p):
    (other,) = p.some_variables(1)
    p.row([p.variable(p.any_room(), p.some_rows(2)), other], p.equation())


def slack(p):
    row = p.row(p.some_variables(4), p.one_of(Room(0, 0), p.equation(), p.any_room()))
    j = p.variable(None, [row])
    p.variables[j] = p.pressing(-p.entries[row, j] * p.rows[row].multiplier)
    p.priced_like[j] = None, 0


def singleton_with_a_cost(p):
    others = p.some_variables(3)
    p.row([p.variable(Room(INF, INF)), *others], Room(INF, 0, p.size()))


def free_column(p):
    others = p.some_variables(2)
    p.row([p.variable(Room(INF, INF), p.some_rows(2)), *others], p.equation())


def implied_free_column(p):
    """A total, whose lower bound is that of its terms."""
    terms = [p.variable(Room(1, 5), p.some_rows(3)) for _ in range(2)]
    total = p.variable(Room(p.one_of(2, 3), INF), p.some_rows(1))
    p.row([*terms, total], p.equation(), [1, 1, -1])


def dual_fixing(p):
    others = p.some_variables(3), p.some_variables(3)
    j = p.variable(Room(0, p.one_of(1, INF)))
    for variables in others:
        row = p.row(variables, Room(INF, 0, p.size()))
        p.entries[row, j] = p.size()
        p.variables[j].multiplier -= p.entries[row, j] * p.rows[row].multiplier + p.size()


def forcing_row(p):
    terms = [p.variable(Room(0, p.one_of(1, INF), -p.size()), p.some_rows(2)) for _ in range(3)]
    room = Room(p.one_of(0, 1, INF), 0, 5 * p.size())
    p.row(terms, room, [p.size() for _ in terms])


def redundant_row(p):
    p.row(p.rng.choice(BASE_VARIABLES, 3, replace=False), Room(p.one_of(200, INF), 200))


def parallel_row(p):
    row = p.matrix()[p.some_rows(1)[0]]
    (variables,) = row.nonzero()
    p.row(variables, p.one_of(p.any_room(), p.equation()), p.number() * row[variables])


def _copy_of(p, j, ratio, room):
    column = p.matrix()[:, j]
    copy = p.variable(room)
    p.entries |= {(i, copy): ratio * column[i] for i in column.nonzero()[0]}
    return copy


def parallel_column(p):
    j, ratio = p.variable(p.any_room(), p.some_rows(4)), p.number()
    copy = _copy_of(p, j, ratio, p.pressing(ratio * p.variables[j].multiplier))
    p.priced_like[copy] = j, ratio


def dominated_column(p):
    j = p.variable(Room(p.size(), INF), p.some_rows(4))
    _copy_of(p, j, p.size(), Room(0, p.one_of(1, INF), -p.size()))


RULES = [
    empty_row,
    singleton_row,
    fixed_variable,
    doubleton,
    slack,
    singleton_with_a_cost,
    free_column,
    implied_free_column,
    dual_fixing,
    forcing_row,
    redundant_row,
    parallel_row,
    parallel_column,
    dominated_column,
]


def plant(seed, rules, outcome="solved", quadratic=False):
    planting = Planting(np.random.default_rng(seed), quadratic)
    for rule in rules:
        rule(planting)
    return planting.problem(outcome)

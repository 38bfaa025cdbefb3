"""Builds a problem around a chosen solution, so that it is feasible and bounded."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from qproxip import Point, Problem
from qproxip.learning.turns import Case
from qproxip.result import Guess

Rng = np.random.Generator


@dataclass(frozen=True)
class Instance:
    """A problem, and how it is to be solved."""

    name: str
    problem: Problem
    eps_abs: float = 1e-6
    eps_rel: float = 0.0
    start: Point | Guess | None = None
    solution: Point | None = None

    @property
    def size(self) -> int:
        """Its variables and its matrices' non-zeros, which the cost of a solve roughly follows."""
        p = self.problem
        matrices = (sp.csc_matrix(m) for m in (p.P, p.G, p.A) if m is not None)
        return int(np.size(p.q)) + sum(int(matrix.nnz) for matrix in matrices)

    @property
    def tolerances(self) -> dict[str, Any]:
        return {"eps_abs": self.eps_abs, "eps_rel": self.eps_rel}

    def case(self) -> Case:
        return Case(self.problem, self.tolerances, self.start)

    def cold(self) -> "Instance":
        return replace(self, start=None)


def log_uniform(rng: Rng, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def scattered(rng: Rng, rows: int, columns: int, per_column: float, band: float = 1.0) -> Any:
    """A sparse matrix with no empty row, its entries within `band` of its scaled diagonal."""
    count = int(per_column * columns)
    column = np.concatenate(
        [np.arange(columns), rng.integers(columns, size=max(count - columns, 0))]
    )
    row = ((column / columns + band * rng.uniform(-0.5, 0.5, column.size)) % 1 * rows).astype(int)
    every = np.repeat(np.arange(rows), 2)
    near = ((every / rows + band * rng.uniform(-0.5, 0.5, every.size)) % 1 * columns).astype(int)
    row, column = np.concatenate([row, every]), np.concatenate([column, near])
    return sp.csc_matrix((rng.standard_normal(row.size), (row, column)), shape=(rows, columns))


def planted(
    rng: Rng,
    P: Any,
    G: Any,
    A: Any,
    *,
    active: float,
    lower: float = 0.0,
    upper: float = 0.0,
    degenerate: float = 0.0,
    spread: float = 0.0,
) -> tuple[Problem, Point]:
    """Chooses x and multipliers, then the q, h, b and bounds that make them optimal.

    `lower` and `upper` are the shares of variables with such a bound, `active` the share of limits
    that hold with equality, and `degenerate` the share of those with a zero multiplier. Slacks and
    multipliers range over `spread` decades either way.
    """
    n = P.shape[0]

    def sizes(count: int) -> Any:
        return rng.uniform(0.1, 1, count) * 10 ** rng.uniform(-spread, spread, count)

    def limits(count: int) -> tuple[Any, Any]:
        tight = rng.random(count) < active
        pressed = tight & (rng.random(count) >= degenerate)
        return sizes(count) * ~tight, sizes(count) * pressed

    has_lower, has_upper = rng.random(n) < lower, rng.random(n) < upper
    (above, z_lower), (below, z_upper), (slack, z) = limits(n), limits(n), limits(G.shape[0])
    # An upper bound is loose wherever the lower one is tight, and mostly elsewhere too.
    loose = (has_lower & (above == 0)) | (rng.random(n) < 0.6)
    below, z_upper = np.where(loose, sizes(n), below), z_upper * ~loose
    x = np.where(has_lower, above, rng.standard_normal(n))
    y = rng.standard_normal(A.shape[0]) * 10 ** rng.uniform(-spread, spread, A.shape[0])
    z_box = z_upper * has_upper - z_lower * has_lower
    q = -(P @ x + A.T @ y + G.T @ z + z_box)
    lb, ub = np.where(has_lower, 0.0, -np.inf), np.where(has_upper, x + below, np.inf)
    return Problem(P, q, G, G @ x + slack, A, A @ x, lb, ub), Point(x, y, z, z_box)

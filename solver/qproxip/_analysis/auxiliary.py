"""Problems whose solutions decide whether another is infeasible, unbounded or all but feasible.

Each comes with a function that turns its answer into the parts of the other's ray or point. Those
for a ray are posed in the other's scaled variables.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from qproxip._bridge.convert import Vector
from qproxip.problem import Problem

# Scaling must not turn a limit into none.
_LARGEST_LIMIT = 1e19


def _unit_rows(matrix: Any, units: Vector) -> tuple[Any, Any]:
    """The matrix in scaled variables, with each row's largest entry one, and the rows' factors."""
    scaled, norm = sp.csc_matrix(matrix @ sp.diags(units)), np.zeros(matrix.shape[0])
    np.maximum.at(norm, scaled.indices, np.abs(scaled.data))
    factor = 1 / np.clip(np.where(norm > 0, norm, 1), 1e-100, 1e100)
    return sp.csc_matrix(sp.diags(factor) @ scaled), factor


def nearest_point(p: Problem, units: Vector) -> tuple[Problem, Any]:
    """The smallest feasible x. It cannot run away, so rounding hides no violation there."""
    (A, A_factor), (G, G_factor) = _unit_rows(p.A, units), _unit_rows(p.G, units)
    problem = Problem(
        sp.eye(p.q.size, format="csc"),
        np.zeros(p.q.size),
        G,
        np.maximum(G_factor * p.h, -_LARGEST_LIMIT),
        A,
        np.clip(A_factor * p.b, -_LARGEST_LIMIT, _LARGEST_LIMIT),
        np.minimum(p.lb / units, _LARGEST_LIMIT),
        np.maximum(p.ub / units, -_LARGEST_LIMIT),
    )
    return problem, lambda found: (None, A_factor * found.y, G_factor * found.z, None)


def least_violation(p: Problem, units: Vector) -> tuple[Problem, Any]:
    """An LP that is always solvable. If its optimum is positive, its multipliers are a proof."""
    scaled, to_ray = nearest_point(p, units)
    n, m, k = p.q.size, p.b.size, p.h.size
    elastic = np.ones(2 * m + k)
    problem = Problem(
        None,
        np.concatenate([np.zeros(n), elastic]),
        sp.hstack([scaled.G, sp.csc_matrix((k, 2 * m)), -sp.eye(k)], "csc"),
        scaled.h,
        sp.hstack([scaled.A, sp.eye(m), -sp.eye(m), sp.csc_matrix((m, k))], "csc"),
        scaled.b,
        np.concatenate([scaled.lb, 0 * elastic]),
        np.concatenate([scaled.ub, np.inf * elastic]),
    )
    return problem, to_ray


def widened(p: Problem, room: Vector) -> tuple[Problem, Any]:
    """Each row of A, and then of G, may miss by its entry of `room`, unless it is a bound."""
    is_bound = np.diff(sp.vstack([p.A, p.G], "csr").indptr) == 1
    room = np.where(is_bound, 0, room)
    m = p.b.size
    G = sp.vstack([-p.A, p.A, p.G], "csc")
    h = np.concatenate([-p.b, p.b, p.h]) + np.append(room[:m], room)

    def to_point(found: Any) -> tuple[Any, ...]:
        below, above, z = np.split(found.z, [m, 2 * m])
        return found.x, above - below, z, found.z_box

    return Problem(p.P, p.q, G, h, lb=p.lb, ub=p.ub), to_point


def steepest_ray(p: Problem, units: Vector, is_definite: bool) -> tuple[Problem, Any]:
    """The direction in the unit box, free of every limit and of P, along which q falls most.

    If P `is_definite` among the variables that it touches, none of those can take part.
    """
    held = is_definite & (p.P.diagonal() > 0)
    blocks = [p.A] if is_definite else [p.P, p.A]
    flat = sp.vstack([_unit_rows(block, units)[0] for block in blocks], "csc")
    low, up = -1.0 * (np.isinf(p.lb) & ~held), 1.0 * (np.isinf(p.ub) & ~held)
    cost = p.q * units * (low < up)
    # A penalty cannot lower the cost, so it is not the size that a fall is measured by.
    size = max(np.maximum(-cost * low, -cost * up).max(), 1e-12 * np.abs(cost).max(), 1e-300)
    h = np.where(np.isfinite(p.h), 0, np.inf)
    G = _unit_rows(p.G, units)[0]
    problem = Problem(None, cost / size, G, h, flat, np.zeros(flat.shape[0]), low, up)
    return problem, lambda found: (units * found.x, None, None, None)

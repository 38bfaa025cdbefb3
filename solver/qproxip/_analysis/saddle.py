"""Tells a minimum from a saddle, where P is indefinite by a little, as rounded data often is."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from qproxip._bridge.convert import Vector
from qproxip.problem import Problem
from qproxip.result import Result

# Weights, beside a curvature of one. A limit with the largest holds its variable or row in place.
# Without pivoting, the factor is exact to about the smallest.
_LARGEST_WEIGHT = 1e7
_SMALLEST_WEIGHT = 1e-9


def _weights(slack: Vector, multiplier: Vector, fall: float) -> Vector:
    """The curvature with which a barrier would keep x from each limit."""
    room = np.clip(slack, 1e-100, 1e100)
    return np.maximum(multiplier, 0) / room + 2 * fall / room**2


def is_saddle(p: Problem, at: Result, units: Vector, tolerance: float) -> bool:
    """Whether the objective curves downwards along some direction that the limits leave free.

    A direction does not count if a limit ends it before the objective has fallen by `tolerance`.
    `units` are the sizes of the variables.
    """
    x, curvature = at.x, p.P.diagonal()
    fall = tolerance / (2 * x.size + p.h.size)
    typical = np.max(curvature * units**2)
    units = np.where(curvature > 0, curvature, typical / units**2) ** -0.5
    P = sp.diags(units) @ p.P @ sp.diags(units)
    box = _weights(x - p.lb, -at.z_box, fall) + _weights(p.ub - x, at.z_box, fall)
    box = box * units**2 + _SMALLEST_WEIGHT
    # Data in single precision is convex if it is so to that rounding.
    if (p.P.data == p.P.data.astype(np.float32)).all():
        box += np.finfo(np.float32).eps * (abs(P) @ np.ones(x.size))
    free = box < _LARGEST_WEIGHT

    rows = sp.csr_matrix((sp.vstack([p.A, p.G], "csc") @ sp.diags(units))[:, free])
    norms = np.sqrt(rows.power(2) @ np.ones(free.sum()))
    weights = np.append(np.full(p.b.size, np.inf), _weights(p.h - p.G @ x, at.z, fall))
    weights = np.minimum(weights * norms**2, _LARGEST_WEIGHT)
    holds = weights > _SMALLEST_WEIGHT
    rows = sp.diags(1 / norms[holds]) @ rows[holds]

    # By Sylvester's law, each row gives one negative pivot, and so does each falling direction.
    curved = P[free][:, free] + sp.diags(box[free])
    system = sp.bmat([[curved, rows.T], [rows, sp.diags(-1 / weights[holds])]], "csc")
    factor = splu(system, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return bool(np.count_nonzero(factor.U.diagonal() < 0) > rows.shape[0])

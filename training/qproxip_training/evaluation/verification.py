"""Judges answers in NumPy, sharing no code with the solver. Problems here are minimisations."""

import math
from typing import Any

import numpy as np

from qproxip import Point, Problem

# Of a certificate whose value is -1.
PROOF_TOLERANCE = 1e-6
# An entry this small beside the terms that cancel in it is zero, whatever its units.
_PROOF_ROUNDING = 2e-12


def largest(*vectors: Any) -> float:
    return max(float(np.abs(vector).max(initial=0)) for vector in vectors)


def _limit_terms(p: Problem, point: Point) -> tuple[list[float], float]:
    """Each kind of limit times its multipliers, and the largest multiplier of a wrong sign."""
    terms, wrong = [float(p.b @ point.y)], largest(np.minimum(point.z, 0))
    lower, upper = np.minimum(point.z_box, 0), np.maximum(point.z_box, 0)
    for limits, multipliers in ((p.h, point.z), (p.lb, lower), (p.ub, upper)):
        finite = np.isfinite(limits)
        terms.append(float(limits[finite] @ multipliers[finite]))
        wrong = max(wrong, largest(multipliers[~finite]))
    return terms, wrong


def excess(p: Problem, point: Point, eps_abs: float, eps_rel: float, gap: bool = True) -> float:
    """The worst residual as a multiple of its tolerance. Without `gap`, the paper's test."""
    if not all(np.isfinite(part).all() for part in point):
        return math.inf
    x, y, z, z_box = point
    Px, Gx, Ax, Aty, Gtz = p.P @ x, p.G @ x, p.A @ x, p.A.T @ y, p.G.T @ z
    slacks = np.concatenate([p.h - Gx, x - p.lb, p.ub - x])
    limit_terms, wrong_sign = _limit_terms(p, point)
    terms = [float(x @ Px), float(p.q @ x), *limit_terms]
    pressures = np.maximum(np.concatenate([z, -z_box, z_box]), 0)
    residuals = [
        (largest(Ax - p.b, np.minimum(slacks, 0)), largest(Ax, Gx, x)),
        (largest(Px + p.q + Aty + Gtz + z_box, wrong_sign), largest(Px, p.q, Aty, Gtz, z_box)),
        (abs(sum(terms)), largest(terms))
        if gap
        else (float(np.minimum(slacks, pressures).max(initial=0)), 0.0),
    ]
    return max(value / max(eps_abs + eps_rel * size, 1e-300) for value, size in residuals)


def proves(p: Problem, status: str, ray: Point) -> bool:
    def beyond_rounding(values: Any, sizes: Any) -> Any:
        return values[np.abs(values) > _PROOF_ROUNDING * sizes]

    if status == "primal_infeasible":
        terms, wrong_sign = _limit_terms(p, ray)
        sizes = abs(p.A).T @ np.abs(ray.y) + abs(p.G).T @ np.abs(ray.z)
        leak = beyond_rounding(p.A.T @ ray.y + p.G.T @ ray.z + ray.z_box, sizes)
        value, error = sum(terms), largest(leak, wrong_sign)
    else:
        d, value = ray.x, float(p.q @ ray.x)
        Pd, Ad, Gd = (
            beyond_rounding(M @ d, abs(M) @ np.abs(d)) for M in (p.P, p.A, p.G[np.isfinite(p.h)])
        )
        outward = [Gd, -d[np.isfinite(p.lb)], d[np.isfinite(p.ub)]]
        error = largest(Pd, Ad, *(np.maximum(part, 0) for part in outward))
    return value < 0 and error <= PROOF_TOLERANCE * -value

"""The form of the problem that the methods work on."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from qproxip._bridge.convert import Vector
from qproxip.problem import Problem
from qproxip.result import Point


class Iterate(NamedTuple):
    x: Vector
    s: Vector
    y: Vector
    z: Vector

    def moved(self, step: "Iterate", length: float) -> "Iterate":
        return Iterate(*(value + length * change for value, change in zip(self, step, strict=True)))


def norm(*vectors: Any) -> float:
    return max(float(np.max(np.abs(vector), initial=0)) for vector in vectors)


class Data:
    """The problem in the paper's form."""

    def __init__(self, problem: Problem) -> None:
        p = problem.checked()
        sign, identity = -1 if p.maximize else 1, sp.eye(p.q.size)
        self.P, self.q, self.A, self.b = sign * p.P, sign * p.q, p.A, p.b
        limits = np.concatenate([p.h, -p.lb, p.ub])
        self.finite = np.isfinite(limits)
        self.G = sp.vstack([p.G, -identity, identity], format="csr")[self.finite]
        self.h = limits[self.finite]

    def dual_residual(self, at: Iterate) -> Any:
        return self.P @ at.x + self.q + self.A.T @ at.y + self.G.T @ at.z

    def residuals(self, at: Iterate) -> tuple[float, float]:
        """The paper's r_prim and r_dual."""
        primal = norm(self.A @ at.x - self.b, np.minimum(self.h - self.G @ at.x, at.z))
        return primal, norm(self.dual_residual(at))

    def largest_multiplier(self, at: Iterate) -> float:
        """A variable's two bounds count as one."""
        return norm(*self.point(at)[1:])

    def state(self, at: Iterate, barrier: float, tolerance: float) -> Vector:
        """What the policy sees."""
        primal, dual = self.residuals(at)
        primal /= norm(self.A.data, self.b, self.G.data, self.h, 1e-16)
        dual /= norm(self.P.data, self.q, self.A.data, self.G.data, 1e-16)
        return -np.log([primal + 1e-9, dual + 1e-9, barrier + 1e-17, tolerance + 1e-9])

    def point(self, at: Iterate) -> Point:
        """The iterate in the terms of `qproxip.solve`."""
        every, n = np.zeros(self.finite.size), at.x.size
        every[self.finite] = at.z
        return Point(at.x, at.y, every[: -2 * n], every[-n:] - every[-2 * n : -n])

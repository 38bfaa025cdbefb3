"""The derivatives of a solution, on dense data.

With the active limits C x = d as equalities, the solution solves K (x, w) = (-q, d), where
K = [P C'; C 0]. If K (dx, dw) = (-g, 0) for a loss's gradient g in x, then the loss's gradient is
dx in q, -dw in d, the symmetric part of dx x' in P, and dw x' + w dx' in C.

All of it is worked out in balanced units, so that the caller's units decide nothing.
"""

from typing import Any

import numpy as np

from qproxip._bridge.convert import Vector
from qproxip.problem import Problem
from qproxip.result import Result

# In balanced units, a slack or multiplier below this is zero.
_ZERO = 1e-9
# A singular value below this share of the largest is zero.
_RANK = 1e-13
# The adjoint is trusted if it meets its equations to this share of the gradient.
_LARGEST_RESIDUAL = 1e-5
_MOST_GUESSES = 10


class _Face:
    """K for one active set, by its null space. Dependent rows share their multiplier evenly."""

    def __init__(self, P: Any, C: Any) -> None:
        left, sizes, right = np.linalg.svd(C)
        rank = np.count_nonzero(sizes > _RANK * sizes.max(initial=0))
        self.P, self.C, self.dependent = P, C, rank < len(C)
        self.inverse = right[:rank].T / sizes[:rank] @ left[:, :rank].T
        curvature, directions = np.linalg.eigh(right[rank:] @ P @ right[rank:].T)
        curved = curvature > 0.1 * _RANK * np.abs(P).max()
        self.root = right[rank:].T @ directions[:, curved] / np.sqrt(curvature[curved])

    def solve(self, top: Vector, bottom: Vector) -> tuple[Vector, Vector]:
        x = self.inverse @ bottom
        x += self.root @ (self.root.T @ (top - self.P @ x))
        return x, self.inverse.T @ (top - self.P @ x)


class Sensitivity:
    """`p` has been checked, and `factors` and `cost` balance it."""

    def __init__(self, p: Problem, result: Result, factors: Vector, cost: float) -> None:
        n, m = p.q.size, p.b.size
        self.units, self.cost = factors[:n], cost
        self.ends = np.cumsum([m, p.h.size, n])
        self.row_units = np.concatenate([factors[n:], 1 / self.units, 1 / self.units])
        self.P, self.q = cost * p.P.toarray() * np.outer(*[self.units] * 2), cost * self.units * p.q
        rows = np.vstack([p.A.toarray(), p.G.toarray(), -np.eye(n), np.eye(n)])
        self.rows = rows * np.outer(self.row_units, self.units)
        self.fixed = p.lb == p.ub
        # A fixed variable is one equality, which stands in its upper bound's place.
        lower = np.where(self.fixed, np.inf, -p.lb)
        self.limits = self.row_units * np.concatenate([p.b, p.h, lower, p.ub])
        self.equal = np.concatenate([np.arange(self.ends[2]) < m, self.fixed])
        pressed = np.maximum(-result.z_box, 0) * ~self.fixed
        at_bounds = pressed, result.z_box + pressed
        self.x = result.x / self.units
        self.w = cost * np.concatenate([result.y, result.z, *at_bounds]) / self.row_units
        self.doubts: list[str] = []
        self._find_face()

    def _find_face(self) -> None:
        """Corrects the guess from the solver's answer until it gives an exact solution."""
        active = self.equal | (self.w > self.limits - self.rows @ self.x)
        first = active, _Face(self.P, self.rows[active])
        self.active, self.face = first
        for _ in range(_MOST_GUESSES):
            C, w = self.face.C, self.w * self.active
            gradient = self.P @ self.x + self.q + self.rows.T @ w
            dx, dw = self.face.solve(-gradient, self.limits[self.active] - C @ self.x)
            x = self.x + dx
            w[self.active] += dw
            slack = self.limits - self.rows @ x
            wrong = ~self.equal & (np.where(self.active, w, slack) < -_ZERO)
            if not wrong.any():
                self.x, self.w = x, w
                break
            self.active = self.active ^ wrong
            self.face = _Face(self.P, self.rows[self.active])
        else:
            self.active, self.face = first
            self.doubts.append("it is not clear which limits are active")
            return
        if (~self.equal & (np.maximum(w, slack) < _ZERO)).any():
            self.doubts.append("a limit is active with a zero multiplier, so this one is one-sided")

    def gradients(self, of_x: Vector, of_constraints: bool) -> tuple[tuple[Any, ...], list[str]]:
        """In P, q, G, h, A, b, lb and ub, with the reasons why they may not be defined."""
        g, dw, doubts = of_x * self.units, np.zeros(self.w.size), list(self.doubts)
        dx, dw[self.active] = self.face.solve(-g, np.zeros(len(self.face.C)))
        if np.abs(self.P @ dx + self.rows.T @ dw + g).max() > _LARGEST_RESIDUAL * np.abs(g).max():
            doubts.append("the solution is not unique, or too ill-conditioned to differentiate")
        if self.face.dependent and of_constraints:
            doubts.append("the active constraints are dependent, and share their gradient")
        x, dx = self.x * self.units, dx * self.units * self.cost
        w, dw = self.w * self.active * self.row_units / self.cost, dw * self.row_units
        in_rows = np.outer(dw[: self.ends[1]], x) + np.outer(w[: self.ends[1]], dx)
        (A, G), (b, h, lower, ub) = np.split(in_rows, self.ends[:1]), np.split(-dw, self.ends)
        # A fixed variable's gradient goes to the bound that it presses on, or half to each.
        pressure = self.w[self.ends[2] :]
        share = self.fixed * (1 - np.sign(pressure) * (np.abs(pressure) > _ZERO)) / 2
        return (np.outer(dx, x), dx, G, h, A, b, share * ub - lower, (1 - share) * ub), doubts

"""The paper's two-loop method, to be read beside the paper."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from qproxip._bridge.convert import Vector
from qproxip.policy import PolicyLike, resolve
from qproxip.problem import Problem
from qproxip.reference.form import Data, Iterate, norm
from qproxip.result import Point

# The paper's set-up table.
FIRST_DELTAS = (1.0, 10.0, 10.0)
FIRST_BARRIER = 1.0
SMALLEST_DELTA = 1e-12
SMALLEST_BARRIER = 1e-16
MOST_INNER = 25

BOUNDARY_FRACTION = 0.995
ARMIJO = 1e-4
MERIT_MEMORY = 5
MOST_BACKTRACKS = 30


@dataclass
class Subproblem:
    """The primal-dual augmented Lagrangian around the estimate `centre`."""

    data: Data
    centre: Iterate
    deltas: Vector
    barrier: float

    def equations(self, at: Iterate) -> Iterate:
        """The right-hand side of the Newton system, but for its sign."""
        d, theta, (delta_x, delta_y, delta_z) = self.data, self.centre, self.deltas
        return Iterate(
            d.dual_residual(at) + delta_x * (at.x - theta.x),
            at.s * at.z - self.barrier,
            d.A @ at.x - d.b + delta_y * (theta.y - at.y),
            d.G @ at.x - d.h + at.s + delta_z * (theta.z - at.z),
        )

    def merit(self, at: Iterate) -> float:
        d, theta, (delta_x, delta_y, delta_z) = self.data, self.centre, self.deltas
        equality, inequality = d.A @ at.x - d.b, d.G @ at.x - d.h + at.s
        F, shift = self.equations(at), at.x - theta.x
        return float(
            at.x @ (d.P @ at.x) / 2
            + d.q @ at.x
            + theta.y @ equality
            + theta.z @ inequality
            + delta_x * (shift @ shift) / 2
            + (equality @ equality + F.y @ F.y) / (2 * delta_y)
            + (inequality @ inequality + F.z @ F.z) / (2 * delta_z)
            - self.barrier * np.log(at.s).sum()
        )

    def slope(self, at: Iterate, step: Iterate) -> float:
        """The merit's derivative along `step`."""
        d, F, (_, delta_y, delta_z) = self.data, self.equations(at), self.deltas
        return float(
            F.x @ step.x
            + (at.z - self.barrier / at.s) @ step.s
            + F.y @ (2 * (d.A @ step.x) / delta_y - step.y)
            + F.z @ (2 * (d.G @ step.x + step.s) / delta_z - step.z)
        )

    def direction(self, at: Iterate) -> Iterate:
        """Newton's, with the centrality correction if that descends and goes at least as far."""
        d, (delta_x, delta_y, delta_z) = self.data, self.deltas
        n, p, m = at.x.size, at.s.size, at.y.size
        blocks: Any = [
            [d.P + delta_x * sp.eye(n), None, d.A.T, d.G.T],
            [None, sp.diags(at.z, shape=(p, p)), None, sp.diags(at.s, shape=(p, p))],
            [d.A, None, -delta_y * sp.eye(m), None],
            [d.G, sp.eye(p), None, -delta_z * sp.eye(p)],
        ]
        lu, F = splu(sp.bmat(blocks, format="csc")), self.equations(at)

        def solved(rhs: Iterate) -> Iterate:
            return Iterate(*np.split(lu.solve(-np.concatenate(rhs)), [n, n + p, n + p + m]))

        plain = solved(F)
        corrected = solved(F._replace(s=F.s + plain.s * plain.z))
        as_far = boundary_length(at, corrected) >= boundary_length(at, plain)
        return corrected if as_far and self.slope(at, corrected) < 0 else plain

    def minimize(self, tolerance: float) -> tuple[Iterate, int]:
        """Inner Newton from the centre, with a nonmonotone line search. Also counts its steps."""
        at, steps = self.centre, 0
        merits = [self.merit(at)]
        while steps < MOST_INNER:
            step, steps = self.direction(at), steps + 1
            length, slope = boundary_length(at, step), self.slope(at, step)
            # The merit is a sum of large terms, so its last digits are noise.
            ceiling = max(merits[-MERIT_MEMORY:]) + 1e-13 * abs(merits[-1])
            for _ in range(MOST_BACKTRACKS):
                if self.merit(at.moved(step, length)) <= ceiling + ARMIJO * length * slope:
                    break
                length /= 2
            else:
                break
            at = at.moved(step, length)
            merits.append(self.merit(at))
            if norm(*self.equations(at)) <= tolerance:
                break
        return at, steps


def boundary_length(at: Iterate, step: Iterate) -> float:
    """The longest step, up to 1, that keeps s and z well inside."""
    rate = np.max(-np.concatenate([step.s / at.s, step.z / at.z]), initial=0)
    return float(BOUNDARY_FRACTION / max(rate, BOUNDARY_FRACTION))


def iterates(
    problem: Problem, policy: PolicyLike = "fixed", eps: float = 1e-6, most_outer: int = 50
) -> Iterator[tuple[Point, int]]:
    """Algorithm 1 from the origin: each outer iterate, with the Newton steps so far."""
    data, steering = Data(problem), resolve(policy)
    if steering.method != "two_loop":
        raise ValueError(f"{steering.name} steers {steering.method}; use a two-loop policy")
    s = np.maximum(data.h, 1)
    at = Iterate(np.zeros(data.q.size), s, np.zeros(data.b.size), FIRST_BARRIER / s)
    deltas, barrier, total = np.array(FIRST_DELTAS), FIRST_BARRIER, 0
    tolerance = 0.1 * max(min(data.residuals(at)), eps)
    for _ in range(most_outer):
        at, steps = Subproblem(data, at, deltas, barrier).minimize(tolerance)
        total += steps
        yield data.point(at), total
        if max(data.residuals(at)) <= eps:
            return
        alpha = steering.act(data.state(at, barrier, tolerance))
        deltas = np.maximum(SMALLEST_DELTA, alpha[:3] * deltas)
        barrier = max(SMALLEST_BARRIER, alpha[3] * barrier)
        tolerance = max(0.1 * eps, alpha[4] * tolerance)

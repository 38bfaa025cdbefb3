"""What follows a run that stalled, or whose answer is to be polished.

Each step poses another QP to the core. Whatever comes of it is checked on the caller's data by
the same code as any other answer, so none of this can make a status wrong.
"""

import time
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from qproxip import _core
from qproxip._bridge.convert import Vector
from qproxip.errors import InvalidProblemError, MemoryLimitError
from qproxip.policy import built_in
from qproxip.problem import Problem, data_of, parts_of
from qproxip.result import Point, Result, Status
from qproxip.settings import Settings, to_native

# A certificate's residuals must be about 1e-9 of its terms, so its search aims well past that.
_PROOF_TOLERANCE = 1e-13
# No ray exists if the steepest one lowers a cost of size one by less than this.
_FLAT = 1e-11
_ANSWERED = (Status.solved, Status.solved_inaccurate)


class FollowUp:
    """Improves `result` in place, within what is left of its iterations and its time."""

    def __init__(
        self,
        result: Result,
        native: _core.Solver,
        settings: Settings,
        cancellation: _core.Cancellation | None,
    ) -> None:
        self.result, self.native, self.settings = result, native, settings
        self.started, self.cancellation = time.monotonic() - native.seconds, cancellation
        self.problem = Problem(**data_of(native))
        self.out_of_time = self.bounded = False

    def run(self) -> None:
        result = self.result
        if result.status in (Status.numerical_error, Status.solved_inaccurate):
            self.settle()
        # A problem can be both. It is unbounded only if some point is feasible.
        if result.status is Status.dual_infeasible and self.verdict().primal > 1:
            self.prove(Status.primal_infeasible)
        if self.settings.polish and result.status in _ANSWERED:
            self.polish()
        if self.out_of_time and result.status is Status.numerical_error:
            result.status = Status.time_limit

    def verdict(self, of: Result | None = None) -> _core.Assessment:
        at = of or self.result
        return self.native.assess((at.x, at.y, at.z, at.z_box))

    def settle(self) -> None:
        """Looks for a certificate, and then for an answer by another road."""
        result, verdict = self.result, self.verdict()
        if verdict.beyond_rounding <= 1 and not verdict.may_be_ray:
            return
        if self.prove(Status.primal_infeasible) or self.prove(Status.dual_infeasible):
            return
        if verdict.may_be_ray and self.bounded and verdict.excess <= 1:
            result.status = Status.solved
            return
        # Recovering multipliers through a long chain of fixed variables can overflow them.
        for allowed, change in (
            (self.settings.scaling, {"other_scaling": True}),
            (self.settings.presolve, {"presolve": False}),
        ):
            second = self.solve(self.problem, **change) if allowed else None
            if second is None:
                continue
            if second.certificate is not None:
                result.status, result.certificate = second.status, second.certificate
                return
            if second.status is Status.solved or (
                second.status in _ANSWERED and result.status not in _ANSWERED
            ):
                self.adopt(second, second.status)
            if result.status is Status.solved:
                return

    def solve(self, problem: Problem, warm_start: Any = None, **changes: Any) -> Result | None:
        result, limit = self.result, self.settings.time_limit
        left = np.inf if limit is None else max(limit - (time.monotonic() - self.started), 0)
        steps = max(self.settings.max_iter - result.iterations, 0)
        settings = to_native(self.settings, time_limit=left, max_iter=steps, **changes)
        try:
            extra = _core.Solver(parts_of(problem), settings).solve(
                built_in("mehrotra")._native, "", warm_start, None, self.cancellation, False, None
            )
        except (MemoryLimitError, InvalidProblemError):  # the second, where scaling overflows
            return None
        result.iterations += extra.iterations
        result.factorizations += extra.factorizations
        result.interior_steps += extra.interior_steps
        result.active_set_steps += extra.active_set_steps
        result.work += extra.work
        self.out_of_time |= extra.status is Status.time_limit
        return extra

    def prove(self, status: Status) -> bool:
        result, primal = self.result, status is Status.primal_infeasible
        units = self.native.units()[: result.x.size]
        auxiliary, to_ray = (least_violation if primal else steepest_ray)(self.problem, units)
        found = self.solve(auxiliary, eps_abs=_PROOF_TOLERANCE, eps_rel=_PROOF_TOLERANCE)
        if found is None:
            return False
        self.bounded = not primal and found.status is Status.solved and found.objective > -_FLAT
        # The least violation's x is the nearest to feasible that there is: the one to rule out.
        x = units * found.x[: units.size] * primal
        if proof := self.native.certify(primal, to_ray(found), x):
            result.status, result.certificate = status, Point(*proof)
        return proof is not None

    def polish(self) -> None:
        """A warm start begins with Newton steps on the active set, which are exact if it is."""
        result = self.result
        start = (result.x, result.y, result.z, result.z_box)
        most = min(self.settings.max_iter, result.iterations + 3)
        self.settings = replace(self.settings, max_iter=most)
        found = self.solve(self.problem, start, eps_abs=0.0, eps_rel=1e-15, active_set=True)
        if found is None:
            return
        verdict = self.verdict(found)
        if verdict.excess < self.verdict().excess and not verdict.may_be_ray:
            self.adopt(found, Status.solved if verdict.excess <= 1 else result.status)

    def adopt(self, other: Result, status: Status) -> None:
        self.result.status = status
        for name in (
            *Point._fields,
            "objective",
            "primal_residual",
            "dual_residual",
            "duality_gap",
        ):
            setattr(self.result, name, getattr(other, name))


def _unit_rows(matrix: Any, units: Vector) -> tuple[Any, Any]:
    """The matrix in scaled variables, with each row's largest entry one, and the rows' factors."""
    scaled, norm = sp.csc_matrix(matrix @ sp.diags(units)), np.zeros(matrix.shape[0])
    np.maximum.at(norm, scaled.indices, np.abs(scaled.data))
    factor = 1 / np.clip(np.where(norm > 0, norm, 1), 1e-100, 1e100)
    return sp.csc_matrix(sp.diags(factor) @ scaled), factor


def least_violation(p: Problem, units: Vector) -> tuple[Problem, Any]:
    """An LP that is always solvable. If its optimum is positive, its multipliers are a proof."""
    (A, A_factor), (G, G_factor) = _unit_rows(p.A, units), _unit_rows(p.G, units)
    n, m, k = p.q.size, p.b.size, p.h.size
    elastic = np.ones(2 * m + k)
    problem = Problem(
        None,
        np.concatenate([np.zeros(n), elastic]),
        sp.hstack([G, sp.csc_matrix((k, 2 * m)), -sp.eye(k)], "csc"),
        np.maximum(G_factor * p.h, -1e19),
        sp.hstack([A, sp.eye(m), -sp.eye(m), sp.csc_matrix((m, k))], "csc"),
        np.clip(A_factor * p.b, -1e19, 1e19),
        np.concatenate([np.minimum(p.lb / units, 1e19), 0 * elastic]),
        np.concatenate([np.maximum(p.ub / units, -1e19), np.inf * elastic]),
    )
    return problem, lambda found: (None, A_factor * found.y, G_factor * found.z, None)


def steepest_ray(p: Problem, units: Vector) -> tuple[Problem, Any]:
    """The direction in the unit box, free of every limit and of P, along which q falls most."""
    flat = sp.vstack([_unit_rows(p.P, units)[0], _unit_rows(p.A, units)[0]], "csc")
    low, up = np.where(np.isfinite(p.lb), 0.0, -1.0), np.where(np.isfinite(p.ub), 0.0, 1.0)
    cost = p.q * units * (low < up)
    # A penalty cannot lower the cost, so it is not the size that a fall is measured by.
    size = max(np.maximum(-cost * low, -cost * up).max(), 1e-12 * np.abs(cost).max(), 1e-300)
    h = np.where(np.isfinite(p.h), 0, np.inf)
    G = _unit_rows(p.G, units)[0]
    problem = Problem(None, cost / size, G, h, flat, np.zeros(flat.shape[0]), low, up)
    return problem, lambda found: (units * found.x, None, None, None)

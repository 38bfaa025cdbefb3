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
from qproxip.errors import MemoryLimitError
from qproxip.policy import built_in
from qproxip.problem import Problem, data_of, parts_of
from qproxip.result import Point, Result, Status
from qproxip.settings import Settings
from qproxip.solver import make_result

# A certificate's residuals must be about 1e-9 of its terms, so its search aims well past that.
_PROOF_TOLERANCE = 1e-13


class FollowUp:
    """Improves `result` in place, within what is left of its iterations and its time."""

    def __init__(
        self,
        result: Result,
        native: _core.Solver,
        settings: Settings,
        started: float,
        cancellation: _core.Cancellation | None,
    ) -> None:
        self.result, self.native, self.settings = result, native, settings
        self.started, self.cancellation = started, cancellation
        self.problem = Problem(**data_of(native))
        self.out_of_time = False

    def run(self) -> None:
        result = self.result
        if result.status is Status.dual_infeasible:
            # A problem can be both. It is unbounded only if some point is feasible.
            self.prove(Status.primal_infeasible)
            return
        if result.status is not Status.solved and (
            self.prove(Status.primal_infeasible) or self.prove(Status.dual_infeasible)
        ):
            return
        if result.status is Status.numerical_error:
            self.try_without_presolve()
        if self.settings.polish and result.status in (Status.solved, Status.solved_inaccurate):
            self.polish()
        if self.out_of_time and result.status is Status.numerical_error:
            result.status = Status.time_limit

    def solve(self, problem: Problem, warm_start: Any = None, **changes: Any) -> Result | None:
        result, limit = self.result, self.settings.time_limit
        left = None if limit is None else max(limit - (time.monotonic() - self.started), 0)
        steps = max(self.settings.max_iter - result.iterations, 0)
        settings = replace(self.settings, time_limit=left, max_iter=steps, **changes)
        try:
            outcome = _core.Solver(parts_of(problem), settings._native).solve(
                built_in("mehrotra")._native, warm_start, None, self.cancellation, False
            )
        except MemoryLimitError:
            return None
        extra = make_result(outcome, "mehrotra")
        result.iterations += extra.iterations
        result.factorizations += extra.factorizations
        result.work += extra.work
        self.out_of_time |= extra.status is Status.time_limit
        return extra

    def prove(self, status: Status) -> bool:
        result, primal = self.result, status is Status.primal_infeasible
        if (result.primal_residual if primal else result.dual_residual) <= self.settings.eps_abs:
            return False
        auxiliary, to_ray = (least_violation if primal else steepest_ray)(self.problem)
        found = self.solve(auxiliary, eps_abs=_PROOF_TOLERANCE, eps_rel=_PROOF_TOLERANCE)
        if found is None:
            return False
        # The least violation's x is the nearest to feasible that there is: the one to rule out.
        x = found.x[: result.x.size] if primal else np.zeros(result.x.size)
        if proof := self.native.certify(primal, to_ray(found), x):
            result.status, result.certificate = status, Point(*proof)
        return proof is not None

    def try_without_presolve(self) -> None:
        """Recovering multipliers through a long chain of fixed variables can overflow them."""
        second = self.solve(self.problem, presolve=False) if self.settings.presolve else None
        if second is not None and second.status in (Status.solved, Status.solved_inaccurate):
            self.adopt(Point(second.x, second.y, second.z, second.z_box), second.status)

    def polish(self) -> None:
        """A warm start begins with Newton steps on the active set, which are exact if it is."""
        result = self.result
        start = (result.x, result.y, result.z, result.z_box)
        budget = replace(self.settings, max_iter=min(self.settings.max_iter, result.iterations + 3))
        self.settings = budget
        found = self.solve(self.problem, start, eps_abs=0.0, eps_rel=1e-15)
        if found is None:
            return
        point = Point(found.x, found.y, found.z, found.z_box)
        excess = self.native.assess(tuple(point))[0]
        if excess < self.native.assess(start)[0]:
            self.adopt(point, Status.solved if excess <= 1 else result.status)

    def adopt(self, point: Point, status: Status) -> None:
        result = self.result
        result.status = status
        result.x, result.y, result.z, result.z_box = point
        _, result.objective, result.primal_residual, result.dual_residual, result.duality_gap = (
            self.native.assess(tuple(point))
        )


def _unit_rows(matrix: Any) -> tuple[Any, Any]:
    """The matrix with each row scaled to a largest entry of one, and the factors."""
    norm = np.zeros(matrix.shape[0])
    np.maximum.at(norm, matrix.indices, np.abs(matrix.data))
    factor = 1 / np.clip(np.where(norm > 0, norm, 1), 1e-100, 1e100)
    return sp.csc_matrix(sp.diags(factor) @ matrix), factor


def least_violation(p: Problem) -> tuple[Problem, Any]:
    """An LP that is always solvable. If its optimum is positive, its multipliers are a proof."""
    (A, A_factor), (G, G_factor) = _unit_rows(p.A), _unit_rows(p.G)
    n, m, k = p.q.size, p.b.size, p.h.size
    elastic = np.ones(2 * m + k)
    problem = Problem(
        None,
        np.concatenate([np.zeros(n), elastic]),
        sp.hstack([G, sp.csc_matrix((k, 2 * m)), -sp.eye(k)], "csc"),
        np.maximum(G_factor * p.h, -1e19),
        sp.hstack([A, sp.eye(m), -sp.eye(m), sp.csc_matrix((m, k))], "csc"),
        np.clip(A_factor * p.b, -1e19, 1e19),
        np.concatenate([p.lb, 0 * elastic]),
        np.concatenate([p.ub, np.inf * elastic]),
    )
    return problem, lambda found: (None, A_factor * found.y, G_factor * found.z, None)


def steepest_ray(p: Problem) -> tuple[Problem, Any]:
    """The direction in the unit box, free of every limit and of P, along which q falls most."""
    flat = sp.vstack([_unit_rows(p.P)[0], _unit_rows(p.A)[0]], "csc")
    problem = Problem(
        None,
        p.q / max(np.abs(p.q).max(), 1e-300),
        _unit_rows(p.G)[0],
        np.where(np.isfinite(p.h), 0, np.inf),
        flat,
        np.zeros(flat.shape[0]),
        np.where(np.isfinite(p.lb), 0.0, -1.0),
        np.where(np.isfinite(p.ub), 0.0, 1.0),
    )
    return problem, lambda found: (found.x, None, None, None)

"""What follows a run that stalled, or whose answer is to be polished.

Each step poses another QP to the core. Whatever comes of it is checked on the caller's data by
the same code as any other answer, so none of this can make a status wrong.
"""

from collections.abc import Iterator
from dataclasses import replace
from enum import Enum, auto
from functools import cache
from itertools import chain
from typing import Any

import numpy as np

from qproxip import _core
from qproxip._analysis.auxiliary import least_violation, nearest_point, steepest_ray, widened
from qproxip._bridge.convert import Vector
from qproxip.errors import InvalidProblemError, MemoryLimitError
from qproxip.policy import Policy, built_in, interface
from qproxip.problem import Problem, data_of, parts_of
from qproxip.result import Point, Result, Status
from qproxip.settings import Settings, to_native

# A certificate's residuals must be about 1e-9 of its terms, so its search aims well past that.
_PROOF_TOLERANCE = 1e-13
# No ray exists if the steepest one lowers a cost of size one by less than this.
_FLAT = 1e-11
# An objective whose terms are this many times its size still has seven digits.
_MOST_CANCELLATION = 1e8
# A row that is widened gets this share of its tolerance, and the solve gets the rest.
_WIDENING = 0.8
_ANSWERED = (Status.solved, Status.solved_inaccurate)


@cache
def _distant_start() -> Policy:
    """The hand rule, from as far inside as an action can start, and slow to lower mu.

    Where amounts compound through a chain of rows, the solution can be a million times the usual
    start, and a run from there jams at the boundary.
    """
    method = "predictor_corrector"
    action = [
        name in ("start_primal", "start_dual", "centring") for name, *_ in interface(method)[1]
    ]
    return Policy.constant(method, action)


def _falls_short(result: Result) -> bool:
    return result.status is not Status.solved and result.certificate is None


def _shortfall_of(result: Result) -> list[str]:
    """The core ends the warnings of a run that falls short with the accuracy that it reached."""
    return result.warnings[-1:] if _falls_short(result) else []


class _Search(Enum):
    """What came of looking for a certificate. One that is found goes into the result."""

    proved = auto()
    ruled_out = auto()
    undecided = auto()


class FollowUp:
    """Improves the core's `result` in place, within what is left of its iterations and its time."""

    def __init__(
        self,
        result: Result,
        native: _core.Solver,
        settings: Settings,
        cancellation: _core.Cancellation | None,
    ) -> None:
        self.result, self.native, self.settings = result, native, settings
        self.cancellation = cancellation
        self.problem = Problem(**data_of(native))
        self.out_of_time = False
        self.near_proofs: list[tuple[tuple[Any, ...], Vector]] = []  # of a conflict, each with an x
        # It describes the point, so it is held aside until the point is final.
        self.shortfall = _shortfall_of(result)
        if self.shortfall:
            result.warnings.pop()

    def run(self) -> None:
        result = self.result
        if result.status in (Status.numerical_error, Status.solved_inaccurate):
            self.settle()
        if result.status is Status.dual_infeasible and not self.verdict().is_feasible:
            self.confirm_unbounded()
        if self.settings.polish and result.status in _ANSWERED:
            self.polish()
        if self.out_of_time and result.status is Status.numerical_error:
            result.status = Status.time_limit
        if _falls_short(result):
            result.warnings += self.shortfall

    def verdict(self, of: Result | None = None) -> _core.Assessment:
        at = of or self.result
        return self.native.assess((at.x, at.y, at.z, at.z_box))

    @property
    def units(self) -> Vector:
        """The size of each variable."""
        return self.native.units()

    def confirm_unbounded(self) -> None:
        """A problem with a falling direction is unbounded only if some point is feasible."""
        conflict, feasible = self.find_conflict()
        if feasible is not None:
            self.adopt(feasible, Status.dual_infeasible)
        elif conflict is _Search.undecided:
            self.result.status, self.result.certificate = Status.numerical_error, None
            self.result.warnings.append(
                "the objective falls for ever along some direction, but the solver found neither "
                "a feasible point nor a proof that there is none"
            )

    def find_conflict(self) -> tuple[_Search, Result | None]:
        """A conflict is ruled out by a feasible point, which is given too."""
        # Most problems show which they are at the caller's tolerance, once they have no costs.
        found = self.solve(replace(self.problem, P=None, q=np.zeros_like(self.problem.q)))
        if (
            found
            and found.certificate
            and self.prove(Status.primal_infeasible, found.certificate, found.x)
        ):
            return _Search.proved, None
        if found and (feasible := self.feasible_point(found.x)):
            return _Search.ruled_out, feasible
        for pose in (nearest_point, least_violation):
            auxiliary, to_ray = pose(self.problem, self.units)
            found = self.solve(auxiliary, eps_abs=_PROOF_TOLERANCE, eps_rel=_PROOF_TOLERANCE)
            if found is None:
                continue
            x = np.clip(self.units * found.x[: self.units.size], self.problem.lb, self.problem.ub)
            if not np.isfinite(x).all():
                continue
            # No x is nearer to feasible, so this is the one for a proof to rule out.
            if self.prove(Status.primal_infeasible, to_ray(found.certificate or found), x):
                return _Search.proved, None
            if feasible := self.feasible_point(x):
                return _Search.ruled_out, feasible
        return _Search.undecided, None

    def feasible_point(self, x: Vector) -> Result | None:
        verdict = self.native.assess((x, None, None, None))
        if not verdict.is_feasible:
            return None
        result, (primal, dual, gap) = self.result, verdict.residuals
        y, z, z_box = (np.zeros_like(part) for part in (result.y, result.z, result.z_box))
        point = replace(result, x=x, y=y, z=z, z_box=z_box, warnings=[])
        return replace(point, primal_residual=primal, dual_residual=dual, duality_gap=gap)

    def find_ray(self) -> _Search:
        auxiliary, to_ray = steepest_ray(self.problem, self.units, self.native.is_definite())
        found = self.solve(auxiliary, eps_abs=_PROOF_TOLERANCE, eps_rel=_PROOF_TOLERANCE)
        if found is None:
            return _Search.undecided
        if self.prove(Status.dual_infeasible, to_ray(found), 0 * self.units):
            return _Search.proved
        bounded = found.status is Status.solved and found.objective > -_FLAT
        return _Search.ruled_out if bounded else _Search.undecided

    def prove(
        self, status: Status, ray: tuple[Any, ...], x: Vector, is_narrow: bool = False
    ) -> bool:
        is_conflict = status is Status.primal_infeasible
        proof = self.native.certify(is_conflict, ray, x, is_narrow)
        if proof:
            self.result.status, self.result.certificate = status, Point(*proof)
        elif is_conflict and not is_narrow:
            self.near_proofs.append((ray, x))
        return proof is not None

    def has_exact_cost(self, point: Result) -> bool:
        """Whether x, however large, leaves the objective its digits."""
        size = np.abs(point.x)
        terms = size @ (abs(self.problem.P) @ size + np.abs(self.problem.q))
        return bool(terms <= _MOST_CANCELLATION * (1 + abs(point.objective)))

    def settle(self) -> None:
        """Looks for a certificate, and then for an answer by another road."""
        verdict = self.verdict()
        if verdict.beyond_rounding <= 1 and not verdict.is_doubtful:
            return
        conflict = _Search.ruled_out if verdict.is_feasible else self.find_conflict()[0]
        if conflict is _Search.proved or (ray := self.find_ray()) is _Search.proved:
            return
        self.take_other_roads(has_solution=conflict is ray is _Search.ruled_out)
        is_usable = self.result.status in _ANSWERED and self.verdict().is_feasible
        if _falls_short(self.result) and not is_usable:
            self.settle_slight_conflict()

    def other_roads(self) -> Iterator[Result | None]:
        """Each is solved only once those before it have failed."""
        # Recovering values or multipliers through a long chain of rows can ruin them.
        if self.settings.presolve:
            yield self.solve(self.problem, presolve=False)
        if self.settings.scaling:
            yield self.solve(self.problem, other_scaling=True)
        if self.result.status is Status.numerical_error:
            yield self.solve(self.problem, policy=_distant_start())

    def take_other_roads(self, has_solution: bool) -> None:
        """Where a solution is known to exist, a large x cannot have run along a ray.

        If that x leaves its rows to their rounding, it is the answer only if no road does better.
        """
        result, large = self.result, []
        for found in filter(None, chain([replace(result)], self.other_roads())):
            if found.certificate is not None:
                result.status, result.certificate = found.status, found.certificate
                return
            verdict = self.verdict(found)
            passes = has_solution and verdict.excess <= 1
            if found.status is Status.solved or (passes and verdict.is_feasible):
                self.adopt(found, Status.solved)
                return
            if passes and self.has_exact_cost(found):
                large.append(found)
            if found.status in _ANSWERED and result.status not in _ANSWERED:
                self.adopt(found, found.status)
        if large:
            self.adopt(min(large, key=lambda found: np.abs(found.x).max()), Status.solved)

    def settle_slight_conflict(self) -> None:
        """Rows that conflict by about their tolerance get a point within it, or else a proof."""
        problem, to_point = widened(self.problem, _WIDENING * self.native.row_tolerances())
        rest = 1 - _WIDENING
        eps_abs, eps_rel = rest * self.settings.eps_abs, rest * self.settings.eps_rel
        found = self.solve(problem, eps_abs=eps_abs, eps_rel=eps_rel)
        if found is None:
            return
        point = Point(*to_point(found))
        verdict = self.native.assess(point)
        if found.status in _ANSWERED and verdict.is_feasible and not verdict.is_doubtful:
            self.adopt_widened(found, point, verdict)
            return
        for ray, x in [(to_point(found.certificate or found), found.x), *self.near_proofs]:
            if self.prove(Status.primal_infeasible, ray, x, is_narrow=True):
                return

    def adopt_widened(self, found: Result, point: Point, verdict: _core.Assessment) -> None:
        primal, dual, gap = verdict.residuals
        found = replace(found, **point._asdict(), warnings=[])
        found = replace(found, primal_residual=primal, dual_residual=dual, duality_gap=gap)
        self.adopt(found, Status.solved if verdict.excess <= 1 else Status.solved_inaccurate)
        self.result.warnings.append(
            "the rows leave no room, so each was widened by less than the tolerance"
        )

    def solve(
        self, problem: Problem, warm_start: Any = None, policy: Policy | None = None, **changes: Any
    ) -> Result | None:
        result, left = self.result, max(self.native.seconds_left, 0)
        steps = max(self.settings.max_iter - result.iterations, 0)
        settings = to_native(self.settings, time_limit=left, max_iter=steps, **changes)
        policy = policy or built_in("mehrotra")
        try:
            extra = _core.Solver(parts_of(problem), settings).solve(
                policy._native, "", warm_start, None, self.cancellation, False, None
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
        if verdict.excess < self.verdict().excess and not verdict.is_doubtful:
            self.adopt(found, Status.solved if verdict.excess <= 1 else result.status)

    def adopt(self, other: Result, status: Status) -> None:
        self.result.status = status
        self.shortfall = _shortfall_of(other)
        for name in (
            *Point._fields,
            "objective",
            "primal_residual",
            "dual_residual",
            "duality_gap",
        ):
            setattr(self.result, name, getattr(other, name))

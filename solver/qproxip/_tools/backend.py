"""Solves a tool's model, here or on a server, and words the answer as the tools do."""

import time
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from qproxip._bridge.convert import Vector
from qproxip._reporting.log import Log, print_line
from qproxip._tools.model import ToolModel
from qproxip._tools.options import translate
from qproxip.client import Client, request_options
from qproxip.errors import NonConvexError
from qproxip.explanation import Culprit, Explanation, explain, explaining_seconds
from qproxip.formats.saving import save_problem
from qproxip.policy import resolve
from qproxip.problem import Problem
from qproxip.result import Result, Status
from qproxip.rows import bounds_cross
from qproxip.settings import make_settings, with_usual_threads
from qproxip.solver import solve

# From this many non-zeros on, a solve takes seconds, and a job's own delays no longer matter.
_LEAST_JOB_ENTRIES = 200_000
_LIMITS_ON_TIME = {"max_solve_seconds", "max_job_seconds"}


@dataclass(frozen=True)
class ToolAnswer:
    """A dual or a reduced cost is the objective's rate of change as its limit rises.

    `result` is None where bounds cross, so that nothing was solved. `message` holds its warnings
    and the explanation, in the model's own names. `was_cut_short` says that a server's limit on
    time ended it, and not one that the user chose.
    """

    status: Status
    message: str
    result: Result | None
    explanation: Explanation | None
    seconds: float
    duals: Vector
    reduced_costs: Vector
    was_cut_short: bool = False

    @property
    def point(self) -> Result | None:
        """The result, if its x is one that a tool should load."""
        has_none = self.explanation is not None or self.status is Status.numerical_error
        return None if has_none or self.was_cut_short else self.result


class Backend:
    """The options of every adapter. Bad ones are refused at once, before a model is built.

    `defaults` are those that a tool's own arguments stand for.
    """

    def __init__(self, options: Mapping[str, Any], **defaults: Any) -> None:
        self._options = translate(options)
        self.settings = translate(defaults).own | self._options.own
        policy, server = self.settings.pop("policy", None), self.settings.pop("server", None)
        self.save_to = self.settings.pop("save_to", None)
        self.verbose = self.settings.pop("verbose", False)
        self.learn = self.settings.pop("learn", True)
        self.family = self.settings.pop("family", None)
        if server is None and self.family is not None:
            self._options.ignored.append("family (it needs a server)")
        self._checked = make_settings(self.settings)
        self.client = None if server is None else Client(server)
        self.policy = policy if server else resolve("default" if policy is None else policy)

    def solve(
        self,
        model: ToolModel,
        start: Vector | None = None,
        ignored: Iterable[str] = (),
        category: type[Warning] = UserWarning,
    ) -> ToolAnswer:
        """`start` is a guess of x. One warning names the options that have no effect, with the
        tool's own that are `ignored`.
        """
        started = time.perf_counter()
        if names := [*self._options.ignored, *ignored]:
            message = f"these options have no effect in QProxIP: {', '.join(names)}"
            warnings.warn(message, category, stacklevel=3)
        model.require_numbers()
        if model.q.size == 0:
            return _without_stand_in(self._solve(_with_stand_in(model), None, started))
        return self._solve(model, start, started)

    def _solve(self, model: ToolModel, start: Vector | None, started: float) -> ToolAnswer:
        model = self._with_bounds_that_meet(model)
        for j in np.flatnonzero(bounds_cross(model.lb, model.ub))[:1].tolist():
            answer = _crossed(model, j)
            with self._log() as log:
                log.write(f"{answer.status}: {answer.message}")
            return answer
        problem = model.unnamed()
        if self.save_to is not None:
            save_problem(model.problem(), self.save_to)
        try:
            result, limited_by = self._run(model, problem, start)
        except NonConvexError:
            raise _not_convex(model, problem) from None
        seconds = time.perf_counter() - started

        for warning in limited_by.values():
            warnings.warn(warning, RuntimeWarning, stacklevel=4)
        was_cut_short = result.status is not Status.solved and bool(
            _LIMITS_ON_TIME & limited_by.keys()
        )

        explanation = None
        if result.certificate is not None:
            left = explaining_seconds(self._checked.time_limit, seconds)
            explanation = _explained(model, problem, result, left)
        notes = [*result.warnings, *([str(explanation)] if explanation else [])]
        assert problem.rows is not None
        sense = 1 if model.maximize else -1
        duals = sense * problem.rows.join(result.y, result.z) + 0.0
        reduced_costs = sense * result.z_box + 0.0
        message = "\n".join(notes)
        return ToolAnswer(
            result.status,
            message,
            result,
            explanation,
            seconds,
            duals,
            reduced_costs,
            was_cut_short,
        )

    def _log(self) -> Log:
        return Log(print_line if self.verbose else None, self._checked.log_file, 1.0, 0.0)

    def _run(
        self, model: ToolModel, problem: Problem, start: Vector | None
    ) -> tuple[Result, dict[str, str]]:
        """Also gives a warning for each of a server's limits that acted."""
        settings = dict(self.settings)
        if self._options.crossover and (model.P is None or model.P.count_nonzero() == 0):
            settings.setdefault("vertex", True)
        if self.client is None:
            own = with_usual_threads(settings, model.P, model.matrix)
            result = solve(
                problem, policy=self.policy, warm_start=start, verbose=self.verbose, **own
            )
            return result, {}
        settings.pop("log_file", None)
        options = request_options(self.policy, settings, self.learn, self.family)
        has_reader = self.verbose or self._checked.log_file is not None
        with self._log() as log:
            log.write("QProxIP, on a server")
            listener = log.write if has_reader else None
            reply = self.client._solve(problem, options, start, listener, _LEAST_JOB_ENTRIES)
            # A job's own log has these lines.
            if not reply.was_job:
                log.end(reply.result)
        return reply.result, reply.limited_by

    def _with_bounds_that_meet(self, model: ToolModel) -> ToolModel:
        """Bounds that cross by less than the tolerance fix their variable."""
        crossed = (model.lb > model.ub) & np.isfinite(model.ub)
        ub = np.where(crossed, model.ub, 0)
        allowed = self._checked.eps_abs + self._checked.eps_rel * np.abs(ub)
        return replace(model, lb=np.where(crossed & (model.lb <= ub + allowed), ub, model.lb))


def _with_stand_in(model: ToolModel) -> ToolModel:
    """The solver needs a variable. Where a model has fixed all of its own, this is one at zero."""
    zero = np.zeros(1)
    matrix = sp.csr_matrix((model.low.size, 1))
    return replace(model, P=None, q=zero, lb=zero, ub=zero, matrix=matrix, variable_name=str)


def _without_stand_in(answer: ToolAnswer) -> ToolAnswer:
    assert answer.result is not None
    none = np.zeros(0)
    return replace(answer, result=replace(answer.result, x=none, z_box=none), reduced_costs=none)


def _not_convex(model: ToolModel, problem: Problem) -> NonConvexError:
    """In the model's own names."""
    from qproxip._analysis import curvature

    def diagonal(j: int) -> str:
        return f"the curvature of {model.variable_name(j)!r}"

    P = problem.checked().P
    return NonConvexError(curvature.refusal(-P if model.maximize else P, model.maximize, diagonal))


def _crossed(model: ToolModel, j: int) -> ToolAnswer:
    """To these tools, bounds that cross are a status and not an error."""
    name = model.variable_name(j)
    culprits = Culprit("lower_bound", j, name), Culprit("upper_bound", j, name)
    explanation = Explanation(Status.primal_infeasible, culprits, True)
    none = np.zeros(0)
    return ToolAnswer(explanation.status, str(explanation), None, explanation, 0.0, none, none)


def _explained(model: ToolModel, problem: Problem, result: Result, seconds: float) -> Explanation:
    """Each culprit has the name and the number of the model's own row or variable."""
    assert problem.rows is not None
    found = explain(problem, result, time_limit=seconds)
    origin = problem.rows.origins()[0]
    first_row = {"equality": 0, "inequality": result.y.size}

    def renamed(culprit: Culprit) -> Culprit:
        if culprit.kind not in first_row:
            return replace(culprit, name=model.variable_name(culprit.index))
        row = int(origin[first_row[culprit.kind] + culprit.index])
        return replace(culprit, index=row, name=model.row_name(row))

    return replace(found, culprits=tuple(map(renamed, found.culprits)))

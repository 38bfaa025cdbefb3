"""Solves a tool's model, here or on a server, and words the answer as the tools do."""

import os
import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qproxip._bridge.convert import Vector
from qproxip._tools.model import ToolModel
from qproxip.client import Client
from qproxip.explanation import Culprit, Explanation, explain
from qproxip.formats.saving import save_problem
from qproxip.policy import resolve
from qproxip.problem import Problem
from qproxip.result import Result, Status
from qproxip.rows import bounds_cross
from qproxip.settings import make_settings, with_usual_threads
from qproxip.solver import solve

# The search for a smallest conflict stops after this long, with the set that it has.
_EXPLAINING_SECONDS = 10.0


@dataclass(frozen=True)
class ToolAnswer:
    """A dual or a reduced cost is the objective's rate of change as its limit rises.

    `result` is None where bounds cross, so that nothing was solved. `message` holds its warnings
    and the explanation, in the model's own names.
    """

    status: Status
    message: str
    result: Result | None
    explanation: Explanation | None
    seconds: float
    duals: Vector
    reduced_costs: Vector

    @property
    def point(self) -> Result | None:
        """The result, if its x is one that a tool should load."""
        has_none = self.explanation is not None or self.status is Status.numerical_error
        return None if has_none else self.result


class Backend:
    """The options of every adapter. Bad ones are refused at once, before a model is built."""

    def __init__(
        self,
        *,
        policy: Any = None,
        server: str | None = None,
        save_to: str | os.PathLike[str] | None = None,
        verbose: bool = False,
        **settings: Any,
    ) -> None:
        self._checked = make_settings(settings)
        self.client = None if server is None else Client(server)
        self.policy = policy if server else resolve("default" if policy is None else policy)
        self.save_to, self.verbose, self.settings = save_to, verbose, settings

    def solve(self, model: ToolModel) -> ToolAnswer:
        started = time.perf_counter()
        model = self._with_bounds_that_meet(model)
        for j in np.flatnonzero(bounds_cross(model.lb, model.ub))[:1].tolist():
            return _crossed(model, j)
        problem = model.unnamed()
        if self.save_to is not None:
            save_problem(model.problem(), self.save_to)
        if self.client:
            result = self.client._solve_however_long(problem, self.policy, self.settings)
        else:
            settings = with_usual_threads(self.settings, model.P, model.matrix)
            result = solve(problem, policy=self.policy, verbose=self.verbose, **settings)
        seconds = time.perf_counter() - started

        explanation = None if result.certificate is None else _explained(model, problem, result)
        notes = [*result.warnings, *([str(explanation)] if explanation else [])]
        assert problem.rows is not None
        sense = 1 if model.maximize else -1
        duals = sense * problem.rows.join(result.y, result.z) + 0.0
        reduced_costs = sense * result.z_box + 0.0
        return ToolAnswer(
            result.status, "\n".join(notes), result, explanation, seconds, duals, reduced_costs
        )

    def _with_bounds_that_meet(self, model: ToolModel) -> ToolModel:
        """Bounds that cross by less than the tolerance fix their variable."""
        crossed = (model.lb > model.ub) & np.isfinite(model.ub)
        ub = np.where(crossed, model.ub, 0)
        allowed = self._checked.eps_abs + self._checked.eps_rel * np.abs(ub)
        return replace(model, lb=np.where(crossed & (model.lb <= ub + allowed), ub, model.lb))


def _crossed(model: ToolModel, j: int) -> ToolAnswer:
    """To these tools, bounds that cross are a status and not an error."""
    name = model.variable_name(j)
    culprits = Culprit("lower_bound", j, name), Culprit("upper_bound", j, name)
    explanation = Explanation(Status.primal_infeasible, culprits, True)
    none = np.zeros(0)
    return ToolAnswer(explanation.status, str(explanation), None, explanation, 0.0, none, none)


def _explained(model: ToolModel, problem: Problem, result: Result) -> Explanation:
    """Each culprit has the name and the number of the model's own row or variable."""
    assert problem.rows is not None
    found = explain(problem, result, time_limit=_EXPLAINING_SECONDS)
    origin = problem.rows.origins()[0]
    first_row = {"equality": 0, "inequality": result.y.size}

    def renamed(culprit: Culprit) -> Culprit:
        if culprit.kind not in first_row:
            return replace(culprit, name=model.variable_name(culprit.index))
        row = int(origin[first_row[culprit.kind] + culprit.index])
        return replace(culprit, index=row, name=model.row_name(row))

    return replace(found, culprits=tuple(map(renamed, found.culprits)))

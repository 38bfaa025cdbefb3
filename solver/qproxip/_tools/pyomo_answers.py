"""Hands an answer back to Pyomo: into the model, and as a `SolverResults`."""

import re
from collections.abc import Iterable
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.suffix import active_import_suffix_generator
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.core.kernel.suffix import import_suffix_generator
from pyomo.core.staleflag import StaleFlagManager
from pyomo.opt import Solution, SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from qproxip._tools.backend import ToolAnswer
from qproxip._tools.pyomo_reader import Posed, is_kernel
from qproxip.result import Status

SUFFIXES = ("dual", "slack", "rc")
_ENDS = {
    Status.solved: (SolverStatus.ok, TerminationCondition.optimal),
    Status.solved_inaccurate: (SolverStatus.warning, TerminationCondition.other),
    Status.primal_infeasible: (SolverStatus.warning, TerminationCondition.infeasible),
    Status.dual_infeasible: (SolverStatus.warning, TerminationCondition.unbounded),
    Status.max_iterations: (SolverStatus.aborted, TerminationCondition.maxIterations),
    Status.time_limit: (SolverStatus.aborted, TerminationCondition.maxTimeLimit),
    Status.numerical_error: (SolverStatus.error, TerminationCondition.solverFailure),
}


def import_suffixes(model: Any) -> dict[str, Any]:
    if is_kernel(model):
        found = import_suffix_generator(model, active=True, descend_into=False)
        return {suffix.storage_key: suffix for suffix in found}
    return dict(active_import_suffix_generator(model))


def matching_suffixes(patterns: Iterable[str]) -> list[str]:
    return [name for name in SUFFIXES if any(re.match(pattern, name) for pattern in patterns)]


class Solved(NamedTuple):
    """A model as it was posed, with an answer that has a point."""

    posed: Posed
    answer: ToolAnswer

    def values(self) -> Iterable[tuple[Any, float]]:
        assert self.answer.point is not None
        yield from zip(self.posed.variables, self.answer.point.x.tolist(), strict=True)
        for variable in self.posed.idle:
            low, up = variable.bounds
            value = 0.0 if low is None else max(low, 0.0)
            yield variable, value if up is None else min(up, value)

    def suffix(self, name: str) -> Iterable[tuple[Any, float]]:
        posed, answer = self
        if name == "rc":
            return zip(posed.variables, answer.reduced_costs.tolist(), strict=True)
        values = answer.duals if name == "dual" else self._slacks()
        return zip(posed.constraints, values.tolist(), strict=True)

    def _slacks(self) -> Any:
        """The limit less the body. Of two limits, Pyomo's own solvers take the further one."""
        model = self.posed.model
        assert self.answer.point is not None
        body = model.matrix @ self.answer.point.x
        below, above = (
            np.nan_to_num(limit - body, posinf=0, neginf=0) for limit in (model.low, model.up)
        )
        return np.where(above > -below, above, below)

    def _limited_rows(self) -> list[Any]:
        """To Pyomo, a constraint without a limit is no part of the problem."""
        has_limit = np.isfinite(self.posed.model.low) | np.isfinite(self.posed.model.up)
        return list(compress(self.posed.constraints, has_limit.tolist()))

    def load_into(self, model: Any) -> None:
        StaleFlagManager.mark_all_as_stale()
        for variable, value in self.values():
            variable.set_value(value, skip_validation=True)
        StaleFlagManager.mark_all_as_stale(delayed=True)
        for name, suffix in import_suffixes(model).items():
            suffix.clear()
            if name in SUFFIXES:
                suffix.update(self.suffix(name))

    def solution(self, suffixes: list[str], is_for_results: bool) -> tuple[Any, Any]:
        """Also gives its symbols, which are names only where a person may read them."""
        solution, symbols = Solution(), SymbolMap()

        def label(component: Any) -> str:
            symbol: str = component.name if is_for_results else f"c{len(symbols.bySymbol)}"
            symbols.addSymbol(component, symbol)
            return symbol

        is_solved = self.answer.status is Status.solved
        solution.status = SolutionStatus.optimal if is_solved else SolutionStatus.stoppedByLimit
        variables = list(self.values())
        entries = {id(variable): {"Value": value} for variable, value in variables}
        # Rows take long, and a loaded solution has no use for those without a suffix.
        rows = self._limited_rows() if is_for_results or set(suffixes) - {"rc"} else []
        entries |= {id(row): {} for row in rows}
        for name in suffixes:
            for owner, value in self.suffix(name):
                entries.get(id(owner), {})[name.capitalize()] = value
        solution.variable = {label(variable): entries[id(variable)] for variable, _ in variables}
        solution.constraint = {label(row): entries[id(row)] for row in rows}
        if self.posed.objective is not None and self.answer.point is not None:
            solution.objective = {
                label(self.posed.objective): {"Value": self.answer.point.objective}
            }
        return solution, symbols


def results_of(posed: Posed, answer: ToolAnswer) -> Any:
    """Without a solution."""
    results = SolverResults()
    results.solver.name = "qproxip"
    results.solver.status, results.solver.termination_condition = _ENDS[answer.status]
    results.solver.termination_message = answer.message or str(answer.status)
    results.solver.time = results.solver.wallclock_time = answer.seconds
    results.problem.number_of_variables = len(posed.variables)
    results.problem.number_of_constraints = len(posed.constraints)
    results.problem.number_of_nonzeros = posed.model.matrix.nnz
    results.problem.sense = pyo.maximize if posed.model.maximize else pyo.minimize
    if answer.point and answer.status is Status.solved:
        results.problem.lower_bound = results.problem.upper_bound = answer.point.objective
    return results

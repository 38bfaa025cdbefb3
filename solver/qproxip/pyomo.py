"""Once this is imported, Pyomo's `SolverFactory("qproxip")` works."""

import logging
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse as sp

import qproxip
from qproxip._tools.backend import Backend, ToolAnswer
from qproxip._tools.model import RowCollector, ToolModel, limits, refuse
from qproxip.errors import require_extra
from qproxip.explanation import Explanation
from qproxip.problem import Problem
from qproxip.result import Result, Status

require_extra("pyomo", "pyomo")

import pyomo.environ as pyo  # noqa: E402
from pyomo.common.collections import Bunch  # noqa: E402
from pyomo.core.base.component import ActiveComponent  # noqa: E402
from pyomo.core.base.var import VarData  # noqa: E402
from pyomo.core.expr import LinearExpression, MonomialTermExpression  # noqa: E402
from pyomo.opt import SolverResults, SolverStatus, TerminationCondition  # noqa: E402
from pyomo.repn import generate_standard_repn  # noqa: E402

__all__ = ["QProxIP", "to_problem"]

_log = logging.getLogger(__name__)
_ENDS = {
    Status.solved: (SolverStatus.ok, TerminationCondition.optimal),
    Status.solved_inaccurate: (SolverStatus.warning, TerminationCondition.other),
    Status.primal_infeasible: (SolverStatus.warning, TerminationCondition.infeasible),
    Status.dual_infeasible: (SolverStatus.warning, TerminationCondition.unbounded),
    Status.max_iterations: (SolverStatus.aborted, TerminationCondition.maxIterations),
    Status.time_limit: (SolverStatus.aborted, TerminationCondition.maxTimeLimit),
    Status.numerical_error: (SolverStatus.error, TerminationCondition.solverFailure),
}
_UNDERSTOOD = (pyo.Objective, pyo.Constraint, pyo.Block, pyo.Suffix)


class _Posed(NamedTuple):
    model: ToolModel
    variables: list[Any]
    constraints: list[Any]


class QProxIP:
    """Its options are the settings, `policy`, `server` and `save_to`.

    They may be keywords of `SolverFactory`, entries of `options`, or `solve`'s `options`. After a
    solve, `result` is QProxIP's own, and `explanation` names what makes the model infeasible.
    """

    name = "qproxip"

    def __init__(self, options: Any = None, **keywords: Any) -> None:
        self.options = Bunch(**dict(options or {}) | keywords)
        self.result: Result | None = None
        self.explanation: Explanation | None = None
        self._last: tuple[_Posed, ToolAnswer] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        """There is nothing to release."""

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in qproxip.__version__.split(".")[:3])

    def solve(
        self,
        model: Any,
        *,
        tee: bool = False,
        load_solutions: bool = True,
        timelimit: float | None = None,
        options: Any = None,
        symbolic_solver_labels: bool = False,
        keepfiles: bool = False,
    ) -> Any:
        """Fills the suffixes `dual` and `rc`. No file is written, so the last two do nothing."""
        own: dict[str, Any] = {"verbose": tee, "time_limit": timelimit}
        backend = Backend(**own | dict(self.options) | dict(options or {}))
        posed = _read(model)
        answer = backend.solve(posed.model)
        self.result, self.explanation = answer.result, answer.explanation
        self._last = posed, answer
        if answer.message:
            _log.warning("%s", answer.message)
        if load_solutions and answer.point:
            self.load_solution(model)
        return _results(posed, answer)

    def load_solution(self, model: Any) -> None:
        """After `solve(model, load_solutions=False)`, writes its point into the model."""
        if self._last is None or (point := self._last[1].point) is None:
            raise RuntimeError("the last solve left no solution to load")
        posed, answer = self._last
        for variable, value in zip(posed.variables, point.x.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)
        for name, owners, values in (
            ("dual", posed.constraints, answer.duals),
            ("rc", posed.variables, answer.reduced_costs),
        ):
            suffix = model.component(name)
            if isinstance(suffix, pyo.Suffix) and suffix.import_enabled():
                suffix.clear()
                suffix.update(zip(owners, values.tolist(), strict=True))


def to_problem(model: Any) -> Problem:
    """With the parameters' present values. Fixed variables become constants."""
    return _read(model).model.problem()


def _results(posed: _Posed, answer: ToolAnswer) -> Any:
    results = SolverResults()
    results.solver.name = QProxIP.name
    results.solver.status, results.solver.termination_condition = _ENDS[answer.status]
    results.solver.termination_message = answer.message or str(answer.status)
    results.solver.wallclock_time = answer.seconds
    results.problem.number_of_variables = len(posed.variables)
    results.problem.number_of_constraints = len(posed.constraints)
    results.problem.sense = pyo.maximize if posed.model.maximize else pyo.minimize
    if answer.point and answer.status is Status.solved:
        results.problem.lower_bound = results.problem.upper_bound = answer.point.objective
    return results


def _refuse_other_components(model: Any) -> None:
    for kind in model.collect_ctypes(active=True):
        if issubclass(kind, ActiveComponent) and kind not in _UNDERSTOOD:
            found = model.component_objects(kind, active=True)
            refuse(f"components of the type {kind.__name__}", [part.name for part in found])


# A row's variables, their factors, and its constant.
_Terms = tuple[Sequence[Any], Sequence[float], float]


def _plain_terms(body: Any) -> _Terms | None:
    """Most rows are sums of numbers times free variables, which need no walk over their tree."""
    if type(body) is not LinearExpression:
        return None
    members, factors = [], []
    for term in body.args:
        factor, variable = term.args if type(term) is MonomialTermExpression else (1, term)
        is_plain = type(factor) in (float, int) and type(variable) is VarData
        if not is_plain or variable.fixed or factor == 0:
            return None
        members.append(variable)
        factors.append(factor)
    return members, factors, 0.0


def _linear_terms(body: Any, constraint: Any) -> _Terms:
    terms = generate_standard_repn(body, quadratic=False)
    if terms.nonlinear_expr is not None:
        refuse("constraints that are not linear", [constraint.name])
    return terms.linear_vars, terms.linear_coefs, terms.constant


def _read(model: Any) -> _Posed:
    _refuse_other_components(model)
    variables: list[Any] = []
    column: dict[int, int] = {}

    def column_of(variable: Any) -> int:
        if (j := column.setdefault(id(variable), len(variables))) == len(variables):
            variables.append(variable)
        return j

    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) > 1:
        refuse("several objectives", [part.name for part in objectives], "deactivate all but one")
    cost = generate_standard_repn(objectives[0].expr if objectives else 0, quadratic=True)
    if cost.nonlinear_expr is not None:
        refuse("an objective that is neither linear nor quadratic", [objectives[0].name])
    costed = list(map(column_of, cost.linear_vars))
    pairs = np.array([[column_of(a), column_of(b)] for a, b in cost.quadratic_vars], int).reshape(
        -1, 2
    )

    constraints = list(model.component_data_objects(pyo.Constraint, active=True))
    collected = RowCollector()
    for constraint in constraints:
        low, body, up = constraint.to_bounded_expression(evaluate_bounds=True)
        members, factors, constant = _plain_terms(body) or _linear_terms(body, constraint)
        low = -math.inf if low is None else low - constant
        up = math.inf if up is None else up - constant
        collected.add(map(column_of, members), factors, low, up)

    discrete = [variable.name for variable in variables if not variable.is_continuous()]
    refuse("integer variables", discrete, "the transformation core.relax_integer_vars relaxes them")
    n = len(variables)
    q = np.zeros(n)
    q[costed] = cost.linear_coefs
    half = sp.csc_matrix((np.array(cost.quadratic_coefs, float), tuple(pairs.T)), shape=(n, n))
    bounds = [variable.bounds for variable in variables]
    posed = ToolModel(
        P=half + half.T,
        q=q,
        constant=float(cost.constant),
        maximize=bool(objectives) and not objectives[0].is_minimizing(),
        **collected.parts(n),
        lb=limits((low for low, _ in bounds), -math.inf),
        ub=limits((up for _, up in bounds), math.inf),
        variable_name=lambda j: str(variables[j].name),
        row_name=lambda i: str(constraints[i].name),
    )
    return _Posed(posed, variables, constraints)


pyo.SolverFactory.register(QProxIP.name, doc="QProxIP, for LPs and convex QPs")(QProxIP)

"""QProxIP in linopy and PyPSA: `network.optimize(remote=qproxip.linopy.Handler())`."""

import logging
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import scipy.sparse as sp

from qproxip._tools.backend import Backend, ToolAnswer
from qproxip._tools.model import ToolModel, refuse
from qproxip.errors import require_extra
from qproxip.explanation import Explanation
from qproxip.problem import Problem
from qproxip.result import Result, Status

require_extra("linopy", "linopy")

import linopy.constants  # noqa: E402
import xarray  # noqa: E402

__all__ = ["Handler", "to_problem"]

_log = logging.getLogger(__name__)
_CONDITIONS = {
    Status.solved: "optimal",
    Status.solved_inaccurate: "suboptimal",
    Status.primal_infeasible: "infeasible",
    Status.dual_infeasible: "unbounded",
    Status.max_iterations: "iteration_limit",
    Status.time_limit: "time_limit",
    Status.numerical_error: "internal_solver_error",
}
# What linopy passes to every handler, about the way to a solver that is not taken here.
_OF_OTHER_SOLVERS = ("solver_name", "io_api", "reformulate_sos")
# Files that only other solvers read or write.
_OTHER_FILES = ("basis_fn", "warmstart_fn", "solution_fn")


class Handler:
    """Takes the settings, `policy`, `server`, `save_to` and `verbose`, or HiGHS's or Gurobi's.

    After a solve, `result` is QProxIP's own. `explanation` names what makes the model infeasible or
    unbounded, and `reduced_costs` holds an array for each variable, since linopy has no place for
    them.
    """

    def __init__(self, **options: Any) -> None:
        Backend(options)
        self._options = options
        self.result: Result | None = None
        self.explanation: Explanation | None = None
        self.reduced_costs: dict[str, Any] = {}

    def solve_on_remote(self, model: Any, **keywords: Any) -> Any:
        """linopy calls this. The solver options of that call count as the handler's own."""
        for name in _OF_OTHER_SOLVERS:
            keywords.pop(name, None)
        files = {name: keywords.pop(name, None) for name in (*_OTHER_FILES, "problem_fn", "log_fn")}
        if keywords.pop("sanitize_zeros", True):
            model.constraints.sanitize_zeros()
        if keywords.pop("keep_files", False):
            model.to_file(files["problem_fn"] or model.get_problem_file())
        backend = Backend(self._options | keywords, log_file=files["log_fn"])
        matrices = model.matrices
        ignored = [name for name in _OTHER_FILES if files[name]]
        answer = backend.solve(_read(model, matrices), ignored=ignored)
        self.result, self.explanation = answer.result, answer.explanation
        if answer.message:
            _log.warning("%s", answer.message)

        model.reset_solution()
        if model.objective.value is not None:
            model.objective.set_value(np.nan)
        # To linopy a time limit is `ok`, which suits only one that the user chose.
        condition = "resource_interrupt" if answer.was_cut_short else _CONDITIONS[answer.status]
        status = linopy.constants.Status.from_termination_condition(condition)
        solution = _solution(model, matrices, answer)
        model.assign_result(linopy.constants.Result(status, solution, solver_name="qproxip"))
        self.reduced_costs = _reduced_costs(model, matrices, answer) if solution else {}
        return model if solution else _without_solution(model)


def to_problem(model: Any) -> Problem:
    """Of a linopy model, such as the one that `network.optimize.create_model()` returns."""
    return _read(model, model.matrices).problem()


def _read(model: Any, matrices: Any) -> ToolModel:
    cure = "make them continuous to solve the relaxation"
    refuse("integer or binary variables", [*model.integers, *model.binaries], cure)
    refuse("semi-continuous variables", list(model.semi_continuous))
    refuse("special ordered sets", list(model.variables.sos))
    refuse(
        "indicator constraints",
        [name for name, rows in model.constraints.items() if rows.is_indicator],
    )
    return ToolModel(
        P=matrices.Q,
        q=matrices.c,
        matrix=sp.csr_matrix((0, matrices.c.size)) if matrices.A is None else matrices.A,
        low=np.where(matrices.sense == "<", -np.inf, matrices.b),
        up=np.where(matrices.sense == ">", np.inf, matrices.b),
        lb=matrices.lb,
        ub=matrices.ub,
        maximize=model.sense == "max",
        variable_name=partial(_name, model.variables, matrices.vlabels),
        row_name=partial(_name, model.constraints, matrices.clabels),
    )


def _name(container: Any, labels: Any, position: int) -> str:
    name, coordinates = container.get_label_position(int(labels[position]))
    return f"{name}[{', '.join(map(str, coordinates.values()))}]" if coordinates else str(name)


def _by_label(container: Any, labels: Any, values: Any) -> Any:
    """Masked entries have labels too, and get NaN."""
    spread = np.full(max((item.range[1] for _, item in container.items()), default=0), np.nan)
    spread[labels] = values
    return spread


def _solution(model: Any, matrices: Any, answer: ToolAnswer) -> Any:
    if answer.point is None:
        return None
    primal = _by_label(model.variables, matrices.vlabels, answer.point.x)
    dual = _by_label(model.constraints, matrices.clabels, answer.duals)
    return linopy.constants.Solution(primal, dual, answer.point.objective)


def _reduced_costs(model: Any, matrices: Any, answer: ToolAnswer) -> dict[str, Any]:
    unscaled = answer.reduced_costs * matrices.var_scaling / model.objective.scaling
    values = _by_label(model.variables, matrices.vlabels, unscaled)
    return {
        name: xarray.DataArray(values[slice(*v.range)].reshape(v.shape), v.coords, dims=v.dims)
        for name, v in model.variables.items()
    }


def _without_solution(model: Any) -> Any:
    """linopy copies a solution from whatever a handler returns, and an unsolved model has none."""
    return SimpleNamespace(
        objective=SimpleNamespace(value=None),
        status=model.status,
        termination_condition=model.termination_condition,
        variables={name: SimpleNamespace(solution=np.nan) for name in model.variables},
        constraints=dict.fromkeys(model.constraints, ()),
    )

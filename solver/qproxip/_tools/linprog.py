"""`scipy.optimize.linprog`, with its arguments, its defaults and its result."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import OptimizeResult, OptimizeWarning

from qproxip._bridge import convert
from qproxip._tools.backend import Backend, ToolAnswer
from qproxip._tools.model import ToolModel, refuse
from qproxip._tools.options import as_flag, translate
from qproxip.errors import InvalidProblemError
from qproxip.result import Status
from qproxip.rows import bound_pairs

# SciPy's type stubs give it no constructor.
_Record: Any = OptimizeResult
_RENAMED = {"maxiter": "max_iter", "disp": "verbose", "tol": "ipm_optimality_tolerance"}
# SciPy's, for the primal and the dual residual.
_TOLERANCE = 1e-7
_INTERIOR_METHODS = ("highs", "highs-ipm", "interior-point")
_SIMPLEX_METHODS = ("highs-ds", "simplex", "revised simplex")
_STATUSES = {
    Status.solved: (0, "Optimization terminated successfully."),
    Status.max_iterations: (1, "Iteration limit reached."),
    Status.time_limit: (1, "Time limit reached."),
    Status.primal_infeasible: (2, "The problem is infeasible."),
    Status.dual_infeasible: (3, "The problem is unbounded."),
    Status.solved_inaccurate: (4, "Numerical difficulties left the solution inaccurate."),
    Status.numerical_error: (4, "Numerical difficulties stopped the solver."),
}


def linprog(
    c: Any,
    A_ub: Any = None,
    b_ub: Any = None,
    A_eq: Any = None,
    b_eq: Any = None,
    bounds: Any = (0, None),
    method: str = "highs",
    callback: Any = None,
    options: Mapping[str, Any] | None = None,
    x0: Any = None,
    integrality: Any = None,
    **keywords: Any,
) -> Any:
    """Minimises c'x subject to A_ub x <= b_ub, A_eq x = b_eq and the bounds, by default x >= 0.

    The other keywords are the settings, `policy`, `server` and `save_to`.
    """
    if callback is not None:
        raise NotImplementedError("qproxip.linprog takes no callback; pass verbose=True to watch")
    if method.lower() not in (*_INTERIOR_METHODS, *_SIMPLEX_METHODS):
        raise InvalidProblemError(f"Unknown solver {method!r:.40}")
    usable, ignored = _usable_options(options or {})
    if method.lower() in _SIMPLEX_METHODS:
        usable["solver"] = "simplex"
    if x0 is not None:
        ignored.append("x0")
    backend = Backend(usable | keywords)

    cost = _vector(c, "c")
    if integrality is not None:
        marked = np.flatnonzero(
            np.broadcast_to(convert.vector(integrality, "integrality"), cost.size)
        )
        refuse(
            "integer variables", [f"x[{j}]" for j in marked], "leave out integrality to relax them"
        )
    (G, h), (A, b) = _rows(A_ub, b_ub, "ub", cost.size), _rows(A_eq, b_eq, "eq", cost.size)
    is_default = bounds is None or np.size(np.array(bounds, object)) == 0
    lb, ub = bound_pairs((0, None) if is_default else bounds, cost.size)
    model = ToolModel(
        q=cost,
        matrix=sp.vstack([G, A], format="csr"),
        low=np.append(np.full(h.size, -np.inf), b),
        up=np.append(h, b),
        lb=lb,
        ub=ub,
        variable_name="x[{}]".format,
        row_name=lambda i: f"A_ub[{i}]" if i < h.size else f"A_eq[{i - h.size}]",
    )
    answer = backend.solve(model, None, ignored, OptimizeWarning)
    if "eps_abs" not in backend.settings and _is_borderline(answer):
        answer = _at_scipys_tolerance(model, usable | keywords)
    return _result(model, answer, h.size)


def _is_borderline(answer: ToolAnswer) -> bool:
    """Whether our tolerance, which is tighter than SciPy's, may be what keeps it from success."""
    if answer.status is Status.primal_infeasible and answer.result and answer.result.certificate:
        proof = answer.result.certificate
        return bool(_TOLERANCE * (np.abs(proof.y).sum() + proof.z.sum()) >= 1)
    return answer.status in (Status.solved_inaccurate, Status.numerical_error)


def _at_scipys_tolerance(model: ToolModel, options: Mapping[str, Any]) -> ToolAnswer:
    """SciPy tests the residuals alone. Rows that conflict by less than that leave a gap."""
    with warnings.catch_warnings(action="ignore", category=OptimizeWarning):
        backend = Backend({**options, "eps_abs": _TOLERANCE, "save_to": None})
        answer = backend.solve(model, category=OptimizeWarning)
    if answer.status is not Status.solved_inaccurate or answer.result is None:
        return answer
    worst = max(answer.result.primal_residual, answer.result.dual_residual)
    return replace(answer, status=Status.solved) if worst <= _TOLERANCE else answer


class _NotNumbersError(InvalidProblemError, TypeError):
    """SciPy raises a TypeError for these."""


def _vector(values: Any, name: str) -> convert.Vector:
    try:
        np.asarray(values, float)
    except (TypeError, ValueError):
        raise _NotNumbersError(f"{name} must be a one-dimensional array of numbers") from None
    return convert.vector(values, name)


def _usable_options(options: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """Also lists the others. To SciPy, no entry of `options` is an error."""
    usable: dict[str, Any] = {}
    ignored = []
    for name, value in options.items():
        option = {_RENAMED.get(name, name): value}
        try:
            translate(option).settings()
            if name == "presolve" and value is not None:
                as_flag(name, value)
        except InvalidProblemError as error:
            ignored.append(f"{name} ({error})")
        else:
            usable |= option
    return usable, ignored


def _rows(matrix: Any, limits: Any, kind: str, variables: int) -> tuple[Any, convert.Vector]:
    rows = convert.checked_matrix([] if matrix is None else matrix, f"A_{kind}")
    values = _vector([] if limits is None else limits, f"b_{kind}")
    if rows.shape[0] == 0:
        rows = sp.csr_matrix((0, variables))
    if rows.shape != (values.size, variables):
        raise InvalidProblemError(
            f"A_{kind} has shape {rows.shape}, but b_{kind} and c need {(values.size, variables)}"
        )
    return rows, values


def _result(model: ToolModel, answer: ToolAnswer, inequalities: int) -> Any:
    status, message = _STATUSES[answer.status]
    fields: dict[str, Any] = dict.fromkeys(("x", "fun", "slack", "con"))
    limits: dict[str, tuple[Any, Any]] = dict.fromkeys(
        ("ineqlin", "eqlin", "lower", "upper"), (None, None)
    )
    if point := answer.point:
        slack, con = np.split(model.up - model.matrix @ point.x, [inequalities])
        fields = {"x": point.x, "fun": point.objective, "slack": slack, "con": con}
        limits = {
            "ineqlin": (slack, answer.duals[:inequalities]),
            "eqlin": (con, answer.duals[inequalities:]),
            "lower": (point.x - model.lb, np.maximum(answer.reduced_costs, 0)),
            "upper": (model.ub - point.x, np.minimum(answer.reduced_costs, 0)),
        }
    for name, (residual, marginals) in limits.items():
        fields[name] = _Record(residual=residual, marginals=marginals)
    steps = answer.result.iterations if answer.result else 0
    text = f"{message} {answer.message}".strip()
    # HiGHS's crossover does not say how many steps it took, and there is no search among integers.
    fields["crossover_nit"] = 0
    if point:
        fields |= {"mip_node_count": 0, "mip_dual_bound": 0.0, "mip_gap": 0.0}
    return _Record(**fields, success=status == 0, status=status, message=text, nit=steps)

"""Reads a Pyomo model, of the usual kind or of `pyomo.kernel`."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp
from pyomo.core.base.component import ActiveComponent
from pyomo.core.base.var import VarData
from pyomo.core.expr import LinearExpression, MonomialTermExpression, identify_variables
from pyomo.core.kernel.block import IBlock
from pyomo.repn import generate_standard_repn

from qproxip._tools.model import RowCollector, ToolModel, limits, refuse

_UNDERSTOOD = (pyo.Objective, pyo.Constraint, pyo.Block, pyo.Suffix)


class Posed(NamedTuple):
    model: ToolModel
    variables: list[Any]
    constraints: list[Any]
    objective: Any  # or None
    idle: list[Any]  # variables without a value, whose coefficients are all zero


def is_kernel(model: Any) -> bool:
    return isinstance(model, IBlock)


def _active(model: Any, kind: Any) -> Iterator[Any]:
    return iter(model.component_data_objects(kind, active=True))


def _idle_variables(model: Any, posed: dict[int, int], expressions: list[Any]) -> list[Any]:
    """Their expressions could not be evaluated if they got no value."""
    unset = {
        id(v)
        for v in model.component_data_objects(pyo.Var)
        if v.value is None and id(v) not in posed
    }
    if not unset:
        return []
    named = (v for e in expressions for v in identify_variables(e, include_fixed=False))
    return list({id(v): v for v in named if id(v) in unset}.values())


def _refuse_other_components(model: Any) -> None:
    if is_kernel(model):
        return refuse("special ordered sets", [s.name for s in _active(model, pyo.SOSConstraint)])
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


def read(model: Any) -> Posed:
    _refuse_other_components(model)
    variables: list[Any] = []
    column: dict[int, int] = {}

    def column_of(variable: Any) -> int:
        if (j := column.setdefault(id(variable), len(variables))) == len(variables):
            variables.append(variable)
        return j

    objectives = list(_active(model, pyo.Objective))
    if len(objectives) > 1:
        refuse("several objectives", [part.name for part in objectives], "deactivate all but one")
    cost = generate_standard_repn(objectives[0].expr if objectives else 0, quadratic=True)
    if cost.nonlinear_expr is not None:
        refuse("an objective that is neither linear nor quadratic", [objectives[0].name])
    costed = list(map(column_of, cost.linear_vars))
    pairs = np.array([[column_of(a), column_of(b)] for a, b in cost.quadratic_vars], int).reshape(
        -1, 2
    )

    constraints = list(_active(model, pyo.Constraint))
    collected = RowCollector()
    walked = [objective.expr for objective in objectives]
    for constraint in constraints:
        low, body, up = constraint.to_bounded_expression(evaluate_bounds=True)
        if (terms := _plain_terms(body)) is None:
            terms = _linear_terms(body, constraint)
            walked.append(body)
        members, factors, constant = terms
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
    idle = _idle_variables(model, column, walked)
    return Posed(posed, variables, constraints, objectives[0] if objectives else None, idle)

"""QProxIP in PuLP: `problem.solve(qproxip.pulp.QPROXIP())`. Signs are those of CBC."""

import math
import os
import re
from collections.abc import Iterable
from typing import Any, Self

import numpy as np

from qproxip._tools.backend import Backend
from qproxip._tools.model import RowCollector, ToolModel, limits, refuse
from qproxip._tools.options import from_text
from qproxip.errors import require_extra
from qproxip.explanation import Explanation
from qproxip.problem import Problem
from qproxip.result import Result, Status

require_extra("pulp", "pulp")

import pulp  # noqa: E402

__all__ = ["QPROXIP", "to_problem"]

# PuLP calls a problem solved if it has any solution, so an inaccurate one must count as none.
_STATUSES = {
    Status.solved: pulp.LpStatusOptimal,
    Status.primal_infeasible: pulp.LpStatusInfeasible,
    Status.dual_infeasible: pulp.LpStatusUnbounded,
    Status.numerical_error: pulp.LpStatusUndefined,
}


# These bound the search among integers, so an LP's solution meets any of them.
_OF_INTEGERS = ("gapRel", "gapAbs", "maxNodes")


class QPROXIP(pulp.LpSolver):  # type: ignore[misc]
    """Takes PuLP's usual keywords, and the settings, `policy`, `server`, `save_to` and `verbose`.

    As for PuLP's other solvers, `mip=False` relaxes integer variables. After a solve, `result` is
    QProxIP's own, and `explanation` names what makes the problem infeasible or unbounded.
    """

    name = "QPROXIP"

    def __init__(
        self,
        mip: bool = True,
        msg: bool = True,
        timeLimit: float | None = None,
        *,
        options: Iterable[Any] | None = None,
        keepFiles: bool = False,
        **keywords: Any,
    ) -> None:
        # So that `QPROXIP(**solver.toDict())` is a copy.
        if keywords.get("solver") == self.name:
            del keywords["solver"]
        plain = {k: os.fspath(v) if isinstance(v, os.PathLike) else v for k, v in keywords.items()}
        super().__init__(mip=mip, msg=msg, timeLimit=timeLimit, options=options, **plain)
        self.keepFiles = keepFiles
        self._backend()
        self.result: Result | None = None
        self.explanation: Explanation | None = None

    def available(self) -> bool:
        return True

    def copy(self) -> Self:
        return type(self)(**self.toDict() | {"timeLimit": self.timeLimit})

    def _backend(self) -> Backend:
        """From the attributes as they are now, since PuLP's users set them after construction."""
        options = dict(map(_listed_option, self.options)) | self.optionsDict
        for name in (*_OF_INTEGERS, "warmStart"):
            options.pop(name, None)
        log_file = options.pop("logPath", None)
        return Backend(
            options, time_limit=self.timeLimit, log_file=log_file, verbose=bool(self.msg)
        )

    def actualResolve(self, lp: Any) -> int:
        return self.actualSolve(lp)

    def actualSolve(self, lp: Any) -> int:
        variables, rows = lp.variables(), lp.constraints()
        model = _read(lp, variables, rows, relax_integers=not self.mip)
        if self.keepFiles:
            lp.writeMPS(f"{lp.name}-pulp.mps")
        is_warm = self.optionsDict.get("warmStart")
        start = model.start_from(v.varValue for v in variables) if is_warm else None
        answer = self._backend().solve(model, start)
        self.result, self.explanation = answer.result, answer.explanation
        if self.msg and answer.explanation:
            print(answer.explanation)

        by_variable: Any = [(None, None)] * len(variables)
        by_row: Any = [(None, None)] * len(rows)
        if point := answer.point:
            limit = np.where(model.up < np.inf, model.up, model.low)
            by_variable = zip(point.x.tolist(), answer.reduced_costs.tolist(), strict=True)
            by_row = zip(
                answer.duals.tolist(), (limit - model.matrix @ point.x).tolist(), strict=True
            )
        for variable, (value, reduced_cost) in zip(variables, by_variable, strict=True):
            variable.varValue, variable.dj = value, reduced_cost
        for row, (dual, slack) in zip(rows, by_row, strict=True):
            row.pi, row.slack = dual, slack
        status: int = _STATUSES.get(answer.status, pulp.LpStatusNotSolved)
        lp.assignStatus(status)
        return status


def _listed_option(option: Any) -> tuple[str, Any]:
    """PuLP's solvers take a pair, or a text like "threads 4" or "threads=4"."""
    if not isinstance(option, str):
        name, value = option
        return name, value
    name, *value = re.split(r"[\s=]+", option.strip().lstrip("-"), maxsplit=1)
    return name, from_text(name, value[0]) if value else True


def to_problem(lp: Any, *, relax_integers: bool = False) -> Problem:
    return _read(lp, lp.variables(), lp.constraints(), relax_integers).problem()


def _read(lp: Any, variables: list[Any], rows: list[Any], relax_integers: bool) -> ToolModel:
    if not relax_integers:
        integers = [v.name for v in variables if v.cat != pulp.LpContinuous]
        refuse("integer variables", integers, "QPROXIP(mip=False) solves the relaxation")
    refuse("special ordered sets", [*map(str, lp.sos1), *map(str, lp.sos2)])
    # A variable's == makes a constraint, so it cannot be a key itself.
    column = {id(variable): j for j, variable in enumerate(variables)}

    collected = RowCollector()
    for row in rows:
        low = -math.inf if row.sense == pulp.LpConstraintLE else -row.constant
        up = math.inf if row.sense == pulp.LpConstraintGE else -row.constant
        terms = row.expr
        collected.add(map(column.__getitem__, map(id, terms)), terms.values(), low, up)
    objective = pulp.LpAffineExpression(lp.objective)
    q = np.zeros(len(variables))
    q[[column[id(variable)] for variable in objective]] = list(objective.values())
    return ToolModel(
        q=q,
        constant=float(objective.constant),
        maximize=lp.sense == pulp.LpMaximize,
        **collected.parts(len(variables)),
        lb=limits((v.lowBound for v in variables), -math.inf),
        ub=limits((v.upBound for v in variables), math.inf),
        variable_name=lambda j: str(variables[j].name),
        row_name=lambda i: str(rows[i].name or f"constraint {i + 1}"),
    )

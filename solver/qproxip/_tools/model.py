"""A tool's model in the form that all of them have, with two limits on each row."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from qproxip._bridge.convert import Vector
from qproxip.errors import InvalidProblemError
from qproxip.problem import Problem
from qproxip.rows import NO_LIMIT, bounds_cross, named_rows, split_rows

_MOST_NAMED = 5


@dataclass(frozen=True, kw_only=True)
class ToolModel:
    """x'Px/2 + q'x + constant, subject to low <= matrix @ x <= up and lb <= x <= ub.

    Names are made on demand, since for a large model that takes longer than solving it.
    """

    q: Vector
    matrix: Any
    low: Vector
    up: Vector
    lb: Vector
    ub: Vector
    variable_name: Callable[[int], str]
    row_name: Callable[[int], str]
    P: Any = None
    constant: float = 0.0
    maximize: bool = False

    def require_numbers(self) -> None:
        """Refuses what the solver would, but in the model's own names."""

        def require(values: Any, is_good: Any, what: Callable[[int], str]) -> None:
            for k in np.flatnonzero(~is_good)[:1].tolist():
                raise InvalidProblemError(f"{what(k)} is {values[k]}, which is not allowed there")

        def variable(j: int) -> str:
            return repr(self.variable_name(int(j)))

        def row(i: int) -> str:
            return f"the constraint {self.row_name(int(i))!r}"

        if not math.isfinite(self.constant):
            raise InvalidProblemError(f"the objective's constant is {self.constant}")
        require(self.q, np.isfinite(self.q), lambda j: f"the cost of {variable(j)}")
        if not np.isfinite(self.matrix.data).all():
            A = sp.coo_matrix(self.matrix)
            require(
                A.data,
                np.isfinite(A.data),
                lambda k: f"the coefficient of {variable(A.col[k])} in {row(A.row[k])}",
            )
        if self.P is not None:
            P = sp.coo_matrix(self.P)
            require(
                P.data,
                np.isfinite(P.data),
                lambda k: f"the cost of {variable(P.row[k])} times {variable(P.col[k])}",
            )
        require(self.low, self.low < NO_LIMIT, lambda i: f"the lower limit of {row(i)}")
        require(self.up, self.up > -NO_LIMIT, lambda i: f"the upper limit of {row(i)}")
        require(self.lb, ~np.isnan(self.lb), lambda j: f"the lower bound of {variable(j)}")
        require(self.ub, ~np.isnan(self.ub), lambda j: f"the upper bound of {variable(j)}")

    def require_room(self) -> None:
        """A `Problem` may not have bounds that cross, though to a tool they are only a status."""
        for j in np.flatnonzero(bounds_cross(self.lb, self.ub))[:1].tolist():
            raise InvalidProblemError(
                f"no value of {self.variable_name(j)!r} lies between its bounds, "
                f"{self.lb[j]} and {self.ub[j]}"
            )

    def start_from(self, values: Iterable[float | None]) -> Vector | None:
        """From the variables' present values, of which some may be missing."""
        x = limits(values, np.nan)
        if not (is_known := np.isfinite(x)).any():
            return None
        return np.where(is_known, x, np.clip(0, self.lb, self.ub))

    def unnamed(self) -> Problem:
        parts, rows = split_rows(self.matrix, self.low, self.up, ("the matrix", "low", "up"))
        return self._with_rows(parts | {"rows": rows})

    def problem(self) -> Problem:
        names = list(map(self.row_name, range(self.low.size)))
        problem = self._with_rows(named_rows(self.matrix, self.low, self.up, names))
        return replace(problem, variable_names=tuple(map(self.variable_name, range(self.q.size))))

    def _with_rows(self, rows: dict[str, Any]) -> Problem:
        sense: dict[str, Any] = {"constant": self.constant, "maximize": self.maximize}
        return Problem(self.P, self.q, lb=self.lb, ub=self.ub, **rows, **sense)


class RowCollector:
    """Builds the rows of a tool that hands them over one by one."""

    def __init__(self) -> None:
        self.starts, self.columns, self.values = [0], list[int](), list[float]()
        self.low, self.up = list[float](), list[float]()

    def add(self, columns: Any, values: Any, low: float, up: float) -> None:
        self.columns += columns
        self.values += values
        self.starts.append(len(self.columns))
        self.low.append(low)
        self.up.append(up)

    def parts(self, variables: int) -> dict[str, Any]:
        entries = np.array(self.values, float), np.array(self.columns, np.intc), self.starts
        matrix = sp.csr_matrix(entries, shape=(len(self.low), variables))
        return {"matrix": matrix, "low": np.array(self.low, float), "up": np.array(self.up, float)}


def limits(values: Any, absent: float) -> Vector:
    """From numbers, with None where there is no limit."""
    return np.array([absent if value is None else value for value in values], float)


def refuse(what: str, names: list[str], cure: str = "") -> None:
    """Raises if there are any names."""
    if not names:
        return
    shown = ", ".join(map(repr, names[:_MOST_NAMED]))
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    advice = f"; {cure}" if cure else ""
    raise InvalidProblemError(f"QProxIP cannot solve {what}: {shown}{more}{advice}")

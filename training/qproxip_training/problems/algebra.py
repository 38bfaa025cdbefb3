"""Poses an LP in blocks of variables and rows, as a modelling tool would."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from qproxip import Problem
from qproxip.rows import split_rows


class LinearModel:
    """A block of variables or rows is the array of their numbers. All arguments broadcast."""

    def __init__(self) -> None:
        self._columns: list[Any] = []  # cost, lower and upper bound
        self._rows: list[Any] = []  # lower and upper limit
        self._entries: list[Any] = []  # row, column and value

    def variables(self, shape: Any, cost: Any = 0.0, low: Any = 0.0, up: Any = np.inf) -> Any:
        return _append(self._columns, shape, cost, low, up)

    def rows(self, *terms: tuple[Any, Any], low: Any = -np.inf, up: Any = np.inf) -> Any:
        """A row for each element of the terms, which are pairs (coefficients, variables)."""
        shapes = [np.shape(part) for term in terms for part in term]
        shape = np.broadcast_shapes(np.shape(low), np.shape(up), *shapes)
        rows = _append(self._rows, shape, low, up)
        for coefficients, variables in terms:
            self.add(rows, coefficients, variables)
        return rows

    def add(self, rows: Any, coefficients: Any, variables: Any) -> None:
        """Adds terms to existing rows. Those that land in one row add up."""
        self._entries.append(
            [a.ravel() for a in np.broadcast_arrays(rows, variables, coefficients)]
        )

    def problem(self) -> Problem:
        cost, lb, ub = _joined(self._columns)
        low, up = _joined(self._rows)
        row, column, value = _joined(self._entries)
        matrix = sp.csc_matrix((value.astype(float), (row, column)), shape=(low.size, cost.size))
        matrix.eliminate_zeros()
        return Problem(None, cost, lb=lb, ub=ub, **split_rows(matrix, low, up)[0]).checked()


def _append(blocks: list[Any], shape: Any, *fields: Any) -> Any:
    first = sum(block[0].size for block in blocks)
    blocks.append([np.broadcast_to(field, shape).ravel() for field in fields])
    return first + np.arange(blocks[-1][0].size).reshape(shape)


def _joined(blocks: list[Any]) -> list[Any]:
    return [np.concatenate(field) for field in zip(*blocks, strict=True)]

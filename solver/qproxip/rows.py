"""Rows with two limits, l <= Ax <= u: the form of most problem files."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from qproxip import _core
from qproxip._bridge import convert
from qproxip._bridge.convert import Vector, checked_matrix
from qproxip.errors import InvalidProblemError

# 1e20 means no limit, and files often hold it rounded down.
NO_LIMIT = 9e19


@dataclass(frozen=True)
class Rows:
    """Which rows become equalities, and which give G an upper and then a lower limit."""

    equal: NDArray[np.bool_]
    upper: NDArray[np.bool_]
    lower: NDArray[np.bool_]

    def describes(self, equalities: int, inequalities: int) -> bool:
        counts = self.equal.sum(), self.upper.sum() + self.lower.sum()
        return bool(counts == (equalities, inequalities))

    def origins(self) -> tuple[Any, Any]:
        """For each row of A and then of G, the row that it came from, and its sign."""
        parts = [np.flatnonzero(kind) for kind in (self.equal, self.upper, self.lower)]
        return np.concatenate(parts), np.repeat([1, 1, -1], [part.size for part in parts])

    def join(self, y: Vector, z: Vector) -> Vector:
        """One multiplier for each row: positive at u and negative at l."""
        joined, uppers = np.zeros(self.equal.size), self.upper.sum()
        joined[self.equal] = y
        joined[self.upper] += z[:uppers]
        joined[self.lower] -= z[uppers:]
        return joined

    def split(self, joined: Vector) -> tuple[Vector, Vector]:
        z = np.concatenate([joined[self.upper], -joined[self.lower]])
        return joined[self.equal], np.maximum(z, 0)


def split_rows(
    matrix: Any, low: Any, up: Any, names: tuple[str, str, str] = ("A", "l", "u")
) -> tuple[dict[str, Any], Rows]:
    """The parts G, h, A and b of a `Problem`, and the way back."""
    rows = sp.csr_matrix(checked_matrix(matrix, names[0]))
    limits = []
    for given, name, side in ((low, names[1], -1), (up, names[2], 1)):
        count = rows.shape[0]
        values = np.full(count, side * np.inf) if given is None else convert.vector(given, name)
        if values.size != count:
            raise InvalidProblemError(
                f"{names[0]} has {count} rows but {name} has {values.size} entries"
            )
        for i in np.flatnonzero(~(side * values > -NO_LIMIT))[:1]:
            raise InvalidProblemError(f"{name}[{i}] is {values[i]}, which no x can meet")
        limits.append(values)
    low, up = limits
    equal = low == up
    kinds = Rows(equal, ~equal & (up < NO_LIMIT), ~equal & (low > -NO_LIMIT))
    G = rows[np.concatenate([np.flatnonzero(kinds.upper), np.flatnonzero(kinds.lower)])]
    G.data[G.indptr[kinds.upper.sum()] :] *= -1
    h = np.concatenate([up[kinds.upper], -low[kinds.lower]])
    return {"G": G, "h": h, "A": rows[equal], "b": up[equal]}, kinds


def named_rows(matrix: Any, low: Vector, up: Vector, names: Sequence[str]) -> dict[str, Any]:
    """All that a `Problem` holds about its rows."""
    parts, rows = split_rows(matrix, low, up)
    ordered, equalities = np.array(names, dtype=object)[rows.origins()[0]], parts["b"].size
    labels = {"equality_names": ordered[:equalities], "inequality_names": ordered[equalities:]}
    return parts | {key: tuple(value) for key, value in labels.items()} | {"rows": rows}


def bound_pairs(bounds: Any, count: int) -> tuple[Vector, Vector]:
    """From SciPy's form: one pair for all variables or one for each, with None for no bound."""
    pairs = convert.real_array(bounds, "bounds")
    if pairs.shape not in ((2,), (1, 2), (count, 2)):
        raise InvalidProblemError(
            f"bounds has shape {pairs.shape} but needs one pair, or {count} pairs"
        )
    low, up = np.broadcast_to(pairs, (count, 2)).T
    return np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(up), np.inf, up)


def bounds_cross(lb: Vector, ub: Vector) -> Any:
    """Where no value lies between them."""
    low, up = np.clip([lb, ub], -NO_LIMIT, NO_LIMIT)
    crossed = low - up > _core.CROSSING + _core.CROSSING_SHARE * np.abs(up)
    return crossed | (low == NO_LIMIT) | (up == -NO_LIMIT)

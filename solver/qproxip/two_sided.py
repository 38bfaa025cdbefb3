"""Rows with two limits, l <= Ax <= u: the form of OSQP, and of most problem files."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from qproxip import _convert, _core
from qproxip._convert import Vector
from qproxip.errors import InvalidProblemError
from qproxip.problem import Problem
from qproxip.result import Point, Result
from qproxip.solver import solve, start_parts

# 1e20 means no limit, and files often hold it rounded down.
NO_LIMIT = 9e19


@dataclass(frozen=True)
class Rows:
    """Which rows become equalities, and which give G an upper and then a lower limit."""

    equal: NDArray[np.bool_]
    upper: NDArray[np.bool_]
    lower: NDArray[np.bool_]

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


def checked_matrix(value: Any, name: str) -> Any:
    """A CSC matrix that SciPy can safely work on."""
    return _convert.from_core(_core.read_matrix(value, name))


def split_rows(
    matrix: Any, low: Any, up: Any, names: tuple[str, str, str] = ("A", "l", "u")
) -> tuple[dict[str, Any], Rows]:
    """The parts G, h, A and b of a `Problem`, and the way back."""
    rows = sp.csr_matrix(checked_matrix(matrix, names[0]))
    limits = []
    for given, name, side in ((low, names[1], -1), (up, names[2], 1)):
        count = rows.shape[0]
        values = np.full(count, side * np.inf) if given is None else _convert.vector(given, name)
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
    G = sp.vstack([rows[kinds.upper], -rows[kinds.lower]], format="csr")
    h = np.concatenate([up[kinds.upper], -low[kinds.lower]])
    return {"G": G, "h": h, "A": rows[equal], "b": up[equal]}, kinds


def solve_osqp(
    P: Any,
    q: Any,
    A: Any = None,
    l: Any = None,  # noqa: E741 (OSQP's name)
    u: Any = None,
    *,
    warm_start: Any = None,
    **options: Any,
) -> Result:
    """Minimises x'Px/2 + q'x subject to l <= Ax <= u. Takes the keywords of `solve`.

    As in OSQP, P may be its upper triangle, and `y` holds one multiplier for each row of A, so
    that Px + q + A'y = 0. So does a certificate's `y`.
    """
    parts, rows = split_rows([] if A is None else A, l, u)
    if (start := start_parts(warm_start)) is not None:
        y, z = None, None
        if start[1] is not None:
            joined = _convert.vector(start[1], "warm_start.y")
            if joined.size != rows.equal.size:
                raise InvalidProblemError(f"warm_start.y needs {rows.equal.size} entries")
            y, z = rows.split(joined)
        warm_start = {"x": start[0], "y": y, "z": z}
    result = solve(Problem(P, q, **parts), warm_start=warm_start, **options)
    proof, none = result.certificate, np.zeros(0)
    return replace(
        result,
        y=rows.join(result.y, result.z),
        z=none,
        certificate=proof and Point(proof.x, rows.join(proof.y, proof.z), none, proof.z_box),
        warnings=[warning for warning in result.warnings if "mirrored" not in warning],
    )

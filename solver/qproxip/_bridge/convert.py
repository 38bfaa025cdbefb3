"""Brings whatever callers pass into the few forms that the core reads, and back.

Only types and dimensions are settled here. The core checks shapes, indices and values as it copies.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from qproxip import _core
from qproxip.errors import InvalidProblemError

Vector = NDArray[np.float64]


class SparseParts(NamedTuple):
    """An unchecked sparse matrix. SciPy can crash on broken indices, so they go to the core."""

    rows: int
    columns: int
    format: str
    first: Any  # indptr, or the triplets' rows
    second: Any  # indices, or the triplets' columns
    data: Any


def _is_sparse(value: Any) -> bool:
    return sp.issparse(value)


def real_array(value: Any, name: str) -> Vector:
    if np.ma.is_masked(value):
        raise InvalidProblemError(f"{name} has masked entries; fill them first")
    try:
        array = np.asarray(value.toarray() if _is_sparse(value) else value)
        if array.dtype.kind in "fiub" or (array.dtype.kind == "O" and not _holds_text(array)):
            return np.asarray(array, dtype=np.float64).view(np.dtype(np.float64))
    except (ValueError, TypeError, OverflowError) as error:
        raise InvalidProblemError(
            f"{name} must be a rectangular array of real numbers ({error})"
        ) from None
    raise InvalidProblemError(f"{name} must hold real numbers, not {array.dtype.name} values")


def _holds_text(array: NDArray[Any]) -> bool:
    return any(isinstance(entry, str | bytes) for entry in array.flat)


def vector(value: Any, name: str) -> Vector:
    array = real_array(value, name)
    if array.size > 0 and array.size != max(array.shape, default=1):
        raise InvalidProblemError(f"{name} has shape {array.shape} but must be a vector")
    return np.array(array.reshape(-1), dtype=np.float64)


def matrix(value: Any, name: str) -> Vector | tuple[Any, ...]:
    if isinstance(value, SparseParts):
        return value
    if _is_sparse(value) and value.ndim == 2:
        if value.format in ("csc", "csr"):
            return *value.shape, value.format, value.indptr, value.indices, value.data
        entries = value.tocoo()
        return *entries.shape, "coo", entries.row, entries.col, entries.data
    array = real_array(value, name)
    if array.ndim > 2:
        raise InvalidProblemError(f"{name} has shape {array.shape} but must be a matrix")
    if array.ndim < 2:
        array = array.reshape(min(array.size, 1), array.size)
    return array if array.flags.aligned else array.copy()


def from_core(part: Any) -> Any:
    """A vector as it is, or one of the core's matrices as SciPy's."""
    if not isinstance(part, tuple):
        return part
    rows, columns, start, index, value = part
    indices, starts = (np.frombuffer(raw, dtype=np.intc).copy() for raw in (index, start))
    return sp.csc_matrix((value, indices, starts), shape=(rows, columns))


def checked_matrix(value: Any, name: str) -> Any:
    """A CSC matrix that SciPy can safely work on."""
    return from_core(_core.read_matrix(value, name))


def mirrored(P: Any) -> Any:
    """For the forms in which P is one triangle. Any other P is left for the solver to judge."""
    if P is None:
        return None
    given = checked_matrix(P, "P")
    above, below = sp.triu(given, 1), sp.tril(given, -1)
    if given.shape[0] != given.shape[1] or (above.count_nonzero() and below.count_nonzero()):
        return given
    return sp.csc_matrix(given + above.T + below.T)

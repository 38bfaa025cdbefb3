"""Problems kept as named arrays, in MATLAB's .mat and NumPy's .npz files."""

import io
import zipfile
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp

from qproxip._convert import vector
from qproxip.errors import InvalidProblemError
from qproxip.problem import PARTS, Problem
from qproxip.two_sided import checked_matrix, split_rows

# Every pickle protocol names the array's one element like this if it is None.
_PICKLED_NONE = (b"]\x94Na", b"]q\x0cNa", b"]q\rNa", b"]q\x0bNa")


def _loaded(load: Callable[[], dict[str, Any]], kind: str) -> Problem:
    try:
        arrays = load()
    except InvalidProblemError:
        raise
    except Exception as error:  # noqa: BLE001 (damaged files raise every type; the cause is kept)
        raise InvalidProblemError(f"not a readable {kind} file ({error!r:.200})") from None
    return _problem(arrays)


def read_mat(data: bytes) -> Problem:
    stream: Any = io.BytesIO(data)
    return _loaded(lambda: scipy.io.loadmat(stream, spmatrix=True), ".mat")


def read_npz(data: bytes) -> Problem:
    def load() -> dict[str, Any]:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = {name.removesuffix(".npy"): archive.read(name) for name in archive.namelist()}
        return {name: _npy(name, member) for name, member in members.items()}

    return _loaded(load, ".npz")


def _npy(name: str, member: bytes) -> Any:
    """An absent part is saved as a pickled None. It is recognised, and never unpickled."""
    if b"'|O'" not in member[:128]:
        return np.load(io.BytesIO(member), allow_pickle=False)
    if b"'shape': ()" in member[:128] and any(mark in member[-24:] for mark in _PICKLED_NONE):
        return None
    raise InvalidProblemError(
        f"{name} is a pickled object, which is not safe to load; save it as a dense array"
    )


def _problem(arrays: dict[str, Any]) -> Problem:
    given = {name: array for name, array in arrays.items() if array is not None}
    if "c" in given:
        return _piqp_layout(given)
    if "q" not in given:
        names = ", ".join(name for name in given if not name.startswith("__")) or "nothing"
        raise InvalidProblemError(f"q is missing; the file holds {names:.200}")
    if "l" in given or "u" in given:
        return _osqp_layout(given)
    # MATLAB writes an absent part as [].
    present = {name: array for name, array in given.items() if 0 not in np.shape(array)}
    parts: dict[str, Any] = {name: present.get(name) for name in PARTS}
    return Problem(**parts)


def _osqp_layout(given: dict[str, Any]) -> Problem:
    """l <= Ax <= u, whose last rows are the bounds if they are the identity."""
    n, constant = vector(given["q"], "q").size, vector(given.get("r", 0), "r")
    if constant.size != 1:
        raise InvalidProblemError("r must be one number")
    A = checked_matrix(given.get("A", []), "A").tocsr()
    low, up = (
        vector(given.get(name, np.full(A.shape[0], side * np.inf)), name)
        for name, side in (("l", -1), ("u", 1))
    )
    bounds: dict[str, Any] = {}
    if A.shape[1] == n <= A.shape[0] == low.size == up.size and (A[-n:] != sp.eye(n)).nnz == 0:
        bounds = {"lb": low[-n:], "ub": up[-n:]}
        A, low, up = A[:-n], low[:-n], up[:-n]
    rows = split_rows(A, low, up)[0]
    return Problem(given.get("P"), given["q"], **rows, **bounds, constant=float(constant[0]))


def _piqp_layout(given: dict[str, Any]) -> Problem:
    """Ax = b, h_l <= Gx <= h_u and x_l <= x <= x_u."""
    limits = given.get("h_l"), given.get("h_u", given.get("h"))
    rows = split_rows(given.get("G", []), *limits, names=("G", "h_l", "h_u"))[0]
    bounds = given.get("x_l"), given.get("x_u")
    problem = Problem(
        given.get("P"), given["c"], rows["G"], rows["h"], given.get("A"), given.get("b"), *bounds
    ).checked()
    A, b = problem.A, problem.b
    if rows["b"].size:
        A, b = sp.vstack([A, rows["A"]]), np.concatenate([b, rows["b"]])
    return Problem(problem.P, problem.q, problem.G, problem.h, A, b, problem.lb, problem.ub)

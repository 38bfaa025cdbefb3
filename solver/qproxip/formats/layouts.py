"""Which of a file's named arrays is which part of the problem. None is dropped in silence."""

import re
from typing import Any

import numpy as np
import scipy.sparse as sp

from qproxip._bridge.convert import SparseParts, checked_matrix, mirrored, vector
from qproxip.errors import InvalidProblemError
from qproxip.formats.integers import RELAX_HINT, relaxed_warning
from qproxip.problem import PARTS, Problem
from qproxip.rows import bound_pairs, split_rows

# Each role, with the names that qpsolvers, OSQP, PIQP, MATLAB and SciPy's linprog give it.
_NAMES = {
    "P": ("P", "Q", "H"),
    "q": ("q", "c", "f"),
    "G": ("G", "Aineq", "A_ub"),
    "h": ("h", "h_u", "bineq", "b_ub"),
    "h_l": ("h_l",),
    "A": ("A", "Aeq", "A_eq"),
    "b": ("b", "beq", "b_eq"),
    "l": ("l",),
    "u": ("u",),
    "lb": ("lb", "x_l", "x_lb"),
    "ub": ("ub", "x_u", "x_ub"),
    "bounds": ("bounds",),
    "constant": ("r", "constant", "f0"),
    "maximize": ("maximize",),
}
KNOWN = {name: role for role, names in _NAMES.items() for name in names}
_SPARSE_PARTS = ("shape", "indptr", "indices", "data")
_SILENT = ("n", "m", "solver", "options", "name")
_ANSWERS = re.compile(
    r"[xyz](0|_?(box|opt|sol|star|ref|true))?|fval|fun|lambda|solution|optimum|resnorm|residual"
    r"|exitflag|output|status|success|iter(ation)?s?|nit",
    re.I,
)
_INTEGER_MARKS = ("intcon", "integrality")
_MATLAB_NAMES = {"f", "Aeq", "A_eq", "beq", "b_eq"}
_LINPROG_NAMES = {"A_ub", "b_ub", "A_eq", "b_eq"}
_OSQP_AND_PIQP_NAMES = {"l", "u", "h_l", "h_u", "x_l", "x_u", "x_lb", "x_ub"}
_CHANGES_THE_OBJECTIVE = re.compile(r"const|offset|sense|max|min|^[cfr]_?0$", re.I)


def _join_sparse(arrays: dict[str, Any]) -> None:
    """Turns X_data, X_indices, X_indptr and X_shape into X."""
    for name in KNOWN:
        if name in arrays or not all(f"{name}_{part}" in arrays for part in _SPARSE_PARTS):
            continue
        shape, *parts = (np.ravel(arrays.pop(f"{name}_{part}")) for part in _SPARSE_PARTS)
        if shape.size != 2 or shape.dtype.kind not in "iu":
            raise InvalidProblemError(f"{name}_shape must be two whole numbers")
        rows, columns = map(int, shape)
        layout = "".join(np.ravel(arrays.pop(f"{name}_format", "")).astype(str))
        if not layout and (rows != columns or KNOWN[name] == "P"):
            layout = "csc" if parts[0].size == columns + 1 else "csr"
        if layout not in ("csc", "csr"):
            raise InvalidProblemError(f"add {name}_format, to say whether {name} is csc or csr")
        arrays[name] = checked_matrix(SparseParts(rows, columns, layout, *parts), name)


def _roles(arrays: dict[str, Any], mentioned: set[str]) -> dict[str, str]:
    """The name of the array in each role. To MATLAB, A and b are the inequalities.

    `mentioned` also holds the names of absent parts, which tell the convention just as well.
    """
    as_matlab = bool(mentioned & _MATLAB_NAMES) and not arrays.keys() & {"l", "u"}
    known = KNOWN | ({"A": "G", "b": "h"} if as_matlab else {})
    roles: dict[str, str] = {}
    for name in arrays:
        # MATLAB writes an absent part as [].
        is_given = name in known and 0 not in np.shape(arrays[name])
        if is_given and (other := roles.setdefault(known[name], name)) != name:
            raise InvalidProblemError(f"{other} and {name} stand for the same part; keep one")
    if "b" in roles and roles.keys() & {"l", "u"}:
        raise InvalidProblemError(
            "beside b, l and u could be bounds or limits of rows; use lb and ub"
        )
    return roles


def _number(value: Any, name: str) -> float:
    if (values := vector(value, name)).size != 1:
        raise InvalidProblemError(f"{name} must be one number")
    return float(values[0])


def _leftovers(arrays: dict[str, Any], sizes: set[int]) -> tuple[str, ...]:
    """Warnings for the arrays that were not read. Refuses one that could belong to the problem."""
    ignored = []
    for name, array in arrays.items():
        shape = (1,) if isinstance(array, dict) else np.shape(array)
        if name in KNOWN or name in _SILENT or name.startswith("__") or 0 in shape:
            continue
        numeric = not isinstance(array, dict) and array.dtype.kind in "fiubc"
        fits = numeric and bool(sizes & ({*shape} - {1} or {1}))
        belongs = name.rpartition("_")[0] in KNOWN or _CHANGES_THE_OBJECTIVE.search(name)
        holds_parts = isinstance(array, dict) and array.keys() & KNOWN.keys()
        if (fits or belongs or holds_parts) and not _ANSWERS.fullmatch(name):
            raise InvalidProblemError(
                f"{name!r:.40} could be part of the problem, but is no known name; remove it, or "
                f"call it one of {', '.join(KNOWN)}"
            )
        ignored.append(name)
    return (f"these arrays were not read: {', '.join(ignored):.200}",) if ignored else ()


def _split_off_bounds(given: dict[str, Any], n: int) -> tuple[Any, Any, Any]:
    """The rows of l <= Ax <= u. Its last ones become the bounds if they are the identity."""
    A = checked_matrix(given.pop("A", []), "A").tocsr()
    low, up = (
        vector(given.get(name, np.full(A.shape[0], side * np.inf)), name)
        for name, side in (("l", -1), ("u", 1))
    )
    ends_in_identity = A.shape[1] == n <= A.shape[0] and (A[-n:] != sp.eye(n)).nnz == 0
    if ends_in_identity and A.shape[0] == low.size == up.size and not given.keys() & {"lb", "ub"}:
        given["lb"], given["ub"] = low[-n:], up[-n:]
        return A[:-n], low[:-n], up[:-n]
    return A, low, up


def _take_integers(arrays: dict[str, Any], relax: bool) -> list[str]:
    """MATLAB lists their numbers from 1, and SciPy marks each variable with 0 or 1."""
    count = 0
    for name in arrays.keys() & _INTEGER_MARKS:
        marks = vector(arrays.pop(name), name)
        if name == "integrality" and (marks > 1).any():
            raise InvalidProblemError(
                f"{name} marks semi-continuous variables, which are not supported"
            )
        if marks.any() and not relax:
            raise InvalidProblemError(
                f"{name} marks integer variables, which are not supported; {RELAX_HINT}"
            )
        count += int(np.count_nonzero(marks))
    return relaxed_warning(count)


def _take_linprog_bounds(given: dict[str, Any], mentioned: set[str], n: int) -> list[str]:
    """`linprog` has pairs of bounds, and without them its variables are at least zero."""
    if "bounds" in given:
        if given.keys() & {"lb", "ub"}:
            raise InvalidProblemError("bounds and lb or ub stand for the same part; keep one")
        given["lb"], given["ub"] = bound_pairs(given.pop("bounds"), n)
    elif (
        "c" in mentioned
        and mentioned & _LINPROG_NAMES
        and not mentioned & {*_NAMES["P"], *_NAMES["lb"], "l"}
    ):
        given["lb"] = 0.0
        return ["the file has linprog's names and no bounds, so every variable is at least 0"]
    return []


def to_problem(found: dict[str, Any], relax_integers: bool = False) -> Problem:
    mentioned = set(found)
    arrays = {name: array for name, array in found.items() if array is not None}
    structs = [k for k, v in arrays.items() if isinstance(v, dict) and v.keys() & set(_NAMES["q"])]
    if len(structs) == 1 and not arrays.keys() & KNOWN.keys():
        mentioned |= arrays[structs[0]].keys()
        arrays |= {k: v for k, v in arrays.pop(structs[0]).items() if v is not None}
    _join_sparse(arrays)
    given = {role: arrays[name] for role, name in _roles(arrays, mentioned | set(arrays)).items()}
    if "q" not in given:
        names = ", ".join(name for name in arrays if not name.startswith("__")) or "nothing"
        raise InvalidProblemError(f"q (or c, or f) is missing; the file holds {names:.200}")
    n, ranged = vector(given["q"], "q").size, []
    sizes = {n, *(vector(given[k], k).size for k in ("h", "h_l", "b", "l", "u") if k in given)}
    warnings = _take_integers(arrays, relax_integers)
    warnings += _take_linprog_bounds(given, mentioned | set(arrays), n)
    warnings += _leftovers(arrays, sizes)
    # Those two solvers take one triangle of P. No other calls the costs P and c.
    if mentioned & _OSQP_AND_PIQP_NAMES or {"P", "c"} <= mentioned:
        given["P"] = mirrored(given.get("P"))
    if given.keys() & {"l", "u"}:
        ranged.append(split_rows(*_split_off_bounds(given, n)))
    if "h_l" in given:
        limits = given.pop("G", []), given["h_l"], given.pop("h", None)
        ranged.append(split_rows(*limits, names=("G", "h_l", "h_u")))
    for side in {"lb", "ub"} & given.keys():
        given[side] = np.ravel(given[side])[0] if np.shape(given[side]) == (1, 1) else given[side]
    own: dict[str, Any] = {name: given.get(name) for name in PARTS}
    plain = Problem(**own).checked()
    blocks = [{name: getattr(plain, name) for name in "GhAb"}]
    blocks += [Problem(None, plain.q, **parts).checked().__dict__ for parts, _ in ranged]
    rows: dict[str, Any] = {name: sp.vstack([block[name] for block in blocks]) for name in "GA"}
    rows |= {name: np.concatenate([block[name] for block in blocks]) for name in "hb"}
    return Problem(
        plain.P,
        plain.q,
        **rows,
        lb=plain.lb,
        ub=plain.ub,
        constant=_number(given.get("constant", 0), "r"),
        maximize=bool(_number(given.get("maximize", 0), "maximize")),
        warnings=tuple(warnings),
        rows=ranged[0][1] if len(ranged) == 1 and not plain.h.size + plain.b.size else None,
    )

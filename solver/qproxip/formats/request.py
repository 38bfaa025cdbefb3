"""The JSON form of a problem: a file's contents, and the body of POST /solve."""

import json
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np

from qproxip import _core
from qproxip._bridge.convert import SparseParts, Vector
from qproxip.errors import InvalidProblemError
from qproxip.formats.answers import ANSWER_KEYS
from qproxip.problem import PARTS, Problem
from qproxip.result import Point
from qproxip.settings import NAMES, portable_settings, unknown_name

FORMAT_VERSION = 1
ALIASES = {"Q": "P", "d": "h"}
NAME_LISTS = ("variable_names", "inequality_names", "equality_names")
DETAILS = ("constant", "maximize", "name", *NAME_LISTS)
KEYS = (*PARTS, *ALIASES, *DETAILS, "policy", "settings", "warm_start", "explain", "format_version")
_NUMBERS = {int, float}
_INFINITIES = {"inf": np.inf, "infinity": np.inf, "-inf": -np.inf, "-infinity": -np.inf}
_LAYOUTS = {"coo": ("shape", "row", "col", "data"), "csc": ("shape", "indptr", "indices", "data")}

# Called with a part's name and one of its declared dimensions, before anything is allocated.
SizeCheck = Callable[[str, int], None]


@dataclass(frozen=True)
class Request:
    problem: Problem
    policy: str | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    warm_start: dict[str, Vector] | None = None
    explain: bool = False


def require_object(value: Any, name: str, keys: Collection[str]) -> None:
    if not isinstance(value, dict):
        raise InvalidProblemError(f"{name} must be a JSON object")
    for key in value:
        if key not in keys:
            raise InvalidProblemError(f"{name}: {unknown_name('key', key, keys)}")


def _is_table(values: Any) -> bool:
    return bool(values) and type(values[0]) is list and set(map(type, values)) == {list}


def _entry(value: Any, name: str, null: float | None) -> float:
    if value is None and null is not None:
        return null
    if isinstance(value, str) and value.lower().removeprefix("+") in _INFINITIES:
        return _INFINITIES[value.lower().removeprefix("+")]
    if type(value) not in _NUMBERS:
        shown = "null" if value is None else f"{value!r:.30}"
        raise InvalidProblemError(f"{name} is {shown} but must be a number")
    return float(value) if abs(value) < 10**308 or type(value) is float else np.inf * np.sign(value)


def _vector(values: Any, name: str, null: float | None = None, width: int = 0) -> Vector:
    """`width` is the length of a row, if the values are a matrix's laid end to end."""
    if type(values) in _NUMBERS:
        values = [values]
    if not isinstance(values, list):
        raise InvalidProblemError(f"{name} must be a list of numbers")
    if values and type(values[0]) is not list and (plain := _core.read_numbers(values)) is not None:
        return plain
    if not width and _is_table(values) and (len(values) == 1 or set(map(len, values)) == {1}):
        values = list(chain.from_iterable(values))
    places = (list(divmod(i, width)) if width else [i] for i in range(len(values)))
    return np.array([_entry(v, f"{name}{at}", null) for v, at in zip(values, places, strict=True)])


def _indices(values: Any, name: str) -> Any:
    if not isinstance(values, list) or not set(map(type, values)) <= {int}:
        raise InvalidProblemError(f"{name} must be a list of whole numbers")
    try:
        return np.array(values, dtype=np.int64)
    except OverflowError:
        raise InvalidProblemError(f"{name} holds a number that is far too large") from None


def _matrix(value: Any, name: str, expected: tuple[int, int] | None, check_size: SizeCheck) -> Any:
    if isinstance(value, list):
        if not _is_table(value):
            return _vector(value, name)
        width = len(value[0])
        if (plain := _core.read_numbers(value)) is not None:
            return plain.reshape(len(value), width)
        for i, row in enumerate(value):
            if len(row) != width:
                raise InvalidProblemError(
                    f"{name}[{i}] has {len(row)} entries but {name}[0] has {width}"
                )
        entries = _vector(list(chain.from_iterable(value)), name, width=width)
        return entries.reshape(len(value), width)
    if not isinstance(value, dict):
        raise InvalidProblemError(f"{name} must be a list of rows, or a sparse matrix's object")
    layout = "csc" if "indptr" in value or "indices" in value else "coo"
    keys = _LAYOUTS[layout]
    require_object(value, name, keys)
    for key in keys:
        if key not in value:
            raise InvalidProblemError(f"{name}.{key} is missing; {name} needs {', '.join(keys)}")
    shape = value["shape"]
    if not isinstance(shape, list) or list(map(type, shape)) != [int, int] or min(shape) < 0:
        raise InvalidProblemError(f"{name}.shape must be [rows, columns]")
    check_size(name, max(shape))
    if expected and shape[0] == expected[0] == 0 and not value["data"]:
        return None
    if expected and tuple(shape) != expected:
        vectors = "q" if name == "P" else f"{'h' if name == 'G' else 'b'} and q"
        raise InvalidProblemError(
            f"{name}.shape is {shape!s:.60} but the lengths of {vectors} need {list(expected)}"
        )
    first, second = (_indices(value[key], f"{name}.{key}") for key in keys[1:3])
    return SparseParts(
        shape[0], shape[1], layout, first, second, _vector(value["data"], f"{name}.data")
    )


def _details(given: dict[str, Any]) -> dict[str, Any]:
    details = {key: given[key] for key in DETAILS if key in given}
    for key, kind in (("maximize", bool), ("explain", bool), ("name", str)):
        if not isinstance(given.get(key, kind()), kind):
            raise InvalidProblemError(f"{key} must be {'text' if kind is str else 'true or false'}")
    if "constant" in details:
        details["constant"] = _entry(details["constant"], "constant", None)
    for key in details.keys() & NAME_LISTS:
        if not isinstance(details[key], list) or not set(map(type, details[key])) <= {str}:
            raise InvalidProblemError(f"{key} must be a list of texts")
        details[key] = tuple(details[key])
    return details


def parse_warm_start(value: Any) -> dict[str, Vector]:
    """From x alone, or from an object with x and any multipliers, such as an earlier answer."""
    parts = {"x": value} if isinstance(value, list) else value
    require_object(parts, "warm_start", ANSWER_KEYS)
    given = (key for key in Point._fields if parts.get(key) is not None)
    return {key: _vector(parts[key], f"warm_start.{key}") for key in given}


def parse_request(
    document: Any, check_size: SizeCheck = lambda name, size: None, partial: bool = False
) -> Request:
    """Checks the document's form. The solver checks the values as it takes them.

    With `partial`, the parts are replacements, and any may be absent.
    """
    require_object(document, "the problem", KEYS)
    given = {key: value for key, value in document.items() if value is not None}
    if given.get("format_version", FORMAT_VERSION) != FORMAT_VERSION:
        raise InvalidProblemError(f"format_version must be {FORMAT_VERSION}; upgrade qproxip")
    for alias, name in ALIASES.items():
        if alias in given and given.setdefault(name, given[alias]) is not given[alias]:
            raise InvalidProblemError(f"{name} and {alias} are the same thing; give one of them")
    # A name does not change the problem, and a job goes by it.
    if partial and (extra := (given.keys() & DETAILS) - {"name"}):
        raise InvalidProblemError(f"{min(extra)} belongs to the stored problem, and cannot change")
    if "q" not in given and not partial:
        raise InvalidProblemError("q is missing; it needs one entry per variable")
    parts: dict[str, Any] = {"P": None, "q": None}
    for name, null in (("q", None), ("h", np.inf), ("b", None), ("lb", -np.inf), ("ub", np.inf)):
        if name in given:
            parts[name] = _vector(given[name], name, null)
            check_size(name, parts[name].size)
            if name in ("lb", "ub") and type(given[name]) in _NUMBERS:
                parts[name] = parts[name][0]
    for name, like in (("P", "q"), ("G", "h"), ("A", "b")):
        if name in given:
            shape = None if partial else (len(parts.get(like, ())), len(parts["q"]))
            parts[name] = _matrix(given[name], name, shape, check_size)
    settings = given.get("settings", {})
    require_object(settings, "settings", NAMES)
    portable_settings(settings)
    policy = given.get("policy")
    if policy is not None and type(policy) not in (str, int):
        raise InvalidProblemError("policy must be a version number or a name")
    return Request(
        Problem(**parts, **_details(given)),
        None if policy is None else str(policy),
        settings,
        parse_warm_start(given["warm_start"]) if "warm_start" in given else None,
        given.get("explain", False),
    )


def part_to_json(part: Any) -> Any:
    """Of a checked problem."""
    if part.ndim == 2:
        return {key: np.asarray(getattr(part, key)).tolist() for key in _LAYOUTS["csc"]}
    finite = np.isfinite(part)
    return (part if finite.all() else np.where(finite, part, np.array(None))).tolist()


def problem_to_json(problem: Problem) -> dict[str, Any]:
    """Strict JSON: sparse matrices as CSC, and null for no limit."""
    problem = problem.checked()
    document = {name: part_to_json(getattr(problem, name)) for name in PARTS}
    return document | {key: value for key in DETAILS if (value := getattr(problem, key))}


def write_json(request: Request) -> str:
    start = request.warm_start and {name: v.tolist() for name, v in request.warm_start.items()}
    extras = {"policy": request.policy, "settings": request.settings, "warm_start": start}
    document = {"format_version": FORMAT_VERSION, **problem_to_json(request.problem)}
    document |= {
        key: value for key, value in (extras | {"explain": request.explain}).items() if value
    }
    lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in document.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"

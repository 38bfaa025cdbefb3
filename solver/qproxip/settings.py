"""Every setting, declared once. The command line, the JSON format and the docs follow from it."""

import difflib
import math
import numbers
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from qproxip import _core
from qproxip._bridge.machine import usable_cores
from qproxip.errors import InvalidProblemError

_LARGEST_COUNT = 2**31 - 1
# Below this many non-zeros, a second thread saves less than a tenth.
_LEAST_THREADED_ENTRIES = 100_000
# Other solvers' names, whose nearest spelling here would be the wrong advice.
_ELSEWHERE = {
    "H": "the quadratic cost is called 'P'",
    **dict.fromkeys(("c", "f", "g"), "the linear cost is called 'q'"),
    **dict.fromkeys(("Aeq", "beq", "A_eq", "b_eq"), "the equalities are 'A' and 'b'"),
    **dict.fromkeys(("Aineq", "bineq", "A_ub", "b_ub"), "the inequalities are 'G' and 'h'"),
    **dict.fromkeys(
        ("l", "u"),
        "for OSQP's l <= Ax <= u, write the rows as 'G' and 'h' or call qproxip.solve_osqp; "
        "the variables' bounds are 'lb' and 'ub'",
    ),
}


def _setting(default: Any, kind: type, meaning: str, **limits: Any) -> Any:
    return field(default=default, metadata={"kind": kind, "help": meaning, **limits})


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The keyword arguments of `solve`, other than `policy`, `warm_start` and `verbose`."""

    eps_abs: float = _setting(1e-8, float, "Absolute tolerance of the residuals and the gap.")
    eps_rel: float = _setting(1e-9, float, "Tolerance relative to the largest term in each.")
    max_iter: int = _setting(1000, int, "Most Newton steps.")
    time_limit: float | None = _setting(None, float, "Most seconds, set-up included.")
    polish: bool = _setting(False, bool, "Solve again on the active set; keep the better answer.")
    vertex: bool = _setting(False, bool, "Move an LP's answer to a vertex; needs highspy.")
    convexify: bool = _setting(
        False, bool, "Raise the diagonal of an indefinite P until it is convex, with a warning."
    )
    threads: int = _setting(
        1, int, "Threads for a large problem. The command's default is every core.", minimum=1
    )
    max_memory: float | None = _setting(
        None,
        float,
        "Most bytes for the factor. The whole solve must also fit in memory.",
        size=True,
    )
    log_file: str | None = _setting(
        None, str, "Append the log to this file as the solve goes.", path=True
    )
    active_set: bool = _setting(True, bool, "Try active-set steps where they are likely to pay.")
    presolve: bool = _setting(True, bool, "Reduce the problem before solving it.")
    scaling: bool = _setting(True, bool, "Equilibrate the data.")
    factorization: str = _setting(
        "auto", str, "The factoriser.", choices=tuple(_core.Factorization.__members__)
    )
    paper_termination: bool = _setting(
        False, bool, "Use the paper's test: min(slack, z) in place of the duality gap."
    )
    max_outer_iter: int = _setting(100, int, "Two-loop method: most subproblems.", minimum=1)
    max_inner_iter: int = _setting(
        25, int, "Two-loop method: most Newton steps for each subproblem.", minimum=1
    )

    def __post_init__(self) -> None:
        for setting in fields(self):
            value = getattr(self, setting.name)
            if value is not None or setting.default is not None:
                checked = _checked(setting.name, value, setting.metadata)
                object.__setattr__(self, setting.name, checked)
        if self.eps_abs == self.eps_rel == 0 or math.isinf(self.eps_abs + self.eps_rel):
            raise InvalidProblemError("eps_abs and eps_rel must be finite, and not both zero")

    def __getstate__(self) -> dict[str, Any]:
        return {setting.name: getattr(self, setting.name) for setting in fields(self)}

    @cached_property
    def _native(self) -> _core.Settings:
        return to_native(self)


def to_native(settings: Settings, **changes: Any) -> _core.Settings:
    values = settings.__getstate__()
    del values["polish"], values["vertex"], values["convexify"], values["log_file"]
    values["factorization"] = _core.Factorization[settings.factorization]
    if settings.time_limit is None:
        values["time_limit"] = math.inf
    if settings.max_memory is None:
        values["max_memory"] = math.inf
    native = _core.Settings()
    for name, value in (values | changes).items():
        setattr(native, name, value)
    return native


NAMES = tuple(setting.name for setting in fields(Settings))
# Those that a request or a problem's file may hold. Neither may choose a path to write to.
PORTABLE_NAMES = tuple(s.name for s in fields(Settings) if "path" not in s.metadata)


def _checked(name: str, value: Any, rules: Mapping[str, Any]) -> Any:
    kind, minimum = rules["kind"], rules.get("minimum", 0)
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if "path" in rules:
        value = os.fspath(value) if isinstance(value, os.PathLike) else value
        valid = isinstance(value, str) and value != "" and "\0" not in value
        expected = "a path"
    elif kind is str:
        valid = isinstance(value, str) and value in rules["choices"]
        expected = f"one of {', '.join(rules['choices'])}"
    elif kind is bool:
        valid = isinstance(value, bool) or type(value).__name__ == "bool"
        expected = "true or false"
    elif kind is int:
        valid = is_number and minimum <= value <= _LARGEST_COUNT and value == int(value)
        expected = f"a whole number from {minimum} to {_LARGEST_COUNT}"
    else:
        valid = is_number and (minimum <= value <= 1e308 or value == math.inf)
        expected = f"a number of at least {minimum}"
    if not valid:
        raise InvalidProblemError(f"the setting {name} must be {expected}, not {value!r:.40}")
    return kind(value)


def unknown_name(what: str, name: object, known: Iterable[str]) -> str:
    """The message for a name that is not known, with the nearest one that is."""
    if what in ("key", "part", "setting") and name in _ELSEWHERE:
        return f"unknown {what} {name!r}; {_ELSEWHERE[str(name)]}"
    by_lower_case = {option.lower(): option for option in known}
    nearest = difflib.get_close_matches(str(name).lower()[:100], by_lower_case, n=1)
    cure = (
        f"did you mean {by_lower_case[nearest[0]]!r}?"
        if nearest
        else f"use one of {', '.join(known)}"
    )
    return f"unknown {what} {name!r:.60}; {cure}"


@lru_cache(maxsize=256, typed=True)
def _cached(**values: Any) -> Settings:
    for name in values:
        if name not in NAMES:
            raise InvalidProblemError(unknown_name("setting", name, NAMES))
    return Settings(**values)


def make_settings(values: Mapping[str, Any]) -> Settings:
    """Checked settings. Checking costs as much as a small solve, so recent ones are kept."""
    try:
        return _cached(**values)
    except TypeError:  # an unhashable value, which the check then names
        return _cached.__wrapped__(**values)


def portable_settings(values: Mapping[str, Any]) -> Settings:
    """Checked settings that go to a server, or that come from a request or a problem's file."""
    settings = make_settings(values)
    if settings.log_file is not None:
        raise InvalidProblemError(
            "log_file is for a solve on your own machine; a request or a problem's file cannot "
            "name a path to write to"
        )
    return settings


def with_usual_threads(values: Mapping[str, Any], *matrices: Any) -> Mapping[str, Any]:
    """For the command and the adapters, whose users expect a large model to use their cores."""
    # The size of a sparse matrix is the number of its entries.
    entries = sum(np.size(matrix) for matrix in matrices)
    if "threads" in values or entries < _LEAST_THREADED_ENTRIES:
        return values
    # OpenMP's variable may list a number for each level of nesting.
    wish = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    threads = int(wish[:9]) if wish.isdecimal() else 0
    return {**values, "threads": threads or usable_cores()}

"""An adapter's options: our own, and those of a profile that was written for HiGHS or Gurobi."""

import difflib
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields
from typing import Any

from qproxip.errors import InvalidProblemError
from qproxip.settings import NAMES, Settings, make_settings, unknown_name

OWN = (*NAMES, "policy", "server", "save_to", "verbose", "learn", "family")
_TEXTS = ("policy", "server", "family", "save_to", "log_file", "logfile")
_FLAGS = ("verbose", "learn", *(s.name for s in fields(Settings) if s.metadata["kind"] is bool))
_WORDS = {"on": True, "true": True, "yes": True, "off": False, "false": False, "no": False}
# A name that is this like one of ours is taken for a misspelling. Of HiGHS's and Gurobi's names,
# "iis_time_limit" comes nearest, at 0.83 of "time_limit".
_LIKENESS = 0.85

# HiGHS's names, and Gurobi's in lower case, since it ignores their case.
_FEASIBILITY = (
    "primal_feasibility_tolerance",
    "dual_feasibility_tolerance",
    "feasibilitytol",
    "optimalitytol",
)
_OPTIMALITY = ("ipm_optimality_tolerance", "kkt_tolerance", "barconvtol")
_SAME_MEANING = {
    "timelimit": "time_limit",
    "logfile": "log_file",
    "ipm_iteration_limit": "max_iter",
    "bariterlimit": "max_iter",
}
_PRINTING = ("output_flag", "log_to_console", "outputflag", "logtoconsole", "outlev")
_CROSSOVER = ("run_crossover", "crossover")
# With these, both solvers choose for themselves. For crossover, HiGHS then mostly does without.
_AUTOMATIC = ("choose", -1)
# The methods that always end at a vertex, and Gurobi's that race one against its barrier.
_SIMPLEX = (("solver", "simplex"), ("method", 0), ("method", 1))
_CONCURRENT = (("method", 3), ("method", 4), ("method", 5))


def from_text(name: str, text: str) -> Any:
    """An option's value, from a command line."""
    parsers: tuple[Callable[[str], Any], ...] = (int, float, lambda word: _WORDS[word.lower()])
    for parse in () if name.lower() in _TEXTS else parsers:
        with suppress(ValueError, KeyError):
            return parse(text)
    return None if text == "None" else text


def as_flag(name: str, value: Any) -> bool:
    """Other solvers write a switch as a word, or as a level from zero."""
    if isinstance(value, str) and value.lower() in _WORDS:
        return _WORDS[value.lower()]
    if value not in range(10):
        raise InvalidProblemError(f"the option {name} must be on or off, not {value!r:.40}")
    return bool(value)


def _as_tolerance(name: str, value: Any) -> float:
    with suppress(TypeError, ValueError):
        if 0 <= float(value) <= 1:
            return float(value)
    raise InvalidProblemError(f"the option {name} must lie between 0 and 1, not {value!r:.40}")


def _require_foreign(name: str) -> None:
    """Gurobi's names have capitals, and ours have none."""
    is_alike = name.islower() and difflib.get_close_matches(name, OWN, 1, _LIKENESS)
    if is_alike or name.lower() in OWN or name.startswith("eps"):
        raise InvalidProblemError(unknown_name("setting", name, OWN))


@dataclass
class Options:
    own: dict[str, Any] = field(default_factory=dict)
    crossover: bool = False  # which, unlike `vertex`, a QP does without
    ignored: list[str] = field(default_factory=list)

    def settings(self) -> Settings:
        """Those of our own that are settings, checked."""
        return make_settings({name: value for name, value in self.own.items() if name in NAMES})


def translate(given: Mapping[str, Any]) -> Options:
    """None means unset. One of our own names wins over a translated one."""
    options = Options()
    translated: dict[str, Any] = {}

    is_simplex, is_concurrent, crossover = False, False, None

    def tighten(setting: str, value: float) -> None:
        """Zero asks for as much as the solver can do, which is what our defaults are."""
        if value > 0:
            translated[setting] = min(translated.get(setting, value), value)

    for name, value in given.items():
        lower = name.lower()
        into = options.own if name in OWN else translated
        if isinstance(value, str):
            value = from_text(name, value)
        if value is None:
            continue
        if lower == "threads":
            if value not in (0, *_AUTOMATIC):
                into[lower] = value
        elif lower == "presolve":
            into[lower] = value in _AUTOMATIC or as_flag(name, value)
        elif name in OWN:
            into[name] = as_flag(name, value) if name in _FLAGS else value
        elif lower in _SAME_MEANING:
            into[_SAME_MEANING[lower]] = value
        elif lower in _FEASIBILITY:
            tighten("eps_abs", _as_tolerance(name, value))
        elif lower in _OPTIMALITY:
            tighten("eps_rel", _as_tolerance(name, value))
        elif lower in _PRINTING:
            into["verbose"] = into.get("verbose", True) and as_flag(name, value)
        elif lower in _CROSSOVER:
            crossover = value == -1 or (value != "choose" and as_flag(name, value))
        elif (lower, value) in _SIMPLEX:
            is_simplex = True
        elif (lower, value) in _CONCURRENT:
            is_concurrent = True
        else:
            _require_foreign(name)
            options.ignored.append(name)
    # Our relative tolerance bounds the residuals too, so it may not exceed theirs.
    if "eps_rel" in translated and "eps_abs" in translated:
        tighten("eps_rel", translated["eps_abs"])
    options.own = translated | options.own
    options.crossover = is_simplex or (is_concurrent if crossover is None else crossover)
    # To both, an empty name is no file.
    if options.own.get("log_file") == "":
        del options.own["log_file"]
    return options

"""`qproxip STUB -AMPL [OPTION=VALUE ...]`: how AMPL, Pyomo and JuMP call a solver by its name."""

import os
import shlex
import warnings
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import qproxip
from qproxip._tools.backend import Backend, ToolAnswer
from qproxip._tools.options import as_flag, from_text
from qproxip.errors import InvalidProblemError, ServiceError
from qproxip.formats.nl import header_of, names_beside, read_nl
from qproxip.formats.nl.solution import solution_text
from qproxip.formats.text import read_bytes

FLAG = "-AMPL"
_VARIABLE = "qproxip_options"


def _pairs(words: Iterable[str]) -> Iterator[tuple[str, str]]:
    """AMPL's users write `name=value`, `name = value` or `name value`."""
    rest = (word for word in words if word != "=")
    for word in rest:
        name, _, value = word.partition("=")
        if not (value := value or next(rest, "").removeprefix("=")):
            raise InvalidProblemError(f"the option {name!r:.60} has no value")
        # JuMP puts quotes around a text, and no shell takes them off.
        is_quoted = len(value) > 1 and value[0] == value[-1] and value[0] in "\"'"
        yield name, value[1:-1] if is_quoted else value


def _options(arguments: list[str]) -> dict[str, Any]:
    """The arguments win over the variable."""
    splitter = shlex.shlex(os.environ.get(_VARIABLE, ""), posix=True)
    splitter.whitespace_split, splitter.commenters, splitter.escape = True, "", ""
    try:
        words = list(splitter)
    except ValueError as error:
        raise InvalidProblemError(f"{_VARIABLE}: {error}") from None
    return {name: from_text(name, text) for name, text in (*_pairs(words), *_pairs(arguments))}


def _answer(data: bytes, source: Path, arguments: list[str]) -> tuple[ToolAnswer, list[str]]:
    """Also gives the warnings, for the caller to show."""
    options = _options(arguments)
    relax_integers = as_flag("relax_integers", options.pop("relax_integers", False))
    # The tools show a solver's output only if they are asked to.
    backend = Backend(options, verbose=True)
    model, notes = read_nl(data, names_beside(source), relax_integers)
    with warnings.catch_warnings(record=True, action="always") as caught:
        answer = backend.solve(model)
    return answer, [*notes, *(str(warning.message) for warning in caught)]


def run(arguments: list[str]) -> None:
    """Any outcome is in the .sol file. A refusal is raised too, which Pyomo then shows."""
    rest = [argument for argument in arguments if argument != FLAG]
    if not rest:
        raise InvalidProblemError(f"name the problem's file: qproxip STUB {FLAG}")
    stub = rest[0].removesuffix(".nl")
    source, target = Path(f"{stub}.nl"), Path(f"{stub}.sol")
    title = f"QProxIP {qproxip.__version__}"
    # An earlier solution must not pass for this one's.
    target.unlink(missing_ok=True)
    try:
        data = read_bytes(source)
    except InvalidProblemError as error:
        raise InvalidProblemError(f"{source}: {error}") from None

    def write(message: str, answer: ToolAnswer | None) -> None:
        text = solution_text(f"{title}: {message}", header_of(data), answer)
        target.write_text(text, encoding="utf-8", errors="backslashreplace")

    try:
        answer, notes = _answer(data, source, rest[1:])
    except (ValueError, MemoryError, ServiceError, ModuleNotFoundError) as error:
        with suppress(InvalidProblemError):
            write(str(error), None)
        raise
    outcome = str(answer.status)
    if answer.point:
        outcome += f"; objective {answer.point.objective:.10g}"
    message = "\n".join([outcome, *notes, answer.message]).strip()
    write(message, answer)
    print(f"{title}: {message}")

"""AMPL's NL format, as text or binary, after Gay's *Writing .nl Files* and *Hooking Your Solver*.

docs/files.md says what is read and what is refused.
"""

from collections.abc import Callable
from dataclasses import replace

from qproxip._tools.model import ToolModel
from qproxip.errors import InvalidProblemError
from qproxip.formats.nl.binary import BinaryCursor
from qproxip.formats.nl.header import Header, read_header
from qproxip.formats.nl.names import Names, names_beside, own_names
from qproxip.formats.nl.segments import Segments
from qproxip.formats.nl.text import TextCursor
from qproxip.formats.text import as_utf8_lines
from qproxip.problem import Problem

__all__ = ["Names", "header_of", "names_beside", "read_nl", "scan_nl"]

# Multiplying out may usually write one term for each byte of the file, and so many more.
_SPARE_TERMS = 2_000_000


def _plain(data: bytes) -> bytes:
    return data if data.startswith(b"b") else as_utf8_lines(data).lstrip()


def header_of(data: bytes) -> Header:
    return read_header(_plain(data))[0]


def read_nl(
    data: bytes, names: Names, relax_integers: bool = False, most_terms: int | None = None
) -> tuple[ToolModel, list[str]]:
    """Also gives the reader's warnings. `most_terms` bounds the multiplying out of expressions."""
    data = _plain(data)
    is_binary = data.startswith(b"b")
    header, end = read_header(data)
    names, warnings = own_names(names, header)
    segments = Segments(header, names, relax_integers, most_terms or _SPARE_TERMS + len(data))
    cursor = BinaryCursor(data, end, header.is_big_endian) if is_binary else TextCursor(data, end)
    try:
        segments.read(cursor)
    except InvalidProblemError as error:
        raise InvalidProblemError(f"{cursor.place()}: {error}") from None
    return segments.model(), warnings + segments.warnings


def scan_nl(
    data: bytes, names: Names, relax_integers: bool = False, most_terms: int | None = None
) -> Callable[[], Problem]:
    """What it returns builds the problem without the file's bytes."""
    model, warnings = read_nl(data, names, relax_integers, most_terms)
    has_names = names != Names() and own_names(names, header_of(data))[0] != Names()

    def build() -> Problem:
        model.require_numbers()
        model.require_room()
        problem = model.problem() if has_names else model.unnamed()
        return replace(problem, warnings=tuple(warnings))

    return build

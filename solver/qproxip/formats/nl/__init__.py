"""AMPL's NL format, as text or binary, after Gay's *Writing .nl Files* and *Hooking Your Solver*.

docs/files.md says what is read and what is refused.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from qproxip._tools.model import ToolModel
from qproxip.errors import InvalidProblemError
from qproxip.formats.nl.binary import BinaryCursor
from qproxip.formats.nl.header import Header, read_header
from qproxip.formats.nl.segments import Names, Segments
from qproxip.formats.nl.text import TextCursor
from qproxip.formats.text import as_utf8_lines, read_bytes
from qproxip.problem import Problem

__all__ = ["Names", "header_of", "names_beside", "read_nl", "scan_nl"]

# Multiplying out may usually write one term for each byte of the file, and so many more.
_SPARE_TERMS = 2_000_000


def names_beside(path: Path) -> Names:
    """From the files .col and .row of the same stem, where they exist."""
    stem = re.sub(r"(?i)\.nl(\.\w+)?$", "", path.name)

    def listed(extension: str) -> list[str] | None:
        file = path.with_name(stem + extension)
        if not file.is_file():
            return None
        text = as_utf8_lines(read_bytes(file)).decode(errors="surrogateescape")
        return text.rstrip("\n").split("\n") if text.strip() else []

    return Names(listed(".col"), listed(".row"))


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
    segments = Segments(header, names, relax_integers, most_terms or _SPARE_TERMS + len(data))
    cursor = BinaryCursor(data, end, header.is_big_endian) if is_binary else TextCursor(data, end)
    try:
        segments.read(cursor)
    except InvalidProblemError as error:
        raise InvalidProblemError(f"{cursor.place()}: {error}") from None
    return segments.model(), segments.warnings


def scan_nl(
    data: bytes, names: Names, relax_integers: bool = False, most_terms: int | None = None
) -> Callable[[], Problem]:
    """What it returns builds the problem without the file's bytes."""
    model, warnings = read_nl(data, names, relax_integers, most_terms)

    def build() -> Problem:
        model.require_numbers()
        model.require_room()
        problem = model.unnamed() if names == Names() else model.problem()
        return replace(problem, warnings=tuple(warnings))

    return build

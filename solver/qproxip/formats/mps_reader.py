"""Reads MPS and QPS, free or fixed: its headings, comments and markers.

docs/files.md lists the conventions that it follows.
"""

import re
from collections.abc import Callable, Sequence
from functools import partial

from qproxip.formats.integers import RELAX_HINT
from qproxip.formats.mps_lines import NUMBER, LineError, Lines, fixed_fields, free_runs, shown, text
from qproxip.formats.mps_sections import QUADRATIC, Model
from qproxip.formats.text import as_utf8_lines
from qproxip.problem import Problem

_WITH_ARGUMENT = ("NAME", "OBJSENSE", "OBJSENS", "OBJNAME", "QSECTION")
_SECTIONS = ("ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "ENDATA", *QUADRATIC, *_WITH_ARGUMENT)
_UNSUPPORTED = {
    "QCMATRIX": "quadratic constraints",
    "CSECTION": "cone constraints",
    "SOS": "special ordered sets",
    "SETS": "special ordered sets",
    "INDICATORS": "indicator constraints",
    "GENCONS": "general constraints",
    "PWLOBJ": "piecewise-linear objectives",
}
_SENSES = (b"MIN", b"MAX", b"MINIMIZE", b"MAXIMIZE", b"MINIMISE", b"MAXIMISE")
# Shorter runs of lines, as between comments, are gathered first: NumPy would take longer on each.
_SHORTEST_RUN = 100
_COMMENT_MARKS = (b"*", b"$")
# PuLP states the sense in a comment alone.
_SENSE_COMMENT = re.compile(rb"\s*\*\s*SENSE\s*:\s*(MIN|MAX)", re.I)


def scan_mps(data: bytes, relax_integers: bool = False) -> Callable[[], Problem]:
    """Only fixed columns allow blank names and spaces in names, which break the free reading."""
    data, errors = as_utf8_lines(data), []
    for fixed in (False, True):
        try:
            return partial(_Reader(fixed, relax_integers).read(data).problem, data.count(b"\n") + 1)
        except LineError as error:
            errors.append(error)
    raise max(errors, key=lambda error: error.number)


class _Reader:
    def __init__(self, fixed: bool, relax_integers: bool) -> None:
        self.fixed, self.model = fixed, Model(relax_integers)
        self.section, self.ended, self.integer, self.last_column = "", False, False, b""
        self.waiting: list[tuple[int, list[bytes]]] = []

    def read(self, data: bytes) -> Model:
        for item in enumerate(data.split(b"\n"), 1) if self.fixed else free_runs(data):
            if not isinstance(item, Lines):
                self.take(*item)
            elif self.section in ("", "NAME", "ENDATA") or self.section.startswith("OBJ"):
                for number, fields in item.numbered():
                    self.take(number, b" " + b" ".join(fields))
            elif item.count.size < _SHORTEST_RUN:
                for number, fields in item.numbered():
                    self.hold(number, fields)
            else:
                self.flush()
                self.note_integers(item.numbers[0], item.field(0))
                self.model.add(self.section, item)
        self.flush()
        if self.section != "ENDATA":
            last = data.count(b"\n") + 1
            raise LineError(last, "the file ends without ENDATA; it may be cut short")
        return self.model

    def flush(self) -> None:
        if waiting := self.waiting:
            self.waiting = []
            self.model.add(self.section, Lines.of(waiting))

    def hold(self, number: int, fields: list[bytes]) -> None:
        self.note_integers(number, fields[:1])
        self.waiting.append((number, fields))

    def note_integers(self, number: int, columns: Sequence[bytes]) -> None:
        if not (self.integer and self.section == "COLUMNS"):
            return
        if not self.model.relax_integers:
            refusal = f"{shown(columns[0])} is an integer variable, which is not supported"
            raise self.fail(number, f"{refusal}; {RELAX_HINT}")
        self.model.marked.update(columns)

    def fail(self, number: int, message: str) -> LineError:
        """An earlier line's fault comes first."""
        self.flush()
        return LineError(number, message)

    def take(self, number: int, line: bytes) -> None:
        if not (words := line.split()):
            return
        keyword, flush_left = text(words[0]).upper(), not line[:1].isspace()
        if (
            flush_left
            and keyword in _SECTIONS
            and keyword not in _WITH_ARGUMENT
            and words[1:2] in ([b"*"], [b"$"])
        ):
            line, words = words[0], words[:1]
        in_data = self.section not in ("", "NAME", "ENDATA")
        if keyword in _UNSUPPORTED and len(words) <= 2 and (flush_left or len(words) == 1):
            heading = text(b" ".join(words))
            raise self.fail(number, f"{_UNSUPPORTED[keyword]} ({heading}) are not supported")
        takes_argument = keyword in _WITH_ARGUMENT and (
            not in_data or (flush_left and len(words) == 2)
        )
        if keyword in _SECTIONS and (len(words) == 1 or takes_argument):
            self.begin(number, keyword, line.strip()[len(words[0]) :].strip())
        elif self.is_comment(line, words):
            if (sense := _SENSE_COMMENT.match(line)) and not in_data and not self.ended:
                self.model.maximize = sense[1].upper() == b"MAX"
        elif self.section == "ENDATA":
            return
        elif not in_data:
            raise self.fail(number, f"expected a section such as ROWS, not {shown(line.strip())}")
        elif self.section.startswith("OBJ"):
            self.describe_objective(number, line.strip())
        elif len(words) == 1:
            raise self.fail(number, f"{shown(words[0])} is not a known section")
        else:
            self.take_data(number, line)

    def is_comment(self, line: bytes, words: list[bytes]) -> bool:
        """Tells a comment from an entry whose name starts like one."""
        if line.startswith(b"*") or not words[0].startswith(_COMMENT_MARKS):
            return line.startswith(b"*")
        is_entry = (
            len(words) in (3, 5) and words[1] in self.model.rows and NUMBER.fullmatch(words[2])
        )
        return words[0] not in self.model.columns and not is_entry

    def begin(self, number: int, keyword: str, argument: bytes) -> None:
        self.flush()
        # Some writers put the quadratic section in a second block, after a first ENDATA.
        if self.ended and keyword not in ("NAME", "ENDATA", *QUADRATIC):
            raise LineError(number, f"{keyword} comes after ENDATA")
        self.section = "OBJSENSE" if keyword == "OBJSENS" else keyword
        self.ended |= keyword == "ENDATA"
        if keyword == "NAME":
            self.model.name = self.model.name or text(argument)
        elif keyword == "QSECTION" and argument not in (b"", self.model.objective):
            raise LineError(
                number, f"quadratic constraints (row {shown(argument)}) are not supported"
            )
        elif argument and keyword.startswith("OBJ"):
            self.describe_objective(number, argument)

    def describe_objective(self, number: int, value: bytes) -> None:
        if self.section == "OBJNAME":
            self.model.objective = value
        elif value.upper() in _SENSES:
            self.model.maximize = value.upper().startswith(b"MAX")
        else:
            raise LineError(number, f"OBJSENSE must be MIN or MAX, not {shown(value)}")

    def take_data(self, number: int, line: bytes) -> None:
        fields = fixed_fields(line) if self.fixed else line.split()
        if self.section == "COLUMNS" and fields[:2] == [b"", b""]:
            fields[1] = self.last_column
        fields = list(filter(None, fields))
        # A star or a dollar sign where a name could stand begins a comment, unless it begins a
        # name.
        for position, field in enumerate(fields[2:], 2):
            is_name = self.section != "ROWS" and (
                field in self.model.rows or field in self.model.columns
            )
            if field.startswith(_COMMENT_MARKS) and not is_name:
                del fields[position:]
                break
        if len(fields) == 3 and fields[1].upper() in (b"'MARKER'", b'"MARKER"'):
            self.integer = b"INTEND" not in fields[2].upper()
        elif fields:
            self.last_column = fields[0] if self.section == "COLUMNS" else b""
            self.hold(number, fields)

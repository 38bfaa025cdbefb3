"""Reads MPS and QPS, free or fixed. docs/files.md lists the conventions that it follows."""

import math
import re
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from qproxip.errors import InvalidProblemError
from qproxip.formats.text import decode
from qproxip.problem import Problem
from qproxip.two_sided import NO_LIMIT, split_rows

# The six fields of a fixed-format line, as slices.
FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))
_QUADRATIC = ("QUADOBJ", "QMATRIX", "QSECTION")
_WITH_ARGUMENT = ("NAME", "OBJSENSE", "OBJSENS", "OBJNAME", "QSECTION")
_SECTIONS = ("ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "ENDATA", *_QUADRATIC, *_WITH_ARGUMENT)
_UNSUPPORTED = {
    "QCMATRIX": "quadratic constraints",
    "CSECTION": "cone constraints",
    "SOS": "special ordered sets",
    "SETS": "special ordered sets",
    "INDICATORS": "indicator constraints",
    "GENCONS": "general constraints",
    "PWLOBJ": "piecewise-linear objectives",
}
_DISCRETE = {"BV": "binary", "LI": "integer", "UI": "integer", "SC": "semi-continuous"}
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|inf(inity)?)", re.I | re.A)


class _LineError(Exception):
    def __init__(self, number: int, message: str) -> None:
        self.number, self.message = number, message


def read_mps(data: bytes) -> Problem:
    """Only fixed columns allow spaces in names, and such names break the free reading."""
    # Old files hold comments in any code page; their bytes never reach a number.
    lines = re.split(r"\r\n|\r|\n", decode(data, "surrogateescape"))
    errors = []
    for split in (str.split, _fixed_fields):
        try:
            return _Reader(split).read(lines)
        except _LineError as error:
            errors.append(error)
    furthest = max(errors, key=lambda error: error.number)
    raise InvalidProblemError(f"line {furthest.number}: {furthest.message}")


def _fixed_fields(line: str) -> list[str]:
    starts, ends = zip(*FIELDS, strict=True)
    if any(line[a:b].strip() for a, b in zip((0, *ends), starts, strict=False)):
        return line.split()
    # The last number may run on past its field.
    fields = [line[a:b] for a, b in FIELDS[:-1]] + line[FIELDS[-1][0] :].split()[:1]
    return [field.strip() for field in fields if field.strip()]


def _number(text: str, finite: bool = True) -> float:
    if not _NUMBER.fullmatch(text):
        raise ValueError(f"{text!r:.40} is not a number")
    value = float(text.lower().replace("d", "e"))
    if finite and not math.isfinite(value):
        raise ValueError(f"{text!r:.40} must be finite")
    return value


class _Reader:
    def __init__(self, split: Callable[[str], list[str]]) -> None:
        self.split = split
        self.section, self.name, self.maximize, self.ended = "", "", False, False
        self.objective: str | None = None
        self.rows: dict[str, int] = {}
        self.kinds: list[str] = []
        self.columns: dict[str, int] = {}
        self.entries: dict[tuple[int, int], float] = {}
        self.quadratic: dict[tuple[int, int], float] = {}
        self.values: dict[str, dict[int, float]] = {"RHS": {}, "RANGES": {}}
        self.lower: dict[int, float] = {}
        self.upper: dict[int, float] = {}
        self.sets: dict[str, str] = {}
        self.integer = False

    def read(self, lines: list[str]) -> Problem:
        number = 0
        try:
            for number, line in enumerate(lines, 1):  # noqa: B007 (the error names the line)
                if line.strip() and not line.startswith("*"):
                    self.take(line)
            return self.problem()
        except InvalidProblemError:
            raise
        except ValueError as error:
            raise _LineError(number, str(error)) from None

    def take(self, line: str) -> None:
        words = line.split()
        keyword, flush_left = words[0].upper(), not line[0].isspace()
        in_data = self.section not in ("", "NAME", "ENDATA")
        if keyword in _UNSUPPORTED and len(words) <= 2 and (flush_left or len(words) == 1):
            raise ValueError(f"{_UNSUPPORTED[keyword]} ({' '.join(words)}) are not supported")
        takes_argument = keyword in _WITH_ARGUMENT and (
            not in_data or (flush_left and len(words) == 2)
        )
        if keyword in _SECTIONS and (len(words) == 1 or takes_argument):
            self.begin(keyword, line.strip()[len(keyword) :].strip())
        elif self.section == "ENDATA" or self.is_comment(words):
            return
        elif in_data and len(words) == 1 and not self.section.startswith("OBJ"):
            raise ValueError(f"{words[0]!r:.40} is not a known section")
        elif in_data:
            self.data(self.split(line))
        else:
            raise ValueError(f"expected a section such as ROWS, not {line.strip()!r:.40}")

    def is_comment(self, words: list[str]) -> bool:
        """Tells an indented comment from a name that starts with *."""
        is_entry = len(words) in (3, 5) and words[1] in self.rows and _NUMBER.fullmatch(words[2])
        return words[0].startswith("*") and words[0] not in self.columns and not is_entry

    def begin(self, keyword: str, argument: str) -> None:
        # Some writers put the quadratic section in a second block, after a first ENDATA.
        if self.ended and keyword not in ("NAME", "ENDATA", *_QUADRATIC):
            raise ValueError(f"{keyword} comes after ENDATA")
        self.section = "OBJSENSE" if keyword == "OBJSENS" else keyword
        self.ended |= keyword == "ENDATA"
        if keyword == "NAME":
            self.name = self.name or argument
        elif keyword == "QSECTION" and argument not in ("", self.objective):
            self.row(argument)
            raise ValueError(f"quadratic constraints (row {argument!r}) are not supported")
        elif argument and keyword.startswith("OBJ"):
            self.data([argument])

    def data(self, fields: list[str]) -> None:
        # A dollar sign where a row's name could stand begins a comment.
        for position in range(2, len(fields)):
            known = fields[position] in self.rows or fields[position] in self.columns
            if fields[position].startswith("$") and not known:
                fields = fields[:position]
                break
        if self.section == "OBJSENSE":
            sense = fields[0].upper()
            if len(fields) > 1 or sense not in ("MIN", "MAX", "MINIMIZE", "MAXIMIZE"):
                raise ValueError(f"OBJSENSE must be MIN or MAX, not {' '.join(fields)!r:.40}")
            self.maximize = sense.startswith("MAX")
        elif self.section == "OBJNAME":
            self.objective = " ".join(fields)
        elif self.section == "ROWS":
            self.add_row(fields)
        elif self.section == "COLUMNS":
            self.add_entries(fields)
        elif self.section == "BOUNDS":
            self.add_bound(fields)
        elif self.section in _QUADRATIC:
            self.add_quadratic(fields)
        else:
            self.add_values(fields)

    def row(self, name: str) -> int:
        if name not in self.rows:
            raise ValueError(f"the row {name!r:.40} is not in ROWS")
        return self.rows[name]

    def column(self, name: str) -> int:
        if name not in self.columns:
            raise ValueError(f"the column {name!r:.40} is not in COLUMNS")
        return self.columns[name]

    def pairs(self, fields: list[str], finite: bool = True) -> list[tuple[str, float]]:
        if len(fields) not in (2, 4):
            raise ValueError(f"a line of {self.section} needs one or two pairs of name and value")
        return [(a, _number(b, finite)) for a, b in zip(fields[::2], fields[1::2], strict=True)]

    def in_first_set(self, name: str) -> bool:
        """A file may hold several right-hand sides, ranges or bounds; the first of each counts."""
        return not name or self.sets.setdefault(self.section, name) == name

    def add_row(self, fields: list[str]) -> None:
        if len(fields) != 2 or fields[0].upper() not in ("N", "L", "G", "E"):
            raise ValueError("a line of ROWS needs a type (N, L, G or E) and a name")
        if fields[1] in self.rows:
            raise ValueError(f"the row {fields[1]!r:.40} is declared twice")
        self.rows[fields[1]] = len(self.kinds)
        self.kinds.append(fields[0].upper())
        if self.objective is None and self.kinds[-1] == "N":
            self.objective = fields[1]

    def add_entries(self, fields: list[str]) -> None:
        if len(fields) == 3 and fields[1].upper() in ("'MARKER'", '"MARKER"'):
            self.integer = "INTEND" not in fields[2].upper()
            return
        if self.integer:
            raise ValueError(f"{fields[0]!r:.40} is an integer variable, which is not supported")
        column = self.columns.setdefault(fields[0], len(self.columns))
        for name, value in self.pairs(fields[1:]):
            if (self.row(name), column) in self.entries:
                raise ValueError(f"the column {fields[0]!r:.40} has two entries in {name!r:.40}")
            self.entries[self.row(name), column] = value

    def add_values(self, fields: list[str]) -> None:
        named = len(fields) % 2
        pairs = [(self.row(name), value) for name, value in self.pairs(fields[named:], False)]
        if self.in_first_set(fields[0] * named):
            for row, value in pairs:
                if self.values[self.section].setdefault(row, value) != value:
                    raise ValueError(f"a row has two different values in {self.section}")

    def add_bound(self, fields: list[str]) -> None:
        kind, rest, value = fields[0].upper(), fields[1:], 0.0
        if kind in _DISCRETE:
            name = next((field for field in rest[1::-1] if field in self.columns), "")
            raise ValueError(
                f"{name!r:.40} is a {_DISCRETE[kind]} variable, which is not supported"
            )
        if kind not in ("UP", "LO", "FX", "FR", "MI", "PL"):
            raise ValueError(f"{fields[0]!r:.40} is not a type of bound")
        if kind in ("UP", "LO", "FX"):
            value = _number(rest.pop(), finite=False) if len(rest) > 1 else _number("")
        elif len(rest) == 3 or (len(rest) == 2 and rest[1] not in self.columns):
            self.column(rest[-2])
            _number(rest.pop(), finite=False)
        if len(rest) not in (1, 2):
            raise ValueError("a line of BOUNDS needs a type, a set, a column and perhaps a value")
        column = self.column(rest[-1])
        if not self.in_first_set(rest[0] if len(rest) == 2 else ""):
            return
        if kind in ("LO", "FX", "FR", "MI"):
            self.lower[column] = value if kind in ("LO", "FX") else -math.inf
        if kind in ("UP", "FX", "FR", "PL"):
            self.upper[column] = value if kind in ("UP", "FX") else math.inf

    def add_quadratic(self, fields: list[str]) -> None:
        i = self.column(fields[0])
        for name, value in self.pairs(fields[1:]):
            j = self.column(name)
            # QMATRIX lists both triangles, and the other two sections one; some writers do both.
            if (i, j) in self.quadratic or self.quadratic.get((j, i), value) != value:
                raise ValueError(f"the entry ({fields[0]!r:.40}, {name!r:.40}) has two values")
            self.quadratic[i, j] = value

    def limits(self) -> tuple[list[float], list[float]]:
        low, up = [], []
        for row, kind in enumerate(self.kinds):
            rhs, span = self.values["RHS"].get(row, 0.0), self.values["RANGES"].get(row)
            if kind == "E":
                kind, span = "L" if span and span < 0 else "G", span or 0.0
            width = math.inf if span is None or abs(span) >= NO_LIMIT else abs(span)
            side = 1 if kind == "G" else -1
            other = side * math.inf if math.isinf(width) else rhs + side * width
            limits = {"N": (-math.inf, math.inf), "G": (rhs, other), "L": (other, rhs)}[kind]
            low.append(limits[0])
            up.append(limits[1])
        return low, up

    def problem(self) -> Problem:
        if self.section != "ENDATA":
            raise ValueError("the file ends without ENDATA; it may be cut short")
        n = len(self.columns)
        if n == 0:
            raise ValueError("the file has no COLUMNS")
        matrix = _sparse(self.entries, (len(self.kinds), n))
        mirror = {(j, i): value for (i, j), value in self.quadratic.items()}
        P, q, constant = _sparse(mirror | self.quadratic, (n, n)), np.zeros(n), 0.0
        if self.objective is not None:
            row = self.row(self.objective)
            q, constant = matrix[[row]].toarray().ravel(), 0 - self.values["RHS"].get(row, 0.0)
        ub = np.array([self.upper.get(j, math.inf) for j in range(n)])
        lb = np.array([self.lower.get(j, -math.inf if ub[j] < 0 else 0.0) for j in range(n)])
        variables = tuple(self.columns)
        for j in np.flatnonzero(lb > ub)[:1]:
            raise InvalidProblemError(f"the bounds of {variables[j]!r} cross: {lb[j]} > {ub[j]}")
        parts, rows = split_rows(matrix, *self.limits(), names=("ROWS", "RHS", "RHS"))
        names = np.array(list(self.rows), dtype=object)
        return Problem(
            P,
            q,
            **parts,
            lb=lb,
            ub=ub,
            constant=constant,
            maximize=self.maximize,
            name=self.name,
            variable_names=variables,
            inequality_names=(*names[rows.upper], *names[rows.lower]),
            equality_names=tuple(names[rows.equal]),
        )


def _sparse(entries: dict[tuple[int, int], float], shape: tuple[int, int]) -> sp.csr_matrix:
    rows, columns = np.array(list(entries), dtype=np.int64).reshape(-1, 2).T
    return sp.csr_matrix((np.array(list(entries.values())), (rows, columns)), shape=shape)

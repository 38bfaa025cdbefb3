"""Cuts MPS text into fields, many lines at a time."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any, Self

import numpy as np

from qproxip.errors import InvalidProblemError

# The six fields of a fixed-format line, as slices.
FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))
NUMBER = re.compile(rb"[+-]?((\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|inf(inity)?)", re.I)
# Small enough that a chunk's fields stay in the cache, and large enough to hide NumPy's overhead.
_CHUNK_BYTES = 1 << 18
_MARKS = np.isin(np.arange(256), list(b"*$'\""))
# The one comment that says something.
_SENSE = re.compile(rb"\n\*[ \t]*+SENSE", re.I)


class LineError(InvalidProblemError):
    def __init__(self, number: int, message: str) -> None:
        super().__init__(f"line {number}: {message}")
        self.number = int(number)


def text(field: bytes) -> str:
    return field.decode(errors="surrogateescape")


def shown(field: bytes) -> str:
    return f"{text(field)!r:.40}"


@dataclass(frozen=True)
class Lines:
    """Lines that are not blank: where each one's fields begin, how many it has, and its number."""

    fields: Any
    first: Any
    count: Any
    numbers: Any

    @classmethod
    def of(cls, numbered: list[tuple[int, list[bytes]]]) -> Self:
        count = np.array([len(fields) for _, fields in numbered])
        fields = np.fromiter(chain.from_iterable(fields for _, fields in numbered), object)
        return cls(fields, count.cumsum() - count, count, np.array([n for n, _ in numbered]))

    def __getitem__(self, which: Any) -> Self:
        return type(self)(self.fields, self.first[which], self.count[which], self.numbers[which])

    def numbered(self) -> list[tuple[int, list[bytes]]]:
        spans = zip(self.numbers.tolist(), self.first.tolist(), self.count.tolist(), strict=True)
        return [
            (number, self.fields[first : first + count].tolist()) for number, first, count in spans
        ]

    def field(self, position: Any) -> Any:
        return self.fields[self.first + position]

    def require(self, good: Any, message: str, about: Any = None) -> None:
        """The first bad line's entry of `about` fills the {} in the message."""
        if not np.all(good):
            i = np.argmin(good)
            raise LineError(self.numbers[i], message.format(about is not None and shown(about[i])))

    def values(self, position: Any, finite: bool = True) -> Any:
        fields = self.field(position).tolist()
        try:
            values = np.fromiter(map(float, fields), float, len(fields))
        except ValueError:
            values = np.array([math.nan])
        # Python reads "nan" and "1_0", and does not read Fortran's exponents.
        if np.isnan(values).any() or b"_" in b"".join(fields):
            self.require([bool(NUMBER.fullmatch(f)) for f in fields], "{} is not a number", fields)
            values = np.array([float(field.lower().replace(b"d", b"e")) for field in fields])
        self.require(not finite or np.isfinite(values), "{} must be finite", fields)
        return values

    def pairs(self, skipped: Any, section: str) -> tuple[Self, Any]:
        """A line for each pair of name and value after the skipped fields, and its own line."""
        rest = self.count - skipped
        self.require(
            (rest == 2) | (rest == 4),
            f"a line of {section} needs one or two pairs of name and value",
        )
        line = np.repeat(np.arange(rest.size), rest // 2)
        first = (self.first + skipped)[line] + 2 * (np.diff(line, prepend=-1) == 0)
        return type(self)(self.fields, first, self.count[line], self.numbers[line]), line


def free_runs(data: bytes) -> Iterator[Lines | tuple[int, bytes]]:
    """Runs of lines that are surely data, and between them each other line with its number.

    Lines that begin with a star are left out.
    """
    start, before = 0, 0
    while start < len(data):
        end = data.find(b"\n", start + _CHUNK_BYTES) + 1 or len(data)
        chunk = b"\n" + data[start:end] + b"\n" * (end == len(data))
        codes = np.frombuffer(chunk, np.uint8)
        blank = (codes == 32) | (codes - np.uint8(9) < 5)
        begins, breaks = np.flatnonzero(blank[:-1] > blank[1:]) + 1, np.flatnonzero(codes == 10)
        first = np.searchsorted(begins, breaks)
        is_comment = codes[breaks[:-1] + 1] == ord("*")
        is_comment[np.searchsorted(breaks, [m.start() for m in _SENSE.finditer(chunk)])] = False
        rows = np.flatnonzero((np.diff(first) > 0) & ~is_comment)
        fields = np.fromiter(chunk.split(), object, begins.size)
        lines = Lines(fields, first[rows], np.diff(first)[rows], before + 1 + rows)
        # A heading is one word, or two of which the first is longer than a type of row or bound.
        head = begins[lines.first]
        long = ~blank[head + 1] & ~blank[np.minimum(head + 2, codes.size - 1)]
        unusual = (lines.count == 1) | ((lines.count == 2) & long)
        marked = np.searchsorted(first, np.flatnonzero(_MARKS[codes[begins]]), "right") - 1
        unusual |= np.isin(rows, marked)
        done = 0
        for i in [*np.flatnonzero(unusual).tolist(), rows.size]:
            if i > done:
                yield lines[done:i]
            if i < rows.size:
                yield before + 1 + int(rows[i]), chunk[breaks[rows[i]] + 1 : breaks[rows[i] + 1]]
            done = i + 1
        start, before = end, before + breaks.size - 1


def fixed_fields(line: bytes) -> list[bytes]:
    """The six fields, blank ones too. A line that does not keep to them is split at its spaces."""
    for start, _ in (FIELDS[2], FIELDS[4]):
        if line[start - 1 : start + 2] in (b" $ ", b" $", b" * ", b" *"):
            line = line[:start]
    starts, ends = zip(*FIELDS, strict=True)
    characters = text(line)
    if any(characters[a:b].strip() for a, b in zip((0, *ends), starts, strict=False)):
        return line.split()
    # The last number may run on past its field.
    fields = [characters[a:b] for a, b in FIELDS[:-1]] + characters[starts[-1] :].split()[:1]
    return [field.strip().encode(errors="surrogateescape") for field in fields]

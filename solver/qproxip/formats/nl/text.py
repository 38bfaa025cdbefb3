"""The segments of a text NL file. Each line is an optional letter and then numbers.

NumPy reads all the numbers at once, and the rows' plain segments too.
"""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from qproxip._bridge.convert import Vector
from qproxip.errors import InvalidProblemError
from qproxip.formats.nl import header
from qproxip.formats.nl.cursor import LIMIT_NUMBERS, Integers, Plain, bad_limit, cut_short

# Pieces of this size keep the masks in the cache, and the list of words small.
_PIECE_BYTES = 1 << 20
_COMMENT = re.compile(rb"#[^\n]*+")
_SUFFIX = re.compile(rb"^([ \t]*+S[ \t]*+\d++[ \t]++\d++)[ \t]++(\S++)", re.MULTILINE)
_LARGEST_INDEX = 2**31 - 1


def _pieces(data: bytes, first: int) -> Iterator[bytes]:
    """Of whole lines."""
    while first < len(data):
        end = data.find(b"\n", first + _PIECE_BYTES) + 1 or len(data)
        yield data[first:end]
        first = end


def _numbers(words: list[bytes], lines: Any) -> Vector:
    try:
        return np.fromiter(map(float, words), float, len(words))
    except ValueError:
        for word, line in zip(words, lines, strict=True):
            try:
                float(word)
            except ValueError:
                shown = word.decode(errors="replace")
                raise InvalidProblemError(f"line {line}: {shown!r:.40} is not a number") from None
        raise


def _scan(piece: bytes, first_line: int) -> tuple[Any, Any, Any, Vector]:
    """Of the lines that are not blank: their numbers, letters and counts, and then all values."""
    codes = np.frombuffer(piece, np.uint8).copy()
    is_word = (codes != ord(" ")) & ((codes < ord("\t")) | (codes > ord("\r")))
    begins = np.flatnonzero(np.diff(is_word, prepend=False) & is_word)
    line_of_word = np.cumsum(codes == ord("\n"), dtype=np.int32)[begins] + first_line
    leaders = np.flatnonzero(np.diff(line_of_word, prepend=0))
    counts = np.diff(leaders, append=begins.size)

    letters = codes[begins[leaders]]
    has_letter = ((letters | 0x20) >= ord("a")) & ((letters | 0x20) <= ord("z"))
    codes[begins[leaders[has_letter]]] = ord(" ")
    counts -= has_letter & ~np.append(is_word, False)[begins[leaders] + 1]
    lines = line_of_word[leaders]
    values = _numbers(codes.tobytes().split(), np.repeat(lines, counts))
    return lines, letters * has_letter, counts.astype(np.int32), values


def _whole(values: Vector) -> Integers:
    if not ((values >= 0) & (values <= _LARGEST_INDEX) & (values == np.floor(values))).all():
        raise InvalidProblemError("an index or a count must be a whole number, and not negative")
    return values.astype(np.int64)


def _runs(firsts: Integers, lengths: Integers) -> Integers:
    """All the members of these ranges."""
    return np.repeat(firsts - (np.cumsum(lengths) - lengths), lengths) + np.arange(lengths.sum())


class TextCursor:
    def __init__(self, data: bytes, position: int) -> None:
        self._suffixes: list[str] = []
        scanned = [_scan(b"", 0)]
        line = header.LINES + 1
        for piece in _pieces(data, position):
            plain = _COMMENT.sub(b"", piece) if b"#" in piece else piece
            plain = _SUFFIX.sub(self._take_suffix, plain) if b"S" in plain else plain
            scanned.append(_scan(plain, line))
            line += piece.count(b"\n")
        self._numbers, self._letters, self._counts, self._values = map(
            np.concatenate, zip(*scanned, strict=True)
        )
        self._firsts = np.cumsum(self._counts) - self._counts
        self._suffixes.reverse()
        self._line = -1
        self._next = self._end = 0  # of the present line's values

    def _take_suffix(self, found: re.Match[bytes]) -> bytes:
        self._suffixes.append(found[2].decode(errors="replace"))
        return found[1]

    def place(self) -> str:
        return f"line {self._numbers[self._line]}" if self._line >= 0 else "in a row's terms"

    def take_plain(self) -> Plain:
        """One that is at all unusual is left for the walk, which can say what is wrong with it."""
        letters, counts, firsts, values = self._letters, self._counts, self._firsts, self._values
        heads = np.flatnonzero(letters)
        follow = np.diff(heads, append=letters.size) - 1  # lines without a letter

        is_constant = (letters[heads[:-1]] == ord("C")) & (letters[heads[1:]] == ord("n"))
        is_constant &= (counts[heads[:-1]] == 1) & (counts[heads[1:]] == 1)
        constants = heads[:-1][is_constant & (follow[:-1] == 0) & (follow[1:] == 0)]

        is_linear = (letters[heads] == ord("J")) & (counts[heads] == 2)
        linear, lengths = heads[is_linear], follow[is_linear]
        not_pairs = np.cumsum(counts != 2, dtype=np.int32)
        fits = values[firsts[linear] + 1] == lengths
        fits &= not_pairs[linear + lengths] == not_pairs[linear]
        linear, lengths = linear[fits], lengths[fits]
        terms = _runs(linear + 1, lengths)

        plain = Plain(
            _whole(values[firsts[constants]]),
            values[firsts[constants + 1]],
            _whole(values[firsts[linear]]),
            lengths,
            _whole(values[firsts[terms]]),
            values[firsts[terms] + 1],
        )
        is_left = np.ones(letters.size, bool)
        for taken in (constants, constants + 1, linear, terms):
            is_left[taken] = False
        self._numbers, self._letters, self._counts, self._firsts = (
            part[is_left] for part in (self._numbers, letters, counts, firsts)
        )
        return plain

    def _next_lines(self, count: int) -> slice:
        if self._next < self._end:
            raise InvalidProblemError("the line has too many numbers")
        if self._line + count >= self._letters.size:
            raise cut_short()
        first = self._line + 1
        self._line += count
        return slice(first, first + count)

    def _open_line(self) -> int:
        line = self._next_lines(1).start
        self._next = int(self._firsts[line])
        self._end = self._next + int(self._counts[line])
        return int(self._letters[line])

    def _plain_lines(self, count: int, wanted: Any, error: InvalidProblemError) -> Integers:
        """Where their values begin. `wanted` gives their counts from those beginnings."""
        lines = self._next_lines(count)
        firsts: Integers = self._firsts[lines]
        is_odd = self._letters[lines] != 0
        if not is_odd.any():
            is_odd = self._counts[lines] != wanted(firsts)
        if is_odd.any():
            self._line = lines.start + int(is_odd.argmax())
            raise error
        return firsts

    def letter(self) -> str:
        if self._line + 1 == self._letters.size and self._next == self._end:
            return ""
        if code := self._open_line():
            return chr(code)
        raise InvalidProblemError("the line must begin with a letter")

    def number(self, letter: str) -> float:
        if self._next == self._end:
            raise InvalidProblemError("the line has too few numbers")
        self._next += 1
        return float(self._values[self._next - 1])

    def integer(self) -> int:
        # The length of a sum stands on a line of its own.
        follows_operator = self._letters[self._line] == ord("o") and self._next == self._end
        if follows_operator and self._open_line():
            raise InvalidProblemError("the line must hold the number of operands")
        value = self.number("")
        if not (0 <= value <= _LARGEST_INDEX and value.is_integer()):
            raise InvalidProblemError(f"{value:g} must be a whole number, and not negative")
        return int(value)

    def suffix_name(self) -> str:
        if not self._suffixes:
            raise InvalidProblemError("the suffix has no name")
        return self._suffixes.pop()

    def integers(self, count: int) -> None:
        self._plain_lines(count, lambda _: 1, InvalidProblemError("the line must hold one number"))

    def pairs(self, count: int, whole: bool = False) -> tuple[Integers, Vector]:
        error = InvalidProblemError("the line must hold an index and a value")
        firsts = self._plain_lines(count, lambda _: 2, error)
        return _whole(self._values[firsts]), self._values[firsts + 1]

    def limits(self, count: int) -> tuple[Integers, Vector, Vector]:
        def wanted(firsts: Integers) -> Any:
            is_kind = [self._values[firsts] == kind for kind in range(len(LIMIT_NUMBERS))]
            return np.select(is_kind, np.add(LIMIT_NUMBERS, 1).tolist(), -1)

        firsts = self._plain_lines(count, wanted, bad_limit())
        kinds = self._values[firsts].astype(np.int64)
        numbers = np.take(LIMIT_NUMBERS, kinds)
        return kinds, self._values[firsts + (numbers > 0)], self._values[firsts + numbers]

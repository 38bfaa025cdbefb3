"""Reads long stretches of an LP file at once, where they are written as modelling tools write them.

The text is cut at its blanks, and each word gets a letter for its kind. A pattern over those
letters then stands for the grammar. Anything unusual gives None, and is left to the reader of
statements, which also has the error messages.
"""

import re
from typing import Any, NamedTuple

import numpy as np

_LABEL, _NAME, _NUMBER, _SIGNED, _PLUS, _MINUS, _LESS, _EQUAL, _GREATER, _FREE, _OTHER = (
    b"LVNS+-<=>F?"
)
_SUM = rb"(?:[+-]?+N?+V|SV)(?>[+-]N?+V|SV)*+"
_ROWS = re.compile(rb"(?>L%s[<=>][NS])++" % _SUM)
_BOUNDS = re.compile(rb"(?>(?:[NS]<V(?><[NS])?+|V[<=>][NS]|VF)\n)++")
_RELATIONS = {"<=": _LESS, ">=": _GREATER, "=": _EQUAL}
_PLAIN_NUMBERS = re.compile(r"[-+0-9.eE]*+")
_INFINITIES = re.compile(r"[+-]inf(?:inity)?|inf", re.I)

_BY_FIRST_BYTE = np.full(256, _NAME, np.uint8)
_BY_FIRST_BYTE[list(b"0123456789.")] = _NUMBER
_BY_FIRST_BYTE[list(b"+-")] = _SIGNED
_BY_FIRST_BYTE[list(b"<=>")] = _OTHER


class Words(NamedTuple):
    """Words stay bytes of one array, since making a string of each is most of a reader's time."""

    codes: Any  # from the first word on, and ending in a line feed
    starts: Any
    lengths: Any
    kinds: Any

    def texts(self, chosen: Any) -> list[str]:
        in_chosen = np.repeat(chosen, np.diff(self.starts, append=self.codes.size))
        return bytes(self.codes[in_chosen]).decode().split()

    def spell(self, word: bytes) -> Any:
        """Which of them are this word."""
        found = np.flatnonzero(self.lengths == len(word))
        for position, code in enumerate(word):
            found = found[self.codes[self.starts[found] + position] == code]
        return found


class RowBlock(NamedTuple):
    labels: list[str]
    ends: Any  # of each row's terms
    names: list[str]
    values: Any
    low: Any
    up: Any


class BoundBlock(NamedTuple):
    """NaN stands for a side that a line leaves as it is."""

    names: list[str]
    low: Any
    up: Any
    starts: Any


def _split(text: str) -> Words | None:
    if not text.isascii():
        return None
    codes = np.frombuffer(f"{text.lstrip()}\n".encode(), np.uint8)
    blank = codes <= ord(" ")
    if blank[0] or ((codes < ord(" ")) & (codes != ord("\n")) & (codes != ord("\t"))).any():
        return None
    edges = np.append(0, np.flatnonzero(blank[:-1] != blank[1:]) + 1)
    starts, lengths = edges[::2], edges[1::2] - edges[::2]
    first, last, single = codes[starts], codes[edges[1::2] - 1], lengths == 1
    kinds = _BY_FIRST_BYTE[first]
    kinds = np.where(single & (kinds == _SIGNED), first, kinds)
    for relation, kind in _RELATIONS.items():
        spelt = (first == ord(relation[0])) & (last == ord(relation[-1]))
        kinds[spelt & (lengths == len(relation))] = kind
    kinds[(last == ord(":")) & ~single] = _LABEL
    return Words(codes, starts, lengths, kinds)


def _numbers(words: Words) -> Any:
    """The value of each word that is a number. None if one only looks like it."""
    values = np.ones(words.kinds.size)
    chosen = (words.kinds == _NUMBER) | (words.kinds == _SIGNED)
    # These are most of a large model's numbers.
    for common in (b"+1", b"-1"):
        found = words.spell(common)
        values[found], chosen[found] = float(common), False
    texts = words.texts(chosen)
    joined = "".join(texts)
    if not (
        _PLAIN_NUMBERS.fullmatch(joined) or _PLAIN_NUMBERS.fullmatch(_INFINITIES.sub("", joined))
    ):
        return None
    try:
        values[chosen] = np.fromiter(map(float, texts), float, len(texts))
    except ValueError:
        return None
    return values


def _sides(relations: Any, limits: Any, absent: tuple[float, float]) -> tuple[Any, Any]:
    return np.where(relations == _LESS, absent[0], limits), np.where(
        relations == _GREATER, absent[1], limits
    )


def read_rows(text: str) -> RowBlock | None:
    """Rows like `c: 2 x - y <= 3`."""
    words = _split(text)
    if words is None or not _ROWS.fullmatch(words.kinds.tobytes()):
        return None
    if (numbers := _numbers(words)) is None:
        return None
    kinds, terms = words.kinds, np.flatnonzero(words.kinds == _NAME)
    has_number = (kinds[terms - 1] == _NUMBER) | (kinds[terms - 1] == _SIGNED)
    negative = kinds[terms - 1 - has_number] == _MINUS
    values = np.where(negative, -1, 1) * numbers[terms - 1]
    labels = np.flatnonzero(kinds == _LABEL)
    limits = np.append(labels[1:], kinds.size) - 1
    names = [label[:-1] for label in words.texts(kinds == _LABEL)]
    if not np.isfinite(values).all() or re.search("[:<>=]", "".join(names)):
        return None
    low, up = _sides(kinds[limits - 1], numbers[limits], (-np.inf, np.inf))
    return RowBlock(
        names, np.searchsorted(terms, limits), words.texts(kinds == _NAME), values, low, up
    )


def read_bounds(text: str) -> BoundBlock | None:
    """Lines like `0 <= x <= 5`, `x >= 1` and `x free`."""
    if (words := _split(text)) is None:
        return None
    line = np.searchsorted(np.flatnonzero(words.codes == ord("\n")), words.starts)
    kinds, last = words.kinds, np.flatnonzero(np.diff(line, append=line[-1] + 1))
    for spelling, kind in ((b"free", _FREE), (b"Free", _FREE), (b"inf", _NUMBER)):
        kinds[np.intersect1d(last, words.spell(spelling), assume_unique=True)] = kind
    if not _BOUNDS.fullmatch(np.insert(kinds, last + 1, ord("\n")).tobytes()):
        return None
    if (numbers := _numbers(words)) is None:
        return None
    first, names = np.append(0, last[:-1] + 1), np.flatnonzero(kinds == _NAME)
    right = np.where(last > names, numbers[last], np.nan)
    low, up = _sides(kinds[last - 1], right, (np.nan, np.nan))
    low = np.where(first < names, numbers[first], low)
    free = kinds[last] == _FREE
    low[free], up[free] = -np.inf, np.inf
    skipped = len(text) + 1 - words.codes.size
    return BoundBlock(words.texts(kinds == _NAME), low, up, skipped + words.starts[first])

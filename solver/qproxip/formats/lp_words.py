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
_SUM = rb"(?:[+-]?+N?+V|SV)(?:[+-]N?+V|SV)*+"
_ROWS = re.compile(rb"(?:L%s[<=>][NS])++" % _SUM)
_BOUNDS = re.compile(rb"(?:(?:[NS]<V(?:<[NS])?+|V[<=>][NS]|VF)\n)++")
_RELATIONS = {"<=": _LESS, ">=": _GREATER, "=": _EQUAL}
_PLAIN_NUMBERS = re.compile(r"[-+0-9.eE]*+")
_INFINITIES = re.compile(r"[+-]inf(?:inity)?", re.I)

_BY_FIRST_BYTE = np.full(256, _NAME, np.uint8)
_BY_FIRST_BYTE[list(b"0123456789.")] = _NUMBER
_BY_FIRST_BYTE[list(b"+-")] = _SIGNED
_BY_FIRST_BYTE[list(b"<=>")] = _OTHER


class Words(NamedTuple):
    texts: Any
    kinds: Any
    starts: Any  # in the text
    line_ends: Any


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
    codes = np.frombuffer(f" {text}\n".encode(), np.uint8)
    blank = codes <= ord(" ")
    starts = np.flatnonzero(blank[:-1] & ~blank[1:]) + 1
    ends = np.flatnonzero(~blank[:-1] & blank[1:]) + 1
    texts = text.split()
    if not texts or len(texts) != starts.size:
        return None
    first, last, single = codes[starts], codes[ends - 1], ends - starts == 1
    kinds = _BY_FIRST_BYTE[first]
    kinds = np.where(single & (kinds == _SIGNED), first, kinds)
    for relation, kind in _RELATIONS.items():
        spelt = (first == ord(relation[0])) & (last == ord(relation[-1]))
        kinds[spelt & (ends - starts == len(relation))] = kind
    kinds[(last == ord(":")) & ~single] = _LABEL
    line = np.searchsorted(np.flatnonzero(codes == ord("\n")), starts)
    line_ends = np.diff(line, append=line[-1] + 1) > 0
    return Words(np.fromiter(texts, object, len(texts)), kinds, starts - 1, line_ends)


def _numbers(words: Words) -> Any:
    """The value of each word that is a number. None if one only looks like it."""
    chosen = (words.kinds == _NUMBER) | (words.kinds == _SIGNED)
    texts = words.texts[chosen].tolist()
    joined = "".join(texts)
    if not (
        _PLAIN_NUMBERS.fullmatch(joined) or _PLAIN_NUMBERS.fullmatch(_INFINITIES.sub("", joined))
    ):
        return None
    values = np.ones(words.kinds.size)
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
    names = [label[:-1] for label in words.texts[labels].tolist()]
    if not np.isfinite(values).all() or re.search("[:<>=]", "".join(names)):
        return None
    low, up = _sides(kinds[limits - 1], numbers[limits], (-np.inf, np.inf))
    return RowBlock(
        names, np.searchsorted(terms, limits), words.texts[terms].tolist(), values, low, up
    )


def read_bounds(text: str) -> BoundBlock | None:
    """Lines like `0 <= x <= 5`, `x >= 1` and `x free`."""
    if (words := _split(text)) is None:
        return None
    kinds, last = words.kinds, np.flatnonzero(words.line_ends)
    for spelling, kind in (("free", _FREE), ("Free", _FREE), ("inf", _NUMBER)):
        kinds[last[words.texts[last] == spelling]] = kind
    words.texts[last[words.texts[last] == "inf"]] = "+inf"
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
    return BoundBlock(words.texts[names].tolist(), low, up, words.starts[first])

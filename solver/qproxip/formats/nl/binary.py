"""The segments of a binary NL file, in either byte order."""

import struct
from typing import Any

import numpy as np

from qproxip._bridge.convert import Vector
from qproxip.formats.nl.cursor import LIMIT_NUMBERS, Integers, bad_limit, cut_short

_CONSTANTS = {"n": "d", "s": "h", "l": "i"}


class BinaryCursor:
    def __init__(self, data: bytes, position: int, is_big_endian: bool) -> None:
        self._data = data
        self._position = position
        order = ">" if is_big_endian else "<"
        self._formats = {code: struct.Struct(order + code) for code in "dhi"}
        self._pair_types = {
            whole: np.dtype([("index", f"{order}i4"), ("value", order + value)])
            for whole, value in ((True, "i4"), (False, "f8"))
        }

    def _advance(self, size: int) -> int:
        first = self._position
        if not 0 <= size <= len(self._data) - first:
            raise cut_short()
        self._position += size
        return first

    def _read(self, code: str) -> Any:
        layout = self._formats[code]
        return layout.unpack_from(self._data, self._advance(layout.size))[0]

    def place(self) -> str:
        return f"byte {self._position}"

    def take_plain(self) -> None:
        """Only a walk through the segments can tell where each begins."""

    def letter(self) -> str:
        return "" if self._position == len(self._data) else chr(self._data[self._advance(1)])

    def integer(self) -> int:
        return int(self._read("i"))

    def number(self, letter: str) -> float:
        return float(self._read(_CONSTANTS[letter]))

    def suffix_name(self) -> str:
        first = self._advance(self.integer())
        return self._data[first : self._position].decode(errors="replace")

    def integers(self, count: int) -> None:
        self._advance(self._formats["i"].size * count)

    def pairs(self, count: int, whole: bool = False) -> tuple[Integers, Vector]:
        kind = self._pair_types[whole]
        found = np.frombuffer(self._data, kind, count, self._advance(kind.itemsize * count))
        return found["index"].astype(np.int64), found["value"].astype(float)

    def limits(self, count: int) -> tuple[Integers, Vector, Vector]:
        kinds, firsts, lasts = np.zeros(count, np.int64), np.zeros(count), np.zeros(count)
        for i in range(count):
            kinds[i] = kind = self._data[self._advance(1)] - ord("0")
            if not 0 <= kind < len(LIMIT_NUMBERS):
                raise bad_limit()
            if numbers := [self._read("d") for _ in range(LIMIT_NUMBERS[kind])]:
                firsts[i], lasts[i] = numbers[0], numbers[-1]
        return kinds, firsts, lasts

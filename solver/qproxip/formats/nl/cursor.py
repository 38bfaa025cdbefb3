"""What the segments' reader needs of a file, whether that is text or binary."""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from qproxip._bridge.convert import Vector
from qproxip.errors import InvalidProblemError

Integers = NDArray[np.int64]
# How many numbers follow each kind of limit: both, upper, lower, none, and equal.
LIMIT_NUMBERS = (2, 1, 1, 0, 1)


class Plain(NamedTuple):
    """The segments that make up most of a file: rows' constants, and their linear terms."""

    constant_rows: Integers
    constants: Vector
    linear_rows: Integers
    lengths: Integers
    columns: Integers
    values: Vector


class Cursor(Protocol):
    def place(self) -> str:
        """Where it stands, for a message."""

    def take_plain(self) -> Plain | None:
        """Reads such segments all at once, if it can. It then passes over them."""

    def letter(self) -> str:
        """Of a segment or of an expression's node. Empty at the end of the file."""

    def integer(self) -> int: ...

    def number(self, letter: str) -> float:
        """Of a constant with this letter."""

    def suffix_name(self) -> str: ...

    def integers(self, count: int) -> None:
        """Passes over them."""

    def pairs(self, count: int, whole: bool = False) -> tuple[Integers, Vector]:
        """Of an index and a value, which is an integer if `whole`."""

    def limits(self, count: int) -> tuple[Integers, Vector, Vector]:
        """The kind of each, and its first and its last number. Absent numbers may be anything."""


def cut_short() -> InvalidProblemError:
    return InvalidProblemError("the file ends within a segment; it may be cut short")


def bad_limit() -> InvalidProblemError:
    return InvalidProblemError("a limit must be one of the kinds 0 to 4, with its numbers")

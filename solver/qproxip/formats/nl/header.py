"""The ten lines of text that begin an NL file."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qproxip.errors import InvalidProblemError

LINES = 10
# The numbers that each line must have. Later versions of the format add more.
_LEAST_NUMBERS = (1, 3, 2, 2, 2, 2, 2, 2, 2, 5)
_MOST_NUMBERS = 12
_LONGEST_LINE = 10_000
_BIG_ENDIAN = 2


@dataclass(frozen=True)
class Header:
    options: tuple[str, ...]  # their count first; the solution's file repeats them
    variables: int
    rows: int
    objectives: int
    row_entries: int
    objective_entries: int
    defined_variables: int
    # Where each run of integer variables begins and ends.
    integer_ranges: tuple[tuple[int, int], ...]
    is_big_endian: bool
    has_names: bool  # its writer wrote them to files of their own

    def integers(self) -> NDArray[np.intp]:
        return np.concatenate([np.arange(*bounds) for bounds in self.integer_ranges])


def _words(data: bytes) -> tuple[list[list[bytes]], int]:
    lines, first = [], 1
    for number, least in enumerate(_LEAST_NUMBERS, 1):
        end = data.find(b"\n", first, first + _LONGEST_LINE)
        if end < 0:
            raise InvalidProblemError(f"line {number}: the NL file's header is cut short")
        words = data[first:end].partition(b"#")[0].split() or ([b"0"] if number == 1 else [])
        # The first line may end with a tolerance.
        whole = words[:1] if number == 1 else words
        if len(words) < least or not all(word.isdigit() and len(word) < 19 for word in whole):
            raise InvalidProblemError(
                f"line {number} of an NL file's header must hold at least {least} whole numbers"
            )
        lines.append(words)
        first = end + 1
    return lines, first


def read_header(data: bytes) -> tuple[Header, int]:
    """Also gives the position at which the segments begin."""
    if not data.startswith((b"g", b"b")):
        raise InvalidProblemError("an NL file must begin with g, for text, or b, for binary")
    (options, *rest), end = _words(data)
    counts = [[*map(int, words), *[0] * _MOST_NUMBERS] for words in rest]
    sizes, nonlinear, _, curved, extras, discrete, entries, name_lengths, common = counts
    variables, rows, objectives, _, _, logical = sizes[:6]
    for count, what in (
        (logical, "logical constraints"),
        (nonlinear[2] + nonlinear[3], "complementarity constraints"),
        (extras[1], "imported functions"),
    ):
        if count:
            raise InvalidProblemError(f"{what} are not supported")
    # Each of these takes a byte at least, so a header that lies is refused before it costs memory.
    if max(variables, rows, objectives, sum(common), *entries) > len(data):
        raise InvalidProblemError("the NL file is too short for its header; it may be cut short")

    # The variables come in groups, by where they are nonlinear, and each group's integers go last.
    in_rows, in_objectives, in_both = curved[:3]
    binary, general, of_both, of_rows, of_objectives = discrete[:5]
    ends = (in_both, in_rows, max(in_rows, in_objectives), variables)
    lengths = (of_both, of_rows, of_objectives, binary + general)
    ranges = tuple((end - length, end) for end, length in zip(ends, lengths, strict=True) if length)
    if not all(first >= 0 and end <= variables for first, end in ranges):
        raise InvalidProblemError("line 7: the header counts more integers than variables")
    header = Header(
        options=tuple(word.decode(errors="replace") for word in options),
        variables=variables,
        rows=rows,
        objectives=objectives,
        row_entries=entries[0],
        objective_entries=entries[1],
        defined_variables=sum(common),
        integer_ranges=ranges or ((0, 0),),
        is_big_endian=extras[2] == _BIG_ENDIAN,
        has_names=any(name_lengths),
    )
    return header, end

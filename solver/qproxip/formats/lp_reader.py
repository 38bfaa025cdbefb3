"""Reads the CPLEX LP format, with a quadratic objective, as modelling tools write it."""

import math
import re
from array import array
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from qproxip.errors import InvalidProblemError
from qproxip.formats.text import as_utf8_lines
from qproxip.problem import Problem
from qproxip.rows import NO_LIMIT, bounds_cross, named_rows

_NUMBER = r"(?:\d++\.?+\d*+|\.\d++)(?:[eE][+-]?+\d++)?+"
_LIMIT = rf"[+-]?+\s*+(?:{_NUMBER}|(?i:inf(?:inity)?+)(?![^\s<>=]))"
# Square brackets may follow the start of a name, as in Gurobi's x[1,2].
_NAME = r"[^\s\d.+\-*^<>=:\[\]/;](?:[^\s+\-*^<>=:\[\]]++|\[[^\s\[\]]*+\])*+"
_LABEL = r"\s*+(?:([^\s:<>=]++)[ \t]*+:(?!:))?+"
_RELATION = r"(<=?+|>=?+|=[<>]?+)"
_TERM = re.compile(rf"\s*+([+-]?+)\s*+([+-]?+{_NUMBER}|)\s*+({_NAME}|)")
_PRODUCT = re.compile(
    rf"\s*+([+-]?+)\s*+([+-]?+{_NUMBER}|)\s*+({_NAME})\s*+(?:\^\s*+2(?![\d.])|\*\s*+({_NAME}))"
)
_BRACKETS = re.compile(
    r"([+-]?+)\s*+(?<![^\s+\-:])\[((?:[^\[\]]++|\[[^\s\[\]]*+\])*+)\]\s*+/\s*+2(?![\d.])"
)
_CONSTRAINT = re.compile(
    rf"{_LABEL}\s*+(?:({_LIMIT})\s*+{_RELATION})?([^<>=:]*+){_RELATION}\s*+({_LIMIT})"
    r"[ \t]*+(?:$|(?=[^\s:<>=]++[ \t]*+:))",
    re.M,
)
_BOUND = re.compile(
    rf"\s*+(?:({_LIMIT})\s*+{_RELATION}\s*+)?+({_NAME})"
    rf"(?:[ \t]++((?i:free))(?!\S)|[ \t]*+{_RELATION}\s*+({_LIMIT}))?+(?!\S)"
)
_SENSE = re.compile(r"\s*+(min|max)(?:imi[sz]e|imum)?+(?![^\s:])(\s*+:)?", re.I)
_HEADINGS = {
    "constraints": r"subject[ \t]+to|such[ \t]+that|s\.t\.?|st\.?"
    r"|lazy[ \t]+constraints|user[ \t]+cuts",
    "bounds": "bounds?",
    "end": "end",
    "general constraints": r"general[ \t]+constraints|gencons",
    "integer variables": "generals?|gen|integers?",
    "binary variables": "binary|binaries|bin",
    "semi-continuous variables": "semi-continuous|semis?",
    "special ordered sets": "sos",
    "piecewise-linear objectives": "pwlobj",
}
# A variable may have a heading's name, and is then followed by an operator or by "free".
_HEADING = re.compile(
    r"\n[ \t]*+(?:{})(?!\S)(?![ \t]*+(?:[:<>=*^]|free\b))".format(
        "|".join(f"({words})" for words in _HEADINGS.values())
    ),
    re.I,
)
_TOP_COMMENTS = re.compile(r"(?:\s*+\\.*+)*+")
_SIGNED_NUMBERS = re.compile(r"[+-]?[0-9.][-+0-9.eE]*+(?: [+-][0-9.][-+0-9.eE]*+)*+")
_BLANK = re.compile(r"\s*+")


def scan_lp(data: bytes) -> Callable[[], Problem]:
    text = as_utf8_lines(data).decode(errors="surrogateescape")
    if (at := text.find("\0")) >= 0:
        raise _Reader(text).error(at, "the text holds a NUL character, at {}")
    # Most files have comments only at their top, and those can be passed without a copy.
    top = _TOP_COMMENTS.match(text)
    start = top.end() if top else 0
    if text.find("\\", start) >= 0:
        text, start = re.sub(r"\\.*+", "", text), 0
    return _Reader(text).read(start)


def _limit(text: str) -> float:
    return float("".join(text.split()))


class _Reader:
    def __init__(self, text: str) -> None:
        self.text = text
        self.columns: dict[str, int] = {}
        self.names: list[str] = []
        self.starts, self.indices, self.values = array("i", [0]), array("i"), array("d")
        self.low, self.up = array("d"), array("d")
        self.products: list[tuple[int, int, float]] = []
        self.bounds: tuple[dict[int, float], dict[int, float]] = {}, {}
        self.bound_at: dict[int, int] = {}

    def error(self, position: int, message: str) -> InvalidProblemError:
        """A {} in the message stands for the text at that position."""
        position = self.skip(position)
        found = self.text[position : position + 40].partition("\n")[0].strip()
        line = self.text.count("\n", 0, position) + 1
        return InvalidProblemError(f"line {line}: {message.replace('{}', repr(found), 1)}")

    def skip(self, position: int) -> int:
        blank = _BLANK.match(self.text, position)
        return blank.end() if blank else position

    def sections(self, start: int) -> Iterator[tuple[str, int, int]]:
        kind = "objective"
        for heading in _HEADING.finditer(self.text, start):
            yield kind, start, heading.start()
            kind, start = list(_HEADINGS)[(heading.lastindex or 1) - 1], heading.end()
            if kind == "end":
                if self.skip(start) < len(self.text):
                    raise self.error(start, "{} comes after End")
                return
        raise self.error(len(self.text), "the file ends without End; it may be cut short")

    def read(self, top: int) -> Callable[[], Problem]:
        if not (sense := _SENSE.match(self.text, top)):
            raise self.error(top, "expected Minimize or Maximize, not {}")
        if sense[2] and ";" in self.text:
            raise self.error(0, "this is lp_solve's LP format, which is not supported; write MPS")
        constant = 0.0
        for kind, start, end in self.sections(sense.end()):
            if kind == "objective":
                constant = self.read_objective(start, end)
            elif kind in ("constraints", "bounds"):
                while self.skip(start) < end:
                    start = (self.read_bound if kind == "bounds" else self.read_row)(start, end)
            elif self.skip(start) < end:
                raise self.error(start, f"{kind}, such as {{}}, are not supported")
        bounds, self.text = self.variable_bounds(), ""
        return partial(self.problem, *bounds, sense[1].lower() == "max", constant)

    def read_plain_terms(self, start: int, end: int) -> bool:
        """Takes a sum in one go, if each of its terms is a number and a variable met before."""
        words = self.text[start:end].replace(" + ", " +").replace(" - ", " -").split()
        if len(words) % 2 or not _SIGNED_NUMBERS.fullmatch(" ".join(words[::2])):
            return False
        try:
            values = list(map(float, words[::2]))
            indices = list(map(self.columns.__getitem__, words[1::2]))
        except (ValueError, KeyError):
            return False
        if finite := math.isfinite(sum(values)):
            self.values.fromlist(values)
            self.indices.fromlist(indices)
        return finite

    def read_terms(self, start: int, end: int, first: bool = True) -> float:
        """Adds a sum's entries to the row in hand, and returns its constant."""
        columns, constant, indices, values = self.columns, 0.0, self.indices, self.values
        for term in _TERM.finditer(self.text, start, end):
            sign, number, name = term.groups()
            if not (number or name):
                if not sign and term.end() == end:
                    break
                if self.text[term.end() : term.end() + 1] == "[":
                    raise self.error(term.end(), self.misplaced_bracket())
                raise self.error(term.start(), "expected a term such as + 2 x, not {}")
            if not (sign or first):
                raise self.error(term.start(), "expected + or - before {}")
            value, first = float(number) if number else 1.0, False
            if value - value:
                raise self.error(term.start(), "{} must be finite")
            if name:
                indices.append(columns.setdefault(name, len(columns)))
                values.append(-value if sign == "-" else value)
            else:
                constant += -value if sign == "-" else value
        return constant

    def misplaced_bracket(self) -> str:
        if len(self.starts) > 1:
            return "quadratic constraints, such as {}, are not supported"
        return "a quadratic objective is written + [ x ^ 2 + 2 x * y ] / 2, not {}"

    def read_objective(self, start: int, end: int) -> float:
        label = re.compile(_LABEL).match(self.text, start, end)
        begin = start = label.end() if label else start
        constant = 0.0
        for brackets in _BRACKETS.finditer(self.text, start, end):
            constant += self.read_terms(start, brackets.start(), start == begin)
            self.read_products(*brackets.span(2), -1 if brackets[1] == "-" else 1)
            start = brackets.end()
        constant += self.read_terms(start, end, start == begin)
        self.end_row("", -math.inf, math.inf)
        return constant

    def read_products(self, start: int, end: int, outer_sign: int) -> None:
        first = start
        while self.skip(start) < end:
            term = _PRODUCT.match(self.text, start, end)
            if not (term and (term[1] or start == first) and math.isfinite(float(term[2] or 1))):
                raise self.error(start, "expected a term such as + 2 x * y or + x ^ 2, not {}")
            i, j = (
                self.columns.setdefault(n, len(self.columns)) for n in (term[3], term[4] or term[3])
            )
            self.products.append((i, j, outer_sign * float(f"{term[1]}1") * float(term[2] or 1)))
            start = term.end()

    def end_row(self, name: str, low: float, up: float) -> None:
        self.names.append(name)
        self.starts.append(len(self.indices))
        self.low.append(low)
        self.up.append(up)

    def limits(self, start: int, *sides: str | None) -> tuple[float | None, float | None]:
        """From a number and a relation to the left, and a relation and a number to the right."""
        left, before, after, right = sides
        if (
            before
            and after
            and not ("<" in before and "<" in after)
            and not (">" in before and ">" in after)
        ):
            raise self.error(start, "the two relations of {} must point the same way")
        low = up = None
        for number, relation, above, below in ((left, before, "<", ">"), (right, after, ">", "<")):
            if number and relation:
                low = low if below in relation else _limit(number)
                up = up if above in relation else _limit(number)
        if (low or 0) >= NO_LIMIT or (up or 0) <= -NO_LIMIT:
            raise self.error(start, "no x can meet {}")
        return low, up

    def read_row(self, start: int, end: int) -> int:
        if not (row := _CONSTRAINT.match(self.text, start, end)):
            if "->" in self.text[self.skip(start) : end].partition("\n")[0]:
                raise self.error(start, "indicator constraints, such as {}, are not supported")
            raise self.error(start, "expected a constraint such as c: x + 2 y <= 3, not {}")
        constant = 0.0 if self.read_plain_terms(*row.span(4)) else self.read_terms(*row.span(4))
        low, up = self.limits(start, *row.group(2, 3, 5, 6))
        low, up = -math.inf if low is None else low, math.inf if up is None else up
        self.end_row(row[1] or f"R{len(self.names)}", low - constant, up - constant)
        return row.end()

    def read_bound(self, start: int, end: int) -> int:
        bound = _BOUND.match(self.text, start, end)
        if not bound or bool(bound[4]) == bool(bound[2] or bound[5]):
            raise self.error(start, "expected a bound such as 0 <= x <= 5 or x free, not {}")
        j = self.columns.setdefault(bound[3], len(self.columns))
        given = (-math.inf, math.inf) if bound[4] else self.limits(start, *bound.group(1, 2, 5, 6))
        for side, value in zip(self.bounds, given, strict=True):
            if value is not None:
                side[j] = value
        self.bound_at[j] = start
        return bound.end()

    def variable_bounds(self) -> tuple[Any, Any]:
        if not (n := len(self.columns)):
            raise self.error(0, "the file has no variables")
        lb, ub = np.zeros(n), np.full(n, np.inf)
        for bounds, given in zip((lb, ub), self.bounds, strict=True):
            bounds[list(given)] = list(given.values())
        for k in np.flatnonzero(bounds_cross(lb, ub))[:1]:
            message = f"with {{}}, the bounds cross: {lb[k]} and {ub[k]}; unset, a lower bound is 0"
            raise self.error(self.bound_at[k], message)
        self.bounds, self.bound_at = ({}, {}), {}
        return lb, ub

    def problem(self, lb: Any, ub: Any, maximize: bool, constant: float) -> Problem:
        n = len(self.columns)
        matrix = sp.csr_matrix((self.values, self.indices, self.starts), shape=(len(self.names), n))
        matrix.sum_duplicates()
        i, j, values = np.array(self.products).reshape(-1, 3).T
        half = sp.csc_matrix((values / 2, (i.astype(int), j.astype(int))), shape=(n, n))
        return Problem(
            half + half.T,
            matrix[[0]].toarray().ravel(),
            **named_rows(matrix, np.array(self.low), np.array(self.up), self.names),
            lb=lb,
            ub=ub,
            constant=constant,
            maximize=maximize,
            variable_names=tuple(self.columns),
        )

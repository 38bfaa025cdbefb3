"""Reads the CPLEX LP format, with a quadratic objective, as modelling tools write it."""

import math
import re
from array import array
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import scipy.sparse as sp

from qproxip.errors import InvalidProblemError
from qproxip.formats import lp_syntax as syntax
from qproxip.formats import lp_words
from qproxip.formats.integers import RELAX_HINT, relaxed_warning
from qproxip.formats.text import as_utf8_lines
from qproxip.problem import Problem
from qproxip.rows import NO_LIMIT, bounds_cross, named_rows

_TOP_COMMENTS = re.compile(r"(?>\s*+\\.*+)*+")
_COMMENT = re.compile(r"\\.*+")
_UNDECODED = re.compile("[\udc80-\udcff]")
_BACKSLASH_IN_A_CHARACTER = re.compile(r"^[^\\\n]*+(?<=[^\x00-\x7f])\\", re.M)
# Parentheses that group terms, and the signs that typesetting puts for minus, times and relations.
_NOT_A_NAME = re.compile("^[(\u2010-\u2015]|[\u2212\u00d7\u2264\u2265\uff0b\uff0d]", re.M)
# Small enough that a stretch's words stay in the cache, and large enough to hide NumPy's overhead.
_STRETCH = 1 << 17
_SHORTEST_STRETCH = 2000
# A stretch runs on to the end of a long row, such as a budget over every hour.
_LONGEST_STRETCH = 1 << 22


def scan_lp(data: bytes, relax_integers: bool = False) -> Callable[[], Problem]:
    text = as_utf8_lines(data).decode(errors="surrogateescape")
    if (at := text.find("\0")) >= 0:
        raise _Reader(text).error(at, "the text holds a NUL character, at {}")
    # In Shift-JIS, GBK and Big5, a character's second byte can be that of a backslash.
    if (
        not text.isascii()
        and _UNDECODED.search(text)
        and (cut := _BACKSLASH_IN_A_CHARACTER.search(text))
    ):
        message = "a backslash may be a comment or half of a character; save the file as UTF-8"
        raise _Reader(text).error(cut.start(), message)
    # Most files have comments only at their top, and those can be passed without a copy.
    top = _TOP_COMMENTS.match(text)
    start = top.end() if top else 0
    if text.find("\\", start) >= 0:
        text, start = _COMMENT.sub("", text), 0
    return _Reader(text, relax_integers).read(start)


def _signed(number: str, *signs: str) -> float:
    value = float(number) if number else 1.0
    return -value if signs.count("-") % 2 else value


def _limit(text: str) -> float:
    return float("".join(text.split()))


class _Reader:
    def __init__(self, text: str, relax_integers: bool = False) -> None:
        self.text, self.relax_integers = text, relax_integers
        self.integers: set[int] = set()
        self.warnings: list[str] = []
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
        blank = syntax.BLANK.match(self.text, position)
        return blank.end() if blank else position

    def sections(self, start: int) -> Iterator[tuple[str, int, int]]:
        kind = "objective"
        for next_kind, heading, after in syntax.headings(self.text, start, self.columns):
            yield kind, start, heading
            kind, start = next_kind, after
            if kind == "end":
                if self.skip(start) < len(self.text):
                    raise self.error(start, "{} comes after End")
                return
        raise self.error(len(self.text), "the file ends without End; it may be cut short")

    def read(self, top: int) -> Callable[[], Problem]:
        if not (sense := syntax.SENSE.match(self.text, top)):
            raise self.error(top, "expected Minimize or Maximize, not {}")
        if sense[2] and ";" in self.text:
            raise self.error(0, "this is lp_solve's LP format, which is not supported; write MPS")
        constant = 0.0
        for kind, start, end in self.sections(sense.end()):
            if kind == "objective":
                constant = self.read_objective(start, end)
            elif kind == "constraints":
                self.read_statements(start, end, self.take_rows, self.read_row)
            elif kind == "bounds":
                self.read_bounds(start, end)
            elif kind in (syntax.INTEGER, syntax.BINARY) and self.relax_integers:
                self.relax(start, end, kind == syntax.BINARY)
            elif self.skip(start) < end:
                hint = f"; {RELAX_HINT}" if kind in (syntax.INTEGER, syntax.BINARY) else ""
                raise self.error(start, f"{kind}, such as {{}}, are not supported{hint}")
        self.check_names()
        self.warnings += relaxed_warning(len(self.integers))
        bounds, self.text = self.variable_bounds(), ""
        return partial(self.problem, *bounds, sense[1].lower() == "max", constant)

    def read_statements(
        self,
        start: int,
        end: int,
        take_many: Callable[[int, int], int],
        read_one: Callable[[int, int], int],
    ) -> None:
        """`take_many` reads a stretch in one go if it can, and returns where the rest begins."""
        while self.skip(start) < end:
            stretch_end = min(start + _STRETCH, end)
            if end - start >= _SHORTEST_STRETCH and (rest := take_many(start, end)) > start:
                start = rest
                continue
            while start < stretch_end and self.skip(start) < end:
                start = read_one(start, end)

    def find_columns(self, names: list[str]) -> Any:
        """Names that are new become columns. Gives None, and adds none, if one is not a name."""
        columns, known = self.columns, len(self.columns)
        # A look-up in a large table is the dearest step, so each name gets only one.
        next_number = iter(columns.__len__, None)
        found = np.fromiter(map(columns.setdefault, names, next_number), np.intc, len(names))
        new = list(islice(reversed(columns), len(columns) - known))
        if syntax.NAMES.fullmatch(" ".join(new)):
            return found
        for name in new:
            del columns[name]
        return None

    def add_rows(self, rows: lp_words.RowBlock | None) -> bool:
        if rows is None or (rows.low >= NO_LIMIT).any() or (rows.up <= -NO_LIMIT).any():
            return False
        if (columns := self.find_columns(rows.names)) is None:
            return False
        self.names += rows.labels
        self.starts.frombytes((len(self.indices) + rows.ends).astype(np.intc).tobytes())
        self.indices.frombytes(columns.tobytes())
        for held, new in ((self.values, rows.values), (self.low, rows.low), (self.up, rows.up)):
            held.frombytes(new.tobytes())
        return True

    def take_rows(self, start: int, end: int) -> int:
        farthest = min(start + _LONGEST_STRETCH, end)
        if not syntax.LABELLED_ROW.match(self.text, start, end):
            return start
        if following := syntax.LABELLED_LINE.search(self.text, start + _STRETCH, farthest):
            end = following.start()
        elif farthest < end:
            return start
        return end if self.add_rows(lp_words.read_rows(self.text[start:end])) else start

    def take_bounds(self, start: int, end: int) -> int:
        if end > start + _STRETCH:
            end = self.text.rfind("\n", start, start + _STRETCH)
        bounds = lp_words.read_bounds(self.text[start:end]) if end > start else None
        if bounds is None or (bounds.low >= NO_LIMIT).any() or (bounds.up <= -NO_LIMIT).any():
            return start
        if (columns := self.find_columns(bounds.names)) is None:
            return start
        for side, values in zip(self.bounds, (bounds.low, bounds.up), strict=True):
            given = ~np.isnan(values)
            side.update(zip(columns[given].tolist(), values[given].tolist(), strict=True))
        self.bound_at.update(zip(columns.tolist(), (start + bounds.starts).tolist(), strict=True))
        return end

    def read_bounds(self, start: int, end: int) -> None:
        used = len(self.columns)
        self.read_statements(start, end, self.take_bounds, self.read_bound)
        for name in islice(self.columns, used, used + 1):
            more = len(self.columns) - used - 1
            others = f", and so were {more} more" if more else ""
            self.warnings.append(f"{name!r:.40} is in Bounds alone, and was added{others}")

    def relax(self, start: int, end: int, binary: bool) -> None:
        if (columns := self.find_columns(self.text[start:end].split())) is None:
            raise self.error(start, "expected the names of variables, not {}")
        self.integers.update(columns.tolist())
        low, up = self.bounds
        for j in columns.tolist() if binary else ():
            low[j], up[j] = max(low.get(j, 0), 0), min(up.get(j, 1), 1)
            self.bound_at.setdefault(j, start)

    def check_names(self) -> None:
        listed = "\n".join(self.columns)
        if not ("(" in listed or ")" in listed or not listed.isascii()):
            return
        for name in self.columns:
            if _NOT_A_NAME.search(name) or name.count("(") != name.count(")"):
                message = (
                    "{} is not a name; the format has no parentheses, and only ASCII's operators"
                )
                raise self.error(self.text.find(name), message)

    def read_terms(self, start: int, end: int, first: bool = True) -> float:
        """Adds a sum's entries to the row in hand, and returns its constant."""
        columns, constant = self.columns, 0.0
        for term in syntax.TERM.finditer(self.text, start, end):
            sign, second_sign, number, name = term.groups()
            if not (number or name):
                if not sign and term.end() == end:
                    break
                if self.text[term.end() : term.end() + 1] == "[":
                    raise self.error(term.end(), self.misplaced_bracket())
                raise self.error(term.start(), "expected a term such as + 2 x, not {}")
            if not (sign or first):
                raise self.error(term.start(), "expected + or - before {}")
            value, first = _signed(number, sign, second_sign), False
            if not math.isfinite(value):
                raise self.error(term.start(), "{} must be finite")
            if name:
                self.indices.append(columns.setdefault(name, len(columns)))
                self.values.append(value)
            else:
                constant += value
        return constant

    def misplaced_bracket(self) -> str:
        if len(self.starts) > 1:
            return "quadratic constraints, such as {}, are not supported"
        return "a quadratic objective is written + [ x ^ 2 + 2 x * y ] / 2, not {}"

    def read_objective(self, start: int, end: int) -> float:
        label = syntax.LABEL.match(self.text, start, end)
        begin = start = label.end() if label else start
        is_long = end - start >= _SHORTEST_STRETCH
        if is_long and self.add_rows(lp_words.read_rows(f"cost: {self.text[start:end]} <= +inf")):
            return 0.0
        constant = 0.0
        for brackets in syntax.BRACKETS.finditer(self.text, start, end):
            before = self.text[start : brackets.start()].rstrip()
            sign = before[-1:] if before.endswith(("+", "-")) else ""
            if not sign and (before or start > begin):
                raise self.error(
                    brackets.start(), "expected + or - before {}; a factor goes inside the brackets"
                )
            constant += self.read_terms(start, start + len(before) - len(sign), start == begin)
            self.read_products(*brackets.span(1), sign)
            start = brackets.end()
        constant += self.read_terms(start, end, start == begin)
        self.end_row("", -math.inf, math.inf)
        return constant

    def read_products(self, start: int, end: int, outer_sign: str) -> None:
        first = start
        while self.skip(start) < end:
            term = syntax.PRODUCT.match(self.text, start, end)
            if not (term and (term[1] or start == first) and math.isfinite(float(term[3] or 1))):
                raise self.error(start, "expected a term such as + 2 x * y or + x ^ 2, not {}")
            names = term[4], term[5] or term[4]
            i, j = (self.columns.setdefault(name, len(self.columns)) for name in names)
            self.products.append((i, j, _signed(term[3], outer_sign, term[1], term[2])))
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
        if not (row := syntax.CONSTRAINT.match(self.text, start, end)):
            if "->" in self.text[self.skip(start) : end].partition("\n")[0]:
                raise self.error(start, "indicator constraints, such as {}, are not supported")
            raise self.error(start, "expected a constraint such as c: x + 2 y <= 3, not {}")
        constant = self.read_terms(*row.span(4))
        low, up = self.limits(start, *row.group(2, 3, 5, 6))
        low, up = -math.inf if low is None else low, math.inf if up is None else up
        self.end_row(row[1] or f"R{len(self.names)}", low - constant, up - constant)
        return row.end()

    def read_bound(self, start: int, end: int) -> int:
        bound = syntax.BOUND.match(self.text, start, end)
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
            warnings=tuple(self.warnings),
        )

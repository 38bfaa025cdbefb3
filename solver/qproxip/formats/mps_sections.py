"""Builds a problem from the data lines of an MPS file's sections."""

from itertools import count, filterfalse, repeat
from typing import Any

import numpy as np
import scipy.sparse as sp

from qproxip.formats.integers import RELAX_HINT, relaxed_warning
from qproxip.formats.mps_lines import NUMBER, LineError, Lines, shown, text
from qproxip.problem import Problem
from qproxip.rows import NO_LIMIT, bounds_cross, named_rows

QUADRATIC = ("QUADOBJ", "QMATRIX", "QSECTION")
_ROW_KINDS = (b"N", b"L", b"G", b"E")
_BOUND_KINDS = (b"UP", b"LO", b"FX", b"FR", b"MI", b"PL")
_INTEGER_KINDS = (b"BV", b"UI", b"LI")
_UP, _LO, _FX, _FR, _MI, _PL, _BV, _UI, _LI = range(9)
_DISCRETE = {
    b"BV": "a binary",
    b"LI": "an integer",
    b"UI": "an integer",
    b"SC": "a semi-continuous",
    b"SI": "a semi-integer",
}


def _look_up(names: Any, known: dict[bytes, int]) -> Any:
    """-1 for a name that is not known."""
    return np.fromiter(map(known.get, names.tolist(), repeat(-1)), np.intc, len(names))


def _codes(kinds: Any, known: tuple[bytes, ...]) -> Any:
    """The position of each among the known ones, in either case."""
    table = {kind: known.index(kind.upper()) for kind in set(kinds) if kind.upper() in known}
    return _look_up(kinds, table)


class _Table:
    """Parallel arrays, collected in pieces."""

    def __init__(self, *kinds: type) -> None:
        self.pieces: list[list[Any]] = [[np.zeros(0, kind)] for kind in kinds]

    def add(self, *arrays: Any) -> None:
        for pieces, array in zip(self.pieces, arrays, strict=True):
            pieces.append(array)

    def take(self) -> list[Any]:
        return [np.concatenate(self.pieces.pop(0)) for _ in range(len(self.pieces))]


class Model:
    def __init__(self, relax_integers: bool) -> None:
        self.relax_integers = relax_integers
        self.marked: set[bytes] = set()  # the columns between the markers of integers
        self.name, self.maximize = "", False
        self.objective: bytes | None = None
        self.rows: dict[bytes, int] = {}
        self.columns: dict[bytes, int] = {}
        self.kinds, self.entries = _Table(np.intc), _Table(np.intc, np.intc, float)
        # These also hold each entry's line.
        self.quadratic, self.bounds = (_Table(np.intc, np.intc, float, int) for _ in range(2))
        self.values = {section: _Table(np.intc, float, int) for section in ("RHS", "RANGES")}
        self.first_sets: dict[str, bytes] = {}
        self.last_sets: dict[str, bytes] = {}
        self.warnings: dict[str, str] = {}
        self.one_triangle = ""

    def add(self, section: str, lines: Lines) -> None:
        if section == "ROWS":
            self.add_rows(lines)
        elif section == "COLUMNS":
            pairs, line = lines.pairs(1, section)
            self.entries.add(self.row(pairs), self.column(lines.field(0))[line], pairs.values(1))
        elif section == "BOUNDS":
            self.add_bounds(lines)
        elif section in QUADRATIC:
            pairs, line = lines.pairs(1, section)
            ends = (self.column(names, section) for names in (lines.field(0)[line], pairs.field(0)))
            self.quadratic.add(*ends, pairs.values(1), pairs.numbers)
            self.one_triangle = "" if section == "QMATRIX" else section
        else:
            pairs, line = lines.pairs(lines.count % 2, section)
            rows, values = self.row(pairs), pairs.values(1, finite=False)
            kept = self.in_first_set(section, lines.field(0), lines.count % 2 == 1)[line]
            self.values[section].add(rows[kept], values[kept], pairs.numbers[kept])

    def row(self, pairs: Lines) -> Any:
        rows = _look_up(names := pairs.field(0), self.rows)
        pairs.require(rows >= 0, "the row {} is not in ROWS", names)
        return rows

    def column(self, names: Any, section: str = "COLUMNS") -> Any:
        """A name that is new becomes a column."""
        changes = np.append(True, names[1:] != names[:-1])[: len(names)]
        distinct = names[changes]
        new = dict.fromkeys(filterfalse(self.columns.__contains__, distinct.tolist()))
        self.columns.update(zip(new, count(len(self.columns))))
        if new and section != "COLUMNS":
            note = f"{shown(next(iter(new)))} is in {section} but not in COLUMNS, and was added"
            self.warnings.setdefault(f"only {section}", note)
        return _look_up(distinct, self.columns)[changes.cumsum() - 1]

    def in_first_set(self, section: str, names: Any, named: Any) -> Any:
        """Of several sets, the first counts. A line with no name belongs to the set before it."""
        if not named.any():
            return np.full(named.size, self.last_sets.get(section) == self.first_sets.get(section))
        first = self.first_sets.setdefault(section, names[named][0])
        sets = np.append(np.array([self.last_sets.get(section, first)], object), names[named])
        self.last_sets[section], is_first = sets[-1], sets == np.array(first, object)
        if not is_first.all():
            other = shown(sets[is_first.argmin()])
            note = f"only the first {section} set, {shown(first)}, was read; {other} was not"
            self.warnings.setdefault(section, note)
        return is_first[named.cumsum()]

    def add_rows(self, lines: Lines) -> None:
        kinds = _codes(lines.field(0), _ROW_KINDS)
        usual = (lines.count == 2) & (kinds >= 0)
        lines.require(usual, "a line of ROWS needs a type (N, L, G or E) and a name")
        names, before = lines.field(1), len(self.rows)
        numbers = np.fromiter(map(self.rows.setdefault, names.tolist(), count(before)), np.intc)
        lines.require(
            numbers == before + np.arange(names.size), "the row {} is declared twice", names
        )
        self.kinds.add(kinds)
        if self.objective is None and (kinds == 0).any():
            self.objective = names[kinds == 0][0]

    def add_bounds(self, lines: Lines) -> None:
        kinds = _codes(words := lines.field(0), _BOUND_KINDS + _INTEGER_KINDS * self.relax_integers)
        for i in np.flatnonzero(kinds < 0)[:1]:
            if what := _DISCRETE.get(words[i].upper()):
                rest = lines.fields[lines.first[i] + 1 : lines.first[i] + min(lines.count[i], 3)]
                name = next((field for field in rest[::-1] if field in self.columns), b"")
                hint = f"; {RELAX_HINT}" if words[i].upper() in _INTEGER_KINDS else ""
                refusal = f"{shown(name)} is {what} variable, which is not supported"
                raise LineError(lines.numbers[i], refusal + hint)
        lines.require(kinds >= 0, "{} is not a type of bound", words)
        valued = (kinds <= _FX) | (kinds >= _UI)
        usual = (lines.count <= 4) & (lines.count >= 2 + valued)
        lines.require(usual, "a line of BOUNDS needs a type, a set, a column and perhaps a value")
        # FR, MI and PL need no value, but some writers give one.
        last = lines.field(lines.count - 1)
        valued |= lines.count == 4
        for i in np.flatnonzero(~valued & (lines.count == 3)):
            valued[i] = last[i] not in self.columns and bool(NUMBER.fullmatch(last[i]))
        values = np.zeros(kinds.size)
        values[valued] = lines[valued].values(lines.count[valued] - 1, finite=False)
        position = lines.count - 1 - valued
        kept = self.in_first_set("BOUNDS", lines.field(1), position == 2)
        columns = self.column(lines.field(position), "BOUNDS")
        self.bounds.add(kinds[kept], columns[kept], values[kept], lines.numbers[kept])

    def summed(self, rows: Any, columns: Any, values: Any, height: int, section: str) -> Any:
        matrix = sp.csr_matrix((values, (rows, columns)), shape=(height, len(self.columns)))
        if matrix.nnz < values.size:
            note = f"{values.size - matrix.nnz} repeated entries in {section} were added up"
            self.warnings[f"repeated {section}"] = note
        return matrix

    def hessian(self) -> Any:
        """QMATRIX lists both triangles, and the other two sections one; some writers do both."""
        i, j, values, numbers = self.quadratic.take()
        given = self.summed(i, j, values, len(self.columns), self.one_triangle or "QMATRIX")
        both = sp.triu(given, 1).multiply(given.T != 0).tocsr()
        differing = (both != sp.triu(given.T, 1).multiply(given != 0)).tocoo()
        for a, b in zip(differing.row[:1], differing.col[:1], strict=True):
            names = ", ".join(shown(list(self.columns)[k]) for k in (a, b))
            line = numbers[((i == a) & (j == b)) | ((i == b) & (j == a))].max()
            raise LineError(line, f"the entry ({names}) has two values")
        if both.nnz and self.one_triangle:
            self.warnings["triangles"] = (
                f"{self.one_triangle} lists both triangles of P; each pair was taken once, as in "
                "QMATRIX, though other readers add them up"
            )
        off_diagonal = sp.triu(given, 1) + sp.tril(given, -1).T - both
        return off_diagonal + off_diagonal.T + sp.diags(given.diagonal())

    def row_values(self, section: str, absent: float) -> tuple[Any, Any]:
        """Each row's value, and its line."""
        rows, values, numbers = self.values[section].take()
        result, lines = np.full(len(self.rows), absent), np.zeros(len(self.rows), int)
        result[rows[::-1]], lines[rows] = values[::-1], numbers
        for i in np.flatnonzero(result[rows] != values)[:1]:
            raise LineError(numbers[i], f"a row has two different values in {section}")
        return result, lines

    def variable_bounds(self) -> tuple[Any, Any]:
        kinds, columns, values, numbers = self.bounds.take()
        lb, ub = np.full(len(self.columns), np.nan), np.full(len(self.columns), np.inf)
        marked = np.fromiter(map(self.columns.__getitem__, self.marked), np.intc, len(self.marked))
        # As in other solvers, a marked column with no line in BOUNDS is binary.
        ub[np.setdiff1d(marked, columns)] = 1
        for note in relaxed_warning(np.union1d(marked, columns[kinds >= _BV]).size):
            self.warnings["relaxed"] = note
        for bounds, own, free, side in ((lb, (_LO, _LI), _MI, -1), (ub, (_UP, _UI), _PL, 1)):
            given = np.where(np.isin(kinds, (*own, _FX)), values, side * np.inf)
            given[kinds == _BV] = max(side, 0)
            sets = np.isin(kinds, (*own, _FX, _FR, free, _BV))
            bounds[columns[sets]] = given[sets]
        for j in np.flatnonzero(np.isnan(lb) & (ub < 0))[:1]:
            self.warnings["negative"] = (
                f"{shown(list(self.columns)[j])} has a negative UP bound and no lower one, which "
                "was taken as minus infinity, though other readers keep 0"
            )
        lb = np.where(np.isnan(lb), np.where(ub < 0, -np.inf, 0), lb)
        for j in np.flatnonzero(bounds_cross(lb, ub))[:1]:
            message = f"the bounds of {shown(list(self.columns)[j])} cross: {lb[j]} and {ub[j]}"
            raise LineError(numbers[columns == j].max(), message)
        return lb, ub

    def problem(self, last_line: int) -> Problem:
        if not self.columns:
            raise LineError(last_line, "the file has no COLUMNS")
        if self.objective is not None and self.objective not in self.rows:
            raise LineError(last_line, f"the row {shown(self.objective)} is not in ROWS")
        matrix = self.summed(*self.entries.take(), len(self.rows), "COLUMNS")  # type: ignore[call-arg]
        (kinds,), names = self.kinds.take(), list(map(text, self.rows))
        (rhs, lines), (span, _) = self.row_values("RHS", 0.0), self.row_values("RANGES", np.nan)
        q, constant, dropped = np.zeros(len(self.columns)), 0.0, kinds == 0
        if self.objective is not None:
            row = self.rows[self.objective]
            q, constant, dropped[row] = matrix[[row]].toarray().ravel(), 0 - rhs[row], False
        for i in np.flatnonzero(dropped)[:1]:
            note = f"{dropped.sum()} further N rows were dropped, such as {names[i]!r:.40}"
            self.warnings["dropped"] = note
        low, up = _row_limits(kinds, rhs, span)
        for i in np.flatnonzero(
            ~(low < NO_LIMIT) | ~(up > -NO_LIMIT) | (dropped < (kinds == 0)) & np.isinf(rhs)
        )[:1]:
            raise LineError(lines[i], f"the row {names[i]!r:.40} cannot have the value {rhs[i]}")
        P, (lb, ub) = self.hessian(), self.variable_bounds()
        return Problem(
            P,
            q,
            **named_rows(matrix, low, up, names),
            lb=lb,
            ub=ub,
            constant=float(constant),
            maximize=self.maximize,
            name=self.name,
            variable_names=tuple(map(text, self.columns)),
            warnings=tuple(self.warnings.values()),
        )


def _row_limits(kinds: Any, rhs: Any, span: Any) -> tuple[Any, Any]:
    """A range reaches up from a G row, down from an L row, and by its own sign from an E row."""
    free, less, _, equal = (kinds == k for k in range(4))
    width = np.where(np.isnan(span), np.where(equal, 0, np.inf), np.abs(span))
    downward = less | (equal & (span < 0))
    side = np.where(downward, -1, 1)
    other = np.where(width < NO_LIMIT, rhs + side * np.minimum(width, NO_LIMIT), side * np.inf)
    low, up = np.where(downward, (other, rhs), (rhs, other))
    return np.where(free, -np.inf, low), np.where(free, np.inf, up)

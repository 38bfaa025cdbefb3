"""Gathers an NL file's segments into a model."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from qproxip._bridge.convert import Vector
from qproxip._tools.model import ToolModel, refuse
from qproxip.errors import InvalidProblemError
from qproxip.formats.integers import RELAX_HINT, relaxed_warning
from qproxip.formats.nl.cursor import Cursor, Integers, Plain
from qproxip.formats.nl.expressions import Expander, NonlinearError, Polynomial
from qproxip.formats.nl.header import Header
from qproxip.formats.nl.names import Names

# SciPy forms the Hessian's entries, at a fraction of a term's time and memory.
_ENTRIES_PER_TERM = 10
_SET_SUFFIXES = ("sosno", "ref", "sos", "sosref")
_REAL_SUFFIX = 4
_BOTH, _UPPER, _LOWER, _FREE, _EQUAL = range(5)


def _namer(names: list[str] | None, stand_in: str) -> Any:
    return stand_in.format if names is None else names.__getitem__


def _require_below(indices: Any, end: int, what: str) -> None:
    for index in indices[(indices < 0) | (indices >= end)][:1]:
        raise InvalidProblemError(f"there is no {what} {index}")


class Segments:
    def __init__(self, header: Header, names: Names, relax_integers: bool, most_terms: int) -> None:
        self._header = header
        self._variable_name = _namer(names.variables, "x[{}]")
        self._row_name = _namer(names.rows, "row[{}]")
        self._objective_names = (names.rows or [])[header.rows :]
        integers = header.integers().tolist()
        if not relax_integers:
            refuse("integer variables", list(map(self._variable_name, integers)), RELAX_HINT)
        self.warnings = relaxed_warning(len(integers))
        if header.objectives > 1:
            self.warnings.append(f"of the {header.objectives} objectives, only the first counts")

        self._expander = Expander(header.variables, most_terms)
        self._constants = np.zeros(header.rows)
        self._bodies = np.zeros(header.rows, int)  # how often each row's expression was given
        self._linear_rows: list[Any] = []
        self._lengths: list[Any] = []
        self._columns: list[Integers] = []
        self._values: list[Vector] = []
        self._row_entries = self._objective_entries = 0
        self._objective: Polynomial | None = None
        self._maximize = False
        self._q = np.zeros(header.variables)
        self._limits: dict[str, tuple[Vector, Vector]] = {}
        self._ignored_suffixes: set[str] = set()

    def read(self, cursor: Cursor) -> None:
        if plain := cursor.take_plain():
            self._take_plain(plain)
        readers: dict[str, Callable[[Cursor], Any]] = {
            "C": self._read_body,
            "J": self._read_row_terms,
            "O": self._read_objective,
            "G": self._read_objective_terms,
            "V": self._read_definition,
            "S": self._read_suffix,
            "r": lambda cursor: self._read_limits("r", self._header.rows, cursor),
            "b": lambda cursor: self._read_limits("b", self._header.variables, cursor),
            # The columns' lengths, and the guesses of a solution, which an LP does without.
            "k": lambda cursor: cursor.integers(cursor.integer()),
            "x": lambda cursor: cursor.pairs(cursor.integer()),
            "d": lambda cursor: cursor.pairs(cursor.integer()),
        }
        while letter := cursor.letter():
            if letter not in readers:
                raise InvalidProblemError(f"{letter!r} does not begin a known segment")
            readers[letter](cursor)

    def _take_plain(self, plain: Plain) -> None:
        _require_below(plain.constant_rows, self._header.rows, "row")
        _require_below(plain.linear_rows, self._header.rows, "row")
        self._constants[plain.constant_rows] = plain.constants
        self._bodies += np.bincount(plain.constant_rows, minlength=self._header.rows)
        self._add_terms(plain.linear_rows, plain.lengths, plain.columns, plain.values)
        self._row_entries += plain.values.size

    def _add_terms(self, rows: Any, lengths: Any, columns: Integers, values: Vector) -> None:
        self._linear_rows.append(rows)
        self._lengths.append(lengths)
        self._columns.append(columns)
        self._values.append(values)

    def _index(self, cursor: Cursor, end: int, what: str) -> int:
        if not 0 <= (index := cursor.integer()) < end:
            raise InvalidProblemError(f"there is no {what} {index}")
        return index

    def _expression(self, cursor: Cursor, owner: Callable[[], str]) -> Polynomial:
        try:
            return self._expander.read(cursor)
        except NonlinearError as term:
            raise InvalidProblemError(
                f"QProxIP cannot solve nonlinear terms: {owner()} has {term}"
            ) from None

    def _read_body(self, cursor: Cursor) -> None:
        row = self._index(cursor, self._header.rows, "row")
        body = self._expression(cursor, lambda: f"the constraint {self._row_name(row)!r}")
        if body.products:
            refuse("constraints that are not linear", [self._row_name(row)])
        self._constants[row] = body.constant
        self._bodies[row] += 1
        if body.linear:
            columns, values = zip(*body.linear, strict=True)
            self._add_terms([row], [len(columns)], np.array(columns), np.array(values))

    def _read_row_terms(self, cursor: Cursor) -> None:
        row = self._index(cursor, self._header.rows, "row")
        columns, values = cursor.pairs(cursor.integer())
        self._add_terms([row], [values.size], columns, values)
        self._row_entries += values.size

    def _read_objective(self, cursor: Cursor) -> None:
        number = self._index(cursor, self._header.objectives, "objective")
        maximize = self._index(cursor, 2, "sense") == 1
        name = "".join(f" {name!r}" for name in self._objective_names[number : number + 1])
        objective = self._expression(cursor, lambda: f"the objective{name}")
        if number > 0:
            return
        if self._objective is not None:
            raise InvalidProblemError("the objective is given twice")
        self._objective, self._maximize = objective, maximize

    def _read_objective_terms(self, cursor: Cursor) -> None:
        number = self._index(cursor, self._header.objectives, "objective")
        columns, values = cursor.pairs(cursor.integer())
        _require_below(columns, self._header.variables, "variable")
        self._objective_entries += values.size
        if number == 0:
            np.add.at(self._q, columns, values)

    def _read_definition(self, cursor: Cursor) -> None:
        header = self._header
        index = self._index(cursor, header.variables + header.defined_variables, "variable")
        count, _ = cursor.integer(), cursor.integer()
        columns, values = cursor.pairs(count)
        terms = list(map(self._expander.variable, columns.tolist(), values.tolist()))
        rest = self._expression(cursor, lambda: f"the defined variable v{index}")
        self._expander.defined[index] = self._expander.total([*terms, rest])

    def _read_suffix(self, cursor: Cursor) -> None:
        kind, count, name = cursor.integer(), cursor.integer(), cursor.suffix_name()
        members, _ = cursor.pairs(count, whole=not kind & _REAL_SUFFIX)
        if name in _SET_SUFFIXES and kind & 3 == 0:
            _require_below(members, self._header.variables, "variable")
            refuse("special ordered sets, of", list(map(self._variable_name, members.tolist())))
        self._ignored_suffixes.add(name)

    def _read_limits(self, letter: str, count: int, cursor: Cursor) -> None:
        if letter in self._limits:
            raise InvalidProblemError(f"the segment {letter} is given twice")
        kinds, firsts, lasts = cursor.limits(count)
        low = np.where(np.isin(kinds, (_BOTH, _LOWER, _EQUAL)), firsts, -np.inf)
        up = np.where(np.isin(kinds, (_BOTH, _UPPER, _EQUAL)), lasts, np.inf)
        self._limits[letter] = low, up

    def _require_whole(self) -> None:
        header = self._header
        for is_amiss, what in (
            ((self._bodies != 1).any(), "one segment C for each row"),
            (header.objectives and self._objective is None, "the objective's segment O"),
            (header.rows and "r" not in self._limits, "the rows' limits, segment r"),
            (header.variables and "b" not in self._limits, "the bounds, segment b"),
            (self._row_entries != header.row_entries, "the header's count of rows' terms"),
            (self._objective_entries != header.objective_entries, "the header's count of costs"),
        ):
            if is_amiss:
                raise InvalidProblemError(f"the NL file does not have {what}; it may be cut short")

    def _matrix(self) -> Any:
        self._add_terms(*(np.zeros(0, np.int64),) * 3, np.zeros(0))
        rows = np.repeat(np.concatenate(self._linear_rows), np.concatenate(self._lengths))
        columns = np.concatenate(self._columns)
        _require_below(columns, self._header.variables, "variable")
        shape = self._header.rows, self._header.variables
        return sp.csr_matrix((np.concatenate(self._values), (rows, columns)), shape)

    def _hessian(self, objective: Polynomial) -> Any:
        if not objective.products:
            return None
        lengths = [(len(left), len(right)) for _, left, right in objective.products]
        entries = min(sum(a * b for a, b in lengths), self._header.variables**2)
        self._expander.spend(sum(map(sum, lengths)) + entries // _ENTRIES_PER_TERM)
        return objective.hessian(self._header.variables)

    @np.errstate(all="ignore")
    def model(self) -> ToolModel:
        self._require_whole()
        if self._ignored_suffixes:
            names = ", ".join(map(repr, sorted(self._ignored_suffixes)))
            self.warnings.append(f"these suffixes have no effect: {names:.200}")
        objective = self._objective or Polynomial()
        for j, value in objective.linear:
            self._q[j] += value
        low, up = self._limits.get("r", (np.zeros(0),) * 2)
        lb, ub = self._limits.get("b", (np.zeros(0),) * 2)
        return ToolModel(
            P=self._hessian(objective),
            q=self._q,
            constant=objective.constant,
            maximize=self._maximize,
            matrix=self._matrix(),
            low=low - self._constants,
            up=up - self._constants,
            lb=lb,
            ub=ub,
            variable_name=self._variable_name,
            row_name=self._row_name,
        )

"""A problem, or the parts that change a stored one, with its options and its warm start."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import IO, Any, NamedTuple

import numpy as np

from qproxip._bridge import convert
from qproxip.errors import InvalidProblemError
from qproxip.formats.request import FORMAT_VERSION, NAME_LISTS, require_object
from qproxip.formats.transport.archive import PIECE_BYTES, Archive, write_archive
from qproxip.problem import PARTS, Problem
from qproxip.result import Point
from qproxip.rows import Rows
from qproxip.settings import unknown_name

_MATRICES = ("P", "G", "A")
_OF_A_MATRIX = ("shape", "indptr", "indices", "data")
_OF_ROWS = ("equal", "upper", "lower")
_PLAIN_PARTS = tuple(name for name in PARTS if name not in _MATRICES)
_VECTORS = (
    *_PLAIN_PARTS,
    *(f"{matrix}_{piece}" for matrix in _MATRICES for piece in _OF_A_MATRIX),
    *(f"warm_start_{part}" for part in Point._fields),
    *(f"rows_{kind}" for kind in _OF_ROWS),
)
_TEXTS = ("options", "details")
_SMALL_DETAILS = ("constant", "maximize", "name")


def write_problem(
    file: IO[bytes],
    problem: Problem,
    options: Mapping[str, Any],
    start: Mapping[str, Any] | None = None,
) -> None:
    """Its matrices must be SciPy's CSC. A part that is None is left out."""
    vectors = {name: getattr(problem, name) for name in _PLAIN_PARTS}
    for name in _MATRICES:
        if (matrix := getattr(problem, name)) is not None:
            vectors |= {f"{name}_{piece}": getattr(matrix, piece) for piece in _OF_A_MATRIX}
    vectors |= {f"warm_start_{part}": values for part, values in (start or {}).items()}
    if problem.rows is not None:
        vectors |= {f"rows_{kind}": getattr(problem.rows, kind) for kind in _OF_ROWS}

    def those_set(keys: tuple[str, ...]) -> dict[str, Any]:
        return {key: value for key in keys if (value := getattr(problem, key))}

    own = {"format_version": FORMAT_VERSION, **those_set(_SMALL_DETAILS), **options}
    texts = {"options": own, "details": those_set((*NAME_LISTS, "warnings"))}
    write_archive(file, {name: v for name, v in vectors.items() if v is not None}, texts)


class Outline(NamedTuple):
    """What a problem's file tells without its numbers being held. Stores keep this as JSON."""

    variables: int
    equalities: int
    inequalities: int
    entries: dict[str, int]  # of each matrix
    details_bytes: int
    pattern_family: str  # as that of `Sample`

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.variables, self.equalities, self.inequalities


_NOTHING = Outline(0, 0, 0, dict.fromkeys(_MATRICES, 0), 0, "")


class ProblemFile:
    def __init__(self, archive: Archive) -> None:
        self._archive = archive
        for found, known in ((archive.vectors, _VECTORS), (archive.texts, _TEXTS)):
            for name in sorted(found.keys() - set(known))[:1]:
                raise InvalidProblemError(f"the .npz file: {unknown_name('member', name, known)}")
        if archive.texts.get("options", 0) > PIECE_BYTES:
            raise InvalidProblemError(f"options.json may have {PIECE_BYTES} bytes at most")
        self.options = archive.document("options")
        self._matrices = [name for name in _MATRICES if self._has_all(name, _OF_A_MATRIX)]

    def _has_all(self, owner: str, pieces: tuple[str, ...]) -> bool:
        names = [f"{owner}_{piece}" for piece in pieces]
        missing = [name for name in names if name not in self._archive.vectors]
        if missing and missing != names:
            raise InvalidProblemError(f"{missing[0]} is missing; {owner} needs {', '.join(names)}")
        return not missing

    def _length(self, name: str, otherwise: int) -> int:
        """One number stands for as many as are needed."""
        layout = self._archive.vectors.get(name)
        return layout.shape[0] if layout and layout.shape else otherwise

    def _require_length(self, name: str, needed: int, reason: str) -> None:
        if (length := self._length(name, needed)) != needed:
            raise InvalidProblemError(f"{name} has {length} entries but {reason} {needed}")

    def _shape(self, matrix: str) -> tuple[int, int]:
        layout = self._archive.vectors[f"{matrix}_shape"]
        if layout.shape != (2,) or layout.dtype.kind not in "iu":
            raise InvalidProblemError(f"{matrix}_shape must be two whole numbers")
        rows, columns = self._archive.vector(f"{matrix}_shape").tolist()
        if min(rows, columns) < 0:
            raise InvalidProblemError(f"{matrix}_shape cannot be negative")
        return rows, columns

    def lengths(self) -> Iterator[tuple[str, int]]:
        """Those that it declares of its vectors and of its matrices' sides."""
        yield from ((name, self._length(name, 0)) for name in _PLAIN_PARTS)
        yield from ((name, max(self._shape(name))) for name in self._matrices)

    @property
    def has_start(self) -> bool:
        return any(name.startswith("warm_start") for name in self._archive.vectors)

    def outline(self, stored: Outline | None) -> Outline:
        """Refuses sizes that do not fit each other, or those of the problem that it changes."""
        if stored is None and "q" not in self._archive.vectors:
            raise InvalidProblemError("q is missing; it needs one entry per variable")
        before = stored or _NOTHING
        for name, layout in self._archive.vectors.items():
            if not layout.shape and name not in ("lb", "ub"):
                raise InvalidProblemError(f"{name} must be a vector, and not one number")
        variables = stored.variables if stored else self._length("q", 0)
        for name in ("q", "lb", "ub"):
            self._require_length(name, variables, "the number of variables is")
        rows = {
            "P": variables,
            "G": self._length("h", before.inequalities),
            "A": self._length("b", before.equalities),
        }
        entries = dict(before.entries)
        for name in self._matrices:
            if (shape := self._shape(name)) != (rows[name], variables):
                raise InvalidProblemError(
                    f"{name}_shape is {shape} but the vectors need {(rows[name], variables)}"
                )
            entries[name] = self._length(f"{name}_data", 0)
            self._require_length(f"{name}_indices", entries[name], f"{name}_data has")
            self._require_length(f"{name}_indptr", variables + 1, "compressed columns need")
        details_bytes = before.details_bytes + self._archive.texts.get("details", 0)
        return Outline(
            variables, rows["A"], rows["G"], entries, details_bytes, before.pattern_family
        )

    def verified(self, stored: Outline | None) -> Outline:
        """Reads every byte, a piece at a time. Changes keep the stored problem's pattern."""
        outline = self.outline(stored)
        digest = hashlib.sha256(b"%d %d %d " % outline.shape)
        patterns = [f"{name}_{piece}" for name in self._matrices for piece in ("indptr", "indices")]
        for name in patterns:
            for piece in self._archive.pieces(name):
                digest.update(piece)
        for name in {*self._archive.vectors, *self._archive.texts} - set(patterns):
            for _ in self._archive.pieces(name):
                pass
        return outline if stored else outline._replace(pattern_family=digest.hexdigest()[:12])

    def filled(self, problem: Problem) -> Problem:
        """The problem with all that this file holds. The solver checks the values."""
        read = self._archive.vector
        parts = {name: read(name) for name in _PLAIN_PARTS if name in self._archive.vectors}
        for name in self._matrices:
            pieces = (read(f"{name}_{piece}") for piece in _OF_A_MATRIX[1:])
            parts[name] = convert.SparseParts(*self._shape(name), "csc", *pieces)
        if self._has_all("rows", _OF_ROWS):
            kinds = [read(f"rows_{kind}").astype(bool) for kind in _OF_ROWS]
            if len({np.shape(kind) for kind in kinds}) > 1:
                raise InvalidProblemError("the three vectors rows_* must have one length")
            parts["rows"] = Rows(*kinds)
        details = self._archive.document("details")
        require_object(details, "details.json", (*NAME_LISTS, "warnings"))
        for key, texts in details.items():
            if not isinstance(texts, list) or not set(map(type, texts)) <= {str}:
                raise InvalidProblemError(f"{key} must be a list of texts")
            parts[key] = tuple(texts)
        return replace(problem, **parts)

    def start(self) -> dict[str, convert.Vector] | None:
        names = {part: f"warm_start_{part}" for part in Point._fields}
        given = {part: name for part, name in names.items() if name in self._archive.vectors}
        return {part: self._archive.vector(name) for part, name in given.items()} or None

"""A problem as one object, with what its file said about it."""

from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any, Self

import numpy as np

from qproxip import _core
from qproxip._bridge import convert
from qproxip.errors import InvalidProblemError
from qproxip.rows import Rows

PARTS = ("P", "q", "G", "h", "A", "b", "lb", "ub")
_GET_PARTS = attrgetter(*PARTS)


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise, or maximise, x'Px/2 + q'x + constant subject to Gx <= h, Ax = b, lb <= x <= ub.

    The parts take every form that `solve` takes. The multipliers of a maximisation are those of
    minimising its negated objective.
    """

    P: Any
    q: Any
    G: Any = None
    h: Any = None
    A: Any = None
    b: Any = None
    lb: Any = None
    ub: Any = None
    constant: float = 0.0
    maximize: bool = False
    name: str = ""
    variable_names: tuple[str, ...] | None = None
    inequality_names: tuple[str, ...] | None = None
    equality_names: tuple[str, ...] | None = None
    warnings: tuple[str, ...] = ()  # of the file's reader; they go into each result
    rows: Rows | None = None  # how the file's rows became A and G

    def checked(self) -> Self:
        """A copy with every part present, as SciPy CSC matrices and float vectors.

        Raises `InvalidProblemError` for anything but an indefinite P, which takes a solve to see.
        """
        problem = replace(self, **_named(_core.Solver.checked_parts(parts_of(self))))
        if not np.isfinite(self.constant):
            raise InvalidProblemError(f"constant is {self.constant} but must be finite")
        for label, like in (("variable", "q"), ("inequality", "h"), ("equality", "b")):
            names, count = getattr(self, f"{label}_names"), getattr(problem, like).size
            if names is not None and len(names) != count:
                raise InvalidProblemError(
                    f"{label}_names has {len(names)} entries but {like} has {count}"
                )
        return problem


def is_plain(problem: Problem) -> bool:
    """Whether the core's result of its eight parts needs no change of sign, constant or warning."""
    return not (problem.maximize or problem.constant or problem.warnings)


def parts_of(problem: Any) -> tuple[Any, ...]:
    return _GET_PARTS(problem)


def named_parts(problem: Any) -> dict[str, Any]:
    return dict(zip(PARTS, parts_of(problem), strict=True))


def data_of(native: _core.Solver) -> dict[str, Any]:
    return _named(native.data())


def reduced_data_of(native: _core.Solver) -> dict[str, Any]:
    """What the last solve reduced the problem to, which may be the problem itself."""
    return _named(native.reduced_data())


def _named(data: tuple[Any, ...]) -> dict[str, Any]:
    return dict(zip(PARTS, map(convert.from_core, data), strict=True))


def negated(part: Any, name: str) -> Any:
    """Minus a matrix P or a vector q, in a form that the core reads."""
    if part is None:
        return None
    converted = convert.matrix(part, name) if name == "P" else convert.vector(part, name)
    if isinstance(converted, tuple):
        return convert.SparseParts._make((*converted[:5], -convert.vector(converted[5], name)))
    return -converted

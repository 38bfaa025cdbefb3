"""Matches two listings of one model's variables and rows by their names."""

from collections.abc import Sequence
from typing import Any

from qproxip.errors import InvalidPolicyError

# Those of the variables, the equalities and the inequalities. A kind that has none is None.
Names = tuple[tuple[str, ...] | None, ...]
NO_NAMES: Names = (None, None, None)


def names_of(problem: Any) -> Names:
    if not hasattr(problem, "variable_names"):
        return NO_NAMES
    given = problem.variable_names, problem.equality_names, problem.inequality_names
    if given[0] is None and given[1] is None and given[2] is None:
        return NO_NAMES
    return tuple(None if names is None else tuple(names) or None for names in given)


def names_from_json(listed: Any, shape: Sequence[int]) -> Names:
    def fits(names: Any, size: int) -> bool:
        is_texts = isinstance(names, list) and set(map(type, names)) <= {str}
        return names is None or (is_texts and len(names) == size)

    if not (isinstance(listed, list) and len(listed) == 3 and all(map(fits, listed, shape))):
        raise InvalidPolicyError("start.names must name each variable, equality and inequality")
    return tuple(tuple(names) if names else None for names in listed)


def _places(wanted: Sequence[str] | None, given: Sequence[str] | None) -> list[int] | None:
    if not wanted or not given or wanted == given or len(wanted) != len(given):
        return None
    if set(wanted) != set(given):
        return None
    # A row with two limits is listed twice, and a stable sort keeps the two in order.
    ours, theirs = (sorted(range(len(names)), key=names.__getitem__) for names in (wanted, given))
    return [place for _, place in sorted(zip(ours, theirs, strict=True))]


def places(wanted: Names, given: Names, shape: Sequence[int]) -> list[list[int]] | None:
    """For each kind, where `given` lists each of `wanted`. None if nothing has moved.

    Where the names differ, as when they hold a date, positions count.
    """
    found = list(map(_places, wanted, given))
    if not any(found):
        return None
    return [moved or list(range(size)) for moved, size in zip(found, shape, strict=True)]

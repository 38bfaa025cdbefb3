"""What a fit reads of the data: the entries that vary, and sentinels among those that do not."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from qproxip.learning.samples import Sample
from qproxip.problem import PARTS

# A matrix's entries move together, so a sample of them tells as much as all.
_MOST_MATRIX_FEATURES = 400
# So many versions of a matrix are compared to find the entries that vary.
_COMPARED_MATRICES = 8
# Sentinels in each part: so many entries that are zero, and so many that are not.
_SENTINELS = 12
# An entry that moves by this share of the most in its part is an earlier solve's rounding.
_NOISE = 1e-7
_LIMITS = {PARTS.index(name) for name in ("h", "lb", "ub")}


class Probes(NamedTuple):
    """As in the core. `departures` has a row for each sample."""

    places: Any  # the parts, the rows and the columns
    offset: Any
    scale: Any
    departures: Any

    def tables(self, prefix: str = "") -> dict[str, Any]:
        names = ("part", "row", "column", "offset", "scale")
        values = (*self.places, self.offset, self.scale)
        return {prefix + name: table for name, table in zip(names, values, strict=True)}


def _keys(part: Any) -> Any:
    """A number for each entry of a vector or of one of the core's matrices, rising."""
    if not isinstance(part, tuple):
        return np.arange(part.size)
    rows, columns, starts, indices, _ = part
    column = np.repeat(np.arange(columns), np.diff(np.frombuffer(starts, np.intc)).astype(int))
    return column * rows + np.frombuffer(indices, np.intc)


def _table(versions: Sequence[Any], keys: Any) -> Any:
    """These entries of each version of one part."""
    if not isinstance(versions[0], tuple):
        return np.array([version[keys] for version in versions])
    table, pattern = np.zeros((len(versions), keys.size)), None
    for row, version in zip(table, versions, strict=True):
        if keys.size and version[2:4] != pattern:
            pattern, own = version[2:4], np.append(_keys(version), np.iinfo(np.int64).max)
            at = np.searchsorted(own, keys)
            present = own[at] == keys
        if keys.size:
            row[present] = version[4][at[present]]
    return table


def _split(versions: Sequence[Any]) -> tuple[Any, Any]:
    """The keys of a part's entries that vary, and of those that do not."""
    first = versions[0]
    others = [version for version in versions if version is not first]
    if isinstance(first, tuple):
        others = others[:: -(len(others) // _COMPARED_MATRICES + 1)]
    keys = np.unique(
        np.concatenate([_keys(version) for version in (first, *others[:_COMPARED_MATRICES])])
    )
    varies, usual = np.zeros(keys.size, bool), _table([first], keys)[0]
    for version in others:
        varies |= _table([version], keys)[0] != usual
    return keys[varies], keys[~varies]


def _places(number: int, part: Any, keys: Any) -> Any:
    column, row = np.divmod(keys, max(part[0], 1)) if isinstance(part, tuple) else (0 * keys, keys)
    return np.array([np.full(keys.size, number), row, column])


def _evenly(keys: Any, most: int) -> Any:
    return keys[:: keys.size // most + 1]


def _standardised(places: Any, table: Any) -> Probes:
    """The data gets unit variance in all. An absent limit counts as its mean."""
    finite = np.isfinite(table)
    counts = np.maximum(finite.sum(axis=0), 1)
    offset = np.where(finite, table, 0).sum(axis=0) / counts
    centred = np.where(finite, table - offset, 0)
    deviation = np.sqrt(np.sum(centred**2, axis=0) / counts)
    moves = deviation > 1e-12 * np.abs(offset)
    for part in np.unique(places[0]):
        own = places[0] == part
        moves[own] &= deviation[own] > _NOISE * deviation[own].max()
    scale = moves / np.where(moves, deviation, 1) / np.sqrt(max(moves.sum(), 1))
    return Probes(places, offset, scale, centred * scale)


def _sentinels(number: int, versions: Sequence[Any], still: Any, far: float) -> Probes:
    """Their departure is one where the whole part changes by its own size."""
    values = _table(versions[:1], still)[0]
    present = np.abs(values) < (far if number in _LIMITS else np.inf)
    kinds = (still[present & (values == 0)], still[present & (values != 0)])
    keys = np.concatenate([_evenly(kind, _SENTINELS) for kind in kinds])
    table = _table(versions, keys)
    keys, offset = (kept[(table == table[0]).all(axis=0)] for kept in (keys, table[0]))
    size = np.hypot.reduce(offset, initial=0) or np.sqrt(max(keys.size, 1))
    return Probes(_places(number, versions[0], keys), offset, np.full(keys.size, 1 / size), None)


def read_probes(samples: Sequence[Sample], far: float) -> tuple[Probes, Probes]:
    """The inputs and the sentinels. A limit from `far` on counts as absent."""
    # The cost's first entry stands in where nothing varies.
    places, tables = [np.array([[PARTS.index("q")], [0], [0]])], [np.zeros((len(samples), 1))]
    sentinels = []
    for number, versions in enumerate(zip(*(sample.data for sample in samples), strict=True)):
        varying, still = _split(versions)
        if isinstance(versions[0], tuple):
            varying = _evenly(varying, _MOST_MATRIX_FEATURES)
        table = _table(versions, varying)
        if number in _LIMITS:
            table[np.abs(table) >= far] = np.inf
        places.append(_places(number, versions[0], varying))
        tables.append(table)
        sentinels.append(_sentinels(number, versions, still, far))
    where, offset, scale = (np.hstack([found[k] for found in sentinels]) for k in range(3))
    return _standardised(np.hstack(places), np.hstack(tables)), Probes(where, offset, scale, None)

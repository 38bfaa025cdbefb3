"""A recorded problem as bytes: a line of JSON and then its arrays, compressed together.

Format 1 holds the core's eight parts whole. Format 2 holds only the entries in which they differ
from those of a base, which is a problem of the same shape in format 1.
"""

import json
import zlib
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from qproxip._extension.data import from_core
from qproxip.learning.samples import Sample

WHOLE, CHANGES = 1, 2
# An entry's change takes 16 bytes, and a whole matrix's entry 12.
_CHANGE_BYTES = 16


class Recorded(NamedTuple):
    """A problem, with how it was solved and the time that it came."""

    sample: Sample
    settings: dict[str, Any]
    nanoseconds: int
    stored: bool = False  # it came as changes to a stored problem
    warm: bool = False  # and with an earlier answer to start from


def _pack(version: int, recorded: Recorded, layout: list[Any], pieces: Iterable[bytes]) -> bytes:
    usage = {"stored": recorded.stored, "warm": recorded.warm}
    header = {"format_version": version, "layout": layout, "usage": usage, **recorded.settings}
    return zlib.compress(b"".join([json.dumps(header).encode(), b"\n", *pieces]), 1)


def encode_whole(recorded: Recorded) -> bytes:
    layout, pieces = list[Any](), list[bytes]()
    for part in recorded.sample.data:
        own = [*part[2:4], part[4].tobytes()] if isinstance(part, tuple) else [part.tobytes()]
        layout.append([list(part[:2]) if isinstance(part, tuple) else [], list(map(len, own))])
        pieces += own
    return _pack(WHOLE, recorded, layout, pieces)


def _places(matrix: tuple[Any, ...], positions: Any) -> Any:
    """Of these stored entries, counted down the columns of the full matrix."""
    rows, _, starts, indices, _ = matrix
    columns = np.searchsorted(np.frombuffer(starts, np.intc), positions, "right") - 1
    return columns * rows + np.frombuffer(indices, np.intc)[positions]


def _changes(base: Any, part: Any) -> tuple[Any, Any]:
    """The places and the new values. A matrix's entry that is gone becomes zero."""
    if not isinstance(part, tuple):
        places = np.flatnonzero(part != base)
        return places, part[places]
    if part[:4] == base[:4]:
        positions = np.flatnonzero(part[4] != base[4])
        return _places(part, positions), part[4][positions]
    matrix = from_core(part)
    rows, columns = (matrix != from_core(base)).nonzero()
    return columns.astype(np.int64) * part[0] + rows, np.asarray(matrix[rows, columns]).ravel()


def encode_changes(recorded: Recorded, base: Sample) -> bytes | None:
    """None if that would save less than half."""
    changes = list(map(_changes, base.data, recorded.sample.data))
    whole = sum((part[4] if isinstance(part, tuple) else part).nbytes for part in base.data)
    if 2 * _CHANGE_BYTES * sum(places.size for places, _ in changes) > whole:
        return None
    pieces = [array.tobytes() for at, new in changes for array in (at.astype("<i8"), new)]
    return _pack(CHANGES, recorded, [places.size for places, _ in changes], pieces)


def _changed(base: Any, places: Any, values: Any) -> Any:
    if not places.size:
        return base
    if not isinstance(base, tuple):
        vector = base.copy()
        vector[places] = values
        return vector
    columns, rows = np.divmod(places, base[0])
    new, mask = (sp.csc_matrix((v, (rows, columns)), base[:2]) for v in (values, 1 + 0 * values))
    old = from_core(base)
    matrix = sp.csc_matrix(old - old.multiply(mask) + new)
    matrix.sum_duplicates()
    pattern = (indices.astype(np.intc).tobytes() for indices in (matrix.indptr, matrix.indices))
    return *base[:2], *pattern, matrix.data


def decode(label: str, value: bytes, nanoseconds: int, base: Sample | None = None) -> Recorded:
    line, _, rest = zlib.decompress(value).partition(b"\n")
    header, data, position = json.loads(line), list[Any](), 0
    version, layout = header.pop("format_version"), header.pop("layout")

    def take(size: int) -> bytes:
        nonlocal position
        position += size
        return rest[position - size : position]

    if version == WHOLE:
        for shape, sizes in layout:
            *indices, raw = map(take, sizes)
            data.append((*shape, *indices, np.frombuffer(raw)) if shape else np.frombuffer(raw))
    elif version == CHANGES and base is not None:
        for part, count in zip(base.data, layout, strict=True):
            places, values = np.frombuffer(take(8 * count), "<i8"), np.frombuffer(take(8 * count))
            data.append(_changed(part, places, values))
    else:
        raise ValueError("a recorded problem has a newer format; upgrade qproxip")
    usage = header.pop("usage", {})
    return Recorded(Sample(label, tuple(data)), header, nanoseconds, **usage)

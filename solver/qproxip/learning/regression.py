"""Fits a start: kernel ridge regression from a problem's data to its solution.

The inputs are the principal components u of the data that varies. The prediction is linear in u
and in Gaussians around past problems, and has low rank so that it is cheaper than a Newton step.
Each slack and multiplier also gets a spread: its error on problems left out of the fit.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qproxip._bridge.start_tables import encode
from qproxip.learning.samples import Sample

# Chosen on generated families, where more of any gained under 1%.
_MOST_COMPONENTS, _MOST_CENTRES, _MOST_RANK = 40, 250, 32
# A matrix's entries move together, so a sample of them tells as much as all.
_MOST_MATRIX_FEATURES = 1000
# Candidates, chosen by leave-one-out error: the Gaussians' squared width over the median squared
# distance between problems, and the ridge.
_WIDTHS = (0.25, 1.0, 4.0)
_RIDGES = np.logspace(-5, 2, 8)
# An entry that moves by less than this share of its size is the solver's rounding, not the family.
_STILL = 1e-6
# The data has unit variance in all, so a dense sample does not make every new problem look far.
_LEAST_DISTANCE = 0.2
# How many of the targets, and of the problems, choose those candidates.
_MOST_SAMPLED_TARGETS, _MOST_SAMPLED_PROBLEMS = 1500, 300


def _keys(matrix: tuple[Any, ...]) -> Any:
    """A number for each entry of one of the core's matrices, rising."""
    rows, columns, starts, indices, _ = matrix
    column = np.repeat(np.arange(columns), np.diff(np.frombuffer(starts, np.intc)).astype(int))
    return column * rows + np.frombuffer(indices, np.intc)


def _entries(matrix: tuple[Any, ...], keys: Any) -> Any:
    own = np.append(_keys(matrix), np.iinfo(np.int64).max)
    at = np.searchsorted(own, keys)
    return np.where(own[at] == keys, np.append(matrix[4], 0)[at], 0)


def _features(samples: Sequence[Sample]) -> tuple[Any, Any]:
    """The part, row and column of each entry of the data that varies, and a table of values."""
    places, tables = [], []
    for number, parts in enumerate(zip(*(sample.data for sample in samples), strict=True)):
        first = parts[0]
        if isinstance(first, tuple):
            others = [part for part in parts[:: -(len(parts) // 8 + 1)] if part is not first]
            keys = np.unique(np.concatenate([_keys(part) for part in (first, *others)]))
            moves = sum(_entries(part, keys) != _entries(first, keys) for part in others)
            keys = keys[np.flatnonzero(moves)]
            keys = keys[:: keys.size // _MOST_MATRIX_FEATURES + 1]
            table = np.array([_entries(part, keys) if keys.size else keys for part in parts])
            column, row = np.divmod(keys, max(first[0], 1))
        else:
            row = np.flatnonzero(sum(part != first for part in parts if part is not first))
            table, column = np.array([part[row] for part in parts]), 0 * row
        places.append([np.full(row.size, number), row, column])
        tables.append(table)
    # The cost's first entry stands in where nothing varies.
    places.append([np.array([place]) for place in (1, 0, 0)])
    tables.append(np.zeros((len(samples), 1)))
    return np.hstack(places), np.hstack(tables)


def _standardised(table: Any) -> tuple[Any, Any, Any]:
    """An absent limit counts as its mean."""
    finite = np.isfinite(table)
    counts = np.maximum(finite.sum(axis=0), 1)
    offset = np.where(finite, table, 0).sum(axis=0) / counts
    centred = np.where(finite, table - offset, 0)
    deviation = np.sqrt(np.sum(centred**2, axis=0) / counts)
    moves = deviation > 1e-12 * np.abs(offset)
    scale = moves / np.where(moves, deviation, 1) / np.sqrt(max(moves.sum(), 1))
    return centred * scale, offset, scale


def _directions(table: Any, most: int) -> Any:
    """The leading right singular vectors, as columns, through the smaller Gram matrix."""
    wide = table.shape[1] > len(table)
    squares, vectors = np.linalg.eigh(table @ table.T if wide else table.T @ table)
    kept = np.flatnonzero(squares > 1e-12 * squares[-1])[::-1][:most]
    if not kept.size:
        return np.zeros((table.shape[1], 1))
    return table.T @ (vectors[:, kept] / np.sqrt(squares[kept])) if wide else vectors[:, kept]


def _squared_distances(a: Any, b: Any) -> Any:
    return np.maximum(np.sum(a**2, axis=1)[:, None] + np.sum(b**2, axis=1) - 2 * a @ b.T, 0)


class _Ridge:
    """One width of Gaussians, with the ridge of least leave-one-out error on `sampled_targets`."""

    def __init__(
        self, u: Any, distances: Any, centres: Any, bandwidth: float, sampled_targets: Any
    ) -> None:
        gaussians, count = np.exp(-distances / bandwidth), len(u)
        squares, vectors = np.linalg.eigh(gaussians[centres])
        kept = squares > 1e-6 * squares[-1]
        # In these coordinates the ridge is the kernel's own norm.
        whitening = vectors[:, kept] / np.sqrt(squares[kept])
        inputs = np.hstack([u, gaussians])
        self.bandwidth, self.centre = bandwidth, inputs.mean(axis=0)
        self.inputs = inputs - self.centre
        design = np.hstack([self.inputs[:, : u.shape[1]], self.inputs[:, u.shape[1] :] @ whitening])
        left, sizes, right = np.linalg.svd(design, full_matrices=False)
        to_inputs = np.vstack([right.T[: u.shape[1]], whitening @ right.T[u.shape[1] :]])
        projected = left.T @ sampled_targets
        some = slice(None, None, count // _MOST_SAMPLED_PROBLEMS + 1)
        self.error, chosen = np.inf, _RIDGES[-1]
        for ridge in _RIDGES:
            share = sizes**2 / (sizes**2 + ridge)
            freedom = np.maximum(1 - 1 / count - left**2 @ share, 1e-9)
            errors = (sampled_targets[some] - (left[some] * share) @ projected) / freedom[
                some, None
            ]
            if (error := np.sqrt(np.mean(errors**2, axis=0)).sum()) <= self.error:
                self.error, self.freedom, chosen = error, freedom, ridge
        self.solver = to_inputs * (sizes / (sizes**2 + chosen)) @ left.T


def fit_start(samples: Sequence[Sample]) -> dict[str, Any]:
    """The `start` of a policy file, from solved samples of one shape."""
    (n, m, _), count = samples[0].shape, len(samples)
    places, table = _features(samples)
    inputs, offset, scale = _standardised(table)
    components = _directions(inputs, _MOST_COMPONENTS)
    u = inputs @ components
    centres = np.unique(np.linspace(0, count - 1, _MOST_CENTRES).round().astype(int))
    distances = _squared_distances(u, u[centres])

    changes = np.array([sample.solution for sample in samples])
    mean = changes.mean(axis=0)
    changes -= mean
    deviation = np.sqrt(np.einsum("ij,ij->j", changes, changes) / count)
    moves = deviation > _STILL * (np.abs(mean) + np.median(np.abs(mean)))
    moves[deviation.argmax()] = True
    targets = np.flatnonzero(moves)
    unit = np.maximum(deviation[targets], 1e-100)
    changes = changes[:, targets] / unit

    sampled_targets = changes[:, :: targets.size // _MOST_SAMPLED_TARGETS + 1]
    typical = np.median(distances) + 1e-9
    fits = (_Ridge(u, distances, centres, width * typical, sampled_targets) for width in _WIDTHS)
    best = min(fits, key=lambda fit: fit.error)
    weights = best.solver @ changes
    fitted = best.inputs @ weights
    basis = _directions(fitted, _MOST_RANK)
    # Leaving a problem out changes its fitted value in closed form; the low rank then applies.
    left_out = changes - (changes - fitted) / best.freedom[:, None]
    changes -= left_out @ basis @ basis.T
    deviation[targets] = unit * np.sqrt(np.einsum("ij,ij->j", changes, changes) / count)
    weights, basis = weights @ basis, basis.T * unit
    mean[targets] -= best.centre @ weights @ basis

    distances[centres, np.arange(centres.size)] = np.inf
    beyond = np.maximum(np.sum(inputs**2, axis=1) - np.sum(u**2, axis=1), 0)
    usual = np.sqrt(np.mean(distances.min(axis=1) + beyond))
    return encode(
        samples[0].shape,
        {"bandwidth": best.bandwidth, "usual_distance": max(usual, _LEAST_DISTANCE)},
        dict(zip(("part", "row", "column"), places, strict=True))
        | {"offset": offset, "scale": scale, "components": components, "centres": u[centres].T}
        | {"weights": weights, "basis": basis, "targets": targets}
        | {"mean": mean, "spread": deviation[n + m :]},
    )

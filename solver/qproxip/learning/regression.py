"""Fits a start: kernel ridge regression from a problem's data to its solution.

The inputs are the principal components u of the data that varies. The prediction is linear in u
and in Gaussians around past problems, and has low rank so that it is cheaper than a Newton step.
Each slack and multiplier also gets a spread: its error on problems left out of the fit.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qproxip._bridge.start_tables import encode
from qproxip.learning.features import read_probes
from qproxip.learning.following import LEAST_PAIRS, fit_following
from qproxip.learning.samples import Sample

# Chosen on generated families, where more of any gained under 1%.
_MOST_COMPONENTS, _MOST_CENTRES, _MOST_RANK = 40, 250, 32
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
# Neighbours in time are alike, so errors are measured by leaving out a whole stretch of the past.
_STRETCHES = 8
# As in the core, a limit this many times the size of x is switched off.
_FAR = 1e6
# No input counts for more than this many standard deviations, so that one entry which hardly moved
# in the past cannot make a whole problem look new.
_MOST_DEVIATIONS = 8
# A part that never varied counts as the usual distance from the past if it changes by this share.
_USUAL_CHANGE = 0.02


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
                self.error, chosen = error, ridge
        self.solver = to_inputs * (sizes / (sizes**2 + chosen)) @ left.T

    def errors_left_out(self, residuals: Any) -> Any:
        """From the whole fit's residuals, those of fits without each stretch, in closed form."""
        count = len(residuals)
        errors = np.empty_like(residuals)
        for rows in np.array_split(np.arange(count), min(_STRETCHES, count)):
            influence = self.inputs[rows] @ self.solver[:, rows] + 1 / count
            errors[rows] = (
                np.linalg.inv((1 + 1e-9) * np.eye(rows.size) - influence) @ residuals[rows]
            )
        return errors


def _targets(mean: Any, deviation: Any) -> Any:
    """The entries of the solution that vary."""
    moves = deviation > _STILL * (np.abs(mean) + np.median(np.abs(mean)))
    moves[deviation.argmax()] = True
    return np.flatnonzero(moves)


def _root_mean_square(table: Any) -> Any:
    return np.sqrt(np.einsum("ij,ij->j", table, table) / len(table))


def _usual_distance(inputs: Any, u: Any, centres: Any) -> float:
    """From a past problem to the nearest other one."""
    distances = _squared_distances(u, u[centres])
    distances[centres, np.arange(centres.size)] = np.inf
    beyond = np.maximum(np.sum(inputs**2, axis=1) - np.sum(u**2, axis=1), 0)
    return max(float(np.sqrt(np.mean(distances.min(axis=1) + beyond))), _LEAST_DISTANCE)


def _regress(u: Any, centres: Any, changes: Any) -> tuple[_Ridge, Any, Any, Any]:
    """The fit, its weights and basis, and its predictions of problems that it did not see."""
    distances = _squared_distances(u, u[centres])
    sampled_targets = changes[:, :: changes.shape[1] // _MOST_SAMPLED_TARGETS + 1]
    typical = np.median(distances) + 1e-9
    fits = (_Ridge(u, distances, centres, width * typical, sampled_targets) for width in _WIDTHS)
    best = min(fits, key=lambda fit: fit.error)
    weights = best.solver @ changes
    fitted = best.inputs @ weights
    basis = _directions(fitted, _MOST_RANK)
    left_out = changes - best.errors_left_out(changes - fitted)
    return best, weights @ basis, basis.T, left_out @ basis @ basis.T


def fit_start(samples: Sequence[Sample]) -> dict[str, Any]:
    """The `start` of a policy file, from solved samples of one shape, the oldest first."""
    shape, count = samples[0].shape, len(samples)
    solutions = np.array([sample.solution for sample in samples])
    far = _FAR * (1 + np.abs(solutions[:, : shape[0]]).max())
    inputs, sentinels = read_probes(samples, far)
    components = _directions(inputs.departures, _MOST_COMPONENTS)
    u = inputs.departures @ components
    centres = np.unique(np.linspace(0, count - 1, _MOST_CENTRES).round().astype(int))
    usual_distance = _usual_distance(inputs.departures, u, centres)
    sentinels = sentinels._replace(scale=sentinels.scale * usual_distance / _USUAL_CHANGE)

    mean, spread = solutions.mean(axis=0), solutions.std(axis=0)
    targets = _targets(mean, spread)
    values, unit = solutions[:, targets], np.maximum(spread[targets], 1e-100)
    del solutions
    ridge, weights, basis, unseen = _regress(u, centres, (values - mean[targets]) / unit)
    regressed, basis = mean[targets] + unit * unseen, basis * unit
    mean[targets] -= ridge.centre @ weights @ basis

    def spread_with(errors: Any) -> Any:
        """Of the slacks and the multipliers."""
        every = spread.copy()
        every[targets] = errors
        return every[shape[0] + shape[1] :]

    tables = {
        **inputs.tables(),
        **sentinels.tables("sentinel_"),
        "bandwidth": ridge.bandwidth,
        "usual_distance": usual_distance,
        "far": far,
        "largest_input": _MOST_DEVIATIONS / np.sqrt(max(int(np.count_nonzero(inputs.scale)), 1)),
        "components": components,
        "centres": u[centres].T,
        "weights": weights,
        "basis": basis,
        "targets": targets,
        "mean": mean,
        "spread": spread_with(_root_mean_square(values - regressed)),
    }
    if count > LEAST_PAIRS:
        following, errors = fit_following(values, regressed, targets, shape)
        tables |= following | {"following_spread": spread_with(errors)}
    return encode(shape, tables)

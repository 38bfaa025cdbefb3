"""Finds which entry of the previous solution each entry follows, and how far to trust that.

Where a horizon rolls, today's first hour was yesterday's second. Each entry's source is the entry
of its own kind that was nearest to it one problem earlier. The prediction is then a blend of that
source and the regression, with shares fitted entry by entry.
"""

from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from qproxip.learning.samples import Shape

# With fewer pairs of neighbouring problems, some entry of the many matches by chance.
LEAST_PAIRS = 12
# The search reads only the latest pairs.
_SEARCHED_PAIRS = 160
# An entry and its source have nearly the same mean. So entries are sorted by their means, and each
# block of them is compared with this many more on either side, which takes linear time.
_BLOCK, _REACH = 512, 512
# Another entry replaces an entry's own previous value if it has under this share of the error.
_CLEARLY_BETTER = 0.7
# Pulls the shares towards the regression alone, with the weight of this many problems.
_PRIOR = 1.0


def _kinds(shape: Shape) -> list[int]:
    """Where each kind of entry begins in a flat solution, and where the last one ends."""
    variables, equalities, inequalities = shape
    limits = variables, variables, inequalities
    return list(accumulate((0, variables, equalities, *limits, *limits)))


def _nearest(now: Any, before: Any) -> Any:
    """For each row of `now`, the row of `before` that it follows."""
    pairs = now.shape[1]
    means_now, means_before = now.mean(axis=1), before.mean(axis=1)
    order = np.argsort(means_now + means_before, kind="stable")
    sources = np.arange(len(now))
    for first in range(0, len(now), _BLOCK):
        rows, near = (
            order[first : first + _BLOCK],
            order[max(first - _REACH, 0) : first + _BLOCK + _REACH],
        )
        # Large means would cancel in the products, so they are compared apart.
        ours, theirs = now[rows] - means_now[rows, None], before[near] - means_before[near, None]
        errors = np.subtract.outer(means_now[rows], means_before[near]) ** 2
        errors += np.mean(theirs**2, axis=1) - ours @ (2 / pairs * theirs.T)
        sources[rows] = near[errors.argmin(axis=1)]
    error, own_error = (np.sum((now - guess) ** 2, axis=1) for guess in (before[sources], before))
    return np.where(error < _CLEARLY_BETTER * own_error, sources, np.arange(len(now)))


def _sources(values: Any, targets: Any, shape: Shape) -> Any:
    """Each target's source, as a column of `values`."""
    latest = values[-_SEARCHED_PAIRS - 1 :]
    sources = np.arange(targets.size)
    for first, end in pairwise(np.searchsorted(targets, _kinds(shape))):
        series = np.ascontiguousarray(latest[:, first:end].T)
        sources[first:end] = first + _nearest(series[:, 1:], series[:, :-1])
    return sources


def _mean_product(a: Any, b: Any) -> Any:
    return np.einsum("ij,ij->j", a, b) / len(a)


def fit_following(
    values: Any, regressed: Any, targets: Any, shape: Shape
) -> tuple[dict[str, Any], Any]:
    """The tables, and each target's usual error.

    `values` holds the targets of each solution, in order. `regressed` holds the regression's
    prediction of them, by fits that did not see them.
    """
    sources, mean = _sources(values, targets, shape), values.mean(axis=0)
    wanted, regression, previous = (
        values[1:] - mean,
        regressed[1:] - mean,
        values[:-1, sources] - mean,
    )

    # Least squares in the two shares, each held between 0 and 1.
    prior = _PRIOR / len(wanted) * _mean_product(wanted - previous, wanted - previous) + 1e-200
    rr, pp = (
        _mean_product(regression, regression) + prior,
        _mean_product(previous, previous) + prior,
    )
    rw, pw = _mean_product(regression, wanted) + prior, _mean_product(previous, wanted)
    rp = _mean_product(regression, previous)
    free = (pw - rp * (rw / rr)) / np.maximum(pp - rp * (rp / rr), 1e-12 * pp)
    regression_share = np.clip((rw - rp * np.clip(free, 0, 1)) / rr, 0, 1).astype(np.float32)
    previous_share = np.clip((pw - rp * regression_share) / pp, 0, 1).astype(np.float32)

    wanted -= regression_share * regression + previous_share * previous
    tables = {
        "sources": targets[sources],
        "regression_share": regression_share,
        "previous_share": previous_share,
        "intercept": mean - mean * regression_share - mean * previous_share,
    }
    return tables, np.sqrt(_mean_product(wanted, wanted))

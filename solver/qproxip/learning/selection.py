"""Chooses the past problems that a fit can use, and says why it leaves the others out."""

from collections import Counter, defaultdict, deque
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from qproxip.learning.samples import Sample, Shape

# The most recent problems that a fit uses. More would add time, but little accuracy.
MOST_SAMPLES = 2000
# A solution is an outlier if it is this many times further from the usual one than all but this
# share of them are. Least squares would bend the whole fit towards it.
_OUTLYING, _OUTLYING_SHARE = 30, 0.1
_MOST_COMPARED_ENTRIES = 2000


@dataclass(frozen=True)
class Selection:
    samples: list[Sample]
    unsolved: int
    left_out: dict[str, str]  # the reason for each label


def _are_outliers(samples: list[Sample]) -> list[bool]:
    variables, _, inequalities = samples[0].shape
    limits = 2 * variables + inequalities
    found = np.zeros(len(samples), bool)
    # x, y and the limits' multipliers, each of which has units of its own.
    for part in (slice(variables), slice(variables, -2 * limits), slice(-limits, None)):
        columns = [sample.solution[part] for sample in samples if sample.solution is not None]
        stride = columns[0].size // _MOST_COMPARED_ENTRIES + 1
        table = np.array([column[::stride] for column in columns])
        usual = np.median(table, axis=0)
        distances = np.linalg.norm(table - usual, axis=1)
        ordinary = np.quantile(distances, 1 - _OUTLYING_SHARE, method="lower")
        found |= distances > _OUTLYING * (ordinary + np.linalg.norm(usual)) + 1e-6
    return list(found)


def select(samples: Iterable[Sample]) -> Selection:
    """The latest solved ones of the commonest shape, without outliers."""
    latest = defaultdict[Shape, deque[Sample]](lambda: deque(maxlen=MOST_SAMPLES))
    shapes, unsolved = dict[str, Shape](), 0
    counts = Counter[Shape]()
    for sample in samples:
        if sample.solution is None:
            unsolved += 1
            continue
        shapes[sample.label] = sample.shape
        counts[sample.shape] += 1
        latest[sample.shape].append(sample)
    if not counts:
        return Selection([], unsolved, {})
    commonest = counts.most_common(1)[0][0]
    left_out = {
        label: "having {} variables, {} equalities and {} inequalities".format(*shape)
        for label, shape in shapes.items()
        if shape != commonest
    }
    kept, family = [], list(latest[commonest])
    for sample, is_outlier in zip(family, _are_outliers(family), strict=True):
        if is_outlier:
            left_out[sample.label] = "a solution far from all others"
        else:
            kept.append(sample)
    return Selection(kept, unsolved, left_out)

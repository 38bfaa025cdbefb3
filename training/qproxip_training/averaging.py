"""Averages a noisy optimiser's iterates.

A slight change of any action changes one solve's work by some 6%, in no predictable direction. On
a few problems, the iterates then wander around the best weights, and their average lies nearer.
"""

from typing import Any

import numpy as np

Layers = list[dict[str, Any]]


def averaged(average: Any, latest: Any, count: int) -> Any:
    """With the iterate of this number, from 1. Each counts by the square of its number."""
    share = 3 / (count + 2)
    return ((1 - share) * np.array(average) + share * np.array(latest)).tolist()


def averaged_layers(average: Layers | None, latest: Layers, count: int) -> Layers:
    if average is None:
        return latest
    return [
        {key: averaged(old[key], new[key], count) for key in new}
        for old, new in zip(average, latest, strict=True)
    ]


def halfway(first: Layers, last: Layers) -> Layers:
    """A policy that was fine-tuned, with half of its change."""
    return [
        {key: ((np.array(old[key]) + new[key]) / 2).tolist() for key in new}
        for old, new in zip(first, last, strict=True)
    ]

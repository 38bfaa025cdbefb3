"""A made-up power system's map and weather, for the generators of energy models."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from qproxip_training.problems.planting import Rng

HOURS_A_YEAR = 8760
_REGIONS = 3


def drift(rng: Rng, count: int, width: int, memory: float) -> Any:
    """Series of unit variance, each keeping `memory` of its last value."""
    series = rng.standard_normal((count, width))
    for t in range(1, count):
        series[t] = memory * series[t - 1] + np.sqrt(1 - memory**2) * series[t]
    return series


def network(rng: Rng, buses: int) -> Any:
    """The incidence of lines that join each bus to its nearest earlier ones."""
    places = rng.random((buses, 2))
    ends = [
        (bus, other)
        for bus in range(1, buses)
        for other in np.argsort(np.hypot(*(places[:bus] - places[bus]).T))[: 1 + bus % 2]
    ]
    rows, signs = np.repeat(np.arange(len(ends)), 2), np.tile([1.0, -1.0], len(ends))
    return sp.csr_matrix((signs, (rows, np.ravel(ends))))


class Weather(NamedTuple):
    """Shares of the peak, with a row for each hour and a column for each bus."""

    load: Any
    wind: Any
    sun: Any


def weather(rng: Rng, hours: int, buses: int) -> Weather:
    """The buses of a region share their weather. A longer horizon extends a shorter one."""
    region = rng.integers(_REGIONS, size=buses)
    siting = rng.uniform(0.8, 1, (2, buses))
    clock = np.arange(hours)[:, None] + 24 * rng.integers(365)
    demand, gusts, clouds = np.split(drift(rng, hours, 3 * _REGIONS, 0.97), 3, axis=1)
    day = np.sin(2 * np.pi * (clock - 6) / 24)
    winter = np.cos(2 * np.pi * clock / HOURS_A_YEAR)
    weekend = clock // 24 % 7 > 4
    load = 0.7 + 0.15 * day + 0.05 * winter + 0.04 * demand[:, region] - 0.05 * weekend
    wind = siting[0] / (1 + np.exp(0.8 - 0.3 * winter - 1.5 * gusts[:, region]))
    clearness = np.clip(0.75 - 0.15 * winter + 0.15 * clouds[:, region], 0.1, 1)
    sun = siting[1] * np.maximum(day, 0) * clearness
    # Modellers round their profiles, which also makes the nights exactly zero.
    return Weather(*(np.round(profile, 3) for profile in (load, wind, sun)))

"""Problems that repeat: one model, again and again with new numbers. Each takes a rough size."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

import qproxip
from qproxip import Problem
from qproxip_training.problems.families import FAMILIES
from qproxip_training.problems.grids import drift, network
from qproxip_training.problems.planting import Rng, log_uniform
from qproxip_training.problems.rolling import least_risk, tracking, with_bounds_as_rows

_PRICE_OF_SHEDDING = 2000.0


def dispatch(rng: Rng, size: int, count: int, hours: int = 1, rolls: bool = False) -> list[Problem]:
    """The cheapest output of a grid's plants, `hours` at a time, as load, wind and sun change.

    Each hour's variables are the plants' output, the load that is shed, the lines' flows and the
    buses' angles. Joined hours limit how fast the fuelled plants may ramp. A problem begins where
    the one before ended, or if it `rolls`, an hour after that one began.
    """
    buses = max(5, size // (5 * hours))
    lines, plants = network(rng, buses), max(6, int(buses * rng.uniform(0.6, 1.5)))
    count_lines, kind = lines.shape[0], np.append([0, 0, 0], rng.choice([0, 0, 1, 2], plants - 3))
    fuelled, peak = kind == 0, rng.uniform(20, 200, buses)
    capacity = rng.uniform(0.2, 2, plants)
    capacity *= rng.uniform(1.1, 1.5) * peak.sum() / capacity[fuelled].sum()
    sites = sp.csr_matrix(
        (np.ones(plants), (rng.integers(buses, size=plants), range(plants))), (buses, plants)
    )
    physics = -sp.diags(rng.uniform(500, 3000, count_lines)) @ lines[:, 1:]
    A = sp.bmat(
        [[sites, sp.eye(buses), -lines.T, None], [None, None, sp.eye(count_lines), physics]]
    )
    rating = rng.uniform(1, 4, count_lines) * rng.uniform(80, 200)
    free = np.full(buses - 1, np.inf)
    q = np.concatenate(
        [
            fuelled * rng.uniform(10, 120, plants),
            np.full(buses, _PRICE_OF_SHEDDING),
            0 * rating,
            np.zeros(buses - 1),
        ]
    )
    curvature = np.zeros(q.size)
    curvature[:plants] = (
        fuelled
        * rng.uniform(1, 30, plants)
        / capacity
        * (rng.random(plants) < rng.choice([0.3, 1]))
    )
    ramps = sp.kron(
        sp.eye(hours - 1, hours, k=1) - sp.eye(hours - 1, hours),
        sp.eye(q.size, format="csr")[np.flatnonzero(fuelled)],
    )
    fixed: dict[str, Any] = {
        "P": sp.csc_matrix(sp.diags(np.tile(curvature, hours))),
        "q": np.tile(q, hours),
        "G": sp.csc_matrix(sp.vstack([ramps, -ramps])),
        "h": np.tile(0.2 * capacity[fuelled], 2 * (hours - 1)),
        "A": sp.csc_matrix(sp.kron(sp.eye(hours), A)),
        "lb": np.tile(np.concatenate([np.zeros(plants + buses), -rating, -free]), hours),
    }

    firsts = np.arange(count) * (1 if rolls else hours)
    clock = np.arange(firsts[-1] + hours)[:, None]
    day = np.sin(2 * np.pi * (clock - 6) / 24)
    regions, noise = rng.integers(3, size=buses), rng.choice([0, 0.01])
    weather = drift(rng, clock.size, 6, 0.97)
    load = peak * (0.7 + 0.15 * day + 0.05 * weather[:, regions] - 0.05 * (clock // 24 % 7 > 4))
    load *= 1 + noise * rng.standard_normal(load.shape)
    wind = 1 / (1 + np.exp(1 - 1.5 * weather[:, 3 + np.arange(plants) % 2]))
    sun = np.maximum(day, 0) * np.clip(0.8 + 0.15 * weather[:, 5:], 0.1, 1)
    available = capacity * np.choose(kind, [np.ones_like(wind), 0.5 * wind, 0.5 * sun + 0 * wind])
    ub = np.hstack([available, load, np.tile(np.append(rating, free), (clock.size, 1))])
    b = np.hstack([load, np.zeros((clock.size, count_lines))])
    windows = (slice(first, first + hours) for first in firsts)
    return [Problem(**fixed, b=b[window].flatten(), ub=ub[window].flatten()) for window in windows]


def scenarios(rng: Rng, size: int, count: int, memory: float = 0.0) -> list[Problem]:
    """A generated model whose costs and right-hand sides follow a few factors, with some noise.

    The right-hand sides are those of a moved solution, so each problem is feasible.
    """
    models = [*FAMILIES, *["activity_model"] * 5, "production", "network"]
    p = FAMILIES[models[rng.integers(len(models))]](rng, size).checked()
    x = qproxip.solve(p, policy="mehrotra").x
    factors, strength = (
        drift(rng, count, int(rng.integers(2, 9)), memory),
        log_uniform(rng, 0.02, 0.2),
    )

    def moved(values: Any) -> Any:
        loadings = rng.standard_normal((factors.shape[1], values.size)) / np.sqrt(factors.shape[1])
        noise = rng.uniform(0, 0.3) * rng.standard_normal((count, values.size))
        return values * np.exp(strength * (factors @ loadings + noise))

    points, room = np.clip(moved(x), p.lb, p.ub), np.maximum(p.h - p.G @ x, 0)
    room = moved(room + strength * (abs(p.G) @ np.abs(x)) * (rng.random(room.size) < 0.5))
    # A cost on an unbounded variable only rises, or the problem would often be unbounded.
    change = moved(p.q) - p.q
    open_ended = np.isinf(p.ub) & (p.P.diagonal() == 0)
    costs = p.q + np.where(open_ended, np.abs(change) * np.isfinite(p.lb), change)
    return [
        replace(p, q=q, h=p.G @ point + slack, b=p.A @ point)
        for q, point, slack in zip(costs, points, room, strict=True)
    ]


def unrelated(rng: Rng, size: int, count: int) -> list[Problem]:
    """One matrix, with costs and demands so different that no solution says much of another."""
    rows = size // 3
    A = sp.csc_matrix(sp.random(rows, size, min(4 / rows, 1), rng=rng) + sp.eye(rows, size))

    def wild() -> Any:
        return np.exp(2 * rng.standard_normal(size) + rng.standard_normal())

    return [Problem(None, wild(), A=A, b=A @ wild(), lb=np.zeros(size)) for _ in range(count)]


def _rolling_dispatch(rng: Rng, size: int, count: int) -> list[Problem]:
    return dispatch(rng, size, count, int(rng.choice([8, 12, 24])), rolls=True)


REPEATING: dict[str, Callable[[Rng, int, int], list[Problem]]] = {
    "dispatch": dispatch,
    "day_ahead": lambda rng, size, count: dispatch(rng, size, count, int(rng.choice([4, 8, 12]))),
    "scenarios": scenarios,
    "time_series": lambda rng, size, count: scenarios(rng, size, count, rng.uniform(0.7, 0.99)),
    "rolling_dispatch": _rolling_dispatch,
    "bounds_as_rows": lambda *given: list(map(with_bounds_as_rows, _rolling_dispatch(*given))),
    "least_risk": least_risk,
    "tracking": tracking,
    "unrelated": unrelated,
}

"""Problems with the habits of hand-built models, whose solution is not planted."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from qproxip import Problem
from qproxip_training.problems.planting import Rng, log_uniform, scattered


def _heavy_tailed(rng: Rng, count: int, decades: float, share: float) -> Any:
    """Positive values, of which all but `share` are zero."""
    return 10 ** (decades * rng.standard_normal(count)) * (rng.random(count) < share)


def _coefficients(rng: Rng, size: int) -> Any:
    """Mostly ones, as in balances; some rows have one sign alone, as in budgets."""
    rows = max(3, int(size * rng.uniform(0.2, 0.9)))
    band = min(log_uniform(rng, 0.05, 0.8), 80 / size)
    matrix = sp.csr_matrix(scattered(rng, rows, size, log_uniform(rng, 1.5, 6), band))
    budget = np.repeat(rng.random(rows) < rng.uniform(0, 0.6), np.diff(matrix.indptr))
    sizes = _heavy_tailed(rng, matrix.nnz, rng.uniform(0.2, 1.2), rng.uniform(0.1, 1))
    matrix.data = np.where(budget, 1, np.sign(matrix.data)) * np.where(sizes > 0, sizes, 1)
    return matrix


def activity_model(rng: Rng, size: int) -> Problem:
    """Activities with costs, balances and budgets, some with a quadratic cost too.

    One point is feasible and another bounds the cost, but neither is optimal. As in real models,
    the feasible set may have no interior and the optimal set no bound.
    """
    matrix = _coefficients(rng, size)
    rows, unit = matrix.shape[0], log_uniform(rng, 1, 1e4)
    x = unit * _heavy_tailed(rng, size, rng.uniform(0.2, 1.2), rng.uniform(0.15, 0.9))
    equal = rng.random(rows) < rng.choice([0.1, 0.4, 0.7, 1.0])
    slack = unit * _heavy_tailed(rng, rows, 1, rng.uniform(0.2, 1))
    kind = rng.random(size)
    free, capped = kind < rng.choice([0, 0, 0.05]), kind > 1 - rng.choice([0, 0, 0.1, 0.6])
    ub = np.where(capped, x + unit * _heavy_tailed(rng, size, 1, 0.95), np.inf)

    price = _heavy_tailed(rng, rows, rng.uniform(0.2, 1), log_uniform(rng, 0.02, 0.8))
    price *= np.where(equal, rng.choice([-1, 1], rows), 1)
    margin = _heavy_tailed(rng, size, rng.uniform(0.2, 1), log_uniform(rng, 0.1, 1))
    q = margin * ~free * np.where(capped, rng.choice([-1, 1], size), 1) - matrix.T @ price

    curved = int(size * log_uniform(rng, 0.02, 0.6)) * int(rng.integers(2))
    P: Any = sp.csc_matrix((size, size))
    if curved > 1:
        root = scattered(rng, curved, curved, 1.5, min(0.2, 20 / curved))
        P = sp.block_diag([root.T @ root, P[curved:, curved:]], "csc")
        P = P * log_uniform(rng, 1e-3, 10)
    value = matrix @ x
    G, A = matrix[~equal].tocsc(), matrix[equal].tocsc()
    return Problem(
        P, q, G, (value + slack)[~equal], A, value[equal], np.where(free, -np.inf, 0), ub
    )


def uncosted_model(rng: Rng, size: int) -> Problem:
    """An activity model in which few activities have a cost, and no price is planted.

    The rows' prices follow from chains of other rows, so the costs say little about their size.
    """
    model = activity_model(rng, size)
    costs = _heavy_tailed(rng, size, rng.uniform(0.1, 0.8), log_uniform(rng, 0.02, 0.8))
    return replace(model, q=costs * np.isfinite(np.asarray(model.lb)))


def process_model(rng: Rng, size: int) -> Problem:
    """Processes turn raw materials, through tiers of other goods, into products that are in demand.

    Only the raw materials have costs and only the products have demands, so amounts and prices
    compound from tier to tier. The processes share plants that are nearly full.
    """
    goods = max(6, int(size / rng.uniform(1.5, 4)))
    tiers = int(rng.integers(3, min(goods, 16)))
    tier = np.arange(goods) * tiers // goods
    made = np.append(np.arange(goods), rng.integers(goods, size=max(size - goods, 1)))
    count = made.size

    # Each process uses a few goods that lie near its own place in the tier below.
    user = np.repeat(np.flatnonzero(tier[made] > 0), rng.integers(1, 4))
    near = made[user] - goods // tiers + rng.integers(-8, 9, user.size)
    below = np.searchsorted(tier, [tier[made[user]] - 1, tier[made[user]]])
    used = np.clip(near, below[0], below[1] - 1)
    amounts = _heavy_tailed(rng, user.size, rng.uniform(0.1, 0.5), 1) * rng.uniform(0.3, 0.9)
    makes = sp.csc_matrix((np.ones(count), (made, np.arange(count))))
    net = sp.csc_matrix(makes - sp.csc_matrix((amounts, (used, user)), shape=makes.shape))

    # The plan that uses the first process for each good is feasible.
    demand = (tier == tiers - 1) * _heavy_tailed(rng, goods, 0.5, 1) * log_uniform(rng, 1, 1e3)
    plan = np.append(spsolve(net[:, :goods], demand), np.zeros(count - goods))
    plants = abs(scattered(rng, max(2, goods // 4), count, 1, min(0.3, 40 / count)))
    capacity = plants @ plan * (1 + log_uniform(rng, 1e-3, 0.3))
    q = (tier[made] == 0) * _heavy_tailed(rng, count, 0.5, 1)
    curvature = q / (plan + plan.mean()) * rng.choice([0, 0, 1])
    exact = rng.random(goods) < rng.uniform(0.3, 1)
    rows = sp.csr_matrix(net)
    G = sp.vstack([plants, -rows[~exact]], "csc")
    h = np.append(capacity, -demand[~exact])
    P = sp.diags(curvature, format="csc")
    return Problem(P, q, G, h, rows[exact].tocsc(), demand[exact], np.zeros(count))

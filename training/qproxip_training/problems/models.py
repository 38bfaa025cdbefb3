"""Problems with the habits of hand-built models, whose solution is not planted."""

from typing import Any

import numpy as np
import scipy.sparse as sp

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

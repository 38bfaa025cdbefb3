"""Sparse and structured problems of the kinds that users bring. Each takes a rough size."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from qproxip import Problem
from qproxip_training.problems.models import activity_model
from qproxip_training.problems.planting import Rng, log_uniform, planted, scattered


def _diagonal(values: Any) -> Any:
    return sp.csc_matrix(sp.diags(values))


def control(rng: Rng, size: int) -> Problem:
    """Steers a linear system to rest, within limits that one simulated trajectory meets."""
    states = int(rng.integers(2, 11))
    inputs, horizon = max(1, states // 2), max(3, int(size / (1.5 * states)))
    F = np.eye(states) + 0.2 * rng.standard_normal((states, states)) / np.sqrt(states)
    F *= rng.uniform(0.95, 1.0) / np.abs(np.linalg.eigvals(F)).max()
    B = 0.3 * rng.standard_normal((states, inputs))
    path = [rng.standard_normal(states) * log_uniform(rng, 1, 10)]
    for _ in range(horizon):
        path.append(F @ path[-1])
    stage = np.hstack([-B, np.eye(states)])
    before = np.hstack([np.zeros((states, inputs)), -F])
    A = sp.kron(sp.eye(horizon), stage, "csc") + sp.kron(sp.eye(horizon, k=-1), before, "csc")
    b = np.concatenate([path[1], np.zeros(states * (horizon - 1))])
    weights = np.concatenate(
        [np.full(inputs, log_uniform(rng, 1e-3, 1)), rng.uniform(0, 10, states)]
    )
    reach = np.abs(path[1:]).max(axis=0) * rng.uniform(1.01, 1.5, states)
    limit = np.tile(np.concatenate([rng.uniform(0.1, 1, inputs), reach]), horizon)
    P = _diagonal(np.tile(weights, horizon))
    return Problem(P, np.zeros(limit.size), A=A, b=b, lb=-limit, ub=limit)


def portfolio(rng: Rng, size: int) -> Problem:
    """Long-only mean-variance allocation under a factor model."""
    factors = max(2, min(size // 10, 25))
    loadings = rng.standard_normal((factors, size)) * (rng.random((factors, size)) < 0.4)
    risk = log_uniform(rng, 0.1, 10)
    P = _diagonal(risk * np.concatenate([rng.uniform(0, np.sqrt(factors), size), np.ones(factors)]))
    A = np.block([[loadings, -np.eye(factors)], [np.ones(size), np.zeros(factors)]])
    free, cap = np.full(factors, np.inf), np.full(size, log_uniform(rng, 2 / size, 1))
    return Problem(
        P,
        np.concatenate([-rng.standard_normal(size), np.zeros(factors)]),
        A=sp.csc_matrix(A),
        b=np.concatenate([np.zeros(factors), [1]]),
        lb=np.concatenate([np.zeros(size), -free]),
        ub=np.concatenate([cap, free]),
    )


def lasso(rng: Rng, size: int) -> Problem:
    """Least squares with an l1 penalty, in the coefficients' two signs and the residuals."""
    features = max(3, int(size * rng.uniform(0.1, 0.4)))
    samples = max(3, size - 2 * features)
    X = scattered(rng, samples, features, rng.uniform(3, 10), min(1, 200 / size))
    truth = rng.standard_normal(features) * (rng.random(features) < 0.3)
    b = X @ truth + 0.3 * rng.standard_normal(samples)
    penalty = log_uniform(rng, 0.005, 0.5) * np.abs(X.T @ b).max()
    signed = np.arange(2 * features + samples) < 2 * features
    A = sp.hstack([X, -X, sp.eye(samples)], "csc")
    return Problem(
        _diagonal(1.0 * ~signed), penalty * signed, A=A, b=b, lb=np.where(signed, 0, -np.inf)
    )


def svm(rng: Rng, size: int) -> Problem:
    """A soft-margin linear classifier."""
    features = max(2, min(int(size * rng.uniform(0.05, 0.3)), 60))
    samples = max(4, size - features)
    X = scattered(rng, samples, features, rng.uniform(2, 6) * samples / features)
    label = np.sign(X @ rng.standard_normal(features) + 0.7 * rng.standard_normal(samples))
    weight = np.arange(features + samples) < features
    G = sp.hstack([_diagonal(-label) @ X, -sp.eye(samples)], "csc")
    q, lb = log_uniform(rng, 0.1, 100) * ~weight, np.where(weight, -np.inf, 0)
    return Problem(_diagonal(1.0 * weight), q, G, -np.ones(samples), lb=lb)


def network(rng: Rng, size: int) -> Problem:
    """Minimum-cost flow, some arcs congested. Its balance rows are dependent."""
    nodes = max(4, int(size / rng.uniform(2.5, 6)))
    tail = np.concatenate([np.arange(nodes), rng.integers(nodes, size=max(size - nodes, 1))])
    arcs = np.arange(tail.size)
    head = (tail + rng.integers(1, max(2, int(np.sqrt(nodes))) + 1, arcs.size)) % nodes
    entries = np.repeat([1.0, -1.0], arcs.size), (np.concatenate([tail, head]), np.tile(arcs, 2))
    A = sp.csc_matrix(entries, shape=(nodes, arcs.size))
    flow = rng.integers(1, 100, arcs.size) * (rng.random(arcs.size) < 0.5) * 1.0
    capacity = np.where(rng.random(arcs.size) < 0.6, flow + rng.integers(1, 50, arcs.size), np.inf)
    congestion = rng.random(arcs.size) * (rng.random(arcs.size) < rng.choice([0, 0.1, 1]))
    cost = rng.integers(1, 100, arcs.size) * 1.0
    return Problem(_diagonal(congestion), cost, A=A, b=A @ flow, lb=0 * flow, ub=capacity)


def _planted_sparse(rng: Rng, size: int, P: Any) -> Problem:
    rows = max(3, int(size * rng.uniform(0.25, 0.9)))
    band = min(log_uniform(rng, 0.03, 0.5), 60 / size)
    matrix = sp.csr_matrix(scattered(rng, rows, size, rng.uniform(2, 5), band))
    matrix.data *= 10 ** (rng.uniform(0, 1.5) * rng.uniform(-1, 1, matrix.nnz))
    equalities = int(rows * rng.uniform(0.1, 1))
    return planted(
        rng,
        P,
        matrix[equalities:].tocsc(),
        matrix[:equalities].tocsc(),
        active=rng.uniform(0.4, 0.75),
        lower=rng.choice([1.0, 0.95]),
        upper=rng.choice([0.0, 0.2, 1.0]),
        degenerate=rng.choice([0.0, 0.1, 0.3]),
        spread=rng.uniform(0, 2.5),
    )[0]


def degenerate_lp(rng: Rng, size: int) -> Problem:
    """A sparse LP with more active limits than it needs, some with no multiplier."""
    return _planted_sparse(rng, size, sp.csc_matrix((size, size)))


def sparse_qp(rng: Rng, size: int) -> Problem:
    """The same constraints, with a low-rank quadratic cost on some of the variables."""
    curved = max(2, int(size * log_uniform(rng, 0.05, 1)))
    root = scattered(
        rng, max(1, int(curved * rng.uniform(0.3, 1))), curved, 1.5, min(0.1, 30 / curved)
    )
    P = sp.block_diag([root.T @ root, sp.csc_matrix((size - curved, size - curved))], "csc")
    return _planted_sparse(rng, size, P * log_uniform(rng, 1e-2, 1e2))


def production(rng: Rng, size: int) -> Problem:
    """Plans output and stock over many periods, with shared machines and costly overtime."""
    goods = int(rng.integers(2, 9))
    machines = max(1, goods // 2)
    periods = max(2, size // (2 * goods + machines))
    recipe = np.triu(rng.uniform(0, 3, (goods, goods)) * (rng.random((goods, goods)) < 0.3), 1)
    hours = rng.uniform(0.1, 5, (machines, goods)) * (rng.random((machines, goods)) < 0.7)
    demand = rng.integers(0, 100, (periods, goods)) * 10 ** rng.uniform(-1, 1, goods)
    load = hours @ np.linalg.solve(np.eye(goods) - recipe, demand.mean(axis=0))
    one, none = np.eye(goods), np.zeros((goods, machines))
    A = sp.kron(sp.eye(periods), np.hstack([one - recipe, -one, none]), "csc")
    A = A + sp.kron(sp.eye(periods, k=-1), np.hstack([0 * one, 0.99 * one, none]), "csc")
    G = sp.kron(sp.eye(periods), np.hstack([hours, none.T, -np.eye(machines)]), "csc")
    unit = np.concatenate(
        [rng.uniform(1, 20, goods), rng.uniform(0.05, 1, goods), np.full(machines, 50)]
    )
    q = np.tile(unit, periods) * rng.uniform(0.8, 1.2, A.shape[1])
    curvature = np.tile(rng.random(unit.size) < rng.choice([0, 0.3]), periods) * log_uniform(
        rng, 1e-3, 1
    )
    h = np.tile(load * rng.uniform(0.8, 1.3, machines) + 1, periods)
    return Problem(_diagonal(curvature), q, G, h, A, demand.ravel(), np.zeros(q.size))


def shape_fit(rng: Rng, size: int) -> Problem:
    """The nearest monotone, or convex, sequence to noisy data."""
    t = np.linspace(0, 1, size)
    data = t ** rng.uniform(0.5, 3) + log_uniform(rng, 0.01, 0.5) * rng.standard_normal(size)
    stencil = [[1.0, -1.0], [-1.0, 2.0, -1.0]][rng.integers(2)]
    rows = size - len(stencil) + 1
    G: Any = sum(weight * sp.eye(rows, size, k, format="csc") for k, weight in enumerate(stencil))
    return Problem(sp.eye(size, format="csc"), -data, G, np.zeros(G.shape[0]))


def obstacle(rng: Rng, size: int) -> Problem:
    """A membrane on a grid, pressed against an obstacle; or heat steered by bounded sources."""
    side = max(3, int(np.sqrt(size)))
    line = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (side, side))
    laplacian, t = sp.csc_matrix(sp.kronsum(line, line)), np.linspace(0, 1, side)
    wave = np.outer(*np.sin(rng.uniform(2, 9, (2, 1)) * t + rng.uniform(0, 3, (2, 1)))).ravel()
    if rng.random() < 0.5:
        return Problem(laplacian, np.full(wave.size, log_uniform(rng, 1, 50) / wave.size), lb=wave)
    one = np.ones(wave.size)
    P = _diagonal(np.concatenate([one, one * log_uniform(rng, 1e-6, 1e-2)]))
    A = sp.hstack([laplacian, -sp.eye(wave.size) / wave.size], "csc")
    limit = np.concatenate([one * rng.uniform(0.3, 1), one * log_uniform(rng, 5, 100)])
    return Problem(P, np.concatenate([-wave, 0 * one]), A=A, b=0 * one, lb=-limit, ub=limit)


def dense_qp(rng: Rng, size: int) -> Problem:
    """A small dense problem, such as a controller with its states eliminated."""
    n = max(2, int(size**0.65))
    root = rng.standard_normal((n, n)) * 10 ** rng.uniform(-1.5, 0, n)
    G = rng.standard_normal((int(n * rng.uniform(0, 3)), n))
    A = rng.standard_normal((int(n * rng.uniform(0, 0.3)), n))
    bounded = rng.choice([0.0, 1.0])
    return planted(
        rng,
        root @ root.T,
        G,
        A,
        active=rng.uniform(0.05, 0.3),
        lower=bounded,
        upper=bounded,
        spread=1,
    )[0]


FAMILIES: dict[str, Callable[[Rng, int], Problem]] = {
    family.__name__: family
    for family in (
        control,
        portfolio,
        lasso,
        svm,
        network,
        degenerate_lp,
        sparse_qp,
        production,
        shape_fit,
        obstacle,
        dense_qp,
        activity_model,
    )
}


def badly_scaled(rng: Rng, problem: Problem, decades: float) -> Problem:
    """The same problem with its variables, rows and objective in random units."""
    p = problem.checked()
    x, g, a = (10 ** rng.uniform(-decades, decades, v.size) for v in (p.q, p.h, p.b))
    cost = 10 ** rng.uniform(-decades, decades)

    def scaled(rows: Any, matrix: Any) -> Any:
        result = matrix.copy()
        result.data *= rows[matrix.indices] * np.repeat(x, np.diff(matrix.indptr))
        return result

    return replace(
        p,
        P=scaled(cost * x, p.P),
        q=cost * x * p.q,
        G=scaled(g, p.G),
        h=g * p.h,
        A=scaled(a, p.A),
        b=a * p.b,
        lb=p.lb / x,
        ub=p.ub / x,
    )

"""Families whose window rolls, so that each problem is nearly the one before, moved on."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

import qproxip
from qproxip import Problem
from qproxip_training.problems.grids import drift
from qproxip_training.problems.planting import Rng


def least_risk(rng: Rng, size: int, count: int) -> list[Problem]:
    """The portfolio with the least mean loss on the worst days of a window, moved on by a day.

    The variables are the weights, the value at risk, and each day's loss beyond that.
    """
    assets, days = max(size // 5, 3), max(size * 4 // 5, 20)
    exposures = rng.normal([[1], [0], [0]], 0.5, (3, assets))
    volatility = 0.01 * np.exp(0.3 * drift(rng, days + count, 1, 0.97))
    shocks = rng.standard_t(4, (days + count, 3 + assets))
    returns = volatility * (shocks[:, :3] @ exposures + shocks[:, 3:])
    q = np.concatenate([np.zeros(assets), [1], np.full(days, 1 / (rng.uniform(0.05, 0.2) * days))])
    lb = np.where(np.arange(q.size) == assets, -np.inf, 0)
    is_weight = np.arange(q.size) < assets
    ub = np.where(is_weight, max(0.2, 2 / assets), np.inf)
    budget = sp.csc_matrix(1.0 * is_weight)
    beyond = sp.hstack([sp.csc_matrix(np.ones((days, 1))), sp.eye(days, format="csc")])
    windows = (-sp.hstack([returns[day : day + days], beyond], "csc") for day in range(count))
    none = sp.csc_matrix((q.size, q.size))
    return [Problem(none, q, G, np.zeros(days), budget, np.ones(1), lb, ub) for G in windows]


def tracking(rng: Rng, size: int, count: int) -> list[Problem]:
    """A controller in closed loop, which sees its reference and its plant's drift coming.

    Each stage's variables are its inputs and the states that they lead to. Only half of the states
    have a cost, and the matrices change from problem to problem.
    """
    states, inputs = int(rng.integers(4, 9)), 2
    stages = max(size // (states + inputs), 5)
    turn = np.linalg.qr(np.eye(states) + 0.3 * rng.standard_normal((states, states)))
    F = 0.97 * turn[0] * np.sign(np.diag(turn[1]))
    B = 0.3 * rng.standard_normal((states, inputs))
    gain = 1 + 0.2 * drift(rng, stages + count, 1, 0.98)[:, 0]
    reference = 2 * drift(rng, stages + count, states + inputs, 0.95)
    weights = np.tile(np.append(np.full(inputs, 0.02), np.arange(states) % 2), stages)
    limit = np.tile(np.append(np.ones(inputs), np.full(states, np.inf)), stages)
    carried = sp.kron(sp.eye(stages, k=-1), np.hstack([0 * B, -F]))
    state, problems = np.zeros(states), []
    for step in range(count):
        pushes = [np.hstack([-g * B, np.eye(states)]) for g in gain[step : step + stages]]
        A = sp.csc_matrix(sp.block_diag(pushes) + carried)
        b = np.append(F @ state, np.zeros(states * (stages - 1)))
        q = -weights * reference[step : step + stages].ravel()
        problem = Problem(sp.diags(weights, format="csc"), q, A=A, b=b, lb=-limit, ub=limit)
        problems.append(problem)
        planned = qproxip.solve(problem, policy="mehrotra").x[inputs : inputs + states]
        state = planned + 0.02 * rng.standard_normal(states)
    return problems


def with_bounds_as_rows(problem: Problem) -> Problem:
    """As linopy poses a model whose bounds change."""
    p = problem.checked()
    limits, identity = np.append(-p.lb, p.ub), sp.eye(p.q.size, format="csr")
    finite = np.isfinite(limits)
    G = sp.vstack([p.G, sp.vstack([-identity, identity], "csr")[finite]], "csc")
    return replace(p, G=G, h=np.append(p.h, limits[finite]), lb=None, ub=None)

"""Two benchmarks on one plant: a chain of masses and springs, pushed at every other mass."""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp

import qproxip
from qproxip import Problem

MASSES, INPUTS, STEP = 6, 3, 0.25
STATES = 2 * MASSES
FIRST_STATE = np.concatenate([np.linspace(2, -1, MASSES), np.zeros(MASSES)])


@cache
def dynamics() -> tuple[Any, Any]:
    springs = np.eye(MASSES, k=1) + np.eye(MASSES, k=-1) - 2 * np.eye(MASSES)
    rates = np.zeros((STATES + INPUTS, STATES + INPUTS))
    rates[:MASSES, MASSES:STATES] = np.eye(MASSES)
    rates[MASSES:STATES] = np.hstack([springs, -0.05 * np.eye(MASSES), np.eye(MASSES)[:, ::2]])
    step = scipy.linalg.expm(STEP * rates)[:STATES]
    return step[:, :STATES], step[:, STATES:]


def controller(horizon: int, state: Any = FIRST_STATE) -> Problem:
    """Its variables are each stage's inputs, then the state that they lead to."""
    F, B = dynamics()
    A = sp.kron(sp.eye(horizon), np.hstack([-B, np.eye(STATES)]), "csc")
    A = A + sp.kron(sp.eye(horizon, k=-1), np.hstack([0 * B, -F]), "csc")
    weights, limit = (
        np.tile([u] * INPUTS + [x] * STATES, horizon) for u, x in ((0.1, 1), (0.5, 4))
    )
    b = np.concatenate([F @ state, np.zeros(STATES * (horizon - 1))])
    return Problem(sp.diags(weights, format="csc"), 0 * weights, A=A, b=b, lb=-limit, ub=limit)


def horizon(number: int) -> Problem:
    """Horizons of 100, 1,000 and 10,000, in turn."""
    return controller(100 * 10 ** (number % 3))


def closed_loop(number: int) -> Problem:
    """The problem at step `number` of steering the plant through random disturbances."""
    (F, B), rng, state = dynamics(), np.random.default_rng(0), FIRST_STATE
    problem = controller(20)
    for _ in range(number):
        push = qproxip.solve(problem, policy="mehrotra").x[:INPUTS]
        state = F @ state + B @ push + 0.05 * rng.standard_normal(STATES)
        problem = replace(problem, b=np.concatenate([F @ state, problem.b[STATES:]]))
    return problem

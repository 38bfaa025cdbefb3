"""Controllers' QPs: finely discretised manoeuvres, and the steps of a nonlinear controller."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from qproxip import Problem
from qproxip_training.problems.grids import drift
from qproxip_training.problems.planting import Rng, log_uniform


def _dynamics(transitions: Any, pushes: Any) -> Any:
    """The rows x' = Fx + Bu of each stage, whose variables are its inputs u and its states x'."""
    states, inputs = pushes[0].shape
    own = sp.block_diag([np.hstack([-B, np.eye(states)]) for B in pushes], "csr")
    none = np.zeros((states, inputs))
    carried = sp.block_diag([np.hstack([none, -F]) for F in transitions[1:]], "csr")
    first_stage, last_stage = sp.csr_matrix((states, 0)), sp.csr_matrix((0, states + inputs))
    shifted = sp.block_diag([first_stage, carried, last_stage], "csr")
    return sp.csc_matrix(own + shifted)


def _simulated(transitions: Any, pushes: Any, state: Any, inputs: Any) -> Any:
    """A row for each stage: its inputs, and the states that they lead to."""
    stages = []
    for F, B, u in zip(transitions, pushes, inputs, strict=True):
        state = F @ state + B @ u
        stages.append(np.append(u, state))
    return np.array(stages)


def manoeuvre(rng: Rng, size: int) -> Problem:
    """The least effort that takes chains of integrators to a given end, in many short steps.

    Few limits are active, so the run is short. The equalities are ill-conditioned.
    """
    axes, order = int(rng.integers(1, 4)), int(rng.integers(1, 4))
    states = axes * order
    stages = max(5, size // (states + axes))
    step = log_uniform(rng, 1, 1000) / stages
    F = np.kron(np.eye(axes), np.eye(order) + step * np.eye(order, k=1))
    B = np.kron(np.eye(axes), step * np.eye(order)[:, -1:])
    transitions, pushes = [F] * stages, [B] * stages
    first = rng.standard_normal(states) * log_uniform(rng, 0.1, 1000)
    inputs = np.tanh(drift(rng, stages, axes, 1 - 1 / stages))
    path = _simulated(transitions, pushes, first, inputs)

    weights = np.append(np.ones(axes), np.full(states, rng.choice([0, 0, 1e-3])))
    limit = np.append(np.full(axes, log_uniform(rng, 1, 10)), np.full(states, np.inf))
    lb, ub = np.tile(-limit, stages), np.tile(limit, stages)
    lb[-states:] = ub[-states:] = path[-1, axes:]
    P = sp.diags(np.tile(step * weights, stages), format="csc")
    b = np.append(F @ first, np.zeros(states * (stages - 1)))
    return Problem(P, np.zeros(lb.size), A=_dynamics(transitions, pushes), b=b, lb=lb, ub=ub)


def economic_control(rng: Rng, size: int) -> Problem:
    """One step of a nonlinear controller that earns by its states, with soft limits on them.

    The plant differs from stage to stage, the curvature is slight, and each violation of a limit is
    a variable with a large penalty.
    """
    states, inputs = int(rng.integers(2, 8)), int(rng.integers(1, 3))
    stages = max(5, size // (states + inputs + 1))
    rates = 0.15 * drift(rng, stages, states**2, 0.9).reshape(stages, states, states)
    transitions = 0.97 * np.eye(states) + rates - rates.transpose(0, 2, 1) * rng.uniform(0.7, 1)
    transitions /= np.maximum(np.linalg.norm(transitions, 2, axis=(1, 2)), 1)[:, None, None]
    pushes = 0.2 * drift(rng, stages, states * inputs, 0.98).reshape(stages, states, inputs)
    first = rng.standard_normal(states)
    path = _simulated(transitions, pushes, first, np.tanh(drift(rng, stages, inputs, 0.9)))

    is_input = np.arange(states + inputs) < inputs
    limit = np.where(is_input, 1, np.abs(path).max(axis=0) * log_uniform(rng, 1.05, 10))
    earnings = log_uniform(rng, 0.1, 1000) * drift(rng, stages, states + inputs, 0.95) * ~is_input
    curvature = np.where(is_input, log_uniform(rng, 1e-2, 10), log_uniform(rng, 1e-6, 1))
    watched = rng.standard_normal(states + inputs) * ~is_input
    G = sp.hstack([sp.kron(sp.eye(stages), watched[None]), -sp.eye(stages)], "csc")
    h = np.full(stages, np.quantile(path @ watched, rng.uniform(0.5, 1)))

    def with_violations(of_a_stage: Any, of_a_violation: float) -> Any:
        return np.append(np.broadcast_to(of_a_stage, path.shape), np.full(stages, of_a_violation))

    A = sp.hstack([_dynamics(transitions, pushes), sp.csc_matrix((stages * states, stages))], "csc")
    b = np.append(transitions[0] @ first, np.zeros(states * (stages - 1)))
    P = sp.diags(with_violations(curvature, 0), format="csc")
    q = with_violations(-earnings, log_uniform(rng, 1e2, 1e5))
    return Problem(P, q, G, h, A, b, with_violations(-limit, 0), with_violations(limit, np.inf))

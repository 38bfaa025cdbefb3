"""The solver's own loop, one outer iteration at a time, with the caller as the policy."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qproxip import _core
from qproxip.policy import ActionLike, interface, whole_action
from qproxip.problem import Problem
from qproxip.result import Point, Result
from qproxip.solver import Solver, split_start


class State(NamedTuple):
    """Where a run stands. The three residuals are multiples of their tolerances."""

    features: NDArray[np.float32]
    iterations: int
    work: float
    primal: float
    dual: float
    gap: float
    done: bool


class Stepper:
    """Runs `method`, "two_loop" or "predictor_corrector", on one problem.

    Stepping with a policy's actions gives the iterates of `solve` with that policy, without the
    second attempts that `solve` makes after a stall.
    """

    def __init__(self, problem: Problem, method: str = "predictor_corrector", **settings: Any):
        features, actions = interface(method)
        self.feature_names = tuple(features)
        self.action_names = tuple(action[0] for action in actions)
        self.action_low, self.action_high, self.hand_rule = (
            np.array([action[column] for action in actions]) for column in (1, 2, 3)
        )
        self._method = _core.Method[method]
        self._solver = Solver(problem, policy="mehrotra", **settings)

    def reset(self, warm_start: Any = None) -> State:
        """Starts a run, and goes as far as the first choice."""
        return _state(self._solver._native.reset(self._method, *split_start(warm_start)))

    def step(self, action: ActionLike) -> State:
        """Takes values in the order of `action_names`, or by name, and clips each to its range.

        One that is missing or not finite is the hand rule's, which in the predictor-corrector
        method is zero.
        """
        return _state(self._solver._native.step(whole_action(self._method.name, action)))

    def iterate(self) -> Point:
        """The current point of a run that is not done, in the caller's units."""
        return Point(*self._solver._native.iterate())

    def result(self) -> Result:
        """Ends the run. One that was not done counts as `max_iterations`."""
        return self._solver._in_callers_terms(self._solver._native.finish())


def _state(values: tuple[Any, ...]) -> State:
    return State(np.frombuffer(values[0], dtype=np.float32), *values[1:])

"""The two rewards. Each is made afresh for a problem, and then scores its steps."""

import math

import numpy as np

from qproxip import Stepper
from qproxip.stepper import State

# The paper's set-up table.
MOST_INNER = 25
MOST_OUTER = 25

# An episode that does the hand rule's work on its problem costs this much.
HAND_RULE_COST = 10.0
FAILURE_PENALTY = 5.0


def paper_reward(before: State, after: State, outer_iterations: int, solved: bool) -> float:
    """The first two features are the paper's -log(residual + 1e-9)."""
    base = float(after.features[:2].mean()) - (after.iterations - before.iterations) / MOST_INNER
    return base + solved * (1 + 4 * (1 - outer_iterations / MOST_OUTER))


def distance(state: State) -> float:
    """Decades left to go, with the gap counted twice."""
    residuals = (state.primal, state.dual, state.gap, state.gap)
    return sum(math.log10(min(max(residual, 1.0), 1e40)) for residual in residuals) / 4


class WorkReward:
    """Minus a step's counted work, shaped by a potential on the log residuals.

    Work is measured against the hand rule's on the same problem, so that problems weigh alike.
    The potential is minus the work that the hand rule had left at the same distance, which makes
    a step's reward roughly what it gained on that rule.
    """

    def __init__(self, stepper: Stepper, start: object) -> None:
        states = [stepper.reset(start)]
        while not states[-1].done:
            states.append(stepper.step(stepper.hand_rule))
        self.hand_rule_solves = stepper.result().status == "solved"
        self.hand_rule_steps = len(states) - 1
        self.hand_rule_work = max(states[-1].work, 1.0)
        self.unit = HAND_RULE_COST / self.hand_rule_work
        distances = np.minimum.accumulate([distance(state) for state in states])
        left = [self.unit * (states[-1].work - state.work) for state in states]
        # Beyond the hand rule's start, each decade costs as much as its average one.
        farthest = left[0] + 50 * HAND_RULE_COST / max(distances[0], 1.0)
        self.distances = np.array([*distances[::-1], distances[0] + 50])
        self.left = np.array([*left[::-1], farthest])

    def potential(self, state: State) -> float:
        return -float(np.interp(distance(state), self.distances, self.left))

    def __call__(self, before: State, after: State, ended: bool, solved: bool) -> float:
        gain = (0 if solved else self.potential(after)) - self.potential(before)
        return gain - self.unit * (after.work - before.work) - FAILURE_PENALTY * (ended > solved)

"""The two rewards. Each is made afresh for a problem, and then scores its steps."""

import math
from typing import Any

import numpy as np

from qproxip import Policy, Stepper
from qproxip.result import Guess
from qproxip.stepper import State

# The paper's set-up table.
MOST_INNER = 25
MOST_OUTER = 25

# An episode that does the reference's work on its problem costs this much.
REFERENCE_COST = 10.0
FAILURE_PENALTY = 5.0
# Beyond this multiple of the reference's cost, each further unit counts so many times more.
TAIL, TAIL_PENALTY = 1.1, 2.0
# On a user's problems, an episode is stopped at this multiple: it has lost, and is costly.
LOST = 1.5


def cost_ratio(work: Any, steps: Any, step_share: Any) -> Any:
    """From the ratios of counted work and of steps."""
    return work + step_share * (steps - work)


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

    Work is measured against a reference's on the same problem, so that problems weigh alike. The
    potential is minus the work that the reference had left at the same distance, which makes a
    step's reward roughly what it gained on it. With no policy for that, it is the hand rule.
    """

    def __init__(
        self, stepper: Stepper, start: object, step_share: float, reference: Policy | None
    ) -> None:
        states = [stepper.reset(start)]
        while not states[-1].done:
            action = reference.act(states[-1].features) if reference else stepper.hand_rule
            states.append(stepper.step(action))
        self.reference_solves = stepper.result().status == "solved"
        self.reference_steps = len(states) - 1
        self.reference_work = max(states[-1].work, 1.0)
        self.newton_steps = max(states[-1].iterations, 1)
        # Noise alone often costs a tenth beside a tuned reference, which is no tail.
        self.tail_penalty = 0 if reference else TAIL_PENALTY
        self.step_share = step_share * isinstance(start, Guess)
        # The choice that precedes the active-set phase has no residuals, and all the work ahead.
        states = [state for state in states if state.gap < math.inf] or states[-1:]
        distances = np.minimum.accumulate([distance(state) for state in states])
        left = [self.cost(states[-1]) - self.cost(state) for state in states]
        # Beyond the reference's start, each decade costs as much as its average one.
        farthest = left[0] + 50 * REFERENCE_COST / max(distances[0], 1.0)
        self.distances = np.array([*distances[::-1], distances[0] + 50])
        self.left = np.array([*left[::-1], farthest])

    def cost(self, state: State) -> float:
        ratios = state.work / self.reference_work, state.iterations / self.newton_steps
        return REFERENCE_COST * float(cost_ratio(*ratios, self.step_share))

    def potential(self, state: State) -> float:
        if state.work == 0 and state.gap == math.inf:
            return -REFERENCE_COST
        return -float(np.interp(distance(state), self.distances, self.left))

    def __call__(self, before: State, after: State, ended: bool, solved: bool) -> float:
        gain = (0 if solved else self.potential(after)) - self.potential(before)
        spent, total = self.cost(before), self.cost(after)
        tail = max(total - max(spent, TAIL * REFERENCE_COST), 0)
        return (
            gain - (total - spent) - self.tail_penalty * tail - FAILURE_PENALTY * (ended > solved)
        )

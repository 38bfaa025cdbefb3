"""A Gymnasium environment over `Stepper`: an episode is one solve, a step one outer iteration."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from qproxip import Policy, Stepper
from qproxip.policy import interface
from qproxip_training.config import TrainingConfig
from qproxip_training.networks import FEATURE_LIMIT, feature_scaling
from qproxip_training.problems import Instance, Purpose, generate, paper
from qproxip_training.problems.guesses import generated_guesses, some_guesses
from qproxip_training.rewards import LOST, MOST_INNER, MOST_OUTER, WorkReward, paper_reward

Array = NDArray[np.float32]
_MOST_DRAWS, _DRAWS_FROM_FAVOURITES = 1000, 10
# A generated problem is reused only up to this much work, or a few would take most of the time.
_WORK_ON_A_PROBLEM = 3e7


def draw(config: TrainingConfig, purpose: Purpose, number: int) -> Instance:
    """A generated problem. Without a relative tolerance, most of the paper's cannot be solved."""
    instance = generate(config.suite, purpose, number)
    start = instance.start if config.method == "two_loop" else None
    return replace(instance, eps_rel=instance.eps_rel or config.eps_rel, start=start)


def draw_many(config: TrainingConfig, purpose: Purpose) -> list[Instance]:
    """`config.validation` of them, and the share of guessed starts that training has."""
    drawn = [draw(config, purpose, number) for number in range(config.validation)]
    return drawn + some_guesses(purpose, round(config.repeating * config.validation))


class SolverEnvironment(gym.Env[Array, Array]):
    """Observations are scaled features, and actions span [-1, 1] across each action's range.

    `options` holds "config", and may hold "features" (their scaling), "actions" (how many),
    "instances" (problems to use
    in place of generated ones), "favourites" (those of them to keep to) and "reference" (a policy
    to measure the work against, in place of the hand rule). Reaching the iteration cap ends an
    episode as a failure.
    """

    def __init__(self, options: Mapping[str, Any]) -> None:
        self.config: TrainingConfig = options["config"]
        self.instances: Sequence[Instance] = options.get("instances") or ()
        self.reference: Policy | None = options.get("reference")
        self.favourites: Sequence[Instance] = options.get("favourites") or self.instances
        self.instance: Instance | None = None
        features = options.get("features") or feature_scaling(self.config.method)
        self.offset, self.scale = (
            np.array([feature[key] for feature in features], dtype=np.float32)
            for key in ("offset", "scale")
        )
        actions = options.get("actions") or len(interface(self.config.method)[1])
        self.observation_space = gym.spaces.Box(-FEATURE_LIMIT, FEATURE_LIMIT, (len(features),))
        self.action_space = gym.spaces.Box(-1.0, 1.0, (actions,))
        self.uses_left = self.lifetime_steps = 0
        self.family: list[Instance] = []

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        super().reset(seed=seed)
        if seed is not None:
            self.uses_left, self.family = 0, []
        for draws in range(_MOST_DRAWS):
            # Its own few problems may all be of no use.
            if draws == _DRAWS_FROM_FAVOURITES:
                self.favourites = self.instances
            if self.begin_episode():
                return self.observation(), {}
            self.uses_left = 0
        raise ValueError("no problem needs a policy's choice and is solved to begin with")

    def next_instance(self) -> Instance:
        rng = self.np_random
        if self.instances:
            return self.favourites[int(rng.integers(len(self.favourites)))]
        if rng.random() >= self.config.repeating:
            return draw(self.config, Purpose.train, int(rng.integers(2**62)))
        while not self.family:
            self.family = generated_guesses(Purpose.train, int(rng.integers(2**62)))
        return self.family.pop()

    def take(self, instance: Instance) -> None:
        self.instance = instance
        self.stepper = Stepper(
            instance.problem,
            self.config.method,
            **instance.tolerances,
            max_inner_iter=MOST_INNER,
            max_outer_iter=MOST_OUTER,
        )

    def begin_episode(self) -> bool:
        config, rng = self.config, self.np_random
        instance = self.instance
        if self.uses_left == 0 or instance is None:
            instance, self.uses_left = self.next_instance(), config.reuse
        if fresh := instance is not self.instance:
            self.take(instance)
        self.uses_left -= 1
        start = instance.start
        moves = start is not None and instance.solution is not None
        if moves and not fresh:
            assert instance.solution is not None
            start = paper.start_near(rng, instance.problem, instance.solution)
        if config.reward == "work":
            if fresh or moves:
                self.work_reward = WorkReward(
                    self.stepper, start, config.step_share, self.reference
                )
            # Where the reference fails, the tolerance is out of reach and the reward is noise.
            if not self.work_reward.reference_solves:
                return False
            if fresh and not self.instances:
                self.uses_left = min(self.uses_left, self.worthwhile_repeats())
        self.state, self.steps = self.stepper.reset(start), 0
        return not self.state.done

    def worthwhile_repeats(self) -> int:
        # With one choice to make, the active-set phase solves it, and there is little to learn.
        if self.work_reward.reference_steps < 2:
            return 0
        return max(int(_WORK_ON_A_PROBLEM / self.work_reward.reference_work), 1)

    def has_lost(self) -> bool:
        if self.reference and self.state.work > LOST * self.work_reward.reference_work:
            return True
        return self.steps > 3 * self.work_reward.reference_steps + 5

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        low, high = self.stepper.action_low[: action.size], self.stepper.action_high[: action.size]
        before = self.state
        self.state = self.stepper.step((low + high + action * (high - low)) / 2)
        self.steps += 1
        self.lifetime_steps += 1
        by_work = self.config.reward == "work"
        ended = self.state.done or (by_work and self.has_lost())
        solved = ended and self.stepper.result().status == "solved"
        if by_work:
            reward = self.work_reward(before, self.state, ended, solved)
        else:
            reward = paper_reward(before, self.state, self.steps + 1, solved)
        return self.observation(), reward if np.isfinite(reward) else 0.0, ended, False, {}

    def observation(self) -> Array:
        scaled = (self.state.features[: self.offset.size] - self.offset) * self.scale
        # Unlike clip, these two also turn a NaN into a number.
        bounded: Array = np.fmin(np.fmax(scaled, -FEATURE_LIMIT), FEATURE_LIMIT)
        return bounded

"""The problems that choose among the weights that a run passes through."""

from collections.abc import Sequence

import numpy as np

from qproxip import Policy
from qproxip.learning.trial import Trial
from qproxip.learning.turns import Spent
from qproxip.result import Guess
from qproxip_training.problems import Instance
from qproxip_training.scoring import cost_over
from qproxip_training.workers import Scorer

# The generated years are not the user's model, and what suits that can cost them a fifth more work.
# Only a larger loss is a sign of a crawl.
_HARMLESS_LOSS = 1.25


class Validation:
    """A policy is judged by its cost on `instances`. The `long_runs` can only count against it."""

    def __init__(
        self,
        instances: Sequence[Instance],
        long_runs: Sequence[Instance],
        yardstick: Policy,
        workers: int,
    ) -> None:
        """Ray must be connected."""
        self.instances = instances
        self.scorer = Scorer([*instances, *long_runs], workers)
        self._yardstick = self.scorer(yardstick)
        self.yardstick_score, self._yardstick_on_long_runs = self._split(self._yardstick)

    def _split(self, score: Spent) -> tuple[Spent, Spent]:
        count = len(self.instances)
        return score.of_those(slice(count)), score.of_those(slice(count, None))

    @property
    def seconds(self) -> float:
        """That one core takes for one policy, at the machine's latest pace."""
        return self.scorer.slowness * float(self._yardstick.seconds.sum())

    @property
    def seconds_a_step(self) -> float:
        return self.seconds / float(self._yardstick.factorizations.sum())

    @property
    def seconds_an_entry(self) -> float:
        return self.seconds / sum(instance.size for instance in self.scorer.instances)

    def metrics(self, policy: Policy, step_share: float) -> dict[str, float]:
        """The lower its `validation_cost`, the better the policy. The yardstick's is 1."""
        score, on_long_runs = self._split(self.scorer(policy))
        guessed = np.array([type(instance.start) is Guess for instance in self.instances])
        cost = cost_over(score, self.yardstick_score, step_share * guessed)
        if on_long_runs.work.size:
            loss = cost_over(on_long_runs, self._yardstick_on_long_runs, tail_penalty=0)
            cost *= max(loss / _HARMLESS_LOSS, 1)
        return {
            "validation_cost": cost,
            "validation_solved": score.count,
            "validation_work": Trial.of(score, self.yardstick_score, "", "").work.mean,
        }

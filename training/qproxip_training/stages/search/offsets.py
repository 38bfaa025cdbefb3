"""Finds PPO's start on a user's problems: offsets to the network's outputs, by CMA-ES.

An episode on a costly problem tells PPO little about a choice that is made only once in it, such as
the starting point. A search gets as much from it as from any other episode.
"""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any, NamedTuple, Self

import numpy as np

from qproxip import Policy, Stepper
from qproxip.learning.turns import Spent
from qproxip_training.averaging import Layers, averaged
from qproxip_training.problems import Instance
from qproxip_training.rewards import LOST
from qproxip_training.workers import in_parallel, shared

# Those that act only from a guess, or on problems that are too small to need a search.
_NOT_SEARCHED = ("start_distance", "active_first", "active_finish")
# Of a range of 2. Wider, most of the first candidates lose.
_FIRST_SPREAD = 0.2
_CANDIDATES = 14
# Steps are whole numbers, so one problem ranks the candidates poorly. Each generation takes at
# least this many problems, and more until each candidate has this many seconds of them.
_LEAST_PROBLEMS = 2
_SECONDS_A_CANDIDATE = 0.1
# An offset of 1 must save this share of the work. Otherwise those that matter little on the small
# problems drift, and harm the large ones. Three times this price holds back those that matter too.
_PRICE_OF_AN_OFFSET = 0.01


@dataclass
class SearchState:
    """What a checkpoint keeps. `mean` holds the offsets, then a change of scale."""

    mean: list[float]
    average: list[float]  # of the means so far
    spread: float = _FIRST_SPREAD
    generations: int = 0


class Problems(NamedTuple):
    """With the work that the starting policy does on each, and how many a generation takes."""

    instances: Sequence[Instance]
    work: Any
    in_a_generation: int

    @classmethod
    def among(cls, instances: Sequence[Instance], score: Spent) -> Self:
        """Those that the starting policy, whose score this is, solves."""
        solved = list(compress(instances, score.solved))
        affordable = int(_SECONDS_A_CANDIDATE / score.seconds[score.solved].mean())
        count = min(max(affordable, _LEAST_PROBLEMS), len(solved))
        return cls(solved, score.work[score.solved], count)


def _relative_work(
    policies: Sequence[Policy], references: Sequence[float], *instances: Instance
) -> Any:
    """A row for each policy. A run that fails, or that has lost already, counts as `LOST`."""
    table = np.full((len(policies), len(instances)), LOST)
    for column, (instance, reference) in enumerate(zip(instances, references, strict=True)):
        stepper = Stepper(instance.problem, policies[0].method, **instance.tolerances)
        stepper.reset()  # the first run alone is charged for the set-up
        for row, policy in enumerate(policies):
            state = stepper.reset()
            while not state.done and state.work < LOST * reference:
                state = stepper.step(policy.act(state.features))
            if stepper.result().status == "solved":
                table[row, column] = min(max(state.work, 1) / reference, LOST)
    return table


def _strategy(mean: Any, spread: float, **options: Any) -> Any:
    """It prints nothing. The options are those of the cma package."""
    with warnings.catch_warnings(action="ignore"):  # of plots that it cannot draw
        import cma

    return cma.CMAEvolutionStrategy(mean, spread, {"verbose": -9, **options})


class Search:
    """The candidates of a generation run on the same problems, whose differences then cancel."""

    def __init__(
        self,
        layers: Layers,
        as_policy: Callable[[Layers], Policy],
        problems: Problems,
        state: SearchState | None,
        seed: int,
        unsearched: Sequence[str] = _NOT_SEARCHED,
    ) -> None:
        self._layers, self._as_policy = layers, as_policy
        actions = [action["name"] for action in as_policy(layers).to_dict()["actions"]]
        self._searched = [k for k, name in enumerate(actions) if name not in unsearched]
        zeros = [0.0] * (len(self._searched) + 1)
        self.state = state or SearchState(zeros, zeros)
        self.episodes = 0
        self._rng = np.random.default_rng([seed, self.state.generations])
        self._strategy = _strategy(
            self.state.mean,
            self.state.spread,
            popsize=_CANDIDATES,
            randn=lambda *shape: self._rng.standard_normal(shape),
            seed=np.nan,  # leaves NumPy's own generator alone
        )
        self._instances = [shared(instance) for instance in problems.instances]
        self._work = problems.work
        self._problems_a_generation = problems.in_a_generation
        self._waiting: list[int] = []

    def layers(self, offsets: Sequence[float] | None = None) -> Layers:
        """With these offsets, or with the best that the search knows."""
        *shifts, growth = self.state.average if offsets is None else offsets
        *hidden, last = self._layers
        weights, bias = np.array(last["weights"]), np.array(last["bias"])
        weights[self._searched] *= 1 + growth
        bias[self._searched] = (1 + growth) * bias[self._searched] + shifts
        return [*hidden, {"weights": weights.tolist(), "bias": bias.tolist()}]

    def generation(self, workers: int) -> float:
        """Returns the median candidate's work, over the starting policy's."""
        points, chosen = self._strategy.ask(), self._next_problems()
        policies = [self._as_policy(self.layers(point)) for point in points]
        work = self._play(policies, chosen, workers)
        costs = np.log(work).mean(axis=1)
        prices = _PRICE_OF_AN_OFFSET * np.square(points).sum(axis=1)
        self._strategy.tell(points, (costs + prices).tolist())
        self.episodes += work.size
        mean, spread = self._strategy.mean.tolist(), float(self._strategy.sigma)
        count = self.state.generations + 1
        self.state = SearchState(mean, averaged(self.state.average, mean, count), spread, count)
        return float(np.exp(np.median(costs)))

    def _next_problems(self) -> list[int]:
        """Every problem has its turn before any has another."""
        count = self._problems_a_generation
        if len(self._waiting) < count:
            self._waiting += self._rng.permutation(len(self._instances)).tolist()
        chosen, self._waiting = self._waiting[:count], self._waiting[count:]
        return chosen

    def _play(self, policies: list[Policy], chosen: list[int], workers: int) -> Any:
        """The workers share the candidates, and if there are more workers, the problems too."""
        teams = np.array_split(np.arange(len(policies)), min(workers, len(policies)))
        parts = np.array_split(chosen, min(workers // len(teams), len(chosen)))
        calls = [
            ([policies[k] for k in team], self._work[part], *(self._instances[k] for k in part))
            for team in teams
            for part in parts
        ]
        tables = iter(in_parallel(_relative_work, calls))
        return np.block([[next(tables) for _ in parts] for _ in teams])

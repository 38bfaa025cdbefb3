"""`--check`: one large instance chooses among a run's last candidates.

A policy that gains on a model's weeks can still lose on its year, which only the year can show.
"""

import math
import time
from collections.abc import Mapping
from typing import Any, NamedTuple

import qproxip
from qproxip import Policy, Result
from qproxip_training import workers
from qproxip_training.problems import Instance
from qproxip_training.rl.rewards import LOST

MOST_CANDIDATES = 4


class Choice(NamedTuple):
    """`work` is over the rival's, and is infinite if no candidate came near that."""

    label: str
    work: float
    candidates: int


def _solve(policy: Policy, instance: Instance, **limits: Any) -> Result:
    settings: dict[str, Any] = {"eps_abs": instance.eps_abs, "eps_rel": instance.eps_rel} | limits
    return qproxip.Solver(instance.problem, policy=policy, **settings).solve()


def _work(policy: Policy, instance: Instance, most_steps: int) -> float:
    result = _solve(policy, instance, max_iter=most_steps)
    return max(result.work, 1) if result.status == "solved" else math.inf


class Check:
    def __init__(self, instance: Instance, rival: Policy, seconds: float) -> None:
        """Solves it with the rival, whose turn and the candidates' must fit in `seconds`."""
        self.instance = instance
        limit = seconds / (1 + MOST_CANDIDATES)
        began = time.monotonic()
        result = _solve(rival, instance, time_limit=limit if math.isfinite(limit) else None)
        if result.status == "time_limit":
            raise ValueError(
                f"--check: {rival.name} takes over {limit:.0f} s on {instance.name}, which would "
                "leave too little time to train; give more --minutes, or a smaller file"
            )
        if result.status != "solved":
            raise ValueError(f"--check: {rival.name} ends {result.status} on {instance.name}")
        self.seconds = time.monotonic() - began
        self._work = max(result.work, 1)
        self._most_steps = math.ceil(LOST * result.iterations)

    def seconds_to_choose(self, cores: int) -> float:
        return math.ceil(MOST_CANDIDATES / cores) * self.seconds

    def choose(self, candidates: Mapping[str, Policy], cores: int) -> Choice:
        """Ray must be connected. Of equals, the first is chosen."""
        instance = workers.shared(self.instance)
        calls = [(policy, instance, self._most_steps) for policy in candidates.values()]
        work: list[float] = []
        for first in range(0, len(calls), cores):
            work += workers.in_parallel(_work, calls[first : first + cores])
        least = min(work)
        return Choice(list(candidates)[work.index(least)], least / self._work, len(work))

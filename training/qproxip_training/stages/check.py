"""`--check`: one large instance chooses among a run's last candidates.

A policy that gains on a model's weeks can still lose on its year, which only the year can show.
"""

import math
import time
from typing import Any

from tqdm import tqdm

import qproxip
from qproxip import Policy, Result
from qproxip._extension.allowance import usable_cores
from qproxip_services import tracking
from qproxip_training import workers
from qproxip_training.averaging import Layers, halfway
from qproxip_training.networks import starting_weights, steering_of
from qproxip_training.problems import Instance
from qproxip_training.rewards import LOST
from qproxip_training.runs.run import Candidate, Run, Stage

_MOST_CANDIDATES = 4
# Its solves may take this share of the time that is left at the start, even on one core.
_SHARE = 0.7


def _solve(policy: Policy, instance: Instance, **limits: Any) -> Result:
    return qproxip.solve(instance.problem, policy=policy, **instance.tolerances, **limits)


def _work(policy: Policy, instance: Instance, most_steps: int) -> float:
    result = _solve(policy, instance, max_iter=most_steps)
    return max(result.work, 1) if result.status == "solved" else math.inf


class Check(Stage):
    summary = "let the large instance choose among the last weights"

    def __init__(self, run: Run) -> None:
        """Solves it with the starting policy at once, so that a file of no use costs no run."""
        super().__init__(run)
        assert run.plan.check
        self._instance, rival = run.plan.check, run.base
        name, limit = self._instance.name, _SHARE * max(run.budget.left, 0) / (1 + _MOST_CANDIDATES)
        tqdm.write(f"solving {name} with {rival.name}")
        began = time.monotonic()
        result = _solve(rival, self._instance, time_limit=limit if math.isfinite(limit) else None)
        if result.status == "time_limit":
            raise ValueError(
                f"--check: {rival.name} takes over {limit:.0f} s on {name}, which would "
                "leave too little time to train; give more --minutes, or a smaller file"
            )
        if result.status != "solved":
            raise ValueError(f"--check: {rival.name} ends {result.status} on {name}")
        seconds = time.monotonic() - began
        run.seconds_aside += seconds
        run.budget.reserved += seconds * math.ceil(
            _MOST_CANDIDATES / (run.config.runners or usable_cores())
        )
        self._work, self._most_steps = max(result.work, 1), math.ceil(LOST * result.iterations)

    def __call__(self, candidate: Candidate) -> Candidate:
        """If all lose on it, the starting policy is its choice."""
        run, name, policies = self.run, self._instance.name, self._policies()
        tqdm.write(f"solving {name} with {len(policies)} candidates")
        instance = workers.shared(self._instance)
        calls = [(policy, instance, self._most_steps) for policy in policies.values()]
        work: list[float] = []
        for first in range(0, len(calls), run.workers):
            work += workers.in_parallel(_work, calls[first : first + run.workers])
        ratio, label = min(work) / self._work, list(policies)[work.index(min(work))]
        if ratio >= 1:
            run.notes.append(f"on {name}, no candidate did less work than {run.base.name}")
            return Candidate("check", f"the choice of {name}", run.base)
        tracking.log_metrics(run.id, {"check_work": ratio})
        run.notes.append(
            f"{name} chose it among {len(work)} candidates, and on that it does {ratio:.3f} of the "
            f"work of {run.base.name}"
        )
        return Candidate("check", label, policies[label])

    def _policies(self) -> dict[str, Policy]:
        run, progress = self.run, self.run.progress
        weights = {
            "the search's result": progress.searched_layers,
            "PPO's result": progress.best_layers,
            "PPO's last weights": run.latest_layers if progress.steps else None,
        }
        if progress.start:
            first = starting_weights(steering_of(run.plan.rival), run.config.hidden)[1]
            weights["half of the change"] = halfway(first, progress.best_layers)
        distinct: dict[str, Layers] = {}
        for label, layers in weights.items():
            if layers and layers not in distinct.values():
                distinct[label] = layers
        return {label: run.network(layers) for label, layers in distinct.items()}

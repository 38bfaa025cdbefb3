"""Solves on Ray, outside PPO's own rollouts. Ray must be connected."""

import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

import numpy as np

from qproxip import Policy
from qproxip.learning.turns import Spent
from qproxip_training.problems import Instance
from qproxip_training.scoring import spent_by

Value = TypeVar("Value")

# A runner and a task take turns on a core, so they share its one unit of Ray's "CPU".
TASK_CPUS = 0.05
RUNNER_CPUS = 1 - TASK_CPUS


def free_cores() -> int:
    import ray

    return max(int(ray.available_resources().get("CPU", 0)), 1)


def shared(value: Any) -> Any:
    """A handle to a copy in Ray's object store. A task that is given it gets the value."""
    import ray

    return ray.put(value)


def in_parallel(function: Callable[..., Value], calls: Iterable[Sequence[Any]]) -> list[Value]:
    """All the calls run at once, so there should be no more of them than cores."""
    import ray

    task: Any = ray.remote(num_cpus=TASK_CPUS, scheduling_strategy="SPREAD")(function)
    results: list[Value] = ray.get([task.remote(*arguments) for arguments in calls])
    return results


def _timed(policy: Policy, instances: Sequence[Instance]) -> tuple[Spent, float]:
    """Also gives the seconds that passed for each second of the processor's."""
    began, used = time.monotonic(), time.thread_time()
    spent = spent_by(policy, instances)
    return spent, (time.monotonic() - began) / max(time.thread_time() - used, 1e-3)


class Scorer:
    """Scores policies on one set of problems, dealt out evenly to the workers.

    `slowness` is the factor by which other work on the machine lengthened the latest call.
    """

    def __init__(self, instances: Sequence[Instance], workers: int) -> None:
        self.instances = instances
        self.slowness = 1.0
        hands: list[list[int]] = [[] for _ in range(min(workers, len(instances)))]
        loads = np.zeros(len(hands))
        sizes = [instance.size for instance in instances]
        for number in np.argsort(sizes, kind="stable")[::-1]:
            lightest = loads.argmin()
            hands[lightest].append(number)
            loads[lightest] += sizes[number]
        self._hands = [shared([instances[number] for number in hand]) for hand in hands]
        self._places = np.argsort(np.concatenate(hands))

    def __call__(self, policy: Policy) -> Spent:
        found = in_parallel(_timed, ((policy, hand) for hand in self._hands))
        self.slowness = max(1.0, *(slowness for _, slowness in found))
        return Spent.joined([spent for spent, _ in found]).of_those(self._places)

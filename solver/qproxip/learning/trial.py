"""Tries each start on the problems that were held back from a fit, and chooses the best."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

from qproxip.learning.samples import Replay, Sample
from qproxip.policy import Policy
from qproxip.result import STARTS, Result, Status
from qproxip.solver import Solver

# A start is used only if it saves time, and this share of the work.
_LEAST_SAVING = 0.03
# One pause of the machine can outweigh a quick trial, so that is repeated for about this long.
_LEAST_SECONDS, _MOST_PASSES = 0.1, 20
# A garbage collection counts as this thread's time, and can outweigh a long trial too. So a start
# that saves work but no time is dropped only after this many passes.
_PASSES_TO_OVERRULE_WORK = 3


@dataclass
class Spent:
    """Over the held-back problems. Times are those of this thread, which other work spares."""

    times: list[float] = field(default_factory=list)  # seconds, for each problem
    work: float = 0.0
    factorizations: int = 0
    solved: int = 0

    @property
    def seconds(self) -> float:
        return sum(self.times)

    def add(self, result: Result, seconds: float) -> None:
        self.times.append(seconds)
        self.work += result.work + 1
        self.factorizations += max(result.factorizations, 1)
        self.solved += result.status is Status.solved

    def with_best_times(self, again: Self) -> Self:
        return replace(self, times=list(map(min, self.times, again.times)))

    def saves_work(self, other: Self) -> bool:
        return self.work < (1 - _LEAST_SAVING) * other.work and self.solved >= other.solved

    def beats(self, other: Self) -> bool:
        return self.saves_work(other) and self.seconds < other.seconds


class Contender:
    """A policy that solves samples in order, and what it has spent on them."""

    def __init__(self, first: Sample, policy: Policy, settings: Mapping[str, Any]) -> None:
        self.spent = Spent()
        self._replay = Replay(first, policy, settings)
        self._new_solver = partial(Solver, policy=policy, **settings)
        self._previous: Result | None = None

    def solve(self, sample: Sample, *, warm: bool, afresh: bool = False) -> None:
        """`warm` passes the previous answer. `afresh` sets up a new solver for the sample."""
        changes = self._replay.changes(sample)
        problem = sample.problem() if afresh else None
        started = time.thread_time()
        if problem is None:
            self._replay.solver.update(**changes)
        else:
            self._replay.solver = self._new_solver(problem)
        self._previous = self._replay.solver.solve(self._previous if warm else None)
        self.spent.add(self._previous, time.thread_time() - started)


def try_starts(
    fitted: Policy,
    run_up: Sequence[Sample],
    held_back: Sequence[Sample],
    settings: Mapping[str, Any],
) -> dict[str, Spent]:
    """`run_up` holds the problems just before, on which set-up and first warm starts go uncounted.

    Each solve's time is its best over the passes.
    """
    plain, due = fitted.without_start(), time.thread_time() + _LEAST_SECONDS
    one_pass = partial(_one_pass, (plain, plain, fitted, fitted), run_up, held_back, settings)
    spent = one_pass()
    for passes in range(1, _MOST_PASSES):
        is_in_doubt = passes < _PASSES_TO_OVERRULE_WORK and _clock_contradicts_work(spent)
        if time.thread_time() > due and not is_in_doubt:
            break
        again = one_pass()
        spent = {start: spent[start].with_best_times(again[start]) for start in STARTS}
    return spent


def _clock_contradicts_work(spent: Mapping[str, Spent]) -> bool:
    cold = spent["cold"]
    return any(each.saves_work(cold) and not each.beats(cold) for each in spent.values())


def _one_pass(
    policies: Sequence[Policy],
    run_up: Sequence[Sample],
    held_back: Sequence[Sample],
    settings: Mapping[str, Any],
) -> dict[str, Spent]:
    """The starts take turns on each problem, so that a busy machine slows them all alike."""
    contenders = {
        start: Contender(run_up[0], policy, settings)
        for start, policy in zip(STARTS, policies, strict=True)
    }
    for samples in (run_up, held_back):
        for contender in contenders.values():
            contender.spent = Spent()
        for sample in samples:
            for start, contender in contenders.items():
                contender.solve(sample, warm=start in ("warm", "both"))
    return {start: contender.spent for start, contender in contenders.items()}


def best_of(spent: Mapping[str, Spent], starts: Sequence[str]) -> str:
    """Of those that beat no start, the one with the least work, which unlike time has no noise."""
    gaining = [start for start in starts if spent[start].beats(spent["cold"])]
    return min(gaining, key=lambda start: spent[start].work, default="cold")

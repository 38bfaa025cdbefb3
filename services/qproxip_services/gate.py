"""Compares policies on a family's recorded problems, solved in the way that they were sent."""

import time
from collections.abc import Sequence
from statistics import mode
from typing import Any, NamedTuple

from qproxip import Policy, Result, Solver
from qproxip.learning.samples import Replay
from qproxip.learning.trial import Spent
from qproxip_services.records import Recorded


class Comparison(NamedTuple):
    """Of one policy over another. The work is infinite if it solves fewer."""

    work: float
    time: float


def settings_of(problems: Sequence[Recorded], limits: dict[str, Any]) -> dict[str, Any]:
    """The commonest. Only solved problems are recorded, so an indefinite P had `convexify`."""
    commonest = mode(tuple(sorted(problem.settings.items())) for problem in problems)
    return dict(commonest) | limits | {"convexify": True}


class _Contender:
    def __init__(self, policy: Policy, first: Recorded, settings: dict[str, Any]) -> None:
        self.policy, self.settings, self.spent = policy, settings, Spent()
        self.replay = Replay(first.sample, policy, settings)
        self.previous: Result | None = None

    def solve(self, recorded: Recorded) -> None:
        changes, problem = self.replay.changes(recorded.sample), recorded.sample.problem()
        started = time.thread_time()
        if recorded.stored:
            solver = self.replay.solver
            solver.update(**changes)
        else:
            solver = Solver(problem, policy=self.policy, **self.settings)
            self.replay.solver = solver
        self.previous = solver.solve(self.previous if recorded.warm else None)
        self.spent.add(self.previous, time.thread_time() - started)


def compare(
    policy: Policy, rivals: Sequence[Policy], problems: Sequence[Recorded], limits: dict[str, Any]
) -> list[Comparison]:
    """They take turns on each problem, so that a busy machine slows them all alike."""
    settings = settings_of(problems, limits)
    contenders = [_Contender(each, problems[0], settings) for each in (policy, *rivals)]
    for recorded in problems:
        for contender in contenders:
            contender.solve(recorded)
    ours, *others = (contender.spent for contender in contenders)
    return [
        Comparison(
            ours.work / theirs.work if ours.solved >= theirs.solved else float("inf"),
            ours.seconds / theirs.seconds,
        )
        for theirs in others
    ]

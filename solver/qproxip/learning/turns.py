"""Policies take turns on problems, and what each of them spends is counted and timed."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from qproxip.learning.samples import Replay, Sample
from qproxip.policy import Policy
from qproxip.problem import Problem
from qproxip.result import Result, Status
from qproxip.solver import solve

# As a case's start, the answer to the case before it.
PREVIOUS = "previous"
# Before a warm trial, so many problems go uncounted, with the set-up and the first warm starts.
RUN_UP = 6
# One pause of the machine can outweigh a quick trial, so that is repeated for about this long.
_LEAST_SECONDS, _MOST_PASSES = 0.2, 20


class Case(NamedTuple):
    """A problem, as it will be solved. A `Sample` is reached by updating the solver of the last."""

    problem: Problem | Sample
    settings: Mapping[str, Any]
    start: Any = None
    kind: str = ""
    is_counted: bool = True


@dataclass(frozen=True)
class Spent:
    """On each counted case. The seconds are this thread's, which other work spares."""

    solved: NDArray[np.bool_]
    work: NDArray[np.float64]
    factorizations: NDArray[np.float64]
    seconds: NDArray[np.float64]

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        columns: Any = zip(*map(astuple, parts), strict=True)
        return cls(*map(np.concatenate, columns))

    def of_those(self, positions: Any) -> Self:
        return type(self)(*(column[positions] for column in astuple(self)))

    @property
    def count(self) -> int:
        return int(self.solved.sum())


class _Player:
    def __init__(self, policy: Policy, cases: Sequence[Case]) -> None:
        self._policy, self._cases = policy, cases
        self._replay: Replay | None = None
        self._previous: Result | None = None
        self._rows: list[tuple[bool, float, float, float]] = []

    def solve(self, number: int) -> None:
        problem, settings, start, _, is_counted = self._cases[number]
        start = self._previous if isinstance(start, str) and start == PREVIOUS else start
        if isinstance(problem, Sample):
            replay = self._replay = self._replay or Replay(problem, self._policy, settings)
            changes, began = replay.changes(problem), time.thread_time()
            replay.solver.update(**changes)
            result = replay.solver.solve(start)
        else:
            began = time.thread_time()
            result = solve(problem, policy=self._policy, warm_start=start, **settings)
        seconds, self._previous = time.thread_time() - began, result
        if is_counted:
            counts = max(result.work, 1), max(result.factorizations, 1)
            self._rows.append((result.status is Status.solved, *counts, max(seconds, 1e-9)))

    def spent(self) -> Spent:
        solved, work, factorizations, seconds = np.array(self._rows).reshape(-1, 4).T
        return Spent(solved > 0, work, factorizations, seconds)


# A policy and its cases. All sides have as many, but may start them differently.
Side = tuple[Policy, Sequence[Case]]


def one_pass(sides: Sequence[Side], first: int = 0) -> list[Spent]:
    """A busy machine slows all sides alike. Each goes first in its turn, on cold caches."""
    players = [_Player(*side) for side in sides]
    for number in range(len(sides[0][1])):
        for place in range(len(players)):
            players[(first + number + place) % len(players)].solve(number)
    return [player.spent() for player in players]


def take_turns(sides: Sequence[Side]) -> list[Spent]:
    """Each solve's time is its best over the passes."""
    due, spent = time.thread_time() + _LEAST_SECONDS, one_pass(sides)
    for passes in range(1, _MOST_PASSES):
        if time.thread_time() > due:
            break
        pairs = zip(spent, one_pass(sides, passes), strict=True)
        spent = [replace(old, seconds=np.minimum(old.seconds, new.seconds)) for old, new in pairs]
    return spent

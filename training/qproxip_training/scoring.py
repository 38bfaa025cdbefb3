"""Compares policies by counted work, which unlike time is the same on every run."""

import time
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

import qproxip
from qproxip import Policy
from qproxip.result import Guess
from qproxip_training.problems import Instance
from qproxip_training.rl.rewards import TAIL, TAIL_PENALTY, cost_ratio

HAND_RULES = {"predictor_corrector": "mehrotra", "two_loop": "fixed"}
# In one figure of merit, losing an answer counts as this many times the work.
_FAILURE_FACTOR = 5.0


def _mean_ratio(ours: Any, theirs: Any, both_solve: Any) -> float:
    """The geometric mean where both solve; NaN if they never do."""
    logs = np.log(ours[both_solve] / theirs[both_solve])
    return float(np.exp(logs.mean())) if both_solve.any() else float("nan")


@dataclass(frozen=True)
class Score:
    solved: NDArray[np.bool_]
    work: NDArray[np.float64]
    factorizations: NDArray[np.float64]
    guessed: NDArray[np.bool_]
    seconds: NDArray[np.float64]  # for reports alone

    @classmethod
    def of(cls, policy: Policy | str, instances: Sequence[Instance]) -> Self:
        results, seconds = [], []
        for instance in instances:
            tolerances: dict[str, Any] = {"eps_abs": instance.eps_abs, "eps_rel": instance.eps_rel}
            began = time.thread_time()
            results.append(
                qproxip.solve(
                    instance.problem, policy=policy, warm_start=instance.start, **tolerances
                )
            )
            seconds.append(time.thread_time() - began)
        solved = np.array([result.status == "solved" for result in results])
        work, factorizations = np.maximum([(r.work, r.factorizations) for r in results], 1.0).T
        guessed = np.array([type(instance.start) is Guess for instance in instances])
        return cls(solved, work, factorizations, guessed, np.array(seconds))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        columns: Any = zip(*map(astuple, parts), strict=True)
        return cls(*map(np.concatenate, columns))

    def of_those(self, positions: Any) -> Self:
        return type(self)(*(column[positions] for column in astuple(self)))

    @property
    def count(self) -> int:
        return int(self.solved.sum())

    def work_over(self, other: Self) -> float:
        return _mean_ratio(self.work, other.work, self.solved & other.solved)

    def time_over(self, other: Self) -> float:
        return _mean_ratio(self.seconds, other.seconds, self.solved & other.solved)

    def factorizations_over(self, other: Self) -> float:
        return float(self.factorizations.sum() / other.factorizations.sum())

    def cost_over(
        self, other: Self, step_share: float = 0.0, tail_penalty: float = TAIL_PENALTY
    ) -> float:
        """Work and failures in one ratio, for choosing among policies."""
        ratios = self.work / other.work, self.factorizations / other.factorizations
        costs = cost_ratio(*ratios, step_share * self.guessed)
        logs = np.where(self.solved & other.solved, np.log(costs), 0)
        logs += tail_penalty * np.maximum(logs - np.log(TAIL), 0)
        lost = other.solved.astype(int) - self.solved
        return float(np.exp(np.mean(logs + np.log(_FAILURE_FACTOR) * lost)))

    def beats(self, other: Self) -> bool:
        return self.count >= other.count and self.work_over(other) < 1

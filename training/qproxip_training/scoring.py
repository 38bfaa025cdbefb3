"""Compares policies by counted work, which unlike time is the same on every run."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

import qproxip
from qproxip import Policy
from qproxip.result import Guess
from qproxip_training.problems import Instance
from qproxip_training.rewards import TAIL, TAIL_PENALTY, cost_ratio

HAND_RULES = {"predictor_corrector": "mehrotra", "two_loop": "fixed"}
# In one figure of merit, losing an answer counts as this many times the work.
_FAILURE_FACTOR = 5.0


@dataclass(frozen=True)
class Score:
    solved: NDArray[np.bool_]
    work: NDArray[np.float64]
    factorizations: NDArray[np.float64]
    guessed: NDArray[np.bool_]

    @classmethod
    def of(cls, policy: Policy | str, instances: Sequence[Instance]) -> Self:
        results = [
            qproxip.solve(
                i.problem, policy=policy, warm_start=i.start, eps_abs=i.eps_abs, eps_rel=i.eps_rel
            )
            for i in instances
        ]
        solved = np.array([result.status == "solved" for result in results])
        work, factorizations = np.maximum([(r.work, r.factorizations) for r in results], 1.0).T
        return cls(
            solved, work, factorizations, np.array([type(i.start) is Guess for i in instances])
        )

    @property
    def count(self) -> int:
        return int(self.solved.sum())

    def work_over(self, other: Self) -> float:
        """The geometric mean where both solve; NaN if they never do."""
        both = self.solved & other.solved
        logs = np.log(self.work[both] / other.work[both])
        return float(np.exp(logs.mean())) if both.any() else float("nan")

    def factorizations_over(self, other: Self) -> float:
        return float(self.factorizations.sum() / other.factorizations.sum())

    def cost_over(self, other: Self, step_share: float = 0.0) -> float:
        """Work and failures in one ratio, for choosing among policies."""
        ratios = self.work / other.work, self.factorizations / other.factorizations
        costs = cost_ratio(*ratios, step_share * self.guessed)
        logs = np.where(self.solved & other.solved, np.log(costs), 0)
        logs += TAIL_PENALTY * np.maximum(logs - np.log(TAIL), 0)
        lost = other.solved.astype(int) - self.solved
        return float(np.exp(np.mean(logs + np.log(_FAILURE_FACTOR) * lost)))

    def beats(self, other: Self) -> bool:
        return self.count >= other.count and self.work_over(other) < 1

"""One figure of merit, by which a stage chooses among its weights. The trial judges the result."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qproxip import Policy
from qproxip.learning.turns import Spent, one_pass
from qproxip_training.problems import Instance
from qproxip_training.rewards import TAIL, TAIL_PENALTY, cost_ratio

HAND_RULES = {"predictor_corrector": "mehrotra", "two_loop": "fixed"}
# Losing an answer counts as this many times the work.
_FAILURE_FACTOR = 5.0


def spent_by(policy: Policy, instances: Sequence[Instance]) -> Spent:
    return one_pass([(policy, [instance.case() for instance in instances])])[0]


def cost_over(
    ours: Spent, theirs: Spent, step_share: Any = 0.0, tail_penalty: float = TAIL_PENALTY
) -> float:
    """Work and failures in one ratio."""
    ratios = ours.work / theirs.work, ours.factorizations / theirs.factorizations
    logs = np.where(ours.solved & theirs.solved, np.log(cost_ratio(*ratios, step_share)), 0)
    logs += tail_penalty * np.maximum(logs - np.log(TAIL), 0)
    lost = theirs.solved.astype(int) - ours.solved
    return float(np.exp(np.mean(logs + np.log(_FAILURE_FACTOR) * lost)))

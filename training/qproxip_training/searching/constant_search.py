"""A learned policy's fair rival: the best constant action, found by CMA-ES."""

from collections.abc import Sequence

import numpy as np
from tqdm import trange

from qproxip import Policy
from qproxip.policy import interface
from qproxip_training.problems import Instance
from qproxip_training.scoring import HAND_RULES, Score
from qproxip_training.searching import evolution


def best_constant(
    method: str, instances: Sequence[Instance], generations: int, seed: int
) -> tuple[Policy, float]:
    """The policy, and its cost over the hand rule's on these problems."""
    low, high, usual = np.array([entry[1:] for entry in interface(method)[1]]).T
    rival = Score.of(HAND_RULES[method], instances)
    search = evolution.strategy((usual - low) / (high - low), 0.12, bounds=[0, 1], seed=seed + 1)
    best, least = Policy.constant(method, usual.tolist()), 1.0
    for _ in trange(generations, unit="generation", mininterval=2):
        points = search.ask()
        policies = [Policy.constant(method, low + point * (high - low)) for point in points]
        costs = [Score.of(policy, instances).cost_over(rival) for policy in policies]
        search.tell(points, costs)
        if min(costs) < least:
            best, least = policies[int(np.argmin(costs))], min(costs)
    return best, least

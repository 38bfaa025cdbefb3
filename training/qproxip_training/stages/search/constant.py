"""A learned policy's fair rival: the best constant action."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from tqdm import trange

from qproxip import Policy
from qproxip.policy import built_in
from qproxip_training import workers
from qproxip_training.config import TrainingConfig
from qproxip_training.networks import make_policy, starting_weights
from qproxip_training.problems import Instance
from qproxip_training.scoring import HAND_RULES, cost_over, spent_by
from qproxip_training.stages.search.offsets import Problems, Search


def best_constant(
    method: str, instances: Sequence[Instance], generations: int, seed: int
) -> tuple[Policy, float]:
    """The policy, and its cost over the hand rule's on these problems. Ray must be connected."""
    config = TrainingConfig(method=method)
    hand_rule = built_in(HAND_RULES[method])
    rival = spent_by(hand_rule, instances)
    if not rival.count:
        raise ValueError(f"{hand_rule.name} solves none of these problems")
    # The hand rule's network ignores its inputs, and so does every candidate's.
    features, layers = starting_weights(hand_rule, config.hidden)
    as_policy = partial(make_policy, config, features)
    problems = Problems.among(instances, rival)._replace(in_a_generation=rival.count)
    search = Search(layers, as_policy, problems, None, seed, unsearched=())
    cores, inputs = workers.free_cores(), np.zeros(len(features))
    for _ in trange(generations, unit="generation", mininterval=2):
        search.generation(cores)
    found = Policy.constant(method, as_policy(search.layers()).act(inputs).tolist())
    if (cost := cost_over(spent_by(found, instances), rival)) < 1:
        return found, cost
    return Policy.constant(method, hand_rule.act(inputs).tolist()), 1.0

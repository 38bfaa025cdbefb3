"""Training on problems that share a shape: the fit, PPO's episodes, and what each of them gains."""

import time
from collections import Counter
from collections.abc import Sequence
from itertools import islice, pairwise
from typing import Any

import numpy as np
from tqdm import tqdm

from qproxip import Policy, Problem
from qproxip.learning import fit_policy, with_start
from qproxip.learning.samples import Sample, Sampler, snapshot, snapshots
from qproxip.learning.selection import MOST_SAMPLES
from qproxip.policy import NETWORK
from qproxip_training.problems import Instance
from qproxip_training.scoring import Score
from qproxip_training.sources.guesses import guessed

# With fewer, the fits that leave a fold out say little about the whole one.
LEAST_PROBLEMS = 10
# With a smaller share of one shape, a folder is a mixed set and not a family.
_LEAST_SHARE = 0.75
_FOLDS, _MOST_IN_A_FOLD = 8, 80
# Past problems are solved here for this long, and the rest in tasks of about that length.
_TASK_SECONDS = 5.0


def of_commonest_shape(instances: Sequence[Instance]) -> list[Instance]:
    shapes = [snapshot(instance.problem).shape for instance in instances]
    commonest = max(shapes, key=Counter(shapes).__getitem__, default=None)
    return [each for each, shape in zip(instances, shapes, strict=True) if shape == commonest]


def family_in(instances: Sequence[Instance], method: str) -> list[Instance]:
    """Those of the commonest shape, if they are most of them and enough to fit a start to."""
    if method != "predictor_corrector":
        return []
    family = of_commonest_shape(instances)
    return family if len(family) >= max(LEAST_PROBLEMS, _LEAST_SHARE * len(instances)) else []


def name_those_left_out(instances: Sequence[Instance], family: Sequence[Instance]) -> None:
    members = set(map(id, family))
    if others := [instance.name for instance in instances if id(instance) not in members]:
        tqdm.write(f"left out, for another shape: {', '.join(others):.1000}")


def split(instances: list[Instance], held_back: float) -> tuple[list[Instance], list[Instance]]:
    """Neighbours are alike and the fit needs the latest, so a run in the middle is held back."""
    count = max(1, round(held_back * len(instances)))
    first = (len(instances) - count) // 2
    return instances[:first] + instances[first + count :], instances[first : first + count]


def _solved(sampler: Sampler, samples: Sequence[Sample]) -> list[Sample]:
    return list(sampler.solve_samples(samples))


def solve_all(sampler: Sampler, problems: Sequence[Problem]) -> list[Sample]:
    """Ray must be connected."""
    import ray

    waiting, samples, due = snapshots(problems), [], time.monotonic() + _TASK_SECONDS
    for sample in sampler.solve_samples(waiting):
        samples.append(sample)
        if time.monotonic() > due:
            break
    task: Any = ray.remote(num_cpus=1)(_solved)
    size, running = len(samples), []
    while chunk := list(islice(waiting, size)):
        running.append(task.remote(sampler, chunk))
    for solved in tqdm(running, unit="task", disable=not running):
        samples += ray.get(solved)
    return samples


def fit(instances: list[Instance], base: Policy, name: str) -> tuple[Policy, list[Sample]]:
    """The fitted policy, and the latest problems with their solutions."""
    instances = instances[-MOST_SAMPLES:]
    sampler = Sampler(base, {"eps_abs": instances[0].eps_abs, "eps_rel": instances[0].eps_rel})
    samples = solve_all(sampler, [instance.problem for instance in instances])
    return fit_policy(samples, sampler, name), samples


def episodes(instances: list[Instance], samples: list[Sample], base: Policy) -> list[Instance]:
    """In a shuffled order, each with a guess from a fit that never saw it."""
    instances, found = instances[-len(samples) :], list[Instance]()
    for low, high in pairwise(np.linspace(0, len(samples), _FOLDS + 1).astype(int)):
        others = [s for s in samples[:low] + samples[high:] if s.solution is not None]
        if len(others) > 1 and (fold := instances[low:high][-_MOST_IN_A_FOLD:]):
            policy = with_start(base, others, "fold")
            found += guessed(fold, policy, warm=False)
            found += guessed(fold[: len(fold) // 5 + 1], policy, warm=True)
    return [found[i] for i in np.random.default_rng(0).permutation(len(found))]


def steering_of(policy: Policy) -> Policy:
    """The network that acts from the policy's learned start, as a policy of its own."""
    document = policy.to_dict()
    steering = (document.get("start") or {}).get("steering") or {}
    return Policy(document | steering | {"start": None}, policy.name)


def steered(fitted: Policy, tuned: Policy) -> Policy:
    """`tuned` acts from the learned start, and every other problem is solved as before."""
    document, network = fitted.to_dict(), tuned.to_dict()
    document["start"]["steering"] = {key: network[key] for key in NETWORK}
    document["provenance"] |= network["provenance"]
    return Policy(document)


def with_start_of(fitted: Policy, tuned: Policy) -> Policy:
    """`tuned` acts on every problem but those with the start, which go as they were tried."""
    document, tried = tuned.to_dict(), fitted.to_dict()
    document["start"] = tried["start"] | {"steering": {key: tried[key] for key in NETWORK}}
    document["provenance"]["fit"] = tried["provenance"]["fit"]
    return Policy(document)


def gains(held_back: Sequence[Instance], fitted: Policy, tuned: Policy) -> dict[str, float]:
    """Of the fit over no start, and of PPO over the fit."""
    scores = [Score.of(policy, held_back) for policy in (fitted.without_start(), fitted, tuned)]
    figures = {"held_back": float(len(held_back)), "held_back_solved": scores[-1].count}
    for name, (before, after) in zip(("start", "ppo"), pairwise(scores), strict=True):
        figures[f"held_back_{name}_factorizations"] = after.factorizations_over(before)
        figures[f"held_back_{name}_work"] = after.work_over(before)
    return figures


def describe(figures: dict[str, float]) -> str:
    return (
        "on {held_back:.0f} held-back problems it solves {held_back_solved:.0f}; the start takes "
        "{held_back_start_factorizations:.2f} of the factorisations and {held_back_start_work:.2f} "
        "of the work, and PPO {held_back_ppo_factorizations:.2f} and {held_back_ppo_work:.2f} of "
        "those"
    ).format_map(figures)

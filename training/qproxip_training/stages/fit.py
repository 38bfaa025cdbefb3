"""The stages that fit a start to the problems that share a shape."""

import time
from collections.abc import Sequence
from itertools import islice, pairwise
from typing import Any

import numpy as np
from tqdm import tqdm

from qproxip import Policy, Problem
from qproxip.learning import fit_policy, with_start
from qproxip.learning.samples import Sample, Sampler, in_order_of, snapshots
from qproxip.learning.selection import MOST_SAMPLES, select
from qproxip.policy import NETWORK
from qproxip_services import tracking
from qproxip_training.problems import Instance, own_problems
from qproxip_training.problems.guesses import guessed
from qproxip_training.runs.run import Candidate, Stage

_AS_TRIED = ("best_alone", "best_with_previous", "cold_work", "steering")
_FOLDS, _MOST_IN_A_FOLD = 8, 80
# Past problems are solved here for this long, and the rest in tasks of about that length.
_TASK_SECONDS = 5.0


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


def _episodes(instances: list[Instance], samples: list[Sample], base: Policy) -> list[Instance]:
    """In a shuffled order, each with a guess from a fit that never saw it."""
    instances, found = instances[-len(samples) :], list[Instance]()
    for low, high in pairwise(np.linspace(0, len(samples), _FOLDS + 1).astype(int)):
        others = [s for s in samples[:low] + samples[high:] if s.solution is not None]
        if len(others) > 1 and (fold := instances[low:high][-_MOST_IN_A_FOLD:]):
            policy = with_start(base, others, "fold")
            found += guessed(fold, policy, warm=False)
            found += guessed(fold[: len(fold) // 5 + 1], policy, warm=True)
    return [found[i] for i in np.random.default_rng(0).permutation(len(found))]


class _Fitting(Stage):
    def _fit(self, instances: list[Instance]) -> Policy:
        run, instances = self.run, instances[-MOST_SAMPLES:]
        self._sampler = Sampler(run.base, instances[0].tolerances)
        self._samples = solve_all(self._sampler, [instance.problem for instance in instances])
        fitted = fit_policy(self._samples, self._sampler, run.config.name)
        tracking.log_metrics(run.id, tracking.fit_metrics(fitted))
        tqdm.write(str(fitted.fit))
        return fitted


class Fit(_Fitting):
    """For one model. Later stages learn to act from its guesses."""

    summary = "fit a start to them"

    def __call__(self, candidate: Candidate) -> Candidate:
        run, fitted = self.run, self._fit(self.run.plan.own)
        run.episodes = _episodes(run.plan.own, self._samples, run.base)
        return Candidate("fit", "the fitted start", fitted)

    def finish(self, policy: Policy) -> Policy:
        """The held-back problems are the latest, which say the most about those to come.

        So the start is fitted to them too. Its use and its steering stay as they were tried.
        """
        held_back = self.run.plan.held_back
        if not held_back or policy is self.run.plan.rival:
            return policy
        later = [in_order_of(self._samples[0], s) for s in snapshots(i.problem for i in held_back)]
        samples = select(self._samples + _solved(self._sampler, later)).samples
        document = policy.to_dict()
        start, provenance = document["start"], document["provenance"]
        kept = {key: start[key] for key in _AS_TRIED if key in start}
        provenance["seen"] += own_problems.digests(held_back)
        provenance["fit"]["problems"] = len(samples)
        return with_start(policy, samples, policy.name, kept, **provenance)


class FitBeside(_Fitting):
    """For a policy that is meant for any shape, whose trial a start's gain must not flatter."""

    summary = "fit a start to those that share a shape"

    def __call__(self, candidate: Candidate) -> Candidate:
        self._fitted = self._fit(own_problems.of_commonest_shape(self.run.plan.own))
        self.run.fallback = Candidate("fit", "the fitted start", self._fitted)
        return candidate

    def finish(self, policy: Policy) -> Policy:
        """`policy` acts on every problem but those with the start, which go as they were tried."""
        if policy is self.run.plan.rival or policy.shape:
            return policy
        document, tried = policy.to_dict(), self._fitted.to_dict()
        document["start"] = tried["start"] | {"steering": {key: tried[key] for key in NETWORK}}
        document["provenance"]["fit"] = tried["provenance"]["fit"]
        return Policy(document)

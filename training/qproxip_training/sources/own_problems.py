"""A user's folder of problem files, as instances."""

import hashlib
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import qproxip
from qproxip.formats.folders import read_each, skip
from qproxip.learning.samples import snapshot
from qproxip_training.problems import Instance, Purpose, generate


def read_instances(files: Iterable[Path], eps_abs: float, eps_rel: float) -> list[Instance]:
    """Names each file that is unreadable, or holds no convex problem, and goes on."""
    instances: dict[str, Instance] = {}
    for file, problem in read_each(files):
        try:
            qproxip.solve(problem, max_iter=0, policy="mehrotra", time_limit=1)
            name = str(file) if file.name in instances else file.name
            instances[name] = Instance(name, problem, eps_abs, eps_rel)
        except (qproxip.InvalidProblemError, MemoryError) as error:
            skip(file, error)
    return list(instances.values())


def split(instances: list[Instance], held_back: float) -> tuple[list[Instance], list[Instance]]:
    """The part to train on and the part held back, shuffled by name and so the same each time."""
    if len(instances) < 2:
        raise ValueError("training needs at least two readable problems, to hold one back")
    shuffled = sorted(instances, key=lambda i: hashlib.sha256(ascii(i.name).encode()).digest())
    count = min(max(1, round(held_back * len(shuffled))), len(shuffled) - 1)
    return shuffled[count:], shuffled[:count]


def split_with_largest(
    instances: list[Instance], held_back: float
) -> tuple[list[Instance], list[Instance]]:
    """Likewise, but the largest is held back: it is the most like the problems to come."""
    held = split(instances, held_back)[1]
    largest = max(instances, key=lambda instance: instance.size)
    names = dict.fromkeys(instance.name for instance in (largest, *held))
    return split_by_names(instances, list(names)[: len(held)])


def split_by_names(
    instances: list[Instance], names: list[str]
) -> tuple[list[Instance], list[Instance]]:
    own = [instance for instance in instances if instance.name not in names]
    held = [instance for instance in instances if instance.name in names]
    if not (own and held):
        raise ValueError("the folder no longer holds the problems that the run began with")
    return own, held


def long_runs(count: int, eps_abs: float, eps_rel: float) -> list[Instance]:
    """Generated models on which a rash policy crawls."""
    drawn = (generate("long_year", Purpose.train, number) for number in range(count))
    return [replace(instance, eps_abs=eps_abs, eps_rel=eps_rel) for instance in drawn]


def digests(instances: Iterable[Instance]) -> list[str]:
    return [snapshot(instance.problem).digest for instance in instances]


def unseen(instances: list[Instance], policy: qproxip.Policy, from_files: bool) -> list[Instance]:
    """Those that the policy was not trained on. `from_files` says that it was trained on some."""
    provenance = policy.to_dict().get("provenance", {})
    if from_files and "seen" not in provenance:
        # A policy of format 1 does not list them, but its folder was split like this.
        return split(instances, provenance["config"]["held_back"])[1]
    seen = set(provenance.get("seen", ()))
    pairs = zip(instances, digests(instances), strict=True)
    return [instance for instance, digest in pairs if digest not in seen]

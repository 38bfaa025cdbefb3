"""A user's folder of problem files, as instances."""

import hashlib
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import qproxip
from qproxip.formats.folders import read_each, skip
from qproxip.learning.samples import Shape, snapshot, snapshots
from qproxip.learning.turns import PREVIOUS, RUN_UP, Case
from qproxip_training.problems import Instance, Purpose, generate

# With fewer, the fits that leave a fold out say little about the whole one.
_LEAST_OF_A_FAMILY = 10
# With a smaller share of one shape, a folder is a mixed set and not a family.
_LEAST_SHARE = 0.75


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


def shape_of(instance: Instance) -> Shape:
    return snapshot(instance.problem).shape


def of_commonest_shape(instances: Sequence[Instance]) -> list[Instance]:
    shapes = list(map(shape_of, instances))
    commonest = max(shapes, key=Counter(shapes).__getitem__, default=None)
    return [each for each, shape in zip(instances, shapes, strict=True) if shape == commonest]


def family_in(instances: Sequence[Instance]) -> list[Instance]:
    """Those of the commonest shape, if they are most of them and enough to fit a start to."""
    family = of_commonest_shape(instances)
    return family if len(family) >= max(_LEAST_OF_A_FAMILY, _LEAST_SHARE * len(instances)) else []


def to_hold_back(instances: list[Instance], share: float) -> list[str]:
    """Their names. Problems of one shape have an order, so of those it is the latest.

    Of others, it is the largest, which is the most like those to come, and then some at random.
    """
    if len(instances) < 2:
        raise ValueError("training needs at least two readable problems, to hold one back")
    count = min(max(1, round(share * len(instances))), len(instances) - 1)
    if len(of_commonest_shape(instances)) == len(instances):
        return [instance.name for instance in instances[-count:]]
    shuffled = sorted(instances, key=lambda i: hashlib.sha256(ascii(i.name).encode()).digest())
    largest = max(instances, key=lambda instance: instance.size)
    return list(dict.fromkeys(instance.name for instance in (largest, *shuffled)))[:count]


def split(instances: list[Instance], held_back: list[str]) -> tuple[list[Instance], list[Instance]]:
    names = set(held_back)
    own = [instance for instance in instances if instance.name not in names]
    held = [instance for instance in instances if instance.name in names]
    if not (own and held):
        raise ValueError("the folder no longer holds the problems that the run began with")
    return own, held


def cases_of(unseen: Sequence[Instance], earlier: Sequence[Instance], warm: bool) -> list[Case]:
    """With `warm`, one solver goes through them, and through a few earlier ones before that."""
    if not warm:
        return [instance.case() for instance in unseen]
    # A learned start has its variables in the order of the first problem.
    run_up = [*earlier[:1], *earlier[1:][-RUN_UP:]]
    samples = list(snapshots(instance.problem for instance in (*run_up, *unseen)))
    if len({sample.shape for sample in samples}) > 1:
        raise ValueError("--warm needs problems of one shape, since each starts from the last")
    return [
        Case(sample, unseen[0].tolerances, PREVIOUS, is_counted=position >= len(run_up))
        for position, sample in enumerate(samples)
    ]


def long_runs(count: int, eps_abs: float, eps_rel: float) -> list[Instance]:
    """Generated models on which a rash policy crawls."""
    drawn = (generate("long_year", Purpose.train, number) for number in range(count))
    return [replace(instance, eps_abs=eps_abs, eps_rel=eps_rel) for instance in drawn]


def digests(instances: Iterable[Instance]) -> list[str]:
    return [snapshot(instance.problem).digest for instance in instances]

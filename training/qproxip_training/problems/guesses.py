"""Episodes that begin from a guess, each made without the problem that it is for."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count, islice

import numpy as np

from qproxip import Policy, Solver
from qproxip._extension.data import changed_parts
from qproxip._extension.inspection import last_guess
from qproxip.learning import with_start
from qproxip.learning.samples import Sampler
from qproxip.policy import built_in
from qproxip.problem import named_parts
from qproxip.result import Status
from qproxip_training.problems import Instance, Purpose
from qproxip_training.problems.planting import log_uniform
from qproxip_training.problems.repeating import REPEATING

# Of a generated family: the problems that come after its past, and how many episodes it gives.
_LATER, _EPISODES = 30, 60
_KINDS = (
    *("dispatch", "day_ahead", "scenarios", "scenarios", "time_series"),
    *("rolling_dispatch", "bounds_as_rows", "least_risk", "tracking"),
)
# Sizes are drawn from 100 to 700, times this.
_SIZE_FACTORS = {"day_ahead": 2, "rolling_dispatch": 2, "bounds_as_rows": 2, "least_risk": 0.3}


def guessed(instances: Sequence[Instance], policy: Policy, warm: bool) -> Iterator[Instance]:
    """Solves them in order, and gives each the guess that the solver made for it, if any."""
    first, result = instances[0], None
    solver = Solver(first.problem, policy=policy, **first.tolerances)
    for before, instance in zip([first, *instances], instances, strict=False):
        solver.update(**changed_parts(named_parts(before.problem), named_parts(instance.problem)))
        result = solver.solve(result if warm else None)
        if (guess := last_guess(solver)) is None:
            continue
        started_from_it = result.factorizations and result.start != "cold"
        if result.status is Status.solved and started_from_it and guess.spread.any():
            yield replace(instance, start=guess)


def generated_guesses(purpose: Purpose, number: int) -> list[Instance]:
    """From one generated family: learned, warm, and both. There are none if it needs no guess."""
    rng, hand_rule = np.random.default_rng([int(purpose), number, *b"family"]), built_in("mehrotra")
    kind, past = _KINDS[rng.integers(len(_KINDS))], int(log_uniform(rng, 30, 200))
    size = int(log_uniform(rng, 100, 700) * _SIZE_FACTORS.get(kind, 1))
    problems, eps = REPEATING[kind](rng, size, past + _LATER), 10.0 ** -rng.integers(5, 10)
    sampler = Sampler(hand_rule, {"eps_abs": eps, "eps_rel": eps})
    samples = [sample for sample in sampler.solve(problems[:past]) if sample.solution is not None]
    if len(samples) < past / 2:
        return []
    learned = with_start(hand_rule, samples, kind)
    later = [Instance(f"{kind}-{number}", problem, eps, eps) for problem in problems[past:]]
    found = [*guessed(later, learned, False), *guessed(later, hand_rule, True)]
    found += guessed(later, learned, True)
    return [found[i] for i in rng.permutation(len(found))[:_EPISODES]]


def some_guesses(purpose: Purpose, total: int) -> list[Instance]:
    """A few from each of many families."""
    families = (generated_guesses(purpose, number)[:4] for number in count())
    return list(islice((instance for family in families for instance in family), total))

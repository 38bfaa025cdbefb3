"""Times the contenders on one problem, each in a child process that may crash or hang."""

import math
import resource
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import qproxip
from qproxip import Problem
from qproxip._extension.inspection import policy_seconds
from qproxip_services.processes import Child, ChildError
from qproxip_training.evaluation import verification
from qproxip_training.evaluation.contenders import Contender
from qproxip_training.evaluation.peers import Answer
from qproxip_training.problems import Instance

T = TypeVar("T")
# A quick solve is repeated, and its best time counts.
_LEAST_SECONDS = 0.1
_MOST_REPEATS = 30
_FALSE_BEYOND = 10


@dataclass(frozen=True)
class Row:
    """`solved` and `proved` are the verdicts of the independent check."""

    problem: str
    solver: str
    status: str
    solved: bool = False
    false_claim: bool = False
    proved: bool = False
    seconds: float = math.nan
    iterations: float = math.nan
    work: float = math.nan
    inference_seconds: float = math.nan
    megabytes: float = math.nan
    excess: float = math.nan
    factorizations: float = math.nan


def as_minimization(instance: Instance) -> Instance:
    p = instance.problem.checked()
    sign = -1 if p.maximize else 1
    return replace(
        instance, problem=Problem(sign * p.P, sign * p.q, p.G, p.h, p.A, p.b, p.lb, p.ub)
    )


def judged(instance: Instance, contender: Contender, answer: Answer, seconds: float) -> Row:
    problem, claims = instance.problem, answer.status == "solved"
    gap = not contender.settings.get("paper_termination")
    excess = verification.excess(problem, answer.point, instance.eps_abs, instance.eps_rel, gap)
    ray = answer.certificate
    proved = ray is not None and verification.proves(problem, answer.status, ray)
    return Row(
        instance.name,
        contender.name,
        answer.status,
        solved=claims and excess <= 1,
        false_claim=(claims and not excess <= _FALSE_BEYOND) or (ray is not None and not proved),
        proved=proved,
        seconds=seconds,
        iterations=answer.iterations,
        work=answer.work or math.nan,
        excess=excess,
        factorizations=answer.factorizations,
    )


def _peak_megabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def _measure(instance: Instance, contender: Contender) -> Row:
    run, times, before = contender.prepare(instance), list[float](), _peak_megabytes()
    megabytes = 0.0
    while not times or (sum(times) < _LEAST_SECONDS and len(times) < _MOST_REPEATS):
        started = time.perf_counter()
        finish = run()
        times.append(time.perf_counter() - started)
        megabytes = megabytes if len(times) > 1 else _peak_megabytes() - before
    row = replace(judged(instance, contender, finish(), min(times)), megabytes=megabytes)
    if contender.policy is None or row.seconds > _LEAST_SECONDS:
        return row
    solver = qproxip.Solver(instance.problem, **contender.options(instance))
    return replace(row, inference_seconds=policy_seconds(solver, contender.start(instance)))


def isolated(function: Callable[[], T], seconds: float) -> T | str:
    """What `function` returns in a child process, or in words why it did not."""
    try:
        return Child(function).result(seconds)
    except ChildError as error:
        return str(error)


def with_best_time(row: Row, seconds: float) -> Row:
    return replace(row, seconds=min(row.seconds, seconds))


def _take_turn(instance: Instance, contender: Contender, limit: float) -> Row:
    contender.load()
    outcome = isolated(partial(_measure, instance, contender), limit)
    return Row(instance.name, contender.name, outcome) if isinstance(outcome, str) else outcome


def measure(
    source: Any, contenders: Sequence[Contender], limit: float, rounds: int = 1
) -> list[Row]:
    """`source` is an instance, or a function that generates one.

    The first round gives each verdict. Later rounds can only better the time of a checked answer.
    """
    instance = as_minimization(source() if callable(source) else source)
    rows = [_take_turn(instance, contender, limit) for contender in contenders]
    for _ in range(1, rounds):
        for position, contender in enumerate(contenders):
            if not (rows[position].solved or rows[position].proved):
                continue
            again = _take_turn(instance, contender, limit)
            if again.solved or again.proved:
                rows[position] = with_best_time(rows[position], again.seconds)
    return rows

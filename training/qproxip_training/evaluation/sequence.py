"""Times re-solving: each problem of a sequence reached by updating the one before."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

import qproxip
from qproxip.problem import PARTS
from qproxip_training.evaluation import contenders as adapters
from qproxip_training.evaluation.contenders import Answer, Contender
from qproxip_training.evaluation.measurement import Row, as_minimization, isolated, judged
from qproxip_training.problems import Instance

COLD = " (cold)"
_PASSES = 20


def _changes(before: dict[str, Any], after: dict[str, Any]) -> dict[str, Any]:
    def same(a: Any, b: Any) -> bool:
        return bool(
            a.shape == b.shape and ((a != b).nnz == 0 if sp.issparse(a) else np.all(a == b))
        )

    return {name: part for name, part in after.items() if not same(before[name], part)}


def _replay(instances: Sequence[Instance], contender: Contender) -> Iterator[tuple[float, Answer]]:
    """Every solver is given only the parts that changed."""
    first, last, warm = instances[0], None, not contender.name.endswith(COLD)
    solve: Callable[[], Any]
    if contender.policy is None:
        dense = contender.name.endswith(":dense")
        data = [adapters.piqp_data(instance.problem, dense) for instance in instances]
        solver = adapters.piqp_solver(first, dense)
        solver.setup(**data[0])
        solve = solver.solve
    else:
        data = [{name: getattr(i.problem, name) for name in PARTS} for i in instances]
        solver = qproxip.Solver(first.problem, **contender.options(first))

        def solve() -> Any:
            return solver.solve(last if warm else None)

    last = solve()
    for changes in [_changes(*pair) for pair in pairwise(data)]:
        started = time.perf_counter()
        solver.update(**changes)
        last = solve()
        seconds = time.perf_counter() - started
        yield (
            seconds,
            adapters.our_answer(last) if contender.policy else adapters.piqp_answer(solver),
        )


def _measure(instances: Sequence[Instance], contender: Contender) -> list[Row]:
    passes, started = list[list[tuple[float, Answer]]](), time.monotonic()
    while not passes or (len(passes) < _PASSES and time.monotonic() - started < 1):
        passes.append(list(_replay(instances, contender)))
    return [
        judged(instance, contender, tries[0][1], min(seconds for seconds, _ in tries))
        for instance, *tries in zip(instances[1:], *passes, strict=True)
    ]


def with_cold_starts(contenders: Sequence[Contender]) -> list[Contender]:
    for contender in contenders:
        if contender.policy is None and not contender.name.startswith("piqp"):
            raise ValueError(f"--sequence compares with piqp and piqp:dense, not {contender.name}")
    return [replace(c, name=c.name + COLD) for c in contenders if c.policy] + list(contenders)


def measure_sequence(
    sources: Sequence[Any], contenders: Sequence[Contender], limit: float
) -> list[Row]:
    """The first problem only sets the solvers up, and has no row."""
    instances, rows = [as_minimization(s() if callable(s) else s) for s in sources], []
    for contender in contenders:
        contender.load()
        outcome = isolated(partial(_measure, instances, contender), limit)
        if isinstance(outcome, str):
            outcome = [Row(instance.name, contender.name, outcome) for instance in instances[1:]]
        rows += outcome
    return rows

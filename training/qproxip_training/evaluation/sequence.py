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
from qproxip._extension.data import changed_parts
from qproxip_training.evaluation import peers
from qproxip_training.evaluation.contenders import Contender, our_answer
from qproxip_training.evaluation.measurement import (
    Row,
    as_minimization,
    isolated,
    judged,
    with_best_time,
)
from qproxip_training.evaluation.peers import Answer
from qproxip_training.problems import Instance

COLD = " (cold)"
# Each problem's best time counts. The solvers take turns, since a shared machine has slow spells
# that last for seconds, and would otherwise fall on one of them alone.
_LEAST_TURNS, _MOST_TURNS, _SECONDS_A_SOLVER = 3, 12, 3.0
# Within a turn, a quick sequence is repeated.
_MOST_PASSES, _SECONDS_A_TURN = 5, 0.1


# Each solver's data for every problem, the solver, its solve from the last output, and a function
# that turns an output into an answer.
_Replay = tuple[list[dict[str, Any]], Any, Callable[[Any], Any], Callable[[Any], Answer]]


def _on_one_pattern(matrices: list[Any]) -> list[Any]:
    """PIQP's update takes new values for the old pattern, so zeros that move must be stored."""
    union = sp.coo_matrix(sum(abs(matrix) for matrix in matrices))
    if all(matrix.nnz == union.nnz for matrix in matrices):
        return matrices
    places = union.row, union.col
    return [sp.csc_matrix((np.ravel(m[places]), places), union.shape) for m in matrices]


def _set_up(instances: Sequence[Instance], contender: Contender) -> _Replay:
    first = instances[0]
    if contender.policy:
        data = [contender.parts(instance) for instance in instances]
        ours = qproxip.Solver(**data[0], **contender.options(first))
        cold = contender.name.endswith(COLD)
        return data, ours, (lambda _: ours.solve()) if cold else ours.solve, our_answer
    if contender.name == "daqp":
        import daqp

        data, model = [peers.daqp_data(instance.problem) for instance in instances], daqp.Model()
        model.setup(**{name: part.copy() for name, part in data[0].items()})
        model.settings = peers.daqp_settings(first)
        return data, model, lambda _: model.solve(), partial(peers.daqp_answer, first.problem)
    variant = contender.name.partition(":")[2]
    data = [peers.piqp_data(instance.problem, variant) for instance in instances]
    if variant != "dense":
        for name in "PAG":
            for parts, matrix in zip(data, _on_one_pattern([d[name] for d in data]), strict=True):
                parts[name] = matrix
    solver = peers.piqp_solver(first, variant)
    solver.setup(**data[0])
    return data, solver, lambda _: solver.solve(), lambda _: peers.piqp_answer(solver)


def _replay(instances: Sequence[Instance], contender: Contender) -> Iterator[tuple[float, Answer]]:
    """Every solver is given only the parts that changed."""
    data, solver, solve, answer = _set_up(instances, contender)
    updates = [changed_parts(*pair) for pair in pairwise(data)]
    if contender.name == "daqp":  # which takes both sides of its limits together
        sides = {"bupper", "blower"}
        for changes, parts in zip(updates, data[1:], strict=True):
            changes |= {side: parts[side] for side in sides if sides & changes.keys()}
    last = solve(None)
    for changes in updates:
        started = time.perf_counter()
        solver.update(**changes)
        last = solve(last)
        yield time.perf_counter() - started, answer(last)


def _best_seconds(instances: Sequence[Instance], contender: Contender) -> list[float]:
    passes, end = list[list[float]](), time.monotonic() + _SECONDS_A_TURN
    while not passes or (len(passes) < _MOST_PASSES and time.monotonic() < end):
        passes.append([seconds for seconds, _ in _replay(instances, contender)])
    return [min(tries) for tries in zip(*passes, strict=True)]


def _judged_rows(instances: Sequence[Instance], contender: Contender) -> list[Row]:
    timed = list(_replay(instances, contender))
    return [
        judged(instance, contender, answer, seconds)
        for instance, (seconds, answer) in zip(instances[1:], timed, strict=True)
    ]


def with_cold_starts(contenders: Sequence[Contender]) -> list[Contender]:
    for contender in contenders:
        if contender.policy is None and not contender.name.startswith(("piqp", "daqp")):
            raise ValueError(f"--sequence compares with piqp and daqp, not {contender.name}")
    return [replace(c, name=c.name + COLD) for c in contenders if c.policy] + list(contenders)


def measure_sequence(
    sources: Sequence[Any], contenders: Sequence[Contender], limit: float
) -> list[Row]:
    """The first problem only sets the solvers up, and has no row."""
    instances = [as_minimization(s() if callable(s) else s) for s in sources]
    rows: dict[str, list[Row]] = {}
    finishers = []
    for contender in contenders:
        contender.load()
        outcome = isolated(partial(_judged_rows, instances, contender), limit)
        if isinstance(outcome, str):
            outcome = [Row(instance.name, contender.name, outcome) for instance in instances[1:]]
        else:
            finishers.append(contender)
        rows[contender.name] = outcome

    end = time.monotonic() + _SECONDS_A_SOLVER * len(finishers)
    for turn in range(1, _MOST_TURNS):
        if turn >= _LEAST_TURNS and time.monotonic() > end:
            break
        for contender in finishers:
            again = isolated(partial(_best_seconds, instances, contender), limit)
            if not isinstance(again, str):
                rows[contender.name] = list(map(with_best_time, rows[contender.name], again))
    return [row for own in rows.values() for row in own]


def learned(name: str, past: Sequence[Any]) -> Contender:
    instances = [source() if callable(source) else source for source in past]
    tolerances = {key: getattr(i, key) for i in instances[:1] for key in ("eps_abs", "eps_rel")}
    return Contender(name, qproxip.learn([i.problem for i in instances], **tolerances))

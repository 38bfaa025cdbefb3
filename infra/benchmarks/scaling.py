"""How a solve's time and memory grow with the horizon, and fall with a second thread.

`make scaling` runs this module. Each measurement has a process of its own.
"""

import statistics
import time
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

import qproxip
from infra.benchmarks.memory import alone, with_memory
from qproxip import Problem
from qproxip_training.evaluation import peers
from qproxip_training.evaluation.summary import as_text
from qproxip_training.problems import Instance
from qproxip_training.problems.energy import ENERGY

# Each gives half a million non-zeros.
_HOURS = {"capacity_expansion": 1500, "unit_commitment": 800}
_STEPS, _ROUNDS, _TOLERANCE = 8, 3, 1e-6


def _step_and_memory(problem: Problem) -> tuple[float, float]:
    """The seconds of a step, which a second solve gives without set-up, and the peak memory."""

    def first_solve() -> qproxip.Solver:
        solver = qproxip.Solver(problem, max_iter=_STEPS)
        solver.solve()
        return solver

    solver, memory = with_memory(first_solve)
    started = time.perf_counter()
    steps = solver.solve().factorizations
    return (time.perf_counter() - started) / steps, memory


def _growth(name: str, short: Problem, long: Problem) -> list[str]:
    rounds = [[alone(partial(_step_and_memory, p)) for p in (short, long)] for _ in range(_ROUNDS)]
    step, memory = np.median([np.divide(large, small) for small, large in rounds], axis=0)
    entries = (str(p.A.nnz + p.G.nnz) for p in (short, long))
    return [name, *entries, f"{step:.1f}", f"{memory:.1f}"]


def _timed(problem: Problem, threads: int) -> tuple[float, bytes, float]:
    """The seconds, the bits of x and the peak memory."""
    settings: dict[str, Any] = {"threads": threads, "eps_abs": _TOLERANCE, "eps_rel": _TOLERANCE}
    started = time.perf_counter()
    result, memory = with_memory(partial(qproxip.solve, problem, **settings))
    return time.perf_counter() - started, result.x.tobytes(), memory


def _memory_of_piqp(problem: Problem) -> float:
    """It allocates all that it needs by its first step."""
    solver = peers.piqp_solver(Instance("", problem, _TOLERANCE, _TOLERANCE), "")
    solver.settings.max_iter = 1
    return with_memory(lambda: (solver.setup(**peers.piqp_data(problem, "")), solver.solve()))[1]


def _threads_and_memory(name: str, problem: Problem) -> list[str]:
    rounds = [[alone(partial(_timed, problem, count)) for count in (1, 2)] for _ in range(_ROUNDS)]
    gain = statistics.median(one[0] / two[0] for one, two in rounds)
    answers = {x for pair in rounds for _, x, _ in pair}
    memory = statistics.median(one[2] for one, _ in rounds)
    memory /= alone(partial(_memory_of_piqp, problem))
    return [name, f"{gain:.2f}", "yes" if len(answers) == 1 else "no", f"{memory:.2f}"]


def main(
    pair: Annotated[
        tuple[Path, Path] | None, typer.Option(help="A model over two horizons.")
    ] = None,
    large: Annotated[list[Path] | None, typer.Option(help="A large model; repeatable.")] = None,
) -> None:
    cells = [["model", "non-zeros, short", "long", "a step, long over short", "memory"]]
    for name, hours in _HOURS.items():
        horizons = (ENERGY[name](np.random.default_rng(0), h) for h in (hours, 10 * hours))
        cells.append(_growth(name, *horizons))
    if pair:
        cells.append(_growth(pair[1].stem, *map(qproxip.read, pair)))
    typer.echo(as_text(cells))
    if large:
        rows = [_threads_and_memory(file.stem, qproxip.read(file)) for file in large]
        titles = ["model", "one thread over two", "same bits", "memory over PIQP's"]
        typer.echo(as_text([titles, *rows]))

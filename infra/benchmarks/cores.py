"""How large models use the machine: a second core, and the memory that the log expects.

`make cores` runs this on the planning models, and `make largest` on two generated problems that
need 11 and 21 GB. Each solve has a process of its own.
"""

import hashlib
import re
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
import typer

import qproxip
from infra.benchmarks.memory import alone, megabytes, with_memory
from qproxip import Problem, Result
from qproxip._extension.inspection import shared_seconds
from qproxip_training.evaluation.summary import as_text
from qproxip_training.problems.frameworks import pathway

app = typer.Typer(add_completion=False)

_HOURS_FOR_40_MILLION = 23_000
# Each block's factor is nearly dense, and together they hold over 2^31 numbers.
_BLOCKS, _BLOCK_SIZE, _BLOCK_DEGREE = 145, 8000, 10


class Run(NamedTuple):
    status: str
    seconds: float
    shared_seconds: float
    digest: str  # of x
    expected_megabytes: float  # of the whole process, like the peak
    peak_megabytes: float
    entries: int


def _run(make: Callable[[], Problem], threads: int) -> Run:
    problem = make()
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log")

        def solve() -> tuple[qproxip.Solver, Result, float]:
            started = time.perf_counter()
            solver = qproxip.Solver(problem, threads=threads, log_file=log)
            return solver, solver.solve(), time.perf_counter() - started

        solver, result, seconds = with_memory(solve)[0]
        size, unit = re.findall(r"expected memory +(\S+) ([MG])B", log.read_text())[0]
    return Run(
        result.status,
        seconds,
        shared_seconds(solver),
        hashlib.sha256(result.x.tobytes()).hexdigest(),
        float(size) * (1000 if unit == "G" else 1),
        megabytes("VmHWM"),
        problem.P.nnz + problem.G.nnz + problem.A.nnz,
    )


def _compare(file: Path) -> list[str]:
    """What two threads spend outside their shared jobs, one would spend there too."""
    one, two = (alone(partial(_run, partial(qproxip.read, file), count)) for count in (1, 2))
    return [
        file.stem,
        one.status,
        f"{one.seconds:.2f}",
        f"{one.seconds / two.seconds:.2f}",
        "yes" if one.digest == two.digest else "no",
        f"{(two.seconds - two.shared_seconds) / one.seconds:.2f}",
        f"{one.peak_megabytes:.0f}",
        f"{one.expected_megabytes / one.peak_megabytes:.2f}",
    ]


@app.command()
def models(files: list[Path]) -> None:
    """Solves each file on one thread and on two."""
    titles = ["model", "status", "seconds", "two threads' speed", "same bits", "share not shared"]
    typer.echo(as_text([[*titles, "peak MB", "expected over peak"], *map(_compare, files)]))


def _long_pathway() -> Problem:
    return pathway(np.random.default_rng(0), _HOURS_FOR_40_MILLION)


@app.command()
def most_entries(threads: int = 2) -> None:
    """Solves a generated model of 40 million non-zeros."""
    run = alone(partial(_run, _long_pathway, threads))
    typer.echo(
        f"{run.entries:,} non-zeros: {run.status} in {run.seconds:.0f} s, with a peak of "
        f"{1e6 * run.peak_megabytes / run.entries:.0f} bytes for each, of which "
        f"{run.expected_megabytes / run.peak_megabytes:.2f} was expected"
    )


@app.command()
def most_numbers(threads: int = 2) -> None:
    """Solves a QP without constraints, whose Newton step is exact if its huge factor is."""
    rng = np.random.default_rng(0)
    density = _BLOCK_DEGREE / _BLOCK_SIZE
    half = sp.random(_BLOCK_SIZE, _BLOCK_SIZE, density, rng=rng)
    edges = half + half.T
    block = edges + sp.diags(1 + np.ravel(edges.sum(axis=0)))
    P = sp.block_diag([block] * _BLOCKS, format="csc")
    solution = rng.uniform(-1, 1, P.shape[0])
    result = qproxip.solve(P, -(P @ solution), threads=threads, verbose=True)
    typer.echo(f"the largest error of x is {np.abs(result.x - solution).max():.1e}")

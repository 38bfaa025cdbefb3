"""What reducing costs: beside a whole solve, and as a model grows. `make reducing` runs this."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated

import numpy as np
import scipy.sparse as sp
import typer

import qproxip
from qproxip import Problem
from qproxip._extension.inspection import reduced_variables
from qproxip_training.evaluation.summary import as_text
from qproxip_training.problems.frameworks import named_flows, pathway

_ROUNDS, _TOLERANCE = 3, 1e-6


def _long_row(terms: int) -> Problem:
    """One row sums all the flows, each of which a row of two variables defines."""
    rng = np.random.default_rng(0)
    total = sp.hstack([sp.csr_matrix((1, terms)), sp.csr_matrix(rng.uniform(1, 2, terms))])
    conversions = sp.hstack([sp.diags(rng.uniform(0.3, 0.9, terms)), -sp.eye(terms)])
    A = sp.vstack([conversions, total])
    b = np.append(np.zeros(terms), terms / 4)
    ub = np.append(np.ones(terms), np.full(terms, np.inf))
    return Problem(None, rng.uniform(1, 2, 2 * terms), A=A, b=b, lb=0, ub=ub).checked()


def _seeded(generator: Callable[..., Problem], hours: int) -> Problem:
    return generator(np.random.default_rng(0), hours)


# Each generator, and its size for some 300,000 non-zeros.
_GROWING: dict[str, tuple[Callable[[int], Problem], int]] = {
    "named_flows": (partial(_seeded, named_flows), 900),
    "pathway": (partial(_seeded, pathway), 150),
    "one long row": (_long_row, 100_000),
}


def _reducing_seconds(problem: Problem) -> float:
    return qproxip.solve(problem, max_iter=0).times.reducing


def _growth(name: str, short: Problem, long: Problem) -> list[str]:
    rounds = [[_reducing_seconds(p) for p in (short, long)] for _ in range(_ROUNDS)]
    quick, slow = np.median(rounds, axis=0)
    entries = (str(p.A.nnz + p.G.nnz) for p in (short, long))
    return [name, *entries, f"{slow:.2f}", f"{slow / quick:.1f}"]


def _share(file: Path) -> list[str]:
    problem = qproxip.read(file)
    started = time.perf_counter()
    solver = qproxip.Solver(problem, eps_abs=_TOLERANCE, eps_rel=_TOLERANCE)
    result = solver.solve()
    seconds = time.perf_counter() - started
    sizes = str(np.size(problem.q)), str(reduced_variables(solver))
    share = result.times.reducing / seconds
    return [file.stem, *sizes, result.status, f"{seconds:.2f}", f"{share:.3f}"]


def main(files: Annotated[list[Path] | None, typer.Argument(help="Models.")] = None) -> None:
    cells = [["model", "non-zeros, short", "long", "seconds, long", "long over short"]]
    cells += [_growth(name, make(size), make(10 * size)) for name, (make, size) in _GROWING.items()]
    typer.echo(as_text(cells))
    if files:
        titles = ["model", "variables", "reduced", "status", "seconds", "share spent reducing"]
        typer.echo(as_text([titles, *map(_share, files)]))

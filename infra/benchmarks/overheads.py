"""What comes before and after a solve: reading a file, and each tool's adapter.

`make overheads` runs this module.
"""

import logging
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

import qproxip
from qproxip import Problem
from qproxip_training.evaluation.summary import as_text
from qproxip_training.problems.energy import capacity_expansion

# The generator gives half a million non-zeros for these.
_HOURS, _ROUNDS = 1450, 3
_READERS = {
    "qproxip": ("import qproxip", "qproxip.read(path)"),
    "highs": ("import highspy; highs = highspy.Highs(); highs.silent()", "highs.readModel(path)"),
}
_READING = """
import sys, time
{}
path, started = sys.argv[1], time.perf_counter()
{}
seconds, status = time.perf_counter() - started, open("/proc/self/status").read()
print(seconds, status.partition("VmHWM:")[2].split()[0])
"""


def _model(hours: int) -> Problem:
    return capacity_expansion(np.random.default_rng(0), hours).checked()


def _read(reader: str, file: Path) -> list[float]:
    """The seconds of reading in a new process, and that process's peak memory."""
    command = [sys.executable, "-c", _READING.format(*_READERS[reader]), str(file)]
    return list(map(float, subprocess.check_output(command, text=True).split()[-2:]))


def reading(folder: Path) -> list[list[str]]:
    """Of a million non-zeros, as HiGHS writes them."""
    import highspy

    qproxip.write(_model(2 * _HOURS), folder / "ours.mps")
    highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
    highs.silent()
    highs.readModel(str(folder / "ours.mps"))
    cells = [["format", "time over HiGHS's", "peak memory over HiGHS's"]]
    for file in (folder / "model.mps", folder / "model.lp"):
        highs.writeModel(str(file))
        rounds = [np.divide(_read("qproxip", file), _read("highs", file)) for _ in range(_ROUNDS)]
        cells.append([file.suffix, *(f"{ratio:.2f}" for ratio in np.median(rounds, axis=0))])
    return cells


def reading_nl(folder: Path) -> list[list[str]]:
    """Of five million non-zeros, as Pyomo writes them, beside our own MPS."""
    problem, nl, mps = _model(10 * _HOURS), folder / "long.nl", folder / "long.mps"
    qproxip.write(problem, mps)
    _pyomo_model(problem).write(str(nl))
    rounds = [np.divide(_read("qproxip", nl), _read("qproxip", mps)) for _ in range(_ROUNDS)]
    ratios = (f"{ratio:.2f}" for ratio in np.median(rounds, axis=0))
    return [["format", "time over MPS's", "peak memory over MPS's"], [".nl", *ratios]]


# Each builds the problem in a tool. It gives one step through the adapter, and the tool's own way
# from its model to a matrix, which any solver needs.
Posed = tuple[Callable[[], object], Callable[[], object]]


def _rows(p: Problem) -> list[tuple[list[int], list[float], float, bool]]:
    """Each row's columns, values and limit, and whether it is an equality."""
    matrix, limits = sp.vstack([p.A, p.G], format="lil"), np.append(p.b, p.h).tolist()
    return [(matrix.rows[i], matrix.data[i], v, i < p.b.size) for i, v in enumerate(limits)]


def _bounds(p: Problem) -> list[tuple[float | None, float | None]]:
    low, up = (np.where(np.isfinite(side), side, np.array(None)).tolist() for side in (p.lb, p.ub))
    return list(zip(low, up, strict=True))


def _in_scipy(p: Problem) -> Posed:
    bounds = np.column_stack([p.lb, p.ub])
    return lambda: qproxip.linprog(p.q, p.G, p.h, p.A, p.b, bounds, max_iter=1), lambda: None


def _in_linopy(p: Problem) -> Posed:
    import linopy
    import xarray

    model = linopy.Model()
    axis = {"j": np.arange(p.q.size)}
    x = model.add_variables(xarray.DataArray(p.lb, axis), xarray.DataArray(p.ub, axis))
    model.add_objective((xarray.DataArray(p.q, axis) * x).sum())
    for matrix, sign, limits in ((p.A.tocsr(), "=", p.b), (p.G.tocsr(), "<=", p.h)):
        lengths = np.diff(matrix.indptr)
        for length in np.unique(lengths[lengths > 0]):
            rows = matrix[lengths == length]
            terms = {"coeffs": rows.data, "vars": rows.indices}
            table = {k: (("i", "_term"), v.reshape(-1, length)) for k, v in terms.items()}
            sums = linopy.LinearExpression(xarray.Dataset(table), model)
            model.add_constraints(sums, sign, xarray.DataArray(limits[lengths == length], dims="i"))
    return lambda: model.solve(remote=qproxip.linopy.Handler(max_iter=1)), lambda: model.matrices.A


def _pyomo_model(p: Problem) -> Any:
    import pyomo.environ as pyo

    model, bounds = pyo.ConcreteModel(), _bounds(p)
    model.x = pyo.Var(range(p.q.size), bounds=lambda _, j: bounds[j])
    x, model.rows = list(model.x.values()), pyo.ConstraintList()
    model.cost = pyo.Objective(expr=pyo.sum_product(p.q.tolist(), x, index=range(p.q.size)))
    for columns, values, limit, is_equality in _rows(p):
        total = pyo.quicksum(value * x[j] for j, value in zip(columns, values, strict=True))
        model.rows.add(total == limit if is_equality else total <= limit)
    return model


def _in_pyomo(p: Problem) -> Posed:
    from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler

    model, compiler = _pyomo_model(p), LinearStandardFormCompiler()
    return (
        lambda: qproxip.pyomo.QProxIP(max_iter=1).solve(model),
        lambda: compiler.write(model, mixed_form=True),
    )


def _in_pulp(p: Problem) -> Posed:
    import pulp

    lp = pulp.LpProblem()
    x = [lp.add_variable(f"x{j:07}", *pair) for j, pair in enumerate(_bounds(p))]
    lp += pulp.LpAffineExpression(zip(x, p.q.tolist(), strict=True))
    for columns, values, limit, is_equality in _rows(p):
        total = pulp.LpAffineExpression(zip([x[j] for j in columns], values, strict=True))
        lp += total == limit if is_equality else total <= limit
    return lambda: lp.solve(qproxip.pulp.QPROXIP(msg=False, max_iter=1)), lambda: (
        lp.variables(),
        lp.coefficients(),
    )


def _seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def adapters() -> list[list[str]]:
    """A whole solve varies by more than an adapter takes, so each adapter is timed on one step."""
    problem = _model(_HOURS)
    whole = _seconds(lambda: qproxip.solve(problem))
    cells = [["tool", "its own matrices, s", "the adapter beyond that, s", "over the solve"]]
    tools = {"SciPy": _in_scipy, "linopy": _in_linopy, "Pyomo": _in_pyomo, "PuLP": _in_pulp}
    for name, pose in tools.items():
        through_adapter, matrices = pose(problem)
        works = through_adapter, matrices, lambda: qproxip.solve(problem, max_iter=1)
        total, own, step = np.min([list(map(_seconds, works)) for _ in range(_ROUNDS)], axis=0)
        added = total - own - step
        cells.append([name, f"{own:.2f}", f"{added:.2f}", f"{added / whole:.3f}"])
    return cells


def main() -> None:
    logging.disable(logging.WARNING)  # each adapter would say that one step stops short
    with tempfile.TemporaryDirectory() as scratch:
        print(as_text(reading(Path(scratch))))
        print(as_text(reading_nl(Path(scratch))))
    print(as_text(adapters()))

"""Once this is imported, `qpsolvers.solve_qp(..., solver="qproxip")` works."""

import time
from typing import Any

import qpsolvers
from qpsolvers.solvers import solve_function

from qproxip.result import Status
from qproxip.settings import with_usual_threads
from qproxip.solver import solve


def _solve_problem(
    problem: qpsolvers.Problem, initvals: Any = None, verbose: bool = False, **options: Any
) -> qpsolvers.Solution:
    """The keywords are those of `qproxip.solve`, and `extras["result"]` is the `Result`."""
    started = time.perf_counter()
    own = with_usual_threads(options, problem.P, problem.G, problem.A)
    result = solve(problem, warm_start=initvals, verbose=verbose, **own)
    solution = qpsolvers.Solution(problem, extras={"result": result})
    solution.solve_time = time.perf_counter() - started
    solution.found, solution.obj = result.status is Status.solved, result.objective
    solution.x, solution.y, solution.z = result.x, result.y, result.z
    solution.z_box = result.z_box[: 0 if problem.lb is None and problem.ub is None else None]
    return solution


solve_function["qproxip"] = _solve_problem
for _listing in (qpsolvers.available_solvers, qpsolvers.dense_solvers, qpsolvers.sparse_solvers):
    if "qproxip" not in _listing:
        _listing.append("qproxip")

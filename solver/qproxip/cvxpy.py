"""QProxIP as a CVXPY solver: once this is imported, `problem.solve(solver="QPROXIP")` works."""

import time
from typing import Any

import numpy as np
import scipy.sparse as sp

from qproxip.errors import require_extra
from qproxip.problem import Problem
from qproxip.result import Result, Status
from qproxip.settings import with_usual_threads
from qproxip.solver import Solver

require_extra("cvxpy", "cvxpy")

import cvxpy.settings as keys  # noqa: E402
from cvxpy.reductions.solution import Solution, failure_solution  # noqa: E402
from cvxpy.reductions.solvers import defines, utilities  # noqa: E402
from cvxpy.reductions.solvers.qp_solvers.qp_solver import QpSolver  # noqa: E402

_STATUSES = {
    Status.solved: keys.OPTIMAL,
    Status.solved_inaccurate: keys.OPTIMAL_INACCURATE,
    Status.primal_infeasible: keys.INFEASIBLE,
    Status.dual_infeasible: keys.UNBOUNDED,
    Status.max_iterations: keys.USER_LIMIT,
    Status.time_limit: keys.USER_LIMIT,
    Status.numerical_error: keys.SOLVER_ERROR,
}


def _as_rows(parts: dict[str, Any], crossed: Any) -> dict[str, Any]:
    """Moves these upper bounds to the end of G, where a conflict is a status and not an error."""
    rows = sp.eye(crossed.size, format="csr")[crossed]
    return {
        "G": sp.vstack([parts["G"], rows]) if parts["h"].size else rows,
        "h": np.append(parts["h"], parts["ub"][crossed]),
        "ub": np.where(crossed, np.inf, parts["ub"]),
    }


def _parts(data: Any) -> dict[str, Any]:
    names = {"P": keys.P, "q": keys.Q, "G": keys.F, "h": keys.G, "A": keys.A, "b": keys.B}
    parts = {name: data[key] for name, key in names.items()}
    for name, key, side in (("lb", keys.LOWER_BOUNDS, -1), ("ub", keys.UPPER_BOUNDS, 1)):
        bound = data.get(key)
        parts[name] = np.full(parts["q"].size, side * np.inf) if bound is None else bound
    crossed = parts["lb"] > parts["ub"]
    if crossed.any():
        parts |= _as_rows(parts, crossed)
    return parts


def canonical(problem: Any) -> Problem:
    """The QP that CVXPY poses for its problem, with the parameters' present values."""
    return Problem(**_parts(problem.get_problem_data(QProxIP())[0]))


class QProxIP(QpSolver):
    """The keywords of `problem.solve` are those of `qproxip.solve`, such as `eps_abs`.

    With `warm_start`, CVXPY's default, a problem that is solved again keeps its set-up and starts
    from its last solution. `problem.solver_stats.extra_stats` is the `Result`.
    """

    BOUNDED_VARIABLES = True

    def name(self) -> str:
        return "QPROXIP"

    def import_solver(self) -> None:
        """There is nothing more to import."""

    def cite(self, data: Any) -> str:
        return (
            "@misc{qproxip, author = {Bertoncini, J. and De Marchi, A. and Gerdts, M. and "
            "Gottschalk, S.}, title = {Reinforcement Learning for Adaptive Interior Point Methods "
            "in Convex Quadratic Programming}}"
        )

    # CVXPY keeps a problem's compiled form and its warm start only while the solver is equal.
    def __eq__(self, other: object) -> bool:
        return type(other) is type(self)

    def __hash__(self) -> int:
        return hash(type(self))

    def solve_via_data(
        self, data: Any, warm_start: bool, verbose: bool, solver_opts: Any, solver_cache: Any = None
    ) -> tuple[Result, float]:
        parts = _parts(data)
        options = {key: value for key, value in solver_opts.items() if key != "use_quad_obj"}
        options["verbose"] = verbose
        cache = {} if solver_cache is None else solver_cache
        solver, used, last = cache.get(self.name(), (None, None, None))
        started = time.perf_counter()
        if last is not None and last.z.size != parts["h"].size:
            last = None
        if warm_start and used == options:
            solver.update(**parts)
        else:
            solver = Solver(
                **parts, **with_usual_threads(options, parts["P"], parts["G"], parts["A"])
            )
        result = solver.solve(last if warm_start else None)
        cache[self.name()] = solver, options, result if result.status is Status.solved else None
        return result, time.perf_counter() - started

    def invert(self, solution: Any, inverse_data: Any) -> Any:
        result, seconds = solution
        status = _STATUSES[result.status]
        stats = {
            keys.SOLVE_TIME: seconds,
            keys.NUM_ITERS: result.iterations,
            keys.EXTRA_STATS: result,
        }
        point, duals = result.certificate or result, dict[int, Any]()
        for values, kind in ((point.y, self.EQ_CONSTR), (point.z, self.NEQ_CONSTR)):
            constraints = inverse_data[kind]
            duals |= utilities.get_dual_values(values, utilities.extract_dual_value, constraints)
        if status not in keys.SOLUTION_PRESENT:
            return failure_solution(status, stats, duals if status == keys.INFEASIBLE else None)
        value = result.objective + inverse_data[keys.OFFSET]
        return Solution(status, value, {inverse_data[self.VAR_ID]: result.x}, duals, stats)


# CVXPY has no function that registers a name, so it goes into the tables that names are found in.
defines.SOLVER_MAP_QP[QProxIP().name()] = QProxIP()
for _listing in (defines.QP_SOLVERS, defines.INSTALLED_SOLVERS):
    if QProxIP().name() not in _listing:
        _listing.append(QProxIP().name())

"""Moves an LP's answer from inside its optimal face to a vertex, which passes the same tests."""

import io
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from qproxip import _core
from qproxip.errors import InvalidProblemError, require_extra
from qproxip.problem import Problem, reduced_data_of
from qproxip.result import Point, Result

_NO_VERTEX = "the answer is not a vertex"


def require_lp(native: _core.Solver) -> None:
    """Called before the solve, so that no long one ends in a refusal."""
    require_extra("vertex", "highspy")
    if native.is_quadratic:
        raise InvalidProblemError(
            "vertex=True is for linear programs, but P is not zero; a QP's solution need not lie "
            "at a vertex, and polish=True gives it an exact active set"
        )


def move_to_vertex(
    result: Result, native: _core.Solver, cancellation: _core.Cancellation | None
) -> None:
    """Changes a solved `result` in place within the solve's time limit, or else adds a warning."""
    from qproxip._bridge.child import ChildError

    def expired() -> bool:
        return native.seconds_left < 0 or (cancellation is not None and cancellation.requested)

    problem = Problem(**reduced_data_of(native))
    inner = Point(*native.reduce((result.x, result.y, result.z, result.z_box)))
    try:
        # A reduction may have settled every variable.
        found = _cross_over(problem, inner, expired) if problem.q.size else inner
    except ChildError as error:
        result.warnings.append(f"{_NO_VERTEX}: {error}")
        return
    vertex = Point(*native.restore_vertex(found))
    verdict = native.assess(vertex)
    if verdict.excess > 1 or verdict.is_doubtful:
        result.warnings.append(
            f"{_NO_VERTEX}: the one found errs by {verdict.excess:.2g} times the tolerance"
        )
        return
    result.x, result.y, result.z, result.z_box = vertex
    result.is_vertex = True
    result.objective = verdict.objective
    result.primal_residual, result.dual_residual, result.duality_gap = verdict.residuals


def _cross_over(p: Problem, inner: Point, expired: Callable[[], bool]) -> Point:
    """Each row of G gets a slack variable, so that every limit is a bound."""
    from qproxip._bridge.child import run_child

    slacks, rows = p.h.size, np.isfinite(np.append(p.b, p.h))
    matrix = sp.csr_matrix(sp.bmat([[p.A, None], [p.G, sp.eye(slacks)]]))[rows].tocsc()
    lb, ub = np.append(p.lb, np.zeros(slacks)), np.append(p.ub, np.full(slacks, np.inf))
    slack = np.where(np.isfinite(p.h), np.maximum(p.h - p.G @ inner.x, 0), 0)
    x, reduced_cost = np.append(inner.x, slack), np.append(-inner.z_box, inner.z)

    # Crossover wants exact complementarity, so a limit whose multiplier outweighs its slack is met.
    at_lower, at_upper = reduced_cost > x - lb, -reduced_cost > ub - x
    lp = {
        "x": np.select([at_lower, at_upper], [lb, ub], x),
        "pressed": at_lower | at_upper,
        "cost": reduced_cost,
        "rhs": np.append(p.b, p.h)[rows],
        "lb": lb,
        "ub": ub,
        "indptr": matrix.indptr,
        "indices": matrix.indices,
        "data": matrix.data,
    }
    np.savez(packed := io.BytesIO(), **lp)
    found = np.load(io.BytesIO(run_child("crossover.py", packed.getvalue(), expired)))

    # HiGHS's cost was the reduced one, so its multipliers add to ours.
    change = np.zeros(rows.size)
    change[rows] = -found["row_dual"]
    y_change, z_change = np.split(change, [p.b.size])
    z_box = inner.z_box - p.A.T @ y_change - p.G.T @ z_change
    z_box[np.isinf(np.where(z_box > 0, p.ub, p.lb))] = 0
    x = np.clip(found["x"][: p.q.size], p.lb, p.ub)
    return Point(x, inner.y + y_change, np.maximum(inner.z + z_change, 0), z_box)

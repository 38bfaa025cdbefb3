"""CVXPY, qpsolvers and OSQP's form."""

import copy
import pickle
import sys

import numpy as np
import pytest
import scipy.sparse as sp

import qproxip
from tests.problems import SMALL, SMALL_X
from tests.processes import run


def cvxpy_cases():
    from cvxpy.tests import solver_test_helpers as helpers

    for group in ("StandardTestLPs", "StandardTestQPs", "StandardTestInfeasibleProblems"):
        for name in dir(getattr(helpers, group)):
            # test_lp_7 is for the multiple-precision solver SDPA, and imports it.
            if name.startswith(("test_lp", "test_qp")) and name != "test_lp_7":
                yield pytest.param(getattr(getattr(helpers, group), name), id=name)


@pytest.mark.parametrize("case", list(cvxpy_cases()))
def test_cvxpys_own_cases(case):
    case(qproxip.cvxpy.QProxIP())


def test_cvxpy_options_statuses_and_warm_starts():
    import cvxpy as cp

    from qproxip.cvxpy import QProxIP

    x, target = cp.Variable(20), cp.Parameter(20, value=np.linspace(-1, 1, 20))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - target)), [x >= 0, cp.sum(x) <= 100])
    problem.solve(solver=QProxIP(), eps_abs=1e-9)
    cold = problem.solver_stats.num_iters
    target.value = target.value * 1.01
    problem.solve(solver=QProxIP(), eps_abs=1e-9)
    assert problem.solver_stats.num_iters <= 2 < cold
    assert x.value == pytest.approx(np.maximum(target.value, 0), abs=1e-7)
    assert problem.constraints[0].dual_value == pytest.approx(
        -2 * np.minimum(target.value, 0), abs=1e-6
    )
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(solver=QProxIP(), warm_start=False, max_iter=1)
    assert problem.status == "user_limit"
    with pytest.raises(ValueError, match="did you mean 'max_iter'"):
        problem.solve(solver=QProxIP(), max_iters=5)


def test_a_qpsolvers_problem():
    import qpsolvers

    problem = qpsolvers.Problem(**{name: np.array(part, float) for name, part in SMALL.items()})
    assert qproxip.solve(problem).x == pytest.approx(SMALL_X, abs=1e-7)


def test_osqps_form_gives_osqps_multipliers():
    import osqp

    P, A = sp.csc_matrix([[3.0, 1], [0, 2]]), sp.csc_matrix([[1.0, 1], [1, -1], [0, 1], [1, 0]])
    data = P, np.array([2.0, -3]), A, np.array([1, -0.5, -np.inf, -1e30]), np.array([1, 4, 5, 1e30])
    peer = osqp.OSQP()
    peer.setup(*data, eps_abs=1e-10, eps_rel=1e-10, verbose=False)
    expected, result = peer.solve(raise_error=True), qproxip.solve_osqp(*data)
    assert result.x == pytest.approx(expected.x, abs=1e-6)
    assert result.y == pytest.approx(expected.y, abs=1e-6)
    assert result.y[1] < -0.1
    assert qproxip.solve_osqp(*data, warm_start=result).iterations == 0


def test_bounds_that_cross_are_infeasible_through_cvxpy():
    import cvxpy as cp

    low = cp.Parameter(2, value=np.array([0.0, 2]))
    x = cp.Variable(2, bounds=[low, 1])
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), [x[0] >= 0.5])
    problem.solve(solver=qproxip.cvxpy.QProxIP())
    assert problem.status == "infeasible"
    low.value = np.array([0, 0.25])
    assert problem.solve(solver=qproxip.cvxpy.QProxIP()) == pytest.approx(0.3125)


@pytest.mark.parametrize("clone", [copy.copy, lambda p: pickle.loads(pickle.dumps(p))])
def test_a_solved_cvxpy_problem_copies(clone):
    import cvxpy as cp

    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - 1)), [x[0] + x[1] <= 1])
    problem.solve(solver=qproxip.cvxpy.QProxIP())
    assert copy.deepcopy(problem).value == pytest.approx(0.5)
    assert clone(problem).solve(solver=qproxip.cvxpy.QProxIP()) == pytest.approx(0.5)


def test_cvxpy_and_qpsolvers_find_it_by_name():
    import cvxpy as cp
    import qpsolvers

    import qproxip.cvxpy
    import qproxip.qpsolvers  # noqa: F401

    for choice in ({"solver": "QPROXIP"}, {"solver_path": ["QPROXIP"]}):
        x = cp.Variable(2)
        problem = cp.Problem(cp.Minimize(cp.sum_squares(x - 2)), [x <= 1])
        assert problem.solve(**choice) == pytest.approx(2)
        assert problem.solver_stats.solver_name == "QPROXIP"
    arrays = {name: np.array(part, float) for name, part in SMALL.items()}
    assert qpsolvers.solve_qp(**arrays, solver="qproxip") == pytest.approx(SMALL_X)
    assert qpsolvers.solve_problem(qpsolvers.Problem(**arrays), "qproxip").is_optimal(1e-7)


@pytest.mark.unsanitized
def test_a_library_that_lists_cvxpys_solvers_after_our_import_finds_ours():
    """skfolio makes this call once, as it is imported."""
    code = "import qproxip.cvxpy, cvxpy; print(*cvxpy.installed_solvers())"
    assert "QPROXIP" in run(sys.executable, "-c", code).stdout.split()

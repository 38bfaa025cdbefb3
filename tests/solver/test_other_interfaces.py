"""CVXPY, qpsolvers, OSQP's form and torch."""

import numpy as np
import pytest
import scipy.sparse as sp

import qproxip
from tests.problems import SMALL, SMALL_X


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


@pytest.mark.parametrize("seed", range(3))
def test_the_layer_passes_gradcheck_in_all_its_data(seed):
    import torch

    rng = np.random.default_rng(seed)
    root, G, A = (rng.standard_normal((rows, 6)) for rows in (6, 3, 1))
    # One row, one lower bound and one upper bound are active, each with a clear multiplier.
    x, z_box = np.array([-1, 1, 0.2, 0, -0.3, 0.5]), np.array([-1.0, 2, 0, 0, 0, 0])
    P = root @ root.T + np.eye(6)
    q = -(P @ x + G[0] + 0.5 * A[0] + z_box)
    dense = P, q, G, G @ x + [0, 1, 1], A, A @ x, -np.ones(6), np.ones(6)
    parts = [torch.tensor(part, requires_grad=True) for part in dense]
    layer = qproxip.torch.QPLayer(eps_abs=1e-11, eps_rel=0, polish=True)
    assert torch.autograd.gradcheck(layer, parts)


def test_the_layer_shares_unbatched_parts():
    import torch

    q = torch.tensor([[-1.0, 2], [-3, -4]], requires_grad=True)
    lb = torch.zeros(2, requires_grad=True)
    x = qproxip.torch.QPLayer()(torch.eye(2), q, lb=lb)
    x.sum().backward()
    assert x.detach().numpy() == pytest.approx(np.array([[1, 0], [3, 4]]), abs=1e-6)
    assert q.grad.numpy() == pytest.approx(np.array([[-1, 0], [-1, -1]]), abs=1e-6)
    assert lb.grad.tolist() == pytest.approx([0, 1], abs=1e-6)

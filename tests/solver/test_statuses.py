"""Statuses that a tolerance alone would get wrong, and runs that must stop once they are done."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve
from scipy.special import softmax

import qproxip
from qproxip import NonConvexError, Problem
from tests.problems import assert_proved, highs_optimum, transport

# ---- A huge x ----


def verdict(problem, x):
    solver = qproxip.Solver(problem, presolve=False, active_set=False)
    solver.solve()
    return solver._native.assess((x, None, None, None))


def test_a_chain_of_rows_does_not_excuse_a_huge_x():
    n = 200
    b, x = np.random.default_rng(0).random(n), np.zeros(n + 2)
    for k in range(n):
        x[k + 2] = b[k] - x[k] + 2.05 * x[k + 1]
    A = sp.diags([1, -2.05, 1], [0, 1, 2], (n, n + 2))
    found = verdict(Problem(None, 0 * x, A=A, b=b), x)
    assert (found.excess <= 1, found.is_doubtful, found.is_feasible) == (True, True, False)


def test_a_bound_that_nothing_presses_on_does_not_excuse_it():
    problem = Problem(None, [0, 0], A=[[1, -1]], b=[1.3], lb=0, ub=1e15)
    found = verdict(problem, np.array([1e15, 1e15 - 1.3]))
    assert (found.excess <= 1, found.is_feasible) == (True, False)


def test_a_total_of_totals_may_be_huge():
    A = sp.diags([1e5, -1], [0, 1], (3, 4))
    problem = Problem(None, np.zeros(4), A=A, b=np.zeros(3), lb=[0.7, 0, 0, 0])
    assert verdict(problem, 0.7 * 1e5 ** np.arange(4)).is_feasible


@pytest.mark.parametrize("far", [1e10, 1e15, 1e19])
def test_costs_that_cancel_send_nothing_to_a_far_bound(far):
    hours, trip = 600, sp.csr_matrix([[1.0, -1, 0, 0], [1, 0, -1, 0], [1, 0, 0, -1]])
    b = np.kron(np.random.default_rng(1).uniform(1, 2, hours), [1, 0, 0])
    q = np.tile([700, -0.3, -700, 0.3], hours)
    result = qproxip.solve(None, q, A=sp.kron(sp.eye(hours), trip), b=b, lb=0, ub=far)
    assert (result.status, result.objective) == ("solved", pytest.approx(0.3 * b.sum()))


# ---- Curvature ----


def second_differences(n):
    return sp.diags([1.0, -2.0, 1.0], [0, 1, 2], (n - 2, n))


@pytest.mark.parametrize("weight", [1e9, 1e11])
@pytest.mark.parametrize("seed", range(3))
def test_a_definite_P_is_never_unbounded(weight, seed):
    n = 5000
    P = sp.csc_matrix(sp.eye(n) + weight * second_differences(n).T @ second_differences(n))
    series = 1000 + np.cumsum(np.random.default_rng(seed).normal(size=n))
    result = qproxip.solve(P, -series)
    assert result.status in ("solved", "solved_inaccurate")
    assert result.x == pytest.approx(spsolve(P, series), rel=1e-3)


def shallow(depth):
    """The objective falls along (1, -1)."""
    return np.array([[1, 1 + depth], [1 + depth, 1]])


@pytest.mark.parametrize("depth", [2e-5, 1e-7])
@pytest.mark.parametrize(
    "limits", [{}, {"lb": -1e3, "ub": 1e3}, {"G": [[1, -1], [-1, 1]], "h": [1e3, 1e3]}]
)
def test_a_saddle_is_refused(depth, limits):
    problem = Problem(shallow(depth), [0, 0], **limits)
    for solve in (qproxip.solve, lambda p: qproxip.solve_batch([p])):
        with pytest.raises(NonConvexError, match="convexify"):
            solve(problem)
    assert "shifted" in qproxip.solve(problem, convexify=True).warnings[-1]


@pytest.mark.parametrize(
    ("limits", "x"), [({"A": [[1, -1]], "b": [0]}, [1, 1]), ({"lb": 0, "ub": [0.5, 9]}, [0, 2])]
)
def test_a_nearly_convex_problem_is_solved_where_limits_hold_it(limits, x):
    q = [-2, -2] if "A" in limits else [-1, -2]
    result = qproxip.solve(shallow(2e-5), q, **limits)
    assert (result.status, result.x) == ("solved", pytest.approx(x, abs=1e-4))


def test_a_singular_P_in_single_precision_is_convex():
    root = np.random.default_rng(0).standard_normal((5, 30)).astype(np.float32)
    P = root.T @ root
    assert np.linalg.eigvalsh(P.astype(float))[0] < -1e-7
    assert qproxip.solve(P, np.zeros(30)).status == "solved"


# ---- Rays and conflicts ----


def conversions(factor, links, last_cost=0.0):
    """The first variable earns, and each later one is at least `factor` times the one before."""
    rows = factor * sp.eye(links, links + 1) - sp.eye(links, links + 1, k=1)
    q = np.concatenate([[-0.01], np.zeros(links - 1), [last_cost]])
    half = links // 2
    A, G = rows.tocsr()[:half], rows.tocsr()[half:]
    return Problem(None, q, G, np.ones(links - half), A, np.zeros(half), lb=0).checked()


@pytest.mark.parametrize(("factor", "links"), [(1000, 3), (2, 30), (2, 300), (1.05, 2000)])
@pytest.mark.parametrize("presolve", [True, False])
def test_a_chain_of_conversions_is_unbounded(factor, links, presolve):
    problem = conversions(factor, links)
    assert_proved(problem, qproxip.solve(problem, presolve=presolve), "dual_infeasible")


def test_a_chain_whose_end_costs_more_than_it_earns_is_bounded():
    assert qproxip.solve(conversions(2, 10, last_cost=1e-4)).status == "solved"


def test_a_ray_that_no_doubles_can_hold_is_not_solved():
    assert qproxip.solve(conversions(1000, 120)).status in ("numerical_error", "dual_infeasible")


@pytest.mark.parametrize("lack", np.geomspace(1e-5, 1, 16))
def test_a_slight_conflict_is_proved_or_else_every_row_meets_its_tolerance(lack):
    hours, rng = 1000, np.random.default_rng(0)
    demand, price = rng.uniform(500, 1500, hours), rng.uniform(1, 2, hours)
    carried = sp.eye(hours, k=-1) + sp.eye(hours, k=hours - 1) - sp.eye(hours)
    q, A = np.append(price, np.full(hours, 1e-3)), sp.hstack([sp.eye(hours), carried])
    ub = np.repeat([(demand.sum() - lack) / hours, np.inf], hours)
    problem = Problem(None, q, A=A, b=demand, lb=0, ub=ub)
    result = qproxip.solve(problem)
    if result.status in ("solved", "solved_inaccurate"):
        assert result.primal_residual <= 1e-8 + 1e-9 * result.x.max()
    else:
        assert_proved(problem, result, "primal_infeasible")


# ---- Stopping ----


def test_a_trend_filter_stops_once_it_has_converged():
    """Its weight is so heavy that the trend is the straight line that fits best."""
    n = 3000
    series = 7 + 0.01 * np.cumsum(np.random.default_rng(3).normal(size=n))
    D, one, none = second_differences(n), sp.eye(n - 2), sp.csc_matrix((n - 2, n))
    P = sp.diags(np.repeat([1.0, 0, 0], [n, n, n - 2]))
    G = sp.bmat([[none, D, -one], [none, -D, -one]])
    A = sp.hstack([sp.eye(n), sp.eye(n), none.T])
    q = np.repeat([0, 0, 5e6], [n, n, n - 2])
    result = qproxip.solve(P, q, G, np.zeros(2 * n - 4), A, series)
    line = np.polyval(np.polyfit(np.arange(n), series, 1), np.arange(n))
    assert result.x[n : 2 * n] == pytest.approx(line, abs=1e-5)
    assert result.status in ("solved", "solved_inaccurate")
    assert result.iterations <= 30


def test_a_definite_P_needs_no_search_for_a_ray(data):
    result = qproxip.solve(qproxip.read(data / "large_qp" / "cutest_wall20.mat"))
    assert (result.status, result.iterations <= 35) == ("solved", True)


def test_masses_near_zero_cost_no_more_steps_than_even_ones():
    rng = np.random.default_rng(0)
    even, peaked = (transport(*softmax(s * rng.random((2, 80)), axis=1)) for s in (1, 2000))
    result = qproxip.solve(peaked)
    assert result.objective == pytest.approx(highs_optimum(peaked.checked()), abs=1e-5)
    assert result.iterations <= 2 * qproxip.solve(even).iterations

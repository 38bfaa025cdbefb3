from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import qproxip
from infra.benchmarks import hard
from qproxip import Problem
from tests.problems import SEEDS, assert_proved, random_problem


@given(SEEDS, st.sampled_from([1e-3, 1.0, 100.0]))
def test_planted_conflicts_are_proved(seed, gap):
    p, solution = random_problem(seed)
    rng = np.random.default_rng(seed)
    rows = rng.standard_normal((rng.integers(1, 4), p.q.size))
    rows = np.vstack([rows, -rows.sum(axis=0)])
    problem = replace(p, G=sp.vstack([p.G, rows]), h=np.append(p.h, rows @ solution.x - gap))
    result = qproxip.solve(problem)
    assert_proved(problem, result, "primal_infeasible")
    assert result.objective == np.inf


@given(SEEDS)
def test_planted_rays_are_proved(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 15))
    ray, x = np.abs(rng.standard_normal(n)), rng.random(n)
    flat = np.eye(n) - np.outer(ray, ray) / (ray @ ray)
    root, A = (rng.standard_normal((rng.integers(n), n)) @ flat for _ in range(2))
    G = rng.standard_normal((n, n))
    G *= -np.sign(G @ ray)[:, None]
    q = flat @ rng.standard_normal(n) - ray
    problem = Problem(root.T @ root, q, G, G @ x + 1, A, A @ x, lb=np.zeros(n))
    result = qproxip.solve(problem)
    assert_proved(problem, result, "dual_infeasible")
    assert max((G @ (result.x - x) - 1).max(), np.abs(A @ (result.x - x)).max(initial=0)) < 1e-5


@pytest.mark.parametrize("number", range(40))
def test_presolve_proves_an_empty_row_without_a_step(number):
    problem = hard.case("empty_row", number).problem
    result = qproxip.solve(problem, active_set=False)
    assert_proved(problem, result, "primal_infeasible")
    assert result.factorizations == 0


@pytest.mark.parametrize("presolve", [True, False])
def test_a_conflict_beside_a_falling_direction_is_neither_solved_nor_unbounded(presolve):
    for number in range(300):
        problem = hard.case("infeasible_and_falling", number).problem
        assert_proved(problem, qproxip.solve(problem, presolve=presolve), "primal_infeasible")


@pytest.mark.parametrize("policy", ["default", "mehrotra", "paper", "fixed"])
@pytest.mark.parametrize(
    ("parts", "status"),
    [
        ({"G": [[0, 0]], "h": [-1]}, "primal_infeasible"),
        ({"A": [[0, 0]], "b": [2]}, "primal_infeasible"),
        ({"G": [[2, 0]], "h": [1], "lb": [1, 0]}, "primal_infeasible"),
        ({"A": [[1, 1], [2, 2]], "b": [1, 2.001]}, "primal_infeasible"),
        ({"A": [[1, 1]], "b": [3], "lb": [1, 1], "ub": [1, 1]}, "primal_infeasible"),
        ({"G": [[1, 0], [-1, 0]], "h": [0, -1]}, "primal_infeasible"),
        ({}, "dual_infeasible"),
        ({"lb": [0, 0], "ub": [5, np.inf]}, "dual_infeasible"),
    ],
)
def test_conflicts_that_presolve_meets(parts, status, policy):
    problem = Problem(np.diag([1, 0]), [0, -1], **parts)
    assert_proved(problem, qproxip.solve(problem, policy=policy), status)


@pytest.mark.parametrize("policy", ["default", "mehrotra"])
def test_infeasible_netlib(data, policy):
    files = sorted((data / "netlib_infeasible").glob("*.mat"))
    assert files
    for problem in map(qproxip.read, files):
        assert_proved(problem, qproxip.solve(problem, policy=policy), "primal_infeasible")


@pytest.mark.parametrize("size", [2, 3, 6, 12])
@pytest.mark.parametrize("seed", range(3))
def test_explain_finds_exactly_the_planted_rows(size, seed):
    rng, n = np.random.default_rng(seed), 40
    harmless = rng.standard_normal((1000, n)) * (rng.random((1000, n)) < 0.2)
    conflict = rng.standard_normal((size - 1, n))
    G = np.vstack([conflict, -conflict.sum(axis=0), harmless])
    h = np.concatenate([np.full(size, -0.1), rng.uniform(5, 10, 1000)])
    order = rng.permutation(h.size)
    found = qproxip.explain(Problem(np.eye(n), rng.standard_normal(n), G[order], h[order]))
    assert found.irreducible
    assert [(c.kind, c.index) for c in found.culprits] == [
        ("inequality", i) for i in np.flatnonzero(order < size)
    ]


def test_explain_picks_one_of_two_conflicts_and_names_bounds():
    G, names = [[-1, -1, 0, 0], [0, 0, -1, -1]], ("north", "south")
    problem = Problem(
        None, [0] * 4, G, [-3, -3], ub=[1] * 4, inequality_names=names, variable_names=tuple("abcd")
    )
    found = qproxip.explain(problem)
    assert [c.name for c in found.culprits] in (["north", "a", "b"], ["south", "c", "d"])
    assert "the upper bound of" in str(found)


def test_explain_names_the_variables_that_run_away():
    problem = Problem(None, [1, 0, -1, 0], A=[[0, 1, 1, 0]], b=[0], lb=[0, -np.inf, 0, 0])
    found = qproxip.explain(problem)
    assert [(c.kind, c.name) for c in found.culprits] == [("falls", "x[1]"), ("rises", "x[2]")]


def test_explain_out_of_time_says_that_it_may_not_be_irreducible():
    problem = Problem(None, [0, 0], [[1, 1], [-1, -1], [1, 0]], [0, -1, 5])
    found = qproxip.explain(problem, qproxip.solve(problem), time_limit=0)
    assert not found.irreducible
    assert {0, 1} <= {c.index for c in found.culprits}


def test_a_solvable_problem_has_nothing_to_explain():
    found = qproxip.explain(Problem([[1]], [1]))
    assert (found.status, found.culprits) == ("solved", ())

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import qproxip
from qproxip.reference import dual_active_set
from qproxip_training.problems.controllers import controller
from qproxip_training.problems.trajectories import manoeuvre
from tests.problems import SEEDS, assert_proved, assert_solved, objective, random_problem


def both_ways(problem, **options):
    return [qproxip.solve(problem, active_set=on, **options) for on in (True, False)]


@given(SEEDS, st.booleans(), st.booleans())
def test_the_answer_is_the_same_on_degenerate_and_rank_deficient_problems(seed, definite, twice):
    problem, solution = random_problem(seed, definite=definite)
    p = problem.checked()
    if twice:
        rows = {name: sp.vstack([getattr(p, name), 2 * getattr(p, name)]) for name in "GA"}
        p = replace(p, **rows, h=np.append(p.h, 2 * p.h), b=np.append(p.b, 2 * p.b))
    on, off = both_ways(p)
    assert off.active_set_steps == 0
    for result in (on, off):
        assert_solved(p, result)
        assert result.objective == pytest.approx(objective(p, solution.x), rel=1e-6, abs=1e-6)
    if definite:
        assert on.x == pytest.approx(off.x, abs=1e-3)


@given(SEEDS, st.booleans())
def test_both_ways_prove_infeasibility(seed, definite):
    problem, solution = random_problem(seed, definite=definite)
    p, row = problem.checked(), np.random.default_rng(seed).standard_normal(solution.x.size)
    p = replace(p, G=sp.vstack([p.G, row, -row]), h=np.append(p.h, [1, -2]))
    for result in both_ways(p, warm_start=solution.x):
        assert_proved(p, result, "primal_infeasible")


@given(SEEDS)
def test_both_ways_prove_unboundedness(seed):
    p = random_problem(seed, definite=True)[0].checked()
    G, A = (sp.hstack([M, s * np.ones((M.shape[0], 1))]) for M, s in ((p.G, -1), (p.A, 0)))
    P, lb, ub = sp.block_diag([p.P, [[0]]]), np.append(p.lb, 0), np.append(p.ub, np.inf)
    p = qproxip.Problem(P, np.append(p.q, -1), G, p.h, A, p.b, lb, ub)
    for result in both_ways(p):
        assert_proved(p, result, "dual_infeasible")


def test_tries_to_finish_a_sparse_run_waste_at_most_two_factorisations():
    eager = qproxip.Policy.constant("predictor_corrector", [0] * 14 + [1])
    wasted = []
    for seed in range(40):
        problem = manoeuvre(np.random.default_rng(seed), 3000)
        tried, plain = (qproxip.solve(problem, policy=p) for p in (eager, "mehrotra"))
        wasted.append(tried.factorizations - plain.factorizations)
    assert max(wasted) == 2


@pytest.mark.parametrize("equalities", [0, 3])
def test_the_dual_method_takes_the_steps_of_the_reference(equalities):
    dropped = 0
    for seed in range(40):
        rng = np.random.default_rng(seed)
        root, G, A = (rng.standard_normal((rows, 8)) for rows in (8, 14, equalities))
        P, q = root @ root.T + 0.1 * np.eye(8), 10 * rng.standard_normal(8)
        p = qproxip.Problem(P, q, G, rng.uniform(0.5, 1, 14), A, np.zeros(equalities), -1, 0.5)
        points, result = list(dual_active_set.iterates(p)), qproxip.solve(p, policy="mehrotra")
        assert (result.interior_steps, result.active_set_steps) == (0, len(points) - 1)
        for name, expected in points[-1]._asdict().items():
            assert getattr(result, name) == pytest.approx(expected, abs=1e-8)
        dropped += result.active_set_steps - np.count_nonzero([*result.z, *result.z_box])
    assert dropped > 40


def test_ten_thousand_updates_do_not_drift():
    rng = np.random.default_rng(0)
    root, G = rng.standard_normal((12, 12)), rng.standard_normal((20, 12))
    p = qproxip.Problem(root @ root.T + 0.01 * np.eye(12), np.zeros(12), G, np.ones(20), lb=-1)
    solver, result, changes = qproxip.Solver(p), None, 0
    for number in range(10_000):
        p = replace(p, q=0.9 * p.q + 3 * rng.standard_normal(12), h=rng.uniform(0.8, 1.2, 20))
        solver.update(q=p.q, h=p.h)
        result = solver.solve(result)
        assert (result.status, result.interior_steps) == ("solved", 0)
        changes += result.active_set_steps
        if number % 100 == 99:
            assert_solved(p, result)
            assert result.x == pytest.approx(qproxip.solve(p).x, abs=1e-10)
    assert changes > 10_000


def test_a_sparse_controller_is_solved_again_by_block_steps():
    first, second = controller(100), controller(100, np.linspace(1.9, -1, 12) * (np.arange(12) < 6))
    solver = qproxip.Solver(first)
    cold = solver.solve()
    solver.update(b=second.b)
    warm = solver.solve(cold)
    assert_solved(second, warm)
    assert warm.active_set_steps > 0
    assert warm.factorizations < cold.factorizations


@pytest.mark.parametrize("policy", ["paper", "fixed"])
def test_the_papers_method_has_no_such_phase(policy):
    problem = random_problem(1, definite=True)[0]
    assert qproxip.solve(problem, policy=policy).active_set_steps == 0
    assert qproxip.solve(problem).interior_steps == 0


@pytest.mark.parametrize("policy", ["default", "mehrotra"])
@pytest.mark.parametrize("most", [0, 1])
def test_the_step_limit_holds_before_any_set_up(policy, most):
    result = qproxip.solve(controller(2), policy=policy, max_iter=most)
    assert (result.status, result.iterations) == ("max_iterations", most)

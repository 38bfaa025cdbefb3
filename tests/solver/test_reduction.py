"""The reduction: each rule keeps the outcome, and the rest of the solver works through it."""

from collections import Counter

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import qproxip
from infra.benchmarks import reducible
from infra.benchmarks.sweeps import reduction_tally
from qproxip import Problem
from qproxip._analysis.sensitivity import Sensitivity
from qproxip.problem import parts_of, reduced_data_of
from qproxip_training.problems.frameworks import FRAMEWORKS, named_flows
from tests.plantings import RULES, plant
from tests.problems import SEEDS, always_reducing, assert_proved, assert_solved, highs_optimum

OUTCOMES = ["solved", "primal_infeasible", "dual_infeasible"]


def size(p):
    return p.q.size, p.b.size + p.h.size


def reduced_size(solver):
    return size(Problem(**reduced_data_of(solver._native)))


def is_reduced(solver):
    return reduced_size(solver)[0] < solver._parts()["q"].size


def solve_and_check(seed, rules, outcome, quadratic):
    problem, optimum = plant(seed, rules, outcome, quadratic)
    solver = always_reducing(problem)
    result = solver.solve()
    assert qproxip.solve(problem, presolve=False).status == outcome
    if outcome == "solved":
        assert_solved(problem, result)
        assert result.objective == pytest.approx(optimum, rel=1e-7, abs=1e-7)
        # A second attempt would hide a rule that restores wrongly.
        assert (result.warnings, result.factorizations < 30) == ([], True)
    else:
        assert_proved(problem, result, outcome)
    return problem, solver


@given(SEEDS, st.booleans())
def test_the_base_of_the_plantings_leaves_the_rules_nothing(seed, quadratic):
    problem, solver = solve_and_check(seed, [], "solved", quadratic)
    assert reduced_size(solver) == size(problem)


@pytest.mark.parametrize("rule", RULES)
@settings(max_examples=settings().max_examples // 3)
@given(SEEDS, st.booleans())
def test_each_rule_fires_and_keeps_the_outcome(rule, seed, quadratic):
    problem, solver = solve_and_check(seed, [rule], "solved", quadratic)
    assert np.less(reduced_size(solver), size(problem)).any()
    for outcome in OUTCOMES[1:]:
        solve_and_check(seed, [rule], outcome, quadratic)


@pytest.mark.parametrize("outcome", OUTCOMES)
@settings(max_examples=2 * settings().max_examples)
@given(SEEDS, st.lists(st.sampled_from(RULES), min_size=2, max_size=25), st.booleans())
def test_mixed_rules_keep_the_outcome(outcome, seed, rules, quadratic):
    solve_and_check(seed, rules, outcome, quadratic)


@given(SEEDS, st.lists(st.sampled_from(RULES), max_size=25), st.booleans())
def test_a_solution_is_still_one_after_going_there_and_back(seed, rules, quadratic):
    problem, optimum = plant(seed, rules, "solved", quadratic)
    solution = always_reducing(problem, eps_abs=1e-10, eps_rel=1e-12).solve()
    again = always_reducing(problem, eps_abs=1e-6).solve(solution)
    assert (again.status, again.factorizations) == ("solved", 0)
    assert again.objective == pytest.approx(optimum, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("kind", reducible.KINDS)
def test_a_slice_of_the_sweep_of_large_problems(kind):
    tally = sum((reduction_tally(kind, number) for number in range(20)), Counter())
    assert (tally["wrong"], tally["wrong without presolve"], tally["of those, lost"]) == (0, 0, 0)
    assert tally["of those, three times the steps"] <= 1
    assert min(tally["reduced"], tally["right without presolve"]) >= 18


@pytest.mark.parametrize("terms", [(1, -2.05, 1), (1, 4, 1), (1, 1, -1), (1, 1, 1e-3)])
def test_a_chain_of_equations_does_not_multiply_its_errors(terms):
    n = 1200
    A = sp.block_diag([sp.diags(np.array(terms, float), [0, 1, 2], (n, n + 2)), [[1.0, 1.0]]])
    b = np.append(np.random.default_rng(0).random(n), 4)
    q, lb = np.append(np.zeros(n + 2), [2, 3]), np.append(np.full(n + 2, -np.inf), [0, 0])
    result = qproxip.solve(None, q, A=A, b=b, lb=lb)
    assert (result.status, result.objective) == ("solved", pytest.approx(8))
    assert np.abs(A @ result.x - b).max() < 1e-6


@pytest.mark.parametrize("cost", [0, 30])
@pytest.mark.parametrize("size", [100, np.inf])
def test_equal_plants_share_their_load_equally(cost, size):
    sizes = np.array([size, 10, size, size, 10, size, size])
    one = np.ones((1, sizes.size))
    problem = Problem(None, cost * one[0], A=one, b=[120], lb=0, ub=sizes).checked()
    solver = always_reducing(problem)
    x = solver.solve().x
    assert (is_reduced(solver), x.sum()) == (True, pytest.approx(120))
    assert max(np.ptp(x[sizes == 10]), np.ptp(x[sizes == size])) < 1e-6


def test_a_problem_that_is_reduced_to_nothing():
    problem = Problem(None, np.ones(30_000), G=-sp.eye(30_000), h=np.full(30_000, -2.0)).checked()
    solver = always_reducing(problem, vertex=True)
    result = solver.solve()
    assert_solved(problem, result)
    assert (reduced_size(solver), result.objective, result.warnings) == ((0, 0), 60_000, [])


def test_an_answer_that_misses_on_the_way_back_goes_on_with_the_whole_problem():
    """Each row multiplies an error by 90, and x's last digit is then too coarse for the last."""
    n = 9
    A = sp.diags([90.0, -1.0], [0, 1], shape=(n - 1, n))
    lb, ub = np.append(np.full(n - 1, -np.inf), 0.3), np.append(np.full(n - 1, np.inf), 0.7)
    pair = sp.csc_matrix(([1.0, 1.0], ([0, 0], [n - 1, n])), shape=(1, n + 1))
    A = sp.vstack([sp.hstack([A, sp.csc_matrix((n - 1, 1))]), pair])
    b = np.append(np.full(n - 1, 89 * 0.45), 1)
    P = sp.diags(np.append(np.zeros(n), 1))
    problem = Problem(P, np.zeros(n + 1), A=A, b=b, lb=np.append(lb, -9), ub=np.append(ub, 9))
    result = always_reducing(problem.checked()).solve()
    assert_solved(problem, result)
    assert result.x[-1] == pytest.approx(0.3)
    assert not any("began again" in warning for warning in result.warnings)


@pytest.fixture(scope="module")
def model():
    return named_flows(np.random.default_rng(0), 200, 3)


@pytest.mark.parametrize("kind", FRAMEWORKS)
def test_a_frameworks_model_loses_half_its_variables_and_most_of_its_work(kind):
    problem = FRAMEWORKS[kind](np.random.default_rng(1), {"pathway": 24}.get(kind, 200), 3)
    solver = qproxip.Solver(problem)
    result = solver.solve()
    assert_solved(problem, result)
    assert result.objective == pytest.approx(highs_optimum(problem), rel=1e-7)
    assert reduced_size(solver)[0] < problem.q.size / 2

    whole = qproxip.Solver(problem, presolve=False)
    assert whole.solve().work > 2 * result.work
    assert not is_reduced(whole)


def test_a_total_agrees_with_its_parts_though_each_comes_from_a_long_sum(model):
    p = model.checked()
    x = qproxip.solve(p, policy="mehrotra").x
    total = p.A.tocsr()[0]
    assert total.nnz < 10
    assert abs(total @ x - p.b[0]) < 5e-16 * (abs(total) @ abs(x))


def test_an_update_is_reduced_anew(model):
    solver = qproxip.Solver(model)
    solver.solve()
    # What could not be built now may be, so the first reduction no longer holds.
    is_limit = np.diff(model.G.tocsr().indptr) == 1
    is_upper = (model.G @ np.ones(model.q.size) > 0) & is_limit
    h = np.where(is_upper & (model.h == 0), 300, model.h)
    solver.update(h=h)
    changed = Problem(*parts_of(model)[:3], h, *parts_of(model)[4:])
    result = solver.solve()
    assert_solved(changed, result)
    assert result.objective == pytest.approx(highs_optimum(changed), rel=1e-7)
    assert result.objective < 0.999 * highs_optimum(model)
    assert is_reduced(solver)


def test_warm_and_learned_starts_save_steps_on_a_reduced_model():
    rng = np.random.default_rng(0)
    first = named_flows(rng, 24, 2)
    loads = (first.b * rng.uniform(0.99, 1.01, first.b.size) for _ in range(24))
    *past, new = (Problem(*parts_of(first)[:5], b, first.lb, first.ub) for b in loads)
    cold = always_reducing(new).solve()
    learned = always_reducing(new, policy=qproxip.learn(past))
    warm = always_reducing(new)
    results = {"learned": learned.solve(), "warm": warm.solve(qproxip.solve(past[-1]))}
    for start, result in results.items():
        assert_solved(new, result)
        assert result.start == start
        assert result.factorizations < 0.8 * cold.factorizations
    assert is_reduced(learned)
    assert is_reduced(warm)


def test_a_stepper_shows_the_callers_point_and_ends_where_solve_does(model):
    stepper = qproxip.Stepper(model)
    state = stepper.reset()
    while not state.done:
        assert stepper.iterate().x.shape == model.q.shape
        state = stepper.step(stepper.hand_rule)
    assert is_reduced(stepper._solver)
    assert np.array_equal(stepper.result().x, qproxip.solve(model, policy="mehrotra").x)


def test_a_conflict_in_a_reduced_model_is_explained_in_the_callers_rows(model):
    # The first three rows of two entries or more, added up, are to exceed their limits.
    rows = np.flatnonzero(np.diff(model.G.tocsr().indptr) > 1)[:3]
    G = sp.vstack([model.G, -sp.csr_matrix(model.G.tocsr()[rows].sum(axis=0))])
    h = np.append(model.h, -model.h[rows].sum() - 1)
    problem = Problem(None, model.q, G, h, model.A, model.b).checked()
    solver = qproxip.Solver(problem)
    result = solver.solve()
    assert_proved(problem, result, "primal_infeasible")
    assert is_reduced(solver)
    found = qproxip.explain(problem, result)
    assert ("inequality", h.size - 1) in [(c.kind, c.index) for c in found.culprits]
    assert found.irreducible


def test_gradients_go_through_a_reduction():
    """Each curved variable has a linear twin, which an equation defines as twice itself."""
    n = 10
    P = sp.diags(np.append(np.ones(n), np.zeros(n)))
    A = sp.hstack([2 * sp.eye(n), -sp.eye(n)])
    problem = Problem(P, np.linspace(-1, 1, 2 * n), A=A, b=np.zeros(n)).checked()
    solver = always_reducing(problem)
    result = solver.solve()
    assert is_reduced(solver)
    sensitivity = Sensitivity(problem, result, *solver._native.balance())
    (_, in_q, *_), doubts = sensitivity.gradients(np.repeat([1.0, 0.0], n), False)
    assert (in_q, doubts) == (pytest.approx(np.repeat([-1, -2], n)), [])


def test_the_time_limit_holds_while_a_model_is_reduced(model):
    result = qproxip.solve(model, time_limit=0)
    assert (result.status, result.work, result.x.size) == ("time_limit", 0, model.q.size)

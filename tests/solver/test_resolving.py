import copy
import pickle
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import qproxip
from qproxip import Point
from qproxip.problem import named_parts
from qproxip_training.problems import controllers
from tests.problems import SEEDS, SMALL, SMALL_X, assert_solved, random_problem


def some_change(kind, rng, p, x):
    """New parts that keep x feasible, unless `kind` is a conflict."""
    n = x.size
    rows = sp.random(rng.integers(2 * n), n, rng.uniform(0.05, 0.6), "csc", rng=rng)
    if kind == "cost":
        return {"q": rng.standard_normal(n) * 10.0 ** rng.integers(-1, 3)}
    if kind == "curvature":
        return {"P": rows.T @ rows + sp.eye(n)}
    if kind == "values":
        return {"G": 2 * p.G, "h": 2 * p.h}
    if kind == "pattern":
        return {"G": rows, "h": rows @ x + rng.choice([0.1, 1, np.inf], rows.shape[0])}
    if kind == "equalities":
        return {"A": rows[: n // 3], "b": rows[: n // 3] @ x}
    if kind == "conflict":
        return {"G": np.outer([1, -1], np.ones(n)), "h": np.array([0.0, -1.0])}
    room = rng.choice([0, 1, np.inf], n)
    return {"lb": x - room, "ub": x + room}


KINDS = ["cost", "curvature", "values", "pattern", "equalities", "conflict", "bounds"]


@given(SEEDS, st.lists(st.sampled_from(KINDS), min_size=1, max_size=6))
def test_any_sequence_of_updates_agrees_with_a_fresh_solve(seed, kinds):
    (problem, solution), rng = random_problem(seed, 15, definite=True), np.random.default_rng(seed)
    solver = qproxip.Solver(problem)
    result = solver.solve()
    for kind in kinds:
        change = some_change(kind, rng, problem, solution.x)
        problem = replace(problem, **change)
        solver.update(**change)
        result, fresh = (
            solver.solve(result.x if rng.random() < 0.5 else None),
            qproxip.solve(problem),
        )
        assert result.status == fresh.status
        assert result.objective == pytest.approx(fresh.objective, abs=1e-6, rel=1e-7)
        if fresh.status == "solved":
            assert_solved(problem, result)


def test_a_refused_update_changes_nothing():
    solver = qproxip.Solver(**SMALL)
    for change in ({"q": [5, 5], "b": [1, 2]}, {"d": [1]}):
        with pytest.raises(qproxip.InvalidProblemError):
            solver.update(**change)
    assert solver.solve().objective == pytest.approx(1.875)


def test_an_update_to_an_indefinite_matrix_is_refused_and_can_be_undone():
    solver = qproxip.Solver(**SMALL)
    solver.solve()
    solver.update(P=[[1, 3], [3, 1]])
    for _ in range(2):
        with pytest.raises(qproxip.NonConvexError):
            solver.solve()
    solver.update(P=SMALL["P"])
    assert solver.solve().x == pytest.approx(SMALL_X)


@given(SEEDS, st.sampled_from([1e-6, 1.0, 1e3, 1e12, 1e200]), st.booleans())
def test_a_bad_warm_start_never_costs_an_answer(seed, size, x_alone):
    (problem, solution), rng = random_problem(seed), np.random.default_rng(seed)
    start = Point(*(size * rng.standard_normal(part.size) for part in solution))
    assert_solved(problem, qproxip.solve(problem, warm_start=start.x if x_alone else start))


def test_a_solution_as_warm_start_takes_no_step():
    problem = random_problem(5)[0]
    assert qproxip.solve(problem, warm_start=qproxip.solve(problem)).iterations == 0


def test_warm_starts_pay_in_closed_loop():
    problems = [controllers.closed_loop(step) for step in range(12)]
    solver = qproxip.Solver(problems[0])
    last, warm, cold = solver.solve(), 0, 0
    for problem in problems[1:]:
        solver.update(b=problem.b)
        last = solver.solve(last)
        assert_solved(problem, last)
        warm, cold = warm + last.iterations, cold + solver.solve().iterations
    assert warm <= 0.6 * cold


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda s: pickle.loads(pickle.dumps(s))]
)
def test_a_copy_shares_nothing_with_its_original(clone):
    original = qproxip.Solver(qproxip.Problem([[-2]], [4], constant=1.0, maximize=True))
    original.solve()
    twin = clone(original)
    twin.update(q=[6])
    assert (original.solve().objective, twin.solve().objective) == pytest.approx((5, 10))


def test_a_batch_solves_each_generated_problem_with_the_data_that_it_had_then():
    def days():
        q, G = np.zeros(1), sp.csc_matrix([[1.0]])
        for day in range(1, 4):
            q[:], G.data[:] = -10 * day, day
            yield qproxip.Problem([[1]], q, G, [6])

    assert [r.x[0] for r in qproxip.solve_batch(days())] == pytest.approx([6, 3, 2])


@given(SEEDS)
def test_zeros_may_move_and_matrices_drift(seed):
    (problem, solution), rng = random_problem(seed), np.random.default_rng(seed)
    solver = qproxip.Solver(problem, active_set=False)
    for _ in range(4):
        G = sp.csc_matrix(problem.G, copy=True)
        G.data *= rng.choice([0, 1, 1.5], G.nnz, p=[0.04, 0.8, 0.16])
        h = G @ solution.x + problem.h - problem.G @ solution.x
        solver.update(G=G, h=h)
        result, fresh = solver.solve(), qproxip.solve(replace(problem, G=G, h=h))
        assert result.status == fresh.status
        assert result.objective == pytest.approx(fresh.objective, abs=1e-6, rel=1e-7)


def test_an_update_that_changes_nothing_keeps_the_answer():
    problem = random_problem(5)[0].checked()
    solver = qproxip.Solver(problem, active_set=False)
    first = solver.solve()
    solver.update(**named_parts(problem))
    assert solver.solve(first).factorizations == 0

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import qproxip
from qproxip import Problem
from qproxip_training.problems.families import FAMILIES, badly_scaled
from tests.problems import (
    SEEDS,
    SMALL,
    SMALL_X,
    assert_solved,
    awkward_cases,
    objective,
    published_optima,
    random_problem,
)

FACTORIZATIONS = ("auto", "dense", "simplicial", "supernodal")


@pytest.mark.parametrize("policy", ["default", "mehrotra", "paper", "fixed"])
def test_every_built_in_policy_solves_a_small_problem(policy):
    result = qproxip.solve(**SMALL, policy=policy)
    assert result.x == pytest.approx(SMALL_X, abs=1e-7)
    assert result.y == pytest.approx([-2.75], abs=1e-6)
    assert (result.objective, result.policy) == (pytest.approx(1.875), policy)


@given(
    SEEDS, st.sampled_from(FACTORIZATIONS), st.sampled_from(["default", "mehrotra"]), st.booleans()
)
def test_reaches_the_planted_objective(seed, factorization, policy, presolve):
    problem, solution = random_problem(seed)
    result = qproxip.solve(problem, factorization=factorization, policy=policy, presolve=presolve)
    assert_solved(problem, result)
    assert result.objective == pytest.approx(objective(problem, solution.x), abs=1e-6, rel=1e-7)


@given(SEEDS)
def test_a_permuted_copy_has_the_permuted_solution(seed):
    p, solution = random_problem(seed, definite=True)
    rng = np.random.default_rng(seed)
    x, g, a = (rng.permutation(v.size) for v in (p.q, p.h, p.b))
    copy = Problem(
        p.P[x][:, x], p.q[x], p.G[g][:, x], p.h[g], p.A[a][:, x], p.b[a], p.lb[x], p.ub[x]
    )
    assert qproxip.solve(copy).x == pytest.approx(solution.x[x], abs=1e-4)


@given(SEEDS)
def test_a_badly_scaled_copy_is_solved(seed):
    copy = badly_scaled(np.random.default_rng(seed), random_problem(seed)[0], 3)
    assert_solved(copy, qproxip.solve(copy, eps_abs=1e-7, eps_rel=1e-7), 1e-7, 1e-7)


@given(SEEDS)
def test_presolve_recovers_the_multipliers_of_what_it_removes(seed):
    p, solution = random_problem(seed, definite=True)
    rng, x, n = np.random.default_rng(seed), solution.x, p.q.size
    singles = sp.diags(rng.choice([-3.0, 0.5], n), format="csr")[rng.random(n) < 0.4]
    chain = (sp.eye(n) + sp.eye(n, k=-1) / 2).tocsr()[: rng.integers(min(n, 4))]
    G = sp.vstack([p.G, 2 * p.G, -p.G, p.A, -3 * p.A, singles, sp.csr_matrix((2, n))])
    h = np.maximum(G @ x + rng.choice([0, 0, 1, np.inf], G.shape[0]), -np.inf)
    h[: p.h.size] = p.h
    A, fixed = sp.vstack([p.A, -p.A, chain]), rng.random(n) < 0.2
    lb, ub = np.where(fixed, x, p.lb), np.where(fixed, x, p.ub)
    # Another cost, so that the added constraints have something to push against.
    problem = Problem(p.P, p.q + rng.standard_normal(n), G, h, A, A @ x, lb, ub)
    assert_solved(problem, qproxip.solve(problem))


def test_presolve_alone_solves_a_triangular_system():
    A = np.array([[2.0, 0, 0], [1, 1, 0], [1, 1, 4]])
    result = qproxip.solve(np.eye(3), [1, 0, -1], A=A, b=[2, 3, 15])
    assert (result.iterations, result.x.tolist()) == (0, [1, 2, 3])
    assert result.y == pytest.approx(np.linalg.solve(A.T, [-2, -2, -2]))


@pytest.mark.parametrize("factorization", FACTORIZATIONS)
@pytest.mark.parametrize("family", FAMILIES)
def test_structured_problems_with_every_factoriser(family, factorization):
    problem = FAMILIES[family](np.random.default_rng(1), 300)
    assert_solved(problem, qproxip.solve(problem, factorization=factorization))


def test_an_unreachable_tolerance_stops_early_with_the_best_iterate():
    problem, solution = random_problem(7, definite=True)
    result = qproxip.solve(problem, eps_abs=1e-30, eps_rel=0, policy="mehrotra")
    assert result.status == "solved_inaccurate"
    assert result.iterations < 200
    assert result.x == pytest.approx(solution.x, abs=1e-9)


def test_a_tolerance_below_rounding_does_not_start_again():
    problem = random_problem(7, definite=True)[0]
    result = qproxip.solve(problem, eps_abs=1e-17, eps_rel=0)
    assert result.status == "solved_inaccurate"
    assert [warning.partition(";")[0] for warning in result.warnings] == [
        "the solve stopped short of its tolerance"
    ]
    assert result.factorizations < 40


def test_polish_lands_on_the_active_set():
    problem, solution = random_problem(11, definite=True)
    loose = {"eps_abs": 1e-3, "eps_rel": 0, "active_set": False}
    assert np.abs(qproxip.solve(problem, **loose).x - solution.x).max() > 1e-8
    assert qproxip.solve(problem, polish=True, **loose).x == pytest.approx(solution.x, abs=1e-11)


def test_a_maximisation_keeps_its_sense_and_constant():
    problem = Problem([[-2]], [4], constant=1.0, maximize=True)
    result = qproxip.solve(problem)
    assert (result.x[0], result.objective) == pytest.approx((2, 5))
    with pytest.raises(qproxip.NonConvexError, match="maximise"):
        qproxip.solve(replace(problem, P=[[2]]))


@pytest.mark.parametrize(
    ("parts", "x"),
    [
        ({"P": [[3]], "q": [-6]}, [2]),
        (
            {"P": np.eye(2), "q": [2, 2], "A": [[0, 0]], "b": [0], "G": [[1, 0]], "h": [np.inf]},
            [-2, -2],
        ),
        ({"P": np.eye(2), "q": [1, -1], "G": np.eye(2), "h": [3e11, 0.25]}, [-1, 0.25]),
        ({"P": 1e-7 * np.eye(2), "q": [-1e-7, 0], "G": [[1, -1]], "h": [0]}, [0.5, 0.5]),
        ({"P": np.eye(2), "q": [0, 0], "A": [[1, 0], [1, 2e-5]], "b": [0, 1]}, [0, 5e4]),
        ({"P": None, "q": [1], "G": [[-1]], "h": [-1e12]}, [1e12]),
        ({"P": [[1e-10]], "q": [-1]}, [1e10]),
    ],
    ids=["free", "empty rows", "far limit", "tiny cost", "nearly dependent", "huge x", "flat"],
)
def test_awkward_kinds(parts, x):
    result = qproxip.solve(**parts, eps_abs=1e-12)
    assert result.status == "solved"
    assert result.x == pytest.approx(x, rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("policy", ["default", "mehrotra"])
@pytest.mark.parametrize("file", ["awkward_cases.json", "hard_cases.json", "status_cases.json"])
def test_reported_awkward_cases(data, policy, file):
    errors = {"invalid": qproxip.InvalidProblemError, "nonconvex": qproxip.NonConvexError}
    for name, outcome, value, case in awkward_cases(data, file):
        parts = {key: np.array(part, dtype=float) for key, part in case.items()}
        if outcome in errors:
            with pytest.raises(errors[outcome]):
                qproxip.solve(**parts, policy=policy)
            continue
        result = qproxip.solve(**parts, policy=policy)
        assert result.status == outcome, name
        assert value is None or result.objective == pytest.approx(value, rel=1e-6, abs=1e-8), name


@pytest.mark.parametrize("name", ["VALUES", "CVXQP3_M", "QSHIP04S", "DUALC8", "CONT-050", "STCQP1"])
def test_published_optima(data, name):
    result = qproxip.solve(qproxip.read(data / "maros_meszaros" / f"{name}.mat"))
    assert result.status == "solved"
    assert result.objective == pytest.approx(published_optima(data)[name], rel=1e-6)

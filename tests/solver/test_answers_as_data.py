"""People build their next problem from an answer, and that problem is feasible."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import assume, given
from hypothesis import strategies as st

import qproxip
from qproxip import Problem
from qproxip_training.problems.algebra import LinearModel
from qproxip_training.problems.energy import ENERGY
from qproxip_training.problems.frameworks import FRAMEWORKS
from tests.problems import SEEDS, assert_proved, random_problem

GENERATORS = ENERGY | FRAMEWORKS
KINDS = st.sampled_from(["random", "linear", *GENERATORS])
TOLERANCES = st.sampled_from([(1e-8, 1e-9), (1e-6, 1e-6), (1e-4, 0)])
WAYS = ["bounds", "equations", "rows", "substitution", "objective"]


def draw(kind, seed):
    rng = np.random.default_rng(seed)
    if kind in GENERATORS:
        return GENERATORS[kind](rng, int(rng.integers(1, 3 if kind == "pathway" else 9)), 2)
    problem, solution = random_problem(seed)
    p = problem.checked()
    return p if kind == "random" else Problem(None, p.q + p.P @ solution.x, *parts(p)[2:]).checked()


def parts(p):
    return p.P, p.q, p.G, p.h, p.A, p.b, p.lb, p.ub


def with_rows(p, G, h):
    return Problem(p.P, p.q, sp.vstack([p.G, G]), np.append(p.h, h), *parts(p)[4:]).checked()


def built_on(p, x, way, rng):
    """The problem with some of its variables fixed at x, or with x's cost as a limit."""
    fixed = rng.random(x.size) < rng.choice([0.05, 0.5, 0.9, 1])
    chosen = sp.eye(x.size, format="csr")[fixed]
    if way == "bounds":
        return replace(p, lb=np.where(fixed, x, p.lb), ub=np.where(fixed, x, p.ub))
    if way == "equations":
        A, b = sp.vstack([p.A, chosen]), np.append(p.b, x[fixed])
        return Problem(*parts(p)[:4], A, b, p.lb, p.ub).checked()
    if way == "rows":
        return with_rows(p, sp.vstack([chosen, -chosen]), np.append(x[fixed], -x[fixed]))
    if way == "substitution":
        known, zeros = x * fixed, sp.diags(1.0 - fixed)
        rows = p.G @ zeros, p.h - p.G @ known, p.A @ zeros, p.b - p.A @ known
        return Problem(
            p.P, p.q, *rows, np.where(fixed, x, p.lb), np.where(fixed, x, p.ub)
        ).checked()
    gradient = p.P @ x + p.q
    second_goal = replace(p, q=p.q + np.abs(p.q).mean() * rng.random(x.size))
    return with_rows(second_goal, sp.csr_matrix(gradient), gradient @ x)


def solve_twice(kind, seed, way, tolerances, presolve=True):
    settings = {"eps_abs": tolerances[0], "eps_rel": tolerances[1], "presolve": presolve}
    problem = draw(kind, seed)
    first = qproxip.solve(problem, **settings)
    second = built_on(problem, first.x, way, np.random.default_rng(seed))
    return first, qproxip.solve(second, **settings)


@pytest.mark.parametrize("way", WAYS)
@given(KINDS, SEEDS, TOLERANCES, st.booleans())
def test_a_problem_built_on_an_answer_is_never_infeasible(way, kind, seed, tolerances, presolve):
    # Taking a total of 1e9 from a limit leaves its rounding there, which is then a true conflict.
    assume(not (way == "substitution" and kind in FRAMEWORKS))
    first, second = solve_twice(kind, seed, way, tolerances, presolve)
    assert first.status in ("solved", "solved_inaccurate")
    assert second.status != "primal_infeasible"


@given(KINDS, SEEDS, TOLERANCES, st.booleans())
def test_an_answer_lies_within_bounds_that_are_rows(kind, seed, tolerances, presolve):
    p = draw(kind, seed)
    identity = sp.eye(p.q.size)
    as_rows = with_rows(
        Problem(*parts(p)[:6]).checked(), sp.vstack([-identity, identity]), [*-p.lb, *p.ub]
    )
    x = qproxip.solve(as_rows, eps_abs=tolerances[0], eps_rel=tolerances[1], presolve=presolve).x
    assert (p.lb <= x).all()
    assert (x <= p.ub).all()


@pytest.mark.parametrize("seed", range(20))
def test_a_free_dispatch_of_fixed_capacities_beside_a_penalty_is_solved(seed):
    """Its cost is zero, and its multipliers may be as large as the penalty."""

    def system(wind_capacity=None):
        rng, model = np.random.default_rng(seed), LinearModel()
        load, available = rng.uniform(5000, 9000, 6), rng.uniform(0.1, 0.8, 6)
        wind, gas, shed = (model.variables(6, cost, -np.inf) for cost in (0, 1e5, 1e8))
        model.rows((1, wind), (1, gas), (1, shed), low=load, up=load)
        model.rows((1, gas), low=0, up=0)
        model.rows((1, shed), low=0, up=1e9)
        model.rows((1, wind), low=0)
        if wind_capacity is None:
            model.rows((1, wind), (-available, model.variables(1, 9e4)), up=0)
        else:
            model.rows((1, wind), up=available * wind_capacity)
        return model.problem()

    second = qproxip.solve(system(qproxip.solve(system()).x[-1]))
    assert (second.status, second.warnings) == ("solved", [])
    assert second.x.min() >= 0
    assert second.objective == pytest.approx(0, abs=1)


def with_conflict(seed, miss):
    """Some new rows cannot all hold, and each misses by `miss` at the old solution."""
    problem, solution = random_problem(seed)
    rng = np.random.default_rng(seed)
    rows = rng.standard_normal((rng.integers(1, 4), solution.x.size))
    rows = np.vstack([rows, -rows.sum(axis=0)])
    return with_rows(problem.checked(), sp.csr_matrix(rows), rows @ solution.x - miss)


@given(SEEDS, st.sampled_from([1e-8, 1e-6, 1e-4]), st.booleans())
def test_a_conflict_of_ten_times_the_tolerance_is_proved(seed, eps, presolve):
    problem = with_conflict(seed, 10 * eps)
    result = qproxip.solve(problem, eps_abs=eps, eps_rel=0, presolve=presolve)
    assert result.status == "primal_infeasible"


@given(SEEDS, st.sampled_from([1e-8, 1e-6, 1e-4]), st.booleans())
def test_a_conflict_of_a_tenth_of_the_tolerance_is_none(seed, eps, presolve):
    problem = with_conflict(seed, eps / 10)
    result = qproxip.solve(problem, eps_abs=eps, eps_rel=0, presolve=presolve)
    # The gap can miss by the conflict times its multipliers.
    assert result.status in ("solved", "solved_inaccurate")
    assert result.primal_residual <= eps


def test_a_row_in_tiny_units_is_judged_in_those():
    problem = Problem(None, [1], G=[[1e-9]], h=[-1e-9], lb=[0]).checked()
    assert_proved(problem, qproxip.solve(problem), "primal_infeasible")

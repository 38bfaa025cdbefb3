"""Models that take many steps: whole years, unused penalties and large totals."""

from dataclasses import replace

import numpy as np
import pytest

import qproxip
from qproxip import Policy, Stepper, reference
from qproxip_training.problems.algebra import LinearModel
from qproxip_training.problems.energy import capacity_expansion
from qproxip_training.problems.frameworks import FRAMEWORKS
from qproxip_training.problems.years import long_year
from tests.problems import assert_solved, highs_optimum, random_problem

POLICIES = ["default", "mehrotra"]


def constant(**actions):
    names = Stepper(random_problem(0)[0]).action_names
    return Policy.constant("predictor_corrector", [actions.get(name, 0) for name in names])


@pytest.mark.parametrize("buses", [1, 2, 3])
def test_a_short_stretch_of_a_year_has_the_optimum_of_highs(buses):
    problem = long_year(np.random.default_rng(buses), 100, buses)
    assert qproxip.solve(problem).objective == pytest.approx(highs_optimum(problem), rel=1e-7)


@pytest.mark.unsanitized
@pytest.mark.parametrize("policy", [*POLICIES, constant(centring=-1)])
@pytest.mark.parametrize("seed", [0, 3])
def test_a_year_neither_crawls_nor_starts_again(seed, policy):
    """That holds even for a policy that always wants mu to fall thirty times as fast."""
    problem = long_year(np.random.default_rng(seed))
    result = qproxip.solve(problem, policy=policy)
    assert_solved(problem, result)
    assert (result.warnings, result.factorizations <= 90) == ([], True)


@pytest.mark.parametrize("policy", POLICIES)
def test_a_price_of_shedding_that_is_never_paid_costs_few_steps(policy):
    p = capacity_expansion(np.random.default_rng(0), 48, 3)
    sheds = p.q == 5000
    results = [
        qproxip.solve(replace(p, q=np.where(sheds, price, p.q)), policy=policy)
        for price in (1e4, 1e9, 1e12)
    ]
    for result in results:
        assert result.objective == pytest.approx(results[0].objective, rel=1e-7)
        assert result.factorizations <= 1.5 * results[0].factorizations


def merit_order_with_totals(most):
    rng, model = np.random.default_rng(0), LinearModel()
    demand, price = rng.uniform(2e4, 6e4, (500, 1)), rng.uniform(10, 90, (500, 5))
    output = model.variables(price.shape, up=1.5e4)
    model.add(model.rows(low=demand, up=demand), 1, output)
    cost, yearly_cost = model.variables((), up=most), model.variables((), 1, up=10 * most)
    model.add(model.rows((-1, cost), low=0, up=0), price, output)
    model.rows((-1, yearly_cost), (8.76, cost), low=0, up=0)
    return model.problem()


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("presolve", [True, False])
def test_totals_with_vast_bounds_cost_few_steps(presolve, policy):
    problem = merit_order_with_totals(1e13)
    result = qproxip.solve(problem, policy=policy, presolve=presolve)
    assert_solved(problem, result)
    assert result.factorizations <= 20


@pytest.mark.parametrize("kind", FRAMEWORKS)
def test_a_frameworks_totals_need_no_second_attempt_without_presolve(kind):
    problem = FRAMEWORKS[kind](np.random.default_rng(0), 4, 2)
    result = qproxip.solve(problem, presolve=False)
    assert_solved(problem, result)
    assert (result.warnings, result.factorizations <= 50) == ([], True)


def wind_and_store(seed, hours=330):
    """In units near one, so that it needs no scaling, and with fewer than 2,000 limits."""
    rng, model = np.random.default_rng(seed), LinearModel()
    season = 0.5 + 0.4 * np.cos(2 * np.pi * np.arange(hours) / hours)
    charge, discharge, level = (model.variables(hours) for _ in range(3))
    wind = season * rng.random(hours), model.variables(1, 1.0)
    model.rows(wind, (-1, charge), (1, discharge), low=1 + 0.3 * rng.random(hours))
    model.rows((1, level), (-1, model.variables(1, 0.01)), up=0)
    model.rows((1, charge), (-1, model.variables(1, 0.5)), up=0)
    model.rows((1, level), (-1, np.roll(level, 1)), (-0.7, charge), (1, discharge), low=0, up=0)
    return model.problem()


@pytest.mark.parametrize("correctors", [-1, 0])
@pytest.mark.parametrize("seed", range(3))
def test_the_core_follows_the_reference_through_a_long_run(seed, correctors):
    problem = wind_and_store(seed)
    stepper = Stepper(problem, presolve=False, scaling=False, active_set=False)
    action = np.where(np.array(stepper.action_names) == "correctors", correctors, 0)
    seen = dict(zip(stepper.feature_names, stepper.reset().features, strict=True))
    usual = max(np.log2(10.0 ** -seen["solve_cost"] + 1) - 0.5, 0)
    paces = []
    for point in reference.predictor_corrector.iterates(problem, usual + 3 * correctors):
        state = stepper.step(action)
        if state.done:
            break
        x = np.clip(point.x, problem.lb, problem.ub)
        assert stepper.iterate().x == pytest.approx(x, abs=1e-6 * x.max())
        paces.append(state.features[stepper.feature_names.index("pace")])
    assert len(paces) >= 15
    assert min(paces) < 0.4


@pytest.mark.unsanitized
def test_a_policy_can_see_a_crawl_and_end_it():
    stepper = Stepper(long_year(np.random.default_rng(0), 2000), active_set=False)
    stepper.reset()

    def pace_after(count, **action):
        for _ in range(count):
            state = stepper.step([action.get(name, 0) for name in stepper.action_names])
        return state.features[stepper.feature_names.index("pace")]

    assert any(pace_after(1, centring=-1, recentre=-1) < 0.15 for _ in range(20))
    pace_after(1, recentre=1)
    assert pace_after(2) > 0.35


@pytest.mark.unsanitized
def test_a_run_that_has_crawled_takes_no_more_rash_actions():
    stepper = Stepper(long_year(np.random.default_rng(0), 2000), active_set=False)
    rash = {"centring": -1, "boundary": 1, "recentre": -1}

    def x_after(actions):
        stepper.reset()
        for action in actions:
            stepper.step([action.get(name, 0) for name in stepper.action_names])
        return stepper.iterate().x.tolist()

    assert x_after([rash] * 10) != x_after([rash] * 5 + [{}] * 5)
    assert x_after([rash] * 40) == x_after([rash] * 28 + [{}] * 12)
    assert x_after([rash] * 40) != x_after([rash] * 28 + [{"centring": 1}] * 12)


def test_missing_actions_are_zero_and_the_others_go_by_place_or_by_name():
    stepper = Stepper(wind_and_store(0, 30))
    first, second, *others = stepper.action_names

    def x_after(action):
        stepper.reset()
        for _ in range(5):
            stepper.step(action)
        return stepper.iterate().x.tolist()

    whole = x_after([0, 0.5, *[0] * len(others)])
    assert whole == x_after([0, 0.5]) == x_after({second: 0.5}) != x_after({first: 0.5})
    assert x_after([]) == x_after({}) == x_after(stepper.hand_rule)
    with pytest.raises(ValueError, match="did you mean 'centring'"):
        stepper.step({"centering": 1})

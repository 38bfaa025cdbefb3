"""Statuses and optima in bad units. `make sweeps` runs many more of the same."""

import numpy as np
import pytest
from scipy.optimize import linprog

import qproxip
from infra.benchmarks import hard
from infra.benchmarks.sweeps import sweep, verdict
from qproxip.policy import built_in
from qproxip_training.evaluation.contenders import Contender
from qproxip_training.problems.models import process_model
from tests.problems import assert_proved


@pytest.mark.parametrize("kind", hard.KINDS)
@pytest.mark.parametrize("policy", ["default", "mehrotra"])
def test_no_answer_is_wrong_and_few_are_given_up(kind, policy):
    tally = sweep(kind, Contender(policy, built_in(policy)), 200)
    assert tally["wrong"] == 0
    assert tally["gave up"] <= 1


def test_a_gap_that_cancels_by_rounding_does_not_pass():
    """Its seventh point has a gap of 4e-7, but an objective that is off by 3e-6."""
    case = hard.case("zero_optimum", 18202)
    assert verdict(case, Contender("default", built_in("default"))) != "wrong"


@pytest.mark.parametrize("kind", ["mixed_units_unbounded", "mixed_units_infeasible"])
def test_certificates_hold_on_the_callers_data(kind):
    for case in (hard.case(kind, number) for number in range(50)):
        assert_proved(case.problem, qproxip.solve(case.problem), case.status)


def test_units_hardly_change_the_number_of_steps():
    plain, scaled = [], []
    for rng in map(np.random.default_rng, range(100)):
        case = hard.solvable(rng)
        plain.append(qproxip.solve(case.problem).factorizations)
        scaled.append(qproxip.solve(hard.in_mixed_units(rng, case).problem).factorizations)
    assert sum(scaled) <= 1.3 * sum(plain)


@pytest.mark.parametrize(("size", "seed"), [(400, 4), (100, 32), (100, 59)])
def test_a_solution_a_million_times_the_usual_start_is_found(size, seed):
    p = process_model(np.random.default_rng(seed), size)
    result = qproxip.solve(p)
    assert result.status == "solved"
    assert result.objective == pytest.approx(linprog(p.q, p.G, p.h, p.A, p.b).fun, rel=1e-7)

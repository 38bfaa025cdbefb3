import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qproxip
from qproxip.formats.request import problem_to_json
from qproxip_training.evaluation import verification
from qproxip_training.problems import SUITES, Purpose, generate, paper
from qproxip_training.problems.frameworks import named_flows
from qproxip_training.problems.models import process_model, uncosted_model
from qproxip_training.problems.trajectories import economic_control, manoeuvre
from tests.problems import SEEDS


@pytest.mark.parametrize("suite", [suite for suite in SUITES if "10x" not in suite])
def test_suites_are_seeded_and_solvable(suite):
    first, again, other = (generate(suite, Purpose.test, n).problem for n in (0, 0, 1))
    assert problem_to_json(first) == problem_to_json(again) != problem_to_json(other)
    r = qproxip.solve(first, eps_abs=1e-6, eps_rel=1e-6)
    point = qproxip.Point(r.x, r.y, r.z, r.z_box)
    assert verification.excess(first.checked(), point, 1e-6, 1e-6) <= 1
    # Beside entries of 1e18 and more, those near 1 may go unresolved, and the status then says so.
    beyond_doubles = abs(first.checked().P).max() > 1e18
    assert r.status == "solved" or (beyond_doubles and r.status == "numerical_error")


@pytest.mark.parametrize("model", [process_model, uncosted_model, manoeuvre, economic_control])
@pytest.mark.parametrize("size", [20, 100, 400])
def test_the_broad_suites_own_models_have_solutions(model, size):
    for seed in range(5):
        problem = model(np.random.default_rng(seed), size).checked()
        r = qproxip.solve(problem, eps_abs=1e-6, eps_rel=1e-6)
        point = qproxip.Point(r.x, r.y, r.z, r.z_box)
        assert verification.excess(problem, point, 1e-6, 1e-6) <= 1


def test_a_later_part_of_a_year_has_the_same_system_and_that_parts_loads():
    def part(first_hour, hours):
        return named_flows(np.random.default_rng(0), hours, 2, first_hour).checked()

    first_day, second_day, both_days = part(0, 24), part(24, 24), part(0, 48)
    assert np.array_equal(first_day.ub, second_day.ub)
    assert set(first_day.b) != set(second_day.b)
    assert set(first_day.b) | set(second_day.b) == set(both_days.b)
    with pytest.raises(ValueError, match="first hour cannot be -1"):
        part(-1, 24)


def test_purposes_draw_different_problems():
    costs = {generate("mixed", purpose, 0).problem.q.tobytes() for purpose in Purpose}
    assert len(costs) == len(Purpose)


@settings(max_examples=60)
@given(SEEDS, st.sampled_from(paper.REGIMES))
def test_the_papers_problems_are_convex_with_a_planted_solution(seed, regime):
    instance = paper.generate(np.random.default_rng(seed), regime)
    p = instance.problem.checked()
    eigenvalues = np.linalg.eigvalsh(p.P.toarray())
    assert 5 <= p.q.size <= 50
    assert abs(eigenvalues[0]) <= 1e-13 * eigenvalues[-1]
    assert p.P.nnz >= 0.15 * p.q.size**2
    assert verification.excess(p, instance.solution, 1e-10, 1e-12) <= 1
    assert (p.h.size == 0) == (regime == "equality_heavy")
    x = instance.start.x
    residual = verification.largest(p.A @ x - p.b, np.maximum(p.G @ x - p.h, 0))
    assert 0.99e-2 <= residual <= 1.01e2
    assert (instance.start.z >= 0).all()


def test_rotations_keep_the_spectrum():
    rng, eigenvalues = np.random.default_rng(0), np.arange(30.0)
    assert np.linalg.eigvalsh(paper.hessian(rng, eigenvalues, 0.4)) == pytest.approx(eigenvalues)


def test_half_the_rows_are_repeated_and_half_of_those_only_nearly():
    rows = paper.dependent_rows(np.random.default_rng(0), 20, 30, 0.3)
    distances = np.abs(rows[20:, None] - rows[:20]).max(axis=2).min(axis=1)
    assert (rows.shape[0], (distances == 0).sum(), (distances < 1e-4).sum()) == (30, 5, 10)


def test_the_scaled_set_is_ten_times_larger():
    assert all(50 <= generate("paper10x", Purpose.test, n).problem.q.size <= 500 for n in range(3))

import base64
import pickle
from dataclasses import replace

import numpy as np
import pytest

import qproxip
from qproxip import InvalidPolicyError, InvalidProblemError, Policy
from qproxip.policy import NETWORK
from qproxip_training.problems.repeating import dispatch, scenarios
from tests.problems import solve_in_order, steps

PROBLEMS = dispatch(np.random.default_rng(3), 300, 130)
PAST, LATER = PROBLEMS[:100], PROBLEMS[100:]


@pytest.fixture(scope="module")
def policy():
    return qproxip.learn(iter(PAST))


def with_table(policy, name, change):
    document = policy.to_dict()
    values = np.frombuffer(base64.b64decode(document["start"][name]), "<i4")
    document["start"][name] = base64.b64encode(change(values).astype("<i4").tobytes()).decode()
    return Policy(document)


@pytest.mark.parametrize(
    ("learned", "warm", "start", "most"),
    [(True, False, "learned", 0.6), (False, True, "warm", 0.75), (True, True, "both", 0.6)],
)
def test_each_start_saves_steps_on_later_problems(policy, learned, warm, start, most):
    document = policy.to_dict()
    document["start"]["best_with_previous"] = "both"
    results = solve_in_order(LATER, Policy(document) if learned else "default", warm)
    assert sum(result.start == start for result in results) > 0.8 * len(LATER)
    assert steps(results) < most * steps(solve_in_order(LATER))


def test_the_fit_reports_its_gain_and_survives_a_file_and_a_pickle(policy, tmp_path):
    assert (policy.fit.problems, policy.fit.held_back) == (100, 20)
    assert policy.fit.factorization_ratio < 0.7
    policy.save(tmp_path / "policy.json")
    expected = qproxip.solve(LATER[0], policy=policy)
    for copy in (tmp_path / "policy.json", pickle.loads(pickle.dumps(policy))):
        assert (qproxip.solve(LATER[0], policy=copy).x == expected.x).all()
    assert {r.start for r in qproxip.solve_batch(LATER[:4], policy=policy)} == {"learned"}


def test_a_matrix_may_vary_too():
    rng = np.random.default_rng(0)
    problems = [replace(p, P=p.P * rng.uniform(0.8, 1.2)) for p in PROBLEMS]
    learned = qproxip.learn(problems[:100], verbose=False)
    assert steps(solve_in_order(problems[100:], learned)) < 0.7 * steps(solve_in_order(LATER))


def test_other_problems_are_solved_as_by_default_whatever_steers_the_family(policy):
    document = policy.to_dict()
    poor = Policy.constant("predictor_corrector", [1] * 12).to_dict()
    document["start"]["steering"] = {key: poor[key] for key in NETWORK}
    steered = Policy(document)
    assert steps(solve_in_order(LATER, steered)) > steps(solve_in_order(LATER, policy))
    larger = replace(LATER[0], b=1e3 * LATER[0].b, lb=1e3 * LATER[0].lb, ub=1e3 * LATER[0].ub)
    for problem in (larger, scenarios(np.random.default_rng(1), 200, 1)[0]):
        ours, usual = qproxip.solve(problem, policy=steered), qproxip.solve(problem)
        assert (ours.start, ours.iterations) == ("cold", usual.iterations)
        assert (ours.x == usual.x).all()


def test_a_start_changes_no_status(policy):
    short = replace(LATER[0], b=LATER[0].b + 1e4 * (np.arange(LATER[0].b.size) == 0))
    assert qproxip.solve(short, policy=policy).status == "primal_infeasible"
    shuffled = with_table(policy, "targets", np.random.default_rng(0).permutation)
    assert steps(solve_in_order(LATER, shuffled)) < 1.3 * steps(solve_in_order(LATER))


@pytest.mark.parametrize(
    "name",
    ["part", "row", "column", "targets", "basis", "mean", "sources", "intercept", "sentinel_row"],
)
def test_a_damaged_start_is_refused(policy, name):
    with pytest.raises(InvalidPolicyError, match="start"):
        with_table(policy, name, lambda values: values[:-2])


@pytest.mark.parametrize("name", ["part", "targets", "sources", "sentinel_column"])
def test_an_index_out_of_range_is_refused(policy, name):
    with pytest.raises(InvalidPolicyError, match="damaged"):
        with_table(policy, name, lambda values: values + 10**6)


def test_what_cannot_be_learned_is_named():
    with pytest.raises(InvalidProblemError, match="at least two"):
        qproxip.learn([])
    with pytest.raises(InvalidPolicyError, match="takes no learned start"):
        qproxip.learn(PAST[:3], policy="paper")


def test_cvxpy_problems_are_learned_as_their_parameters_change():
    cp = pytest.importorskip("cvxpy")
    from qproxip.cvxpy import QProxIP

    rng = np.random.default_rng(0)
    A, x, b = rng.random((30, 90)), cp.Variable(90, nonneg=True), cp.Parameter(30)
    model = cp.Problem(cp.Minimize(rng.random(90) @ x), [A @ x == b])

    def days():
        for _ in range(30):
            b.value = A @ rng.uniform(1, 2, 90)
            yield model

    model.solve(solver=QProxIP(), policy=qproxip.learn(days()), warm_start=False)
    assert (model.status, model.solver_stats.extra_stats.start) == ("optimal", "learned")


def test_a_family_with_far_more_rows_than_variables_uses_its_start():
    rng = np.random.default_rng(1)
    G, cost = rng.normal(size=(2000, 15)), rng.normal(size=15)
    costs = cost + 1e-3 * rng.normal(size=(13, 15))
    *past, today = (qproxip.Problem(None, q, G, np.ones(2000)) for q in costs)
    result = qproxip.solve(today, policy=qproxip.learn(past, verbose=False))
    assert (result.status, result.start) == ("solved", "learned")

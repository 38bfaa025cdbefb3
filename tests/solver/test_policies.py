import json
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qproxip
from qproxip import InvalidPolicyError, Policy, Stepper, reference
from qproxip.policy import built_in, interface, resolve
from tests.problems import SEEDS, SMALL, assert_solved, random_problem
from tests.processes import ROOT

ACTIONS = len(interface("predictor_corrector")[1])


def by_hand(document, features):
    offset, scale = (
        np.array([f[key] for f in document["features"]]) for key in ("offset", "scale")
    )
    values = np.clip((features - offset) * scale, -5, 5)
    for layer in document["layers"]:
        outputs = np.array(layer["weights"]) @ values + layer["bias"]
        values = np.tanh(outputs)
    low, high = (np.array([a[key] for a in document["actions"]]) for key in ("low", "high"))
    return low + (np.clip(outputs, -1, 1) + 1) / 2 * (high - low)


@given(SEEDS, st.sampled_from(["default", "paper"]))
def test_the_core_evaluates_the_file_as_documented(seed, name):
    policy = built_in(name)
    document = policy.to_dict()
    features = 3 * np.random.default_rng(seed).standard_normal(len(document["features"]))
    assert policy.act(features) == pytest.approx(by_hand(document, features), abs=1e-5)


@pytest.mark.parametrize("name", ["default", "mehrotra", "paper", "fixed"])
def test_stepping_with_a_policy_is_solving_with_it(name):
    problem, policy = random_problem(4)[0], built_in(name)
    stepper = Stepper(problem, policy.method)
    state = stepper.reset()
    while not state.done:
        state = stepper.step(policy.act(state.features))
    assert stepper.result().x.tobytes() == qproxip.solve(problem, policy=policy).x.tobytes()
    with pytest.raises(RuntimeError, match="reset"):
        stepper.step(stepper.hand_rule)


@pytest.mark.parametrize("name", ["fixed", "paper"])
@pytest.mark.parametrize("seed", range(8))
def test_two_loop_iterates_match_the_reference(name, seed):
    problem, policy = random_problem(seed, 12, definite=True)[0], built_in(name)
    plain = {"presolve": False, "scaling": False, "paper_termination": True}
    stepper = Stepper(problem, "two_loop", eps_abs=1e-6, eps_rel=0, **plain)
    state, compared = stepper.reset(), 0
    for point, steps in reference.iterates(problem, policy):
        assert state.iterations == steps
        ours = stepper.result() if state.done else stepper.iterate()
        assert ours.x == pytest.approx(np.clip(point.x, problem.lb, problem.ub), abs=1e-6)
        compared += 1
        if state.done:
            break
        for theirs, own in zip(point[1:], ours[1:], strict=True):
            assert own == pytest.approx(theirs, abs=1e-5, rel=1e-5)
        state = stepper.step(policy.act(state.features))
    assert compared >= 3
    assert ours.status == "solved" if state.done else max(state.primal, state.dual) < 10


@pytest.mark.parametrize("correctors", [-1, 1])
@pytest.mark.parametrize("seed", range(8))
def test_predictor_corrector_iterates_match_the_reference(seed, correctors):
    problem = random_problem(seed, 12, definite=True)[0]
    stepper = Stepper(problem, presolve=False, scaling=False, active_set=False)
    action = np.where(np.array(stepper.action_names) == "correctors", correctors, 0)
    stepper.reset()
    points = list(reference.predictor_corrector.iterates(problem, max(3 * correctors, 0)))
    for point in points[:4]:
        stepper.step(action)
        ours = stepper.iterate()
        assert ours.x == pytest.approx(np.clip(point.x, problem.lb, problem.ub), abs=1e-4)
        for theirs, own in zip(point[1:], ours[1:], strict=True):
            assert own == pytest.approx(theirs, abs=1e-4, rel=1e-4)
    assert points[-1].x == pytest.approx(qproxip.solve(problem).x, abs=1e-5)


@given(SEEDS, st.lists(st.sampled_from([-1, -0.5, 0, 1, 50]), min_size=ACTIONS, max_size=ACTIONS))
def test_no_policy_costs_an_answer(seed, action):
    problem = random_problem(seed)[0]
    policy = Policy.constant("predictor_corrector", action)
    assert_solved(problem, qproxip.solve(problem, policy=policy))


def test_an_action_that_is_not_finite_becomes_the_hand_rule():
    stepper = Stepper(qproxip.Problem(**SMALL))
    stepper.reset()
    while not stepper.step(np.full(ACTIONS, np.nan)).done:
        pass
    assert stepper.result().x.tobytes() == qproxip.solve(**SMALL, policy="mehrotra").x.tobytes()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_saved_policy_solves_alike(tmp_path, encoding):
    path = tmp_path / "POLICY.JSON"
    built_in("default").save(path)
    path.write_text(path.read_text(), encoding=encoding, newline="\r\n")
    expected = qproxip.solve(**SMALL).x.tobytes()
    for policy in (path, str(path), pickle.loads(pickle.dumps(Policy.load(path)))):
        assert qproxip.solve(**SMALL, policy=policy).x.tobytes() == expected


def test_a_version_1_file_still_opens():
    policy = Policy.load(ROOT / "tests" / "stored" / "policy-v1.json")
    action = policy.act([0, 0, 12, 0])
    assert action == pytest.approx([0.15, 0.2, 0.2, 0.5 + 0.4 * np.tanh(1), 0.2], abs=1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": "other"}, "not a policy"),
        ({"format_version": 4}, "upgrade qproxip"),
        ({"method": "two-loop"}, "did you mean 'two_loop'"),
        ({"features": [{"name": "size", "offset": 0, "scale": 1}]}, "unknown feature 'size'"),
        ({"layers": [{"weights": [[1]], "bias": [0]}]}, r"layers\[0\] has weights of shape"),
        ({"layers": [{"weights": [[float("nan")]], "bias": [0]}]}, "must be finite"),
        ({"layers": [{"bias": [0]}]}, "lacks 'weights'"),
        ({"actions": 3}, "malformed"),
    ],
)
def test_a_broken_policy_file_is_explained(tmp_path, change, message):
    (tmp_path / "p.json").write_text(json.dumps(built_in("paper").to_dict() | change))
    with pytest.raises(InvalidPolicyError, match=message):
        qproxip.solve(**SMALL, policy=tmp_path / "p.json")


def test_a_misspelt_name_suggests_the_right_one():
    with pytest.raises(InvalidPolicyError, match="did you mean 'mehrotra'"):
        qproxip.solve(**SMALL, policy="merhotra")


def test_a_policys_file_is_read_again_only_when_it_changes(tmp_path):
    path = tmp_path / "mine.json"
    resolve("default").save(path)
    assert resolve(path) is resolve(str(path))
    resolve("paper").save(path)
    assert resolve(path).to_dict() == resolve("paper").to_dict()

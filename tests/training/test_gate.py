"""Verdicts that can be trusted: on the days that follow, and on every kind of problem."""

import re

import numpy as np
import pytest
import scipy.sparse as sp

import qproxip
from qproxip import Policy
from qproxip.learning.trial import trials
from qproxip.learning.turns import Case
from qproxip.policy import built_in
from qproxip_services import registry, tracking
from tests.processes import qproxip_command


def back_test(days, assets=400, factors=8):
    """A factor portfolio whose forecasts drift smoothly, and never come back."""
    rng = np.random.default_rng(0)
    exposures = rng.normal(0, 0.05, (factors, assets))
    P = sp.diags(np.append(rng.uniform(0.00025, 0.001, assets), np.ones(factors)))
    A = np.block([[exposures, -np.eye(factors)], [np.ones((1, assets)), np.zeros((1, factors))]])
    b, lb = np.append(np.zeros(factors), 1), np.append(np.zeros(assets), [-np.inf] * factors)
    ub = np.append(np.full(assets, 0.01), [np.inf] * factors)
    pace, phase = rng.uniform(0.01, 0.05, assets), rng.uniform(0, 2 * np.pi, assets)
    forecasts = (0.01 * np.sin(pace * day + phase) for day in range(days))
    return [
        qproxip.Problem(P, np.append(-mu, np.zeros(factors)), A=sp.csc_matrix(A), b=b, lb=lb, ub=ub)
        for mu in forecasts
    ]


def work_over_default(policy, problems):
    cases = [Case(problem, {}) for problem in problems]
    return trials(policy, {"default": built_in("default")}, cases, "days")[0].work.mean


def test_on_a_back_test_that_drifts_a_run_claims_what_the_following_days_get(tmp_path):
    days = back_test(140)
    past, following = days[:100], days[100:]
    (folder := tmp_path / "past").mkdir()
    for day, problem in enumerate(past):
        qproxip.write(problem, folder / f"{day}.json")
    options = "--steps", 256, "--batch", 256, "--validation", 20, "--output", tmp_path / "p.json"
    said = qproxip_command("train", "--problems", folder, *options).stdout.splitlines()[-1]
    claimed = float(re.search(r"the work ratio is (\S+)", said)[1])
    truth = work_over_default(Policy.load(tmp_path / "p.json"), following)
    assert said.partition("; ")[2].startswith("it is ")
    assert claimed == pytest.approx(truth, abs=0.1)
    # A fit to both neighbours of the held-back days would have claimed far more.
    around = qproxip.learn(past[:45] + past[55:], verbose=False)
    assert work_over_default(around, past[45:55]) < truth - 0.1


def test_a_policy_that_gains_on_one_kind_and_loses_on_another_is_no_champion():
    registry.seed()
    hand_rule = registry.register(built_in("mehrotra"), tracking.start_run("rule", "test", {}))
    registry.promote(hand_rule, "a test")
    bold = Policy.constant("predictor_corrector", {"active_finish": 0.8, "start_dual": -0.3})
    version = registry.register(bold, tracking.start_run("bold", "test", {}))
    on_portfolios = "policy", "promote", version, "--suite", "portfolio", "--count", 40

    said = qproxip_command(*on_portfolios, expect=1).stdout
    verdict = registry.describe(version).verdict
    assert verdict["work"]["high"] < 0.99
    assert re.fullmatch(r"it loses \d+% on .*", verdict["refusal"])
    assert verdict["refusal"] in said
    assert f"version {hand_rule} stays champion" in said
    assert registry.aliases()["champion"] == hand_rule

    qproxip_command(*on_portfolios, "--alias", "portfolios")
    assert registry.aliases()["portfolios"] == version
    assert registry.describe(version).verdict["refusal"] is None

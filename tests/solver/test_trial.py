"""The one trial and the one gate."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest

from qproxip.learning.trial import Ratio, Trial, trials
from qproxip.learning.turns import PREVIOUS, Spent, one_pass
from qproxip.policy import built_in
from qproxip_training.problems import Instance, own_problems
from qproxip_training.problems.repeating import dispatch


def spent(work, solved=True, seconds=None):
    work = np.array(work, float)
    seconds = work if seconds is None else np.full(work.size, seconds)
    return Spent(np.broadcast_to(solved, work.shape), work, work, seconds)


def tried(work, kinds=(), **options):
    return Trial.of(spent(work, **options), spent(np.ones(len(work))), "rival", "problems", kinds)


def test_a_gain_counts_only_if_its_interval_shows_one():
    assert tried([0.9] * 20).refusal is None
    assert tried([0.9] * 20).work.mean == pytest.approx(0.9)
    for work in ([1] * 50, [0.993] * 300, [0.9], [0.9, 0.9], [0.3, 2.7, 1.5, 0.5]):
        assert tried(work).refusal == "its interval shows no gain"


def test_no_gain_makes_up_for_a_lost_answer_or_for_the_clock():
    assert tried([0.1] * 9, solved=np.arange(9) > 0).refusal == "it solves fewer"
    assert tried([0.5] * 9, seconds=1.5).refusal == "it saves work, but takes longer"


def test_a_gain_on_one_kind_does_not_hide_a_loss_on_another():
    kinds = ["portfolio", "planning"] * 20
    mixed = tried([0.6, 1.08] * 20, kinds)
    assert mixed.work.high < 0.9
    assert mixed.refusal == "it loses 8% on planning"
    assert tried([0.6, 1.04] * 20, kinds).refusal is None
    own = ["", "planning"] * 20
    assert tried([0.6, 1.04] * 20, own).work.mean == pytest.approx(0.6)
    assert tried([1.0, 0.5] * 20, own).refusal == "its interval shows no gain"


@pytest.mark.parametrize(("count", "memory"), [(2, 0), (5, 0), (40, 0), (300, 0), (100, 0.5)])
def test_an_interval_holds_the_truth_nine_times_in_ten(count, memory):
    noise = np.random.default_rng(count).normal(0, 0.1, (1000, count))
    for day in range(1, count):
        noise[:, day] += memory * noise[:, day - 1]
    held = [low < 1 < high for _, low, high in map(Ratio.of, np.exp(noise))]
    assert 0.85 < np.mean(held) < 0.995


def test_a_trial_is_stored_whole():
    trial = tried([0.6, 1.08] * 3, ["a", "b"] * 3)
    assert Trial.from_dict(json.loads(json.dumps(trial.to_dict()))) == trial


def test_cases_are_solved_at_their_tolerance_and_warm_if_they_will_be():
    hours = dispatch(np.random.default_rng(3), 300, 14)
    tight = [Instance(str(hour), problem, 1e-9, 1e-9) for hour, problem in enumerate(hours)]
    loose, policy = (
        [replace(each, eps_abs=1e-3, eps_rel=1e-3) for each in tight],
        built_in("mehrotra"),
    )
    works = []
    for instances, warm in ((tight, False), (loose, False), (tight, True)):
        cases = own_problems.cases_of(instances[8:], instances[:8], warm)
        assert {case.start for case in cases} == {PREVIOUS if warm else None}
        works.append(one_pass([(policy, cases)])[0].work)
    assert [work.size for work in works] == [6] * 3
    assert max(works[1].sum(), works[2].sum()) < 0.9 * works[0].sum()
    (same,) = trials(policy, {"itself": policy}, cases, "hours")
    assert (same.count, same.work.mean) == (6, 1)
    as_a_child_gets_them = pickle.loads(pickle.dumps(cases))
    assert np.array_equal(one_pass([(policy, as_a_child_gets_them)])[0].work, works[2])

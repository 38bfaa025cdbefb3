"""Starts on sequences that roll, and the choice among starts."""

from functools import cache

import numpy as np
import pytest

import qproxip
from qproxip_training.problems.repeating import REPEATING
from tests.problems import assert_solved, solve_in_order, steps, work


@cache
def family(kind, size, seed=1):
    """A policy learned from its past, and the problems that come after."""
    problems = REPEATING[kind](np.random.default_rng(seed), size, 100)
    return qproxip.learn(problems[:70], verbose=False), problems[70:]


def with_its_start_on(policy):
    """`learn` keeps a start only if it also saves time, which varies where the gain is slight."""
    document = policy.to_dict()
    document["start"]["best_alone"] = "learned"
    return qproxip.Policy(document)


# With bounds as rows, a learned start alone comes close on some seeds, so three are summed.
ROLLING = [
    ("rolling_dispatch", 1000, [1]),
    ("bounds_as_rows", 1000, [1, 2, 3]),
    ("least_risk", 200, [1]),
]


@pytest.mark.unsanitized
@pytest.mark.parametrize(("kind", "size", "seeds"), ROLLING)
def test_following_beats_every_other_start_where_a_window_rolls(kind, size, seeds):
    following, others = 0, np.zeros(3)
    for seed in seeds:
        policy, later = family(kind, size, seed)
        both = solve_in_order(later, policy, warm=True)
        assert {result.start for result in both[1:]} == {"both"}
        following += steps(both)
        others += [steps(solve_in_order(later, *how)) for how in ([], ["default", True], [policy])]
    assert following < 0.95 * others.min()


def test_an_answer_from_another_solver_is_followed_too():
    policy, later = family("least_risk", 200)
    answers = [qproxip.solve(problem) for problem in later]
    pairs = list(zip(later[1:], answers, strict=False))
    followed = [qproxip.solve(p, policy=policy, warm_start=last) for p, last in pairs]
    for (problem, _), result in zip(pairs, followed, strict=True):
        assert_solved(problem, result)
    assert steps(followed) < 0.8 * steps(answers[1:])


def test_where_no_start_helps_none_is_used_for_long():
    problems = REPEATING["unrelated"](np.random.default_rng(0), 150, 200)
    policy, later = qproxip.learn(problems[:60], verbose=False), problems[60:]
    assert "gained nothing by itself" in str(policy.fit)
    cold = work(solve_in_order(later))
    assert work(solve_in_order(later, policy)) == cold
    for chosen in ("default", policy):
        assert work(solve_in_order(later, chosen, warm=True)) < 1.05 * cold


def test_a_start_that_stops_paying_is_dropped():
    problems = REPEATING["unrelated"](np.random.default_rng(0), 150, 200)
    policy = with_its_start_on(qproxip.learn(problems[:60], verbose=False))
    results = solve_in_order(problems[60:], policy)
    assert results[0].start == "learned"
    assert sum(result.start == "cold" for result in results) > len(results) / 2


def test_work_counts_what_a_start_costs_before_any_step():
    policy, later = family("least_risk", 200)
    policy = with_its_start_on(policy)
    assert qproxip.solve(later[0], policy=policy, max_iter=0).factorizations == 0
    assert qproxip.solve(later[0], policy=policy, max_iter=0).work > 5 * later[0].G.nnz

"""`learn` takes the past as it comes: reordered, of several shapes, and with odd days."""

import itertools
import pickle
import time
from dataclasses import replace

import numpy as np
import pytest

import qproxip
from qproxip import InvalidPolicyError, Policy
from qproxip_training.problems.repeating import dispatch
from tests.problems import SMALL, assert_solved, solve_in_order, steps
from tests.processes import qproxip_command

PROBLEMS = [p.checked() for p in dispatch(np.random.default_rng(3), 400, 80, hours=2)]
PAST, LATER = PROBLEMS[:60], PROBLEMS[60:]


def learn(problems):
    return qproxip.learn(problems, verbose=False)


def steps_with(policy, problems=LATER):
    return steps(qproxip.solve(problem, policy=policy) for problem in problems)


@pytest.fixture(scope="module")
def tidy():
    return learn(PAST)


def shuffled(p, rng):
    x, y, z = (rng.permutation(part.size) for part in (p.q, p.b, p.h))
    parts = p.P[x][:, x], p.q[x], p.G[z][:, x], p.h[z], p.A[y][:, x], p.b[y], p.lb[x], p.ub[x]
    names = {"variable_names": x, "equality_names": y, "inequality_names": z}
    return qproxip.Problem(*parts, **{key: tuple(map(str, order)) for key, order in names.items()})


def test_variables_and_rows_are_matched_by_name_in_learning_and_in_solving(tidy):
    rng = np.random.default_rng(0)
    problems = [shuffled(problem, rng) for problem in PROBLEMS]
    policy, later = learn(problems[:60]), problems[60:]
    solver = pickle.loads(pickle.dumps(qproxip.Solver(later[0], policy=policy)))
    results = [solver.solve(), *qproxip.solve_batch(later[1:], policy=policy)]
    for problem, result in zip(later, results, strict=True):
        assert_solved(problem, result)
    assert {result.start for result in results} == {"learned"}
    assert steps(results) < 1.15 * steps_with(tidy)

    document = policy.to_dict()
    document["start"]["names"][0].pop()
    with pytest.raises(InvalidPolicyError, match=r"start\.names"):
        Policy(document)


def test_the_command_learns_the_commonest_shape_and_names_the_other_files(tmp_path):
    for hour, problem in enumerate([qproxip.Problem(**SMALL), *PAST[:30]]):
        qproxip.write(problem, tmp_path / f"hour{hour}.json")
    (tmp_path / "broken.mps").write_text("ROWS")
    for _ in range(2):  # the second time, the folder holds the policy too
        said = qproxip_command("learn", tmp_path, "--output", tmp_path / "policy.json").stderr
    assert "having 2 variables, 1 equalities and 0 inequalities: problems[0] (hour0.json)" in said
    assert (said.count("skipping"), "skipping broken.mps" in said) == (1, True)
    assert "of the time of no start" in said
    assert qproxip.solve(PAST[30], policy=tmp_path / "policy.json").start == "learned"
    qproxip_command("learn", tmp_path, "--output", tmp_path / "hour1.json", expect=2)
    assert qproxip.read(tmp_path / "hour1.json").q.size == PAST[0].q.size


def test_a_day_in_the_wrong_units_is_left_out(tidy):
    policy = learn([replace(p, q=1e6 * p.q) if p is PAST[9] else p for p in PAST])
    assert list(policy.fit.left_out) == ["problems[9]"]
    assert steps_with(policy) < 1.15 * steps_with(tidy)


def test_limits_may_be_switched_off_by_a_huge_number():
    rng = np.random.default_rng(0)
    switches = rng.random((len(PROBLEMS), PAST[0].h.size)) < 0.3

    def steps_if_off_is(off):
        problems = [
            replace(p, h=np.where(s, off, p.h)) for p, s in zip(PROBLEMS, switches, strict=True)
        ]
        policy = learn(problems[:60])
        return steps_with(policy, problems[60:]), steps(solve_in_order(problems[60:], warm=True))

    assert np.all(np.divide(steps_if_off_is(1e15), steps_if_off_is(np.inf)) < 1.2)


@pytest.mark.parametrize("part", ["q", "P", "A", "h"])
def test_a_change_in_a_part_that_never_varied_is_seen_as_new(tidy, part):
    usual = getattr(LATER[0], part)
    starts = [
        qproxip.solve(replace(LATER[0], **{part: factor * usual}), policy=tidy).start
        for factor in (1.001, 2)
    ]
    assert starts == ["learned", "cold"]


def test_one_long_pause_while_starts_are_timed_does_not_cost_the_learned_one(monkeypatch):
    solve, learned_solves = qproxip.Solver.solve, itertools.count()
    paused = []

    def solve_with_one_pause(*arguments, **options):
        result = solve(*arguments, **options)
        # The sixteenth is among the held-back problems. It stands for a garbage collection.
        if result.start == "learned" and next(learned_solves) == 15:
            paused.append(time.thread_time())
            while time.thread_time() < paused[0] + 0.5:
                pass
        return result

    monkeypatch.setattr(qproxip.Solver, "solve", solve_with_one_pause)
    start = learn(PAST).to_dict()["start"]
    assert paused
    assert start["best_alone"] == "learned"
    assert start["best_with_previous"] in ("learned", "both")


def test_one_object_many_times_gets_a_warning_and_claims_no_gain():
    with pytest.warns(UserWarning, match="all 30 problems are the same"):
        fit = learn([PAST[0]] * 30).fit
    assert (fit.held_back, fit.time_ratio) == (0, None)


def test_a_day_of_crossed_cvxpy_bounds_is_an_unsolved_one():
    import cvxpy as cp

    most = cp.Parameter(2)
    x = cp.Variable(2, bounds=[0, most])
    model = cp.Problem(cp.Maximize(x[0] + 2 * x[1]), [x[0] + x[1] <= 5])

    def days():
        for day in range(-1, 9):
            most.value = np.array([4, day + 0.5])
            yield model

    fit = learn(days()).fit
    assert (fit.problems, fit.unsolved, fit.left_out) == (9, 1, {})

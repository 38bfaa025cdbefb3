"""`save_to` keeps each problem that is solved."""

import numpy as np
import pytest

import qproxip


def saved(folder):
    return [qproxip.read(file) for file in sorted(folder.iterdir())]


def test_each_solve_is_saved_in_order_with_its_sense_and_names(tmp_path):
    first = qproxip.Problem(
        None, [1, 2], ub=3, constant=5, maximize=True, variable_names=["a", "b"]
    )
    solver = qproxip.Solver(first, save_to=tmp_path / "new")
    objectives = [solver.solve().objective]
    solver.update(q=[2, 2], G=[[1, 1]], h=[1])
    objectives.append(solver.solve().objective)
    problems = saved(tmp_path / "new")
    assert [qproxip.solve(problem).objective for problem in problems] == pytest.approx(objectives)
    assert objectives == pytest.approx([14, 7])
    assert [tuple(problem.variable_names) for problem in problems] == [("a", "b")] * 2


def test_a_batch_is_saved(tmp_path):
    problems = [qproxip.Problem(np.eye(2), [1, cost]) for cost in range(5)]
    qproxip.solve_batch(problems, threads=2, save_to=tmp_path)
    assert sorted(problem.q[1] for problem in saved(tmp_path)) == list(range(5))


def test_what_cvxpy_poses_can_be_learned(tmp_path):
    cp = pytest.importorskip("cvxpy")
    x, target = cp.Variable(4), cp.Parameter(4)
    model = cp.Problem(cp.Minimize(cp.sum_squares(x - target)), [x >= 0, cp.sum(x) == 1])
    for target.value in np.random.default_rng(0).random((12, 4)):
        model.solve(solver=qproxip.cvxpy.QProxIP(), save_to=tmp_path)
    problems = saved(tmp_path)
    assert len(problems) == 12
    policy = qproxip.learn(problems)
    assert qproxip.solve(problems[-1], policy=policy).status == "solved"

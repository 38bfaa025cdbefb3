import os
import signal
import sys
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

import qproxip
from qproxip.problem import reduced_data_of
from qproxip_training.problems.energy import ENERGY
from qproxip_training.problems.frameworks import FRAMEWORKS
from tests.problems import SMALL, always_reducing, assert_solved
from tests.processes import Process, wait_for

pytestmark = pytest.mark.unsanitized
TIE = qproxip.Problem(None, [1, 1, 1], G=[[-1, -1, -1], [1, 0, 0]], h=[-3, np.inf], lb=0, ub=2)


def freedom(problem, x):
    """The dimension of the face of the feasible set that x lies inside."""
    p = problem.checked()
    inside = (x > p.lb + 1e-9) & (x < p.ub - 1e-9)
    active = sp.vstack([p.A, p.G.tocsr()[p.h - p.G @ x < 1e-7]]).toarray()[:, inside]
    # A cost row's large entries would otherwise hide the other rows from the rank.
    for axis in (0, 1) * 5 * bool(active.size):
        active /= np.sqrt(np.abs(active).max(axis, keepdims=True) + 1e-30)
    return inside.sum() - (np.linalg.matrix_rank(active) if active.size else 0)


@pytest.mark.parametrize("kind", ENERGY)
def test_an_energy_model_ends_at_an_optimal_vertex(kind):
    problem = ENERGY[kind](np.random.default_rng(1), 12, 3)
    # An active-set step could end at a vertex by itself.
    inner, vertex = (qproxip.solve(problem, vertex=on, active_set=False) for on in (False, True))
    assert_solved(problem, vertex)
    assert (vertex.warnings, vertex.objective) == ([], pytest.approx(inner.objective, rel=1e-8))
    assert (vertex.is_vertex, inner.is_vertex) == (True, False)
    assert freedom(problem, vertex.x) == 0 < freedom(problem, inner.x)


@pytest.mark.parametrize("kind", FRAMEWORKS)
def test_a_vertex_of_the_reduced_model_is_one_of_the_whole(kind):
    problem = FRAMEWORKS[kind](np.random.default_rng(1), {"pathway": 2}.get(kind, 16), 2)
    solver = always_reducing(problem, vertex=True)
    vertex = solver.solve()
    assert_solved(problem, vertex)
    assert reduced_data_of(solver._native)["q"].size < problem.q.size / 2
    assert (vertex.warnings, freedom(problem, vertex.x)) == ([], 0)


def test_a_maximisation_keeps_its_constant_and_a_batch_its_setting():
    problem = replace(TIE, q=[-1, -1, -1], constant=10.0, maximize=True)
    for result in qproxip.solve_batch([problem, replace(TIE, constant=4.0), TIE], vertex=True)[:2]:
        assert sorted(result.x) == pytest.approx([0, 1, 2])
        assert result.objective == pytest.approx(7)


def test_the_interior_answer_stays_when_time_runs_out():
    result = qproxip.solve(TIE, vertex=True, time_limit=0.03)  # less than Python takes to start
    assert_solved(TIE, result)
    assert result.warnings == ["the answer is not a vertex: time ran out"]
    assert not result.is_vertex
    assert result.x == pytest.approx([1, 1, 1])


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux ends a child with its parent")
def test_crossover_ends_when_its_solve_is_killed():
    program = """if True:
        import numpy, qproxip
        from qproxip_training.problems.energy import unit_commitment
        qproxip.solve(unit_commitment(numpy.random.default_rng(0), 100), vertex=True)"""
    parent = Process(sys.executable, "-c", program)

    def child_with_highs():
        for process in Path("/proc").glob("[0-9]*"):
            with suppress(OSError):
                is_child = f"PPid:\t{parent.popen.pid}\n" in (process / "status").read_text()
                if is_child and "highspy" in (process / "maps").read_text():
                    return process
        return None

    def has_ended():
        try:
            return "zombie" in (child / "status").read_text()
        except (FileNotFoundError, ProcessLookupError):
            return True

    try:
        child = wait_for(child_with_highs, "the crossover's process", pause=0.005)
        os.kill(int(child.name), signal.SIGSTOP)  # so that it cannot end by finishing
    finally:
        parent.kill()
    try:
        wait_for(has_ended, "the child to end", seconds=20)
    finally:
        if not has_ended():
            os.kill(int(child.name), signal.SIGKILL)


def test_other_statuses_are_left_alone():
    assert qproxip.solve(replace(TIE, ub=0.5), vertex=True).status == "primal_infeasible"


def test_a_qp_is_refused_even_after_an_update():
    solver = qproxip.Solver(TIE, vertex=True)
    solver.update(P=np.eye(3))
    for solve in (solver.solve, lambda: qproxip.solve(**SMALL, vertex=True)):
        with pytest.raises(qproxip.InvalidProblemError, match="linear programs"):
            solve()

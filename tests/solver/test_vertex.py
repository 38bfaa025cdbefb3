from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

import qproxip
from qproxip_training.problems.energy import ENERGY
from tests.problems import SMALL, assert_solved

pytestmark = pytest.mark.unsanitized
TIE = qproxip.Problem(None, [1, 1, 1], G=[[-1, -1, -1], [1, 0, 0]], h=[-3, np.inf], lb=0, ub=2)


def freedom(problem, x):
    """The dimension of the face of the feasible set that x lies inside."""
    p = problem.checked()
    inside = (x > p.lb + 1e-9) & (x < p.ub - 1e-9)
    active = sp.vstack([p.A, p.G.tocsr()[p.h - p.G @ x < 1e-7]]).toarray()[:, inside]
    return inside.sum() - (np.linalg.matrix_rank(active) if active.size else 0)


@pytest.mark.parametrize("kind", ENERGY)
def test_an_energy_model_ends_at_an_optimal_vertex(kind):
    problem = ENERGY[kind](np.random.default_rng(1), 12, 3)
    # An active-set step could end at a vertex by itself.
    inner, vertex = (qproxip.solve(problem, vertex=on, active_set=False) for on in (False, True))
    assert_solved(problem, vertex)
    assert (vertex.warnings, vertex.objective) == ([], pytest.approx(inner.objective, rel=1e-8))
    assert freedom(problem, vertex.x) == 0 < freedom(problem, inner.x)


def test_a_maximisation_keeps_its_constant_and_a_batch_its_setting():
    problem = replace(TIE, q=[-1, -1, -1], constant=10.0, maximize=True)
    for result in qproxip.solve_batch([problem, replace(TIE, constant=4.0), TIE], vertex=True)[:2]:
        assert sorted(result.x) == pytest.approx([0, 1, 2])
        assert result.objective == pytest.approx(7)


def test_the_interior_answer_stays_when_time_runs_out():
    result = qproxip.solve(TIE, vertex=True, time_limit=0.03)  # less than Python takes to start
    assert_solved(TIE, result)
    assert result.warnings == ["the answer is not a vertex: time ran out"]
    assert result.x == pytest.approx([1, 1, 1])


def test_other_statuses_are_left_alone():
    assert qproxip.solve(replace(TIE, ub=0.5), vertex=True).status == "primal_infeasible"


def test_a_qp_is_refused_even_after_an_update():
    solver = qproxip.Solver(TIE, vertex=True)
    solver.update(P=np.eye(3))
    for solve in (solver.solve, lambda: qproxip.solve(**SMALL, vertex=True)):
        with pytest.raises(qproxip.InvalidProblemError, match="linear programs"):
            solve()

"""Problems whose answers are known, and the check that an answer is right."""

import json

import numpy as np
import scipy.sparse as sp
from hypothesis import strategies as st
from scipy.optimize import linprog

from qproxip import Point, Problem, Solver, _core
from qproxip.problem import named_parts, parts_of
from qproxip.settings import to_native
from qproxip_training.evaluation import verification
from qproxip_training.problems.planting import planted, scattered

SEEDS = st.integers(0, 2**32 - 1)
SMALL = {"P": [[4, 1], [1, 2]], "q": [1, 1], "A": [[1, 1]], "b": [1], "lb": [0, 0], "ub": [0.7, 1]}
SMALL_X = [0.25, 0.75]


def random_problem(seed, largest=30, definite=False):
    """A problem with its planted solution."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, largest + 1))

    def matrix(rows):
        return sp.csc_matrix(rng.standard_normal((rows, n)) * (rng.random((rows, n)) < density))

    density = rng.uniform(0.1, 1)
    root = matrix(int(rng.integers(n + 1)))
    P = root.T @ root + definite * sp.eye(n)
    G, A = matrix(int(rng.integers(2 * n))), matrix(int(rng.integers(n // 2 + 1)))
    shares = {"lower": rng.random(), "upper": rng.random(), "active": rng.uniform(0, 0.3)}
    return planted(rng, P.tocsc(), G, A, degenerate=0 if definite else 0.2, **shares)


def fill_heavy(n):
    """An LP whose factor is nearly dense, so that one factorisation takes long."""
    rng = np.random.default_rng(0)
    A, none = scattered(rng, n // 2, n, 4), sp.csc_matrix((0, n))
    return planted(rng, sp.csc_matrix((n, n)), none, A, active=0.5, lower=1)[0]


def transport(supply, demand):
    costs = np.random.default_rng(0).uniform(1, 9, supply.size * demand.size)
    sent = sp.kron(sp.eye(supply.size), np.ones((1, demand.size)))
    received = sp.kron(np.ones((1, supply.size)), sp.eye(demand.size))
    return Problem(None, costs, A=sp.vstack([sent, received]), b=np.append(supply, demand), lb=0)


def objective(problem, x):
    p = problem.checked()
    return x @ (p.P @ x) / 2 + p.q @ x


def highs_optimum(p):
    return linprog(p.q, p.G, p.h, p.A, p.b, np.column_stack([p.lb, p.ub])).fun


def assert_solved(problem, result, eps_abs=1e-8, eps_rel=1e-9):
    p, point = problem.checked(), Point(result.x, result.y, result.z, result.z_box)
    assert result.status == "solved"
    assert verification.excess(p, point, eps_abs, eps_rel) <= 1.01
    assert (p.lb <= result.x).all()
    assert (result.x <= p.ub).all()


def always_reducing(problem, **options):
    """A solver that reduces a problem however small, and has no active-set steps to mend it."""
    solver = Solver(problem, active_set=False, **options)
    solver._native = _core.Solver(
        parts_of(problem), to_native(solver._settings, always_reduce=True)
    )
    return solver


def solve_in_order(problems, policy="default", warm=False):
    solver, results = Solver(problems[0], policy=policy), [None]
    for problem in problems:
        solver.update(**named_parts(problem))
        results.append(solver.solve(results[-1] if warm else None))
        assert_solved(problem, results[-1])
    return results[1:]


def steps(results):
    return sum(result.factorizations for result in results)


def work(results):
    return sum(result.work for result in results)


def assert_proved(problem, result, status):
    assert result.status == status
    assert verification.proves(problem.checked(), status, result.certificate)


def awkward_cases(data, file="awkward_cases.json"):
    """(name, outcome, objective, the problem as JSON)"""
    for case in json.loads((data / file).read_text()):
        yield case.pop("name"), case.pop("status"), case.pop("objective", None), case


def published_optima(data):
    lines = (data / "maros_meszaros_optima.csv").read_text().split()[1:]
    return {name: float(value) for name, value in (line.split(",") for line in lines)}


def small_problem(**changes):
    return Problem(**SMALL | changes)

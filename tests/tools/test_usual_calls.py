"""What users of each tool pass to any solver, and what they expect of it afterwards."""

import json
import pickle
import re
import time
import warnings
from pathlib import Path

import linopy
import numpy as np
import pulp
import pyomo.environ as pyo
import pyomo.kernel as kernel
import pytest
import scipy.optimize
import scipy.sparse as sp

import qproxip
import qproxip.linopy
import qproxip.pulp
import qproxip.pyomo
from qproxip import InvalidProblemError
from qproxip._tools.options import translate
from tests.problems import transport
from tests.processes import ROOT
from tests.tool_models import pypsa_network

# ---- Other solvers' options ----

HIGHS = {
    "threads": 2,
    "solver": "ipm",
    "run_crossover": "off",
    "small_matrix_value": 1e-6,
    "primal_feasibility_tolerance": 1e-5,
    "dual_feasibility_tolerance": 1e-6,
    "ipm_optimality_tolerance": 1e-4,
    "parallel": "on",
    "presolve": "on",
    "time_limit": 60,
}
GUROBI = {"Threads": 0, "method": 2, "crossover": 1, "BarConvTol": 1e-7, "TimeLimit": 9, "Seed": 1}


def test_a_profile_is_translated():
    highs, gurobi = translate(HIGHS), translate(GUROBI)
    tolerances = {"eps_abs": 1e-6, "eps_rel": 1e-6}
    assert highs.own == {"threads": 2, "presolve": True, "time_limit": 60} | tolerances
    assert (highs.crossover, highs.ignored) == (False, ["solver", "small_matrix_value", "parallel"])
    assert gurobi.own == {"eps_rel": 1e-7, "time_limit": 9}
    assert (gurobi.crossover, gurobi.ignored) == (True, ["method", "Seed"])
    assert translate(GUROBI | {"eps_rel": 1e-3}).own["eps_rel"] == 1e-3


def test_no_option_of_highs_is_taken_for_a_misspelling():
    import highspy

    highspy.Highs().writeOptions("all.txt")
    names = re.findall(r"(?m)^(\w+) =", Path("all.txt").read_text())
    assert "iis_time_limit" in names
    names += ["memlimit", "softmemlimit", "tunetimelimit", "threadlimit", "iterationlimit"]
    kept = translate({name: 0.5 if "tolerance" in name else 1 for name in names})
    assert "solver" in kept.ignored


@pytest.mark.parametrize(
    ("options", "is_vertex"),
    [
        ({"solver": "simplex", "run_crossover": "off"}, True),
        ({"Method": "1"}, True),
        ({"Method": 0, "Crossover": 0}, True),
        ({"Method": 3}, True),
        ({"Method": 2, "Crossover": -1}, True),
        ({"Method": 3, "Crossover": "0"}, False),
        ({"run_crossover": "choose"}, False),
    ],
)
def test_an_option_that_means_a_vertex_to_its_solver_asks_for_one(options, is_vertex):
    assert translate(options).crossover is is_vertex


def test_numbers_may_be_text_and_a_tolerance_of_zero_leaves_ours():
    given = {"threads": "1", "TimeLimit": "60", "BarConvTol": 0, "FeasibilityTol": "1e-6"}
    assert translate(given).own == {"threads": 1, "time_limit": 60, "eps_abs": 1e-6}


def test_the_manuals_line_for_pypsa_eur_works_with_its_default_profile():
    line = re.search(r"(?m)^    (solve_kwargs.*)", (ROOT / "docs" / "tools.md").read_text())[1]
    profile = {"threads": 2, "method": 2, "crossover": 0, "BarConvTol": 1e-5, "AggFill": 0}
    solve_kwargs = {"solver_name": "gurobi", "solver_options": profile, "io_api": None}
    exec(line, {"qproxip": qproxip, "solve_kwargs": solve_kwargs})
    network = pypsa_network()
    network.optimize.create_model()
    with pytest.warns(UserWarning, match="no effect in QProxIP: method, AggFill"):
        assert network.optimize.solve_model(**solve_kwargs) == ("ok", "optimal")


@pytest.mark.parametrize("name", ["timelimt", "eps", "max_iters", "Eps_Abs", "polcy", "treads"])
def test_a_misspelt_setting_is_an_error(name):
    with pytest.raises(InvalidProblemError, match=f"unknown setting '{name}'"):
        qproxip.linopy.Handler(**{name: 1})


def test_pypsa_takes_a_profile_with_one_warning():
    network = pypsa_network()
    with pytest.warns(UserWarning, match="no effect") as caught:
        network.optimize(remote=qproxip.linopy.Handler(), solver_options=HIGHS, log_fn="log")
    assert [str(w.message) for w in caught if "no effect" in str(w.message)] == [
        "these options have no effect in QProxIP: solver, small_matrix_value, parallel"
    ]
    assert "2 threads, eps_abs 1e-06, eps_rel 1e-06" in Path("log").read_text()


def test_crossover_gives_an_lp_a_vertex_and_leaves_a_qp_alone():
    assert sorted(qproxip.linprog([1, 1], A_eq=[[1, 1]], b_eq=[1], Crossover=1).x) == [0, 1]
    m = shop()
    m.cost.expr += m.dear**2
    assert pyo.check_optimal_termination(pyo.SolverFactory("qproxip", run_crossover="on").solve(m))


# ---- linopy ----


def plant(availability):
    model = linopy.Model()
    output, size = model.add_variables(0, name="output"), model.add_variables(0, 9, name="size")
    model.add_constraints(output - availability * size <= 0, name="night")
    model.add_constraints(1 * size >= 4, name="need")
    model.add_objective(1e9 * output - size)
    return model


def test_linopy_drops_tiny_coefficients_unless_told_not_to():
    for sanitize, entries in ((True, 2), (False, 3)):
        model = plant(-1e-11)
        model.solve(remote=qproxip.linopy.Handler(), sanitize_zeros=sanitize)
        assert model.matrices.A.nnz == entries
        assert not sanitize or model.objective.value == pytest.approx(-9)


def test_linopy_forgets_the_objective_of_an_earlier_solve():
    model, handler = plant(1), qproxip.linopy.Handler()
    model.solve(remote=handler)
    model.constraints["need"].update(rhs=40)
    assert model.solve(remote=handler)[1] == "infeasible"
    assert np.isnan(model.objective.value)


def test_linopys_files_are_kept_or_named():
    with pytest.warns(UserWarning, match="no effect in QProxIP: basis_fn"):
        plant(1).solve(
            remote=qproxip.linopy.Handler(), keep_files=True, problem_fn="p.lp", basis_fn="b"
        )
    assert qproxip.solve(qproxip.read("p.lp")).objective == pytest.approx(-9)


# ---- Pyomo ----


def shop(need=10):
    m = pyo.ConcreteModel()
    m.cheap, m.dear = pyo.Var(bounds=(0, 6)), pyo.Var(bounds=(0, None))
    m.need = pyo.Constraint(expr=m.cheap + m.dear >= need)
    m.room = pyo.Constraint(expr=m.dear <= 50)
    m.cost = pyo.Objective(expr=2 * m.cheap + 7 * m.dear)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def test_results_hold_the_solution_that_was_not_loaded():
    m, solver = shop(), pyo.SolverFactory("qproxip", solver_io="lp")
    results = solver.solve(m, load_solutions=False, suffixes=["slack"])
    assert m.dear.value is None
    assert results.solution(0).constraint["room"]["Slack"] == pytest.approx(46)
    m.solutions.load_from(results)
    assert (m.dear.value, m.dual[m.need]) == pytest.approx((4, 7))


def test_a_loaded_solution_can_be_stored_in_the_results():
    m = shop()
    results = pyo.SolverFactory("qproxip").solve(m)
    m.solutions.store_to(results)
    assert results.solution(0).variable["dear"]["Value"] == pytest.approx(4)
    assert results.solution(0).constraint["need"]["Dual"] == pytest.approx(7)


def test_each_model_gets_its_own_solution():
    first, second, solver = shop(10), shop(20), pyo.SolverFactory("qproxip")
    solver.solve(first, load_solutions=False)
    solver.solve(second, load_solutions=False)
    solver.load_solution(first)
    assert (first.dear.value, second.dear.value) == (pytest.approx(4), None)
    with pytest.raises(RuntimeError, match="no solution"):
        pickle.loads(pickle.dumps(solver)).load_solution(shop())


def test_pyomos_keywords_are_honoured_or_named():
    m, solver = shop(), pyo.SolverFactory("qproxip")
    solver.solve(m, logfile="log", solver_options={"eps_abs": 1e-7}, options_string="threads=3")
    assert "3 threads, eps_abs 1e-07" in Path("log").read_text()
    solver.solve(m, warmstart=True)
    assert solver.result.start == "warm"
    with pytest.warns(UserWarning, match="no effect in QProxIP: solnfile, the suffix lrc"):
        solver.solve(m, solnfile="x", suffixes=["lrc"])


def test_variables_outside_the_problem_are_stale_and_those_times_zero_get_a_value():
    m = shop()
    m.spare, m.free = pyo.Var(initialize=3), pyo.Var(bounds=(2, 5))
    m.cost.expr += 0.0 * m.free
    pyo.SolverFactory("qproxip").solve(m)
    assert (m.spare.stale, m.dear.stale, m.free.value) == (True, False, 2)


@pytest.mark.parametrize(("value", "condition"), [(6, "optimal"), (1, "infeasible")])
def test_a_model_may_have_fixed_all_its_variables(value, condition):
    m = shop()
    m.cheap.fix(value)
    m.dear.fix(value)
    results = pyo.SolverFactory("qproxip").solve(m)
    assert results.solver.termination_condition == condition
    assert ("'need'" in results.solver.termination_message) == (condition == "infeasible")


def test_a_kernel_models_special_ordered_set_is_refused():
    b = kernel.block()
    b.x = kernel.variable_list(kernel.variable(lb=0) for _ in range(2))
    b.either = kernel.sos1(b.x)
    b.cost = kernel.objective(sum(b.x))
    with pytest.raises(InvalidProblemError, match="special ordered sets: 'either'"):
        pyo.SolverFactory("qproxip").solve(b)


def test_errors_use_the_models_names():
    m, solver = shop(), pyo.SolverFactory("qproxip")
    m.cost.expr -= m.dear**2
    with pytest.raises(qproxip.NonConvexError, match="curvature of 'dear' is -2"):
        solver.solve(m)
    m.harvest = pyo.Constraint(expr=float("inf") * m.cheap + m.dear >= 5)
    with pytest.raises(InvalidProblemError, match="'cheap' in the constraint 'harvest' is inf"):
        solver.solve(m)


# ---- PuLP ----


def test_pulps_keywords_are_honoured_and_survive_its_dictionary():
    farm = pulp.LpProblem("farm", pulp.LpMaximize)
    corn, oats = farm.add_variable("corn", 0, 7), farm.add_variable("oats", 0)
    farm += 3 * corn + oats
    farm += corn + oats <= 9
    usual = {"gapRel": 0.01, "threads": None, "warmStart": True, "keepFiles": True}
    first = qproxip.pulp.QPROXIP(msg=False, logPath=Path("log"), options=["eps_abs 1e-7"], **usual)
    solver = qproxip.pulp.QPROXIP(**json.loads(json.dumps(first.copy().toDict())))
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert (farm.solve(solver), solver.result.start) == (1, "cold")
        assert (farm.solve(solver), solver.result.start) == (1, "warm")
    assert "eps_abs 1e-07" in Path("log").read_text()
    assert qproxip.solve(qproxip.read("farm-pulp.mps")).objective == pytest.approx(23)


# ---- SciPy ----


def test_linprog_has_every_field_and_warns_of_what_it_cannot_use():
    given = {"c": [2, 7], "A_ub": [[-1, -1]], "b_ub": [-10], "bounds": [(0, 6), (0, None)]}
    assert qproxip.linprog(**given).keys() == scipy.optimize.linprog(**given).keys()
    with pytest.warns(scipy.optimize.OptimizeWarning, match=r"maxiter .*x0"):
        answer = qproxip.linprog(**given, options={"maxiter": -3}, x0=[6, 4])
    assert answer.x == pytest.approx([6, 4])


def test_a_simplex_method_of_linprog_gives_a_vertex():
    assert sorted(qproxip.linprog([1, 1], A_eq=[[1, 1]], b_eq=[1], method="highs-ds").x) == [0, 1]


@pytest.mark.parametrize("conflict", [1e-9, 1e-8, 3e-8, 9e-8, 1e-4])
@pytest.mark.parametrize("size", [1, 10])
def test_linprog_succeeds_where_scipys_tolerance_does(size, conflict):
    p = transport(np.full(size, 1 / size), np.full(size, (1 + conflict) / size))
    ours, theirs = (f(p.q, A_eq=p.A, b_eq=p.b) for f in (qproxip.linprog, scipy.optimize.linprog))
    assert (ours.status, ours.fun) == (theirs.status, pytest.approx(theirs.fun, abs=1e-5))


def test_explaining_a_conflict_counts_against_the_time_limit():
    """All the rows of this ring conflict, and showing that each is needed takes minutes."""
    size = 20_000
    ring = sp.eye(size) - sp.eye(size, k=1) - sp.eye(size, k=1 - size)
    started = time.monotonic()
    answer = qproxip.linprog(
        np.zeros(size), ring, -np.ones(size), bounds=(None, None), time_limit=2
    )
    assert "some may not be needed" in answer.message
    assert time.monotonic() - started < 8

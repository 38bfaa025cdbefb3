"""Pyomo's LP and QP test models, as they are installed, through the adapter and the command.

Their baselines are not installed with them, so CBC and HiGHS make those, and Pyomo compares.
"""

import json
import unittest

import pulp
import pyomo.environ as pyo
import pytest
from pyomo.core.kernel.block import IBlock
from pyomo.solvers.tests.models.base import all_models

import qproxip.pyomo  # noqa: F401

MODELS = [name for name in all_models() if name.startswith(("LP_", "QP_"))]
# Each way's name for the factory, its `solver_io`, and the suffixes that it fills.
WAYS = {
    "adapter": ("qproxip", "python", ["dual", "rc", "slack"]),
    "command": ("asl:qproxip", "nl", ["dual", "rc"]),
}
NO_SOLUTION = (pyo.TerminationCondition.infeasible, pyo.TerminationCondition.unbounded)


def write_baseline(case, path):
    """A kernel model shares its baseline with the usual model of the same description."""
    twin = all_models(case.description)()
    twin.generate_model(["dual", "rc"])
    twin.warmstart_model()
    if "quadratic_objective" in twin.capabilities:
        reference = pyo.SolverFactory("highs")
    else:
        reference = pyo.SolverFactory("cbc", executable=pulp.PULP_CBC_CMD.pulp_cbc_path)
    pyo.assert_optimal_termination(reference.solve(twin.model))
    twin.save_current_solution(path, suffixes=twin.test_suffixes)
    baseline = json.loads(path.read_text())
    path.write_text(json.dumps(baseline | {"suffix defaults": {"dual": [0], "rc": [0]}}))
    case.add_results(path)


def test_the_models_are_there():
    assert len(MODELS) >= 35


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("name", MODELS)
def test_a_model_gets_its_baseline(name, way, tmp_path):
    solver, io, suffixes = WAYS[way]
    case = all_models(name)()
    case.generate_model(suffixes)
    case.warmstart_model()
    _, results = case.solve(solver, io, {}, {}, symbolic_labels=True, load_solutions=False)
    case.post_solve_test_validation(unittest.TestCase(), results)
    if results.solver.termination_condition in NO_SOLUTION:
        assert case.solve_should_fail
        return
    # First, since any solve makes every other model's values stale.
    write_baseline(case, tmp_path / "baseline.json")
    if isinstance(case.model, IBlock):
        case.model.load_solution(results.Solution)
    else:
        case.model.solutions.load_from(results)
    is_valid, difference = case.validate_current_solution(
        suffixes=case.test_suffixes, exclude_suffixes={}
    )
    assert is_valid, difference

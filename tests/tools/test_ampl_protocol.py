"""`qproxip STUB -AMPL`, called as AMPL calls it, and by Pyomo."""

import re
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.common.errors import ApplicationError

from tests.nl_files import SHOP, SHOP_X, as_binary
from tests.processes import qproxip_command, run
from tests.solver.test_adapters import close, in_pyomo, pyomo_answer
from tests.tool_models import Mix


def solution(content, *arguments, expect=0):
    """The message, the lines from the options to the values, and the status."""
    Path("shop.nl").write_bytes(content.encode() if isinstance(content, str) else content)
    qproxip_command("shop", "-AMPL", *arguments, expect=expect)
    parts = re.match(r"(?s)(.*?)\n\nOptions\n(.*)objno 0 (\d+)\n", Path("shop.sol").read_text())
    return parts[1], list(map(float, parts[2].split())), int(parts[3])


@pytest.mark.parametrize("form", [str, as_binary])
def test_the_solution_has_the_options_the_duals_and_x(form):
    message, numbers, status = solution(form(SHOP))
    assert (status, numbers[:8]) == (0, [3, 1, 1, 0, 4, 4, 3, 3])
    assert numbers[8:] == pytest.approx([0, -14 / 19, 0, 0, *SHOP_X], abs=1e-7)
    assert re.match(r"QProxIP \S+: solved; objective 5.92", message)


@pytest.mark.parametrize("sense", [1, -1])
def test_jump_gets_the_duals_of_bounds_and_may_quote_its_options(sense):
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1, 2], bounds=(0, 60))
    m.cost = pyo.Objective(expr=sense * (20 * m.x[0] + 45 * m.x[1] + 70 * m.x[2]), sense=sense)
    m.demand = pyo.Constraint(expr=sum(m.x.values()) == 100)
    m.write("plants.nl")
    solution(Path("plants.nl").read_text(), 'policy="mehrotra"', 'log_file="a log"')
    assert "policy mehrotra" in Path("a log").read_text()
    lines = Path("shop.sol").read_text().splitlines()
    for name, duals in (("lower_bound_duals", [0, 0, 25]), ("upper_bound_duals", [-25, 0, 0])):
        found = [sense * float(line.split()[1]) for line in lines[lines.index(name) + 1 :][:3]]
        assert found == pytest.approx(duals, abs=1e-6)


def test_a_tolerance_in_the_header_is_handed_back():
    assert solution(SHOP.replace("g3 1 1 0", "g3 1 3 0 0.5"))[1][:9] == [
        5,
        1,
        3,
        0,
        4,
        4,
        3,
        3,
        0.5,
    ]


def test_options_come_from_the_variable_and_then_from_the_arguments(monkeypatch):
    monkeypatch.setenv("qproxip_options", "max_iter 1 active_set = 0 log_file='my log' Method=2")
    message, _, status = solution(SHOP)
    assert (status, Path("my log").exists()) == (400, True)
    assert "no effect in QProxIP: Method" in message
    assert solution(SHOP, "max_iter=50")[2] == 0
    assert solution(SHOP, "time_limit=0")[2] == 401


@pytest.mark.parametrize(
    ("content", "status", "named"),
    [
        (SHOP.replace("4 1\n3\nb", "4 -1\n3\nb"), 200, "row[2]"),
        (SHOP.replace("0 0 4\n", "0 5 4\n"), 200, "x[1]"),
    ],
    ids=["rows", "bounds"],
)
def test_an_infeasible_problem_is_explained_and_has_no_values(content, status, named):
    message, numbers, found = solution(content)
    assert (found, numbers[4:], named in message) == (status, [4, 0, 3, 0], True)


def test_a_refusal_replaces_an_earlier_solution():
    assert solution(SHOP)[2] == 0
    message, _, status = solution(SHOP, "max_itre=3", expect=2)
    assert (status, "did you mean 'max_iter'" in message) == (500, True)
    Path("shop.nl").write_text("junk")
    qproxip_command("shop.nl", "-AMPL", expect=2)
    assert not Path("shop.sol").exists()


def test_pyomo_finds_it_by_its_name_alone():
    code = """
import sys, pyomo.environ as pyo
m = pyo.ConcreteModel()
m.x = pyo.Var(bounds=(3, 9))
m.cost = pyo.Objective(expr=5 * m.x)
solver = pyo.SolverFactory("qproxip")
pyo.assert_optimal_termination(solver.solve(m, options={"polish": True}))
print(round(m.cost()), solver.available(), len(solver.version()), "qproxip" in sys.modules)
"""
    assert run(sys.executable, "-c", code).stdout.split() == ["15", "True", "4", "False"]


@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize("quadratic", [False, True])
def test_pyomo_gets_highs_answer_from_the_command(maximize, quadratic):
    ours, theirs = (in_pyomo(pyo, Mix(0), maximize, quadratic) for _ in range(2))
    assert pyo.check_optimal_termination(pyo.SolverFactory("asl:qproxip").solve(ours))
    pyo.SolverFactory("highs").solve(theirs)
    assert pyomo_answer(ours) == close(pyomo_answer(theirs))


def test_pyomo_shows_a_refusal_in_the_models_names(caplog):
    m = pyo.ConcreteModel()
    m.built = pyo.Var(["dam"], domain=pyo.Binary)
    m.cost = pyo.Objective(expr=m.built["dam"])
    with pytest.raises(ApplicationError):
        pyo.SolverFactory("asl:qproxip").solve(m, symbolic_solver_labels=True)
    assert "integer variables: 'built[dam]'" in caplog.text

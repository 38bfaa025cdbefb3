"""Each adapter against its tool's default solver."""

import numpy as np
import pytest
import scipy.optimize

import qproxip
from qproxip import InvalidProblemError
from tests.tool_models import Mix, dot, pypsa_network

# These spend their time in the tools, and reach nothing in the core that other tests do not.
pytestmark = pytest.mark.unsanitized
seeds = pytest.mark.parametrize("seed", range(3))
senses = pytest.mark.parametrize("maximize", [False, True])


def close(values):
    return pytest.approx(np.array(values, float), abs=2e-5, rel=1e-6)


# ---- SciPy ----


@seeds
def test_linprog_gives_scipys_result(seed):
    mix = Mix(seed)
    given = mix.cost, mix.less, mix.h, mix.equal, mix.b, list(zip(mix.lb, mix.ub, strict=True))
    ours, theirs = qproxip.linprog(*given), scipy.optimize.linprog(*given)
    assert (ours.status, ours.success) == (0, True)
    for field in ("x", "fun", "slack", "con"):
        assert ours[field] == close(theirs[field]), field
    for kind in ("ineqlin", "eqlin", "lower", "upper"):
        assert ours[kind].residual == close(theirs[kind].residual), kind
        assert ours[kind].marginals == close(theirs[kind].marginals), kind


@pytest.mark.parametrize(
    "given",
    [
        {"c": [1, 2]},
        {"c": [1, 2], "bounds": None},
        {"c": [1, -2], "bounds": (-1, 3)},
        {"c": [1, -2], "bounds": [(-1, None), (None, 3)]},
        {"c": [-1, 2]},
        {"c": [1, 2], "A_ub": [[1, 1]], "b_ub": [-1]},
        {"c": [1, 2], "bounds": (2, 1)},
    ],
)
def test_linprog_has_scipys_defaults_and_statuses(given):
    ours, theirs = qproxip.linprog(**given), scipy.optimize.linprog(**given)
    assert ours.status == theirs.status
    assert ours.x is None if theirs.x is None else ours.x == close(theirs.x)


def test_linprog_names_conflicts_and_refusals():
    rows = {"A_ub": [[1, 0], [1, 1]], "b_ub": [9, 1], "A_eq": [[1, 1]], "b_eq": [2]}
    message = qproxip.linprog([1, 1], **rows).message
    assert [name in message for name in ("A_ub[0]", "A_ub[1]", "A_eq[0]")] == [False, True, True]
    with pytest.raises(InvalidProblemError, match=r"integer variables: 'x\[1\]'"):
        qproxip.linprog([1, 1], integrality=[0, 1])
    with pytest.raises(InvalidProblemError, match="A_ub has shape"):
        qproxip.linprog([1, 1], [[1, 1, 1]], [1])
    mix = Mix(0)
    assert (
        qproxip.linprog(mix.cost, mix.less, mix.h, bounds=(-2, 2), options={"maxiter": 1}).status
        == 1
    )


# ---- PuLP ----


def in_pulp(mix, maximize):
    pulp = pytest.importorskip("pulp")
    model = pulp.LpProblem("mix", pulp.LpMaximize if maximize else pulp.LpMinimize)
    x = [model.add_variable(f"x{j}", mix.lb[j], mix.ub[j]) for j in range(mix.variables)]
    model += dot(mix.cost, x) + 7
    for i, row in enumerate(mix.equal):
        model += dot(row, x) == mix.b[i], f"equal{i}"
    for i, row in enumerate(mix.less):
        model += dot(row, x) <= mix.h[i], f"less{i}"
    for i, row in enumerate(mix.ranged):
        model += dot(row, x) >= mix.low[i], f"more{i}"
    return model


def pulp_answer(model):
    by_variable = [number for v in model.variables() for number in (v.varValue, v.dj)]
    by_row = [number for row in model.constraints() for number in (row.pi, row.slack)]
    return [model.status, model.objective.value(), *by_variable, *by_row]


@seeds
@senses
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_pulp_gets_cbcs_answer(seed, maximize):
    pulp = pytest.importorskip("pulp")
    ours, theirs = (in_pulp(Mix(seed), maximize) for _ in range(2))
    ours.solve(qproxip.pulp.QPROXIP())
    theirs.solve(pulp.PULP_CBC_CMD(msg=False))
    assert pulp_answer(ours) == close(pulp_answer(theirs))
    assert qproxip.solve(qproxip.pulp.to_problem(ours)).objective == close(theirs.objective.value())


def test_pulp_names_conflicts_and_integers():
    pulp = pytest.importorskip("pulp")
    model = pulp.LpProblem("shop", pulp.LpMaximize)
    chairs = model.add_variable("chairs", 0, cat="Integer")
    model += chairs
    with pytest.raises(InvalidProblemError, match="integer variables: 'chairs'"):
        model.solve(qproxip.pulp.QPROXIP())
    solver = qproxip.pulp.QPROXIP(mip=False, msg=False)
    assert model.solve(solver) == pulp.LpStatusUnbounded
    model += 2 * chairs <= 5, "wood"
    assert (model.solve(solver), chairs.varValue) == (pulp.LpStatusOptimal, close(2.5))
    model += chairs >= 3, "orders"
    assert (model.solve(solver), chairs.varValue) == (pulp.LpStatusInfeasible, None)
    assert {culprit.name for culprit in solver.explanation.culprits} == {"wood", "orders"}


# ---- Pyomo ----


@pytest.fixture
def pyo():
    module = pytest.importorskip("pyomo.environ")
    assert qproxip.pyomo.QProxIP().available()
    return module


def in_pyomo(pyo, mix, maximize, quadratic):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(mix.variables), bounds=lambda _, j: (mix.lb[j], mix.ub[j]))
    m.x[0].fix(mix.lb[0])
    x = list(m.x.values())
    cost = dot(mix.cost, x) + 7
    if quadratic:
        curved = dot(mix.curvature, [v**2 for v in x]) + 0.2 * x[1] * x[2]
        cost += -curved if maximize else curved
    m.cost = pyo.Objective(expr=cost, sense=pyo.maximize if maximize else pyo.minimize)
    m.rows = pyo.ConstraintList()
    for i, row in enumerate(mix.equal):
        m.rows.add(dot(row, x) == mix.b[i])
    for i, row in enumerate(mix.less):
        m.rows.add(dot(row, x) + 1 <= mix.h[i] + 1)
    for i, row in enumerate(mix.ranged):
        m.rows.add((mix.low[i], dot(row, x), mix.up[i]))
    m.dual, m.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    return m


def pyomo_answer(m):
    free = [v for v in m.x.values() if not v.fixed]
    duals = [m.dual[row] for row in m.rows.values()]
    return [m.cost(), *(v.value for v in free), *(m.rc[v] for v in free), *duals]


@seeds
@senses
@pytest.mark.parametrize("quadratic", [False, True])
def test_pyomo_gets_highs_answer(pyo, seed, maximize, quadratic):
    ours, theirs = (in_pyomo(pyo, Mix(seed), maximize, quadratic) for _ in range(2))
    assert pyo.check_optimal_termination(pyo.SolverFactory("qproxip").solve(ours))
    pyo.SolverFactory("highs").solve(theirs)
    assert pyomo_answer(ours) == close(pyomo_answer(theirs))
    assert qproxip.solve(qproxip.pyomo.to_problem(ours)).objective == close(theirs.cost())


def test_pyomo_names_conflicts_and_refusals(pyo):
    m, solver = pyo.ConcreteModel(), pyo.SolverFactory("qproxip", eps_abs=1e-9)
    m.output = pyo.Var(["coal", "gas"], bounds=(0, 4))
    m.cost = pyo.Objective(expr=m.output["coal"])
    m.demand = pyo.Constraint(expr=m.output["gas"] >= 5)
    assert solver.solve(m).solver.termination_condition == pyo.TerminationCondition.infeasible
    assert {culprit.name for culprit in solver.explanation.culprits} == {"demand", "output[gas]"}
    assert m.output["gas"].value is None

    m.circle = pyo.Constraint(expr=m.output["gas"] ** 2 <= 9)
    with pytest.raises(InvalidProblemError, match="not linear: 'circle'"):
        solver.solve(m)
    m.circle.deactivate()
    m.output["coal"].domain = pyo.Binary
    with pytest.raises(InvalidProblemError, match=r"integer variables: 'output\[coal\]'"):
        solver.solve(m)


# ---- linopy and PyPSA ----


def in_linopy(mix, maximize, quadratic):
    linopy, xarray = pytest.importorskip("linopy"), pytest.importorskip("xarray")

    def array(values, *dims):
        return xarray.DataArray(
            values, [(d, range(n)) for d, n in zip(dims, values.shape, strict=True)]
        )

    model = linopy.Model()
    x = model.add_variables(array(mix.lb, "j"), array(mix.ub, "j"), name="x")
    for name, rows, sign, limits in (
        ("equal", mix.equal, "=", mix.b),
        ("less", mix.less, "<=", mix.h),
        ("more", mix.ranged, ">=", mix.low),
    ):
        model.add_constraints(
            (array(rows, name, "j") * x).sum("j"), sign, array(limits, name), name=name
        )
    cost = (array(mix.cost, "j") * x).sum()
    if quadratic:
        cost = (array(-mix.curvature if maximize else mix.curvature, "j") * x * x).sum() + cost
    model.add_objective(cost, sense="max" if maximize else "min")
    return model


def linopy_answer(model):
    duals = [rows.dual.values for _, rows in model.constraints.items()]
    return np.concatenate([[model.objective.value], model.variables["x"].solution.values, *duals])


@senses
@pytest.mark.parametrize("quadratic", [False, True])
def test_linopy_gets_highs_answer(maximize, quadratic):
    mix = Mix(0)
    ours, theirs = (in_linopy(mix, maximize, quadratic) for _ in range(2))
    handler = qproxip.linopy.Handler()
    assert ours.solve(remote=handler) == theirs.solve("highs", output_flag=False)
    assert linopy_answer(ours) == close(linopy_answer(theirs))
    assert handler.reduced_costs["x"].values == close(theirs.solver_model.getSolution().col_dual)
    assert qproxip.solve(qproxip.linopy.to_problem(ours)).objective == close(theirs.objective.value)


def test_linopy_names_conflicts_and_integers():
    linopy = pytest.importorskip("linopy")
    model, handler = linopy.Model(), qproxip.linopy.Handler()
    output = model.add_variables(0, 4, coords={"plant": ["coal", "gas"]}, name="output")
    model.add_constraints(output.sel(plant="gas") >= 5, name="demand")
    model.add_objective(output.sum())
    assert model.solve(remote=handler) == ("warning", "infeasible")
    assert {culprit.name for culprit in handler.explanation.culprits} == {"demand", "output[gas]"}
    model.add_variables(binary=True, name="built")
    with pytest.raises(InvalidProblemError, match="binary variables: 'built'"):
        model.solve(remote=handler)


@pytest.mark.parametrize("expand", [False, True])
def test_pypsa_gets_highs_dispatch_and_prices(expand):
    pytest.importorskip("pypsa")
    ours, theirs = pypsa_network(expand), pypsa_network(expand)
    assert ours.optimize(remote=qproxip.linopy.Handler()) == ("ok", "optimal")
    theirs.optimize(output_flag=False)
    assert ours.objective == pytest.approx(theirs.objective, 1e-8)
    assert ours.generators.p_nom_opt.values == close(theirs.generators.p_nom_opt)
    assert ours.buses_t.marginal_price.values == close(theirs.buses_t.marginal_price)


def test_a_rolling_horizon_saves_problems_to_learn_from(tmp_path):
    pytest.importorskip("pypsa")
    ours, theirs = pypsa_network(hours=36), pypsa_network(hours=36)
    handler = qproxip.linopy.Handler(save_to=tmp_path)
    ours.optimize.optimize_with_rolling_horizon(horizon=12, remote=handler)
    theirs.optimize.optimize_with_rolling_horizon(horizon=12, output_flag=False)
    assert ours.generators_t.p.values == close(theirs.generators_t.p)
    saved = [qproxip.read(file) for file in sorted(tmp_path.iterdir())]
    assert len(saved) == 3
    assert "Generator-p[24, plant0]" in saved[-1].variable_names
    assert qproxip.solve(saved[-1]).objective == pytest.approx(theirs.objective, 1e-7)

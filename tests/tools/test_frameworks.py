"""Frameworks that know nothing of QProxIP but its name. Each runs in a process of its own."""

import sys

import pytest

from tests.processes import run

# A town that may build wind turbines and a battery, beside a gas plant.
OEMOF = """
import sys
import numpy as np
import pandas as pd
from oemof import solph

def objective(**how):
    rng, hours = np.random.default_rng(0), 96
    system = solph.EnergySystem(
        timeindex=pd.date_range("2030-01-01", periods=hours, freq="h"), infer_last_interval=True
    )
    grid = solph.Bus(label="grid")
    wind = solph.Flow(fix=rng.random(hours) ** 2, nominal_capacity=solph.Investment(ep_costs=900))
    demand = solph.Flow(fix=rng.uniform(0.5, 1, hours), nominal_capacity=100)
    system.add(
        grid,
        solph.components.Source(label="wind", outputs={grid: wind}),
        solph.components.Source(label="gas", outputs={grid: solph.Flow(variable_costs=70)}),
        solph.components.Sink(label="town", inputs={grid: demand}),
        solph.components.Sink(label="spill", inputs={grid: solph.Flow()}),
        solph.components.GenericStorage(
            label="battery",
            inputs={grid: solph.Flow()},
            outputs={grid: solph.Flow()},
            inflow_conversion_factor=0.9,
            nominal_capacity=solph.Investment(ep_costs=150),
        ),
    )
    model = solph.Model(system)
    model.solve(**how)
    return model.objective()

print(objective(solver="qproxip", solver_io="nl", cmdline_options={"time_limit": 60}))
assert "qproxip" not in sys.modules
import qproxip.pyomo
print(objective(solver="qproxip"))
print(objective(solver="cbc"))
"""


def test_oemof_gets_cbcs_objective(tmp_path, monkeypatch):
    import pulp

    (tmp_path / "cbc").symlink_to(pulp.PULP_CBC_CMD.pulp_cbc_path)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=":")
    by_name, by_adapter, by_cbc = map(float, run(sys.executable, "-c", OEMOF).stdout.split()[-3:])
    assert (by_name, by_adapter) == pytest.approx((by_cbc, by_cbc), rel=1e-7)

"""Long, thin planning models: a few buses over a whole year, whose solves take many steps.

A few capacities limit every hour, and stores carry energy from one season to another. So the
solution turns on a few hours among thousands, which the solver has to find.
"""

from typing import Any

import numpy as np

from qproxip import Problem
from qproxip_training.problems.algebra import LinearModel
from qproxip_training.problems.grids import HOURS_A_YEAR, weather
from qproxip_training.problems.planting import Rng, log_uniform

# Yearly costs of a MW.
_WIND, _SUN, _GAS, _LINE = 110e3, 55e3, 70e3, 30e3
_PRICE_OF_GAS = 60.0
# A battery, a store of heat and one of hydrogen: the yearly costs of a MW and of a MWh, the
# efficiency each way, and the share that is lost in an hour.
_BATTERY = (15e3, 14e3, 0.93, 0.0)
_HEAT = (40e3, 2e3, 0.8, 0.002)
_HYDROGEN = (60e3, 50.0, 0.6, 0.0)
_PRICES_OF_SHEDDING = (1e3, 1e6)


def long_year(rng: Rng, hours: int = HOURS_A_YEAR, buses: int = 1) -> Problem:
    """Wind, sun, gas and stores at each bus of a chain, with shedding and a cap on emissions.

    Each bus has a store for days or for seasons, and the first has a battery too.
    """
    if hours < 1 or buses < 1:
        raise ValueError(f"a model needs at least 1 hour and 1 bus, not {hours} and {buses}")
    model = LinearModel()
    profiles = weather(rng.spawn(1)[0], hours, buses)
    load = log_uniform(rng, 100, 3e4) * rng.uniform(0.3, 1, buses) * profiles.load
    balance = model.rows(low=load)
    model.add(balance, 1, model.variables(load.shape, log_uniform(rng, *_PRICES_OF_SHEDDING)))

    def capacities(yearly_cost: float, count: int, most: Any = np.inf) -> Any:
        cost = yearly_cost * rng.uniform(0.7, 1.3, count) * hours / HOURS_A_YEAR
        return model.variables(count, cost, up=most)

    def flows_within(capacity: Any, cost: float = 0.0) -> Any:
        flow = model.variables((hours, capacity.size), cost)
        model.rows((1, flow), (-1, capacity), up=0)
        return flow

    for yearly_cost, available in ((_WIND, profiles.wind), (_SUN, profiles.sun)):
        most = load.max(axis=0) * rng.uniform(2, 10, buses)
        model.add(balance, available, capacities(yearly_cost, buses, most))

    gas = flows_within(capacities(_GAS, 1), _PRICE_OF_GAS)
    model.add(balance[:, :1], 1, gas)
    model.add(model.rows(up=log_uniform(rng, 0.002, 0.15) * load.sum()), 1, gas)

    stores = [(0, _BATTERY), (0, _HYDROGEN)]
    stores += [(bus, _HEAT if rng.random() < 0.5 else _HYDROGEN) for bus in range(1, buses)]
    for bus, (power_cost, energy_cost, efficiency, loss) in stores:
        power = capacities(power_cost, 1)
        charge, discharge = flows_within(power), flows_within(power)
        level = flows_within(capacities(energy_cost, 1))
        change = (1, level), (loss - 1, np.roll(level, 1, axis=0))
        model.rows(*change, (-efficiency, charge), (1 / efficiency, discharge), low=0, up=0)
        model.add(balance[:, [bus]], -1, charge)
        model.add(balance[:, [bus]], 1, discharge)

    flow = model.variables((hours, buses - 1), low=-np.inf)
    lines = capacities(_LINE, buses - 1)
    for sign, ends in ((1, slice(1, None)), (-1, slice(-1))):
        model.rows((sign, flow), (-1, lines), up=0)
        model.add(balance[:, ends], sign, flow)
    return model.problem()

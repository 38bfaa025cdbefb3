"""Planning models of a power system, as LPs over any number of hours.

One seed gives one system, so its short and long horizons are instances of the same model. Power is
in MW and money in dollars. Arrays of variables have a row for each hour.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from qproxip import Problem
from qproxip_training.problems.algebra import LinearModel
from qproxip_training.problems.grids import HOURS_A_YEAR, Weather, network, weather
from qproxip_training.problems.planting import Rng

_PRICE_OF_SHEDDING = 5000.0
_ONE_WAY_EFFICIENCY = 0.93
_RESERVE_SHARE = 0.1
# Coal, combined-cycle gas and gas turbines: the yearly cost of a MW, the cost of a MWh, its tonnes
# of CO2, and the share of the capacity by which the output can change in an hour.
_FUELLED = np.array([[250e3, 25, 0.9, 0.2], [90e3, 45, 0.37, 0.5], [50e3, 80, 0.55, 1]])
# Yearly costs of a MW, and of a MWh of storage.
_WIND, _SUN, _LINE, _INVERTER, _CELLS = 110e3, 55e3, 20e3, 15e3, 14e3


class _Grid:
    """Each bus's balance in each hour, with load that may be shed and flows over the lines."""

    def __init__(self, rng: Rng, model: LinearModel, hours: int, buses: int) -> None:
        if hours < 1 or buses < 2:
            raise ValueError(f"a model needs at least 1 hour and 2 buses, not {hours} and {buses}")
        self.model = model
        self.weather: Weather = weather(rng.spawn(1)[0], hours, buses)
        self.peak = rng.uniform(100, 1000, buses).round()
        self.load = self.peak * self.weather.load
        self.balance = model.rows(low=self.load, up=self.load)
        self.feed(1, model.variables(self.load.shape, _PRICE_OF_SHEDDING, up=self.load))
        incidence = network(rng, buses)
        self.line_from = np.ravel(incidence.argmax(axis=1))
        self.line_to = np.ravel(incidence.argmin(axis=1))
        self.rating = rng.uniform(150, 600, self.line_from.size).round()

    def feed(self, sign: Any, power: Any, buses: Any = slice(None)) -> None:
        self.model.add(self.balance[:, buses], sign, power)

    def flows(self, limit: Any) -> Any:
        flow = self.model.variables((len(self.load), self.rating.size), low=-limit, up=limit)
        self.feed(-1, flow, self.line_from)
        self.feed(1, flow, self.line_to)
        return flow

    def storage(self, buses: Any, power: Any, energy: Any) -> tuple[Any, Any, Any]:
        """Its charging, discharging and level. The last hour leads back to the first."""
        shape = len(self.load), len(buses)
        charge, discharge = (self.model.variables(shape, 0.1, up=power) for _ in range(2))
        level = self.model.variables(shape, up=energy)
        change = (1, level), (-1, np.roll(level, 1, axis=0))
        causes = (-_ONE_WAY_EFFICIENCY, charge), (1 / _ONE_WAY_EFFICIENCY, discharge)
        self.model.rows(*change, *causes, low=0, up=0)
        self.feed(-1, charge, buses)
        self.feed(1, discharge, buses)
        return charge, discharge, level


def capacity_expansion(rng: Rng, hours: int, buses: int = 8) -> Problem:
    """The cheapest plants, lines and batteries that meet the load within a budget for CO2.

    Each capacity is a variable that touches every hour, and the budget is a row that does.
    """
    model = LinearModel()
    grid = _Grid(rng, model, hours, buses)

    def capacities(yearly_cost: float, count: int, most: Any = np.inf) -> Any:
        cost = yearly_cost * rng.uniform(0.8, 1.2, count) * hours / HOURS_A_YEAR
        return model.variables(count, cost, up=most)

    budget = model.rows(up=rng.uniform(0.05, 0.25) * grid.load.sum())
    for yearly_cost, running_cost, emissions, ramp in _FUELLED:
        sites = np.flatnonzero(rng.random(buses) < 0.7)
        capacity = capacities(yearly_cost, sites.size)
        output = model.variables(
            (hours, sites.size), running_cost * rng.uniform(0.9, 1.1, sites.size)
        )
        model.rows((1, output), (-1, capacity), up=0)
        if ramp < 1:
            for sign in (1, -1):
                model.rows((sign, output[1:]), (-sign, output[:-1]), (-ramp, capacity), up=0)
        model.add(budget, emissions, output)
        grid.feed(1, output, sites)

    for yearly_cost, available in ((_WIND, grid.weather.wind), (_SUN, grid.weather.sun)):
        capacity = capacities(yearly_cost, buses, grid.peak * rng.uniform(1, 5, buses))
        output = model.variables((hours, buses), 0.01)
        model.rows((1, output), (-available, capacity), up=0)
        grid.feed(1, output)

    flow, reinforcement = grid.flows(np.inf), capacities(_LINE, grid.rating.size)
    for sign in (1, -1):
        model.rows((sign, flow), (-1, reinforcement), up=grid.rating)

    charge, discharge, level = grid.storage(np.arange(buses), np.inf, np.inf)
    inverters = capacities(_INVERTER, buses)
    for power in (charge, discharge):
        model.rows((1, power), (-1, inverters), up=0)
    model.rows((1, level), (-1, capacities(_CELLS, buses)), up=0)
    return model.problem()


def unit_commitment(rng: Rng, hours: int, buses: int = 8) -> Problem:
    """Which plants run in each hour, relaxed so that a plant may be partly on.

    Plants have costs of starting, least outputs, ramps and least times up and down. The grid has
    Kirchhoff's voltage law, batteries, a spinning reserve and a budget for CO2.
    """
    model = LinearModel()
    grid = _Grid(rng, model, hours, buses)
    plants = 2 * buses
    shape = hours, plants
    _, running_cost, emissions, ramp = _FUELLED[rng.integers(len(_FUELLED), size=plants)].T
    running_cost = running_cost * rng.uniform(0.8, 1.2, plants)
    size = rng.uniform(0.3, 1.7, plants)
    size = (size * 1.15 * grid.peak.sum() / size.sum()).round()
    least = (size * rng.uniform(0.25, 0.5, plants)).round()

    on = model.variables(shape, 1.2 * running_cost * least, up=1)
    starts = model.variables(shape, size * rng.uniform(10, 30, plants) / ramp, up=1)
    stops = model.variables(shape, up=1)
    model.rows((1, on), (-1, np.roll(on, 1, axis=0)), (-1, starts), (1, stops), low=0, up=0)
    stays_up = model.rows((-1, on), up=0)
    stays_down = model.rows((1, on), up=1)
    least_hours = np.minimum(np.ceil(rng.uniform(0.5, 1.6, plants) / ramp), hours)
    for ago in range(int(least_hours.max())):
        model.add(stays_up, ago < least_hours, np.roll(starts, ago, axis=0))
        model.add(stays_down, ago < least_hours, np.roll(stops, ago, axis=0))

    # Above its least output, a plant has a cheaper and a dearer half.
    halves = [model.variables(shape, factor * running_cost) for factor in (0.9, 1.15)]
    output, reserve = model.variables(shape), model.variables(shape, up=ramp * size / 2)
    model.rows((1, output), (-least, on), *((-1, half) for half in halves), low=0, up=0)
    for half in halves:
        model.rows((1, half), ((least - size) / 2, on), up=0)
    model.rows((1, output), (1, reserve), (-size, on), up=0)
    for sign, switches in ((1, starts), (-1, stops)):
        change = (sign, output[1:]), (-sign, output[:-1])
        model.rows(*change, (-ramp * size, on[1:]), (-size, switches[1:]), up=0)
    grid.feed(1, output, rng.permutation(np.arange(plants) % buses))

    wanted = _RESERVE_SHARE * grid.load.sum(axis=1, keepdims=True)
    shortfall = model.variables(wanted.shape, _PRICE_OF_SHEDDING / 5)
    model.add(model.rows((1, shortfall), low=wanted), 1, reserve)
    budget = model.rows(up=rng.uniform(0.75, 0.9) * emissions.mean() * grid.load.sum())
    model.add(budget, emissions, output)

    for available in (grid.weather.wind, grid.weather.sun):
        installed = grid.peak * rng.uniform(0, 0.6, buses)
        grid.feed(1, model.variables((hours, buses), up=available * installed))

    # The first bus is the reference for the angles.
    widest_angle = np.where(np.arange(buses) == 0, 0, np.inf)
    angle = model.variables((hours, buses), low=-widest_angle, up=widest_angle)
    susceptance = rng.uniform(500, 3000, grid.rating.size)
    across = (-susceptance, angle[:, grid.line_from]), (susceptance, angle[:, grid.line_to])
    model.rows((1, grid.flows(grid.rating)), *across, low=0, up=0)

    sites = np.arange(0, buses, 3)
    power = (grid.peak[sites] * rng.uniform(0.1, 0.4, sites.size)).round()
    grid.storage(sites, power, 4 * power)
    return model.problem()


ENERGY: dict[str, Callable[..., Problem]] = {
    "capacity_expansion": capacity_expansion,
    "unit_commitment": unit_commitment,
}

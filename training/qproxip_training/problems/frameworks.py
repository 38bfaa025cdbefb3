"""Planning models, posed as modelling frameworks pose them.

A framework writes the same rows for every technology at every place, whatever the data. So each
flow, total and cost is a variable that a row defines, each limit is a row, and technologies that
may never be built are there all the same. One seed gives one system, over any number of hours.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from qproxip import Problem
from qproxip_training.problems.algebra import LinearModel
from qproxip_training.problems.grids import HOURS_A_YEAR, Weather, weather
from qproxip_training.problems.planting import Rng

_PRICE_OF_SHEDDING = 1e4
_UNBUILT_SHARE = 0.3
# Wind, sun, coal, combined-cycle gas and gas turbines: the yearly cost of a MW, the cost of a MWh
# of fuel, its tonnes of CO2, and the efficiency.
_PLANTS = np.array(
    [
        [110e3, 0, 0, 1],
        [55e3, 0, 0, 1],
        [250e3, 10, 0.35, 0.4],
        [90e3, 25, 0.2, 0.55],
        [50e3, 28, 0.2, 0.35],
    ]
)
_LINE_EFFICIENCY, _ONE_WAY_EFFICIENCY = 0.97, 0.93
_LINE, _INVERTER, _CELLS = 20e3, 15e3, 14e3
_YEARS, _LIFETIME, _DISCOUNT, _GROWTH = 6, 4, 0.95, 1.05


class _Framework(LinearModel):
    """Its variables have no bounds and no costs, since rows say all that."""

    def __init__(self, hours: int, buses: int) -> None:
        if hours < 1 or buses < 1:
            raise ValueError(f"a model needs at least 1 hour and 1 bus, not {hours} and {buses}")
        super().__init__()
        self._objective = self.rows((-1, self.variables((), 1.0, -np.inf)), low=0, up=0)

    def amounts(self, shape: Any, most: Any = None) -> Any:
        variables = self.variables(shape, low=-np.inf)
        self.rows((1, variables), low=0)
        if most is not None:
            self.rows((1, variables), up=most)
        return variables

    def named(self, shape: Any, *terms: tuple[Any, Any]) -> Any:
        """Variables that equal the terms, summed over any leading axes beyond `shape`."""
        variables = self.variables(shape, low=-np.inf)
        definitions = self.rows((-1, variables), low=0, up=0)
        for coefficients, others in terms:
            self.add(definitions, coefficients, others)
        return variables

    def charge(self, prices: Any, variables: Any) -> None:
        """One kind of cost, which is one long row, and a term of the objective."""
        self.add(self._objective, 1, self.named((), (prices, variables)))


def _availability(rng: Rng, hours: int, buses: int, first_hour: int = 0) -> tuple[Any, Any]:
    """The load by hour and bus, and each plant's share of its capacity by hour, plant and bus."""
    if first_hour < 0:
        raise ValueError(f"a model's first hour cannot be {first_hour}")
    from_the_start = weather(rng.spawn(1)[0], first_hour + hours, buses)
    profiles = Weather(*(profile[first_hour:] for profile in from_the_start))
    always = np.ones_like(profiles.load)
    available = np.stack([profiles.wind, profiles.sun, always, always, always], axis=1)
    return rng.uniform(100, 1000, buses).round() * profiles.load, available


def _potentials(rng: Rng, buses: int) -> Any:
    """The most that may be built of each plant at each bus. Gas turbines may be built anywhere."""
    most = rng.uniform(1000, 5000, (len(_PLANTS), buses)).round()
    most[:-1] *= rng.random(most[:-1].shape) > _UNBUILT_SHARE
    return most


def named_flows(rng: Rng, hours: int, buses: int = 4, first_hour: int = 0) -> Problem:
    """One year's plants, lines and batteries, in the manner of Calliope, oemof and urbs.

    With `first_hour`, the model is of a later part of the same system's year.
    """
    model = _Framework(hours, buses)
    load, available = _availability(rng, hours, buses, first_hour)
    weight = HOURS_A_YEAR / hours
    yearly_cost, fuel_price, emissions, efficiency = _PLANTS.T[:, :, None]

    def capacities(cost: Any, shape: Any, most: Any = None) -> Any:
        new = model.amounts(shape)
        model.charge(cost * rng.uniform(0.8, 1.2, shape), new)
        total = model.named(shape, (1, new))
        if most is not None:
            model.rows((1, total), up=most)
        return total

    def flows_within(capacity: Any, share: Any = 1) -> Any:
        flow = model.amounts((hours, *capacity.shape))
        model.rows((1, flow), (-share, capacity), up=0)
        return flow

    plants = capacities(yearly_cost, available.shape[1:], _potentials(rng, buses))
    output = flows_within(plants, available)
    fuel = model.named(output.shape, (1 / efficiency, output))
    model.charge(weight * fuel_price * rng.uniform(0.9, 1.1, plants.shape), fuel)
    emitted = model.named((), (1, model.named(plants.shape, (weight * emissions, fuel))))
    model.rows((1, emitted), up=rng.uniform(0.1, 0.4) * weight * load.sum())

    inverters = capacities(_INVERTER, buses, 5000 * (rng.random(buses) > _UNBUILT_SHARE))
    charging, discharging = flows_within(inverters), flows_within(inverters)
    level = flows_within(capacities(_CELLS, buses))
    change = (1, level), (-1, np.roll(level, 1, axis=0))
    causes = (-_ONE_WAY_EFFICIENCY, charging), (1 / _ONE_WAY_EFFICIENCY, discharging)
    model.rows(*change, *causes, low=0, up=0)

    shed = model.amounts(load.shape, load)
    model.charge(weight * _PRICE_OF_SHEDDING, shed)
    produced = model.named(load.shape, (1, output.swapaxes(0, 1)), (1, discharging), (1, shed))
    balance = model.rows((1, produced), (-1, charging), low=load, up=load)

    # The buses form a ring, and each line has a capacity and a flow for each direction.
    onward, back = capacities(_LINE / 2, buses), capacities(_LINE / 2, buses)
    model.rows((1, onward), (-1, back), low=0, up=0)
    for capacity, shifts in ((onward, (0, -1)), (back, (-1, 0))):
        sender, receiver = (np.roll(balance, shift, axis=1) for shift in shifts)
        sent = flows_within(capacity)
        model.add(sender, -1, sent)
        model.add(receiver, 1, model.named(sent.shape, (_LINE_EFFICIENCY, sent)))
    return model.problem()


def pathway(rng: Rng, hours: int, buses: int = 4) -> Problem:
    """What to build in each of several years, in the manner of OSeMOSYS and Temoa.

    The hours are each year's time slices. Every plant has a rate for every fuel, mostly of zero,
    and two modes that do the same.
    """
    model = _Framework(hours, buses)
    load, available = _availability(rng, hours, buses)
    weight = HOURS_A_YEAR / hours
    yearly_cost, fuel_price, emissions, efficiency = _PLANTS.T[:, :, None]
    year = np.arange(_YEARS)[:, None, None]
    discount = _DISCOUNT**year
    by_year = (_YEARS, len(_PLANTS), buses)

    potential = _potentials(rng, buses)
    new = model.amounts(by_year, potential)
    standing = [(year >= age, np.roll(new, age, axis=0)) for age in range(_LIFETIME)]
    capacity = model.named(by_year, *standing)
    model.rows((1, capacity), up=2 * potential)
    investment = model.named(by_year, (yearly_cost * rng.uniform(0.8, 1.2, by_year), capacity))
    model.charge(1, model.named(by_year, (discount, investment)))

    modes = model.variables((2, hours, *by_year))
    activity = model.named(modes.shape[1:], (1, modes))
    model.rows((1, activity), (-available[:, None], capacity), up=0)
    # The fuels are none, coal and gas.
    burns = np.arange(3)[:, None, None, None, None] == np.array([0, 0, 1, 2, 2])[:, None]
    use = model.named((3, *activity.shape), (burns / efficiency, activity))
    yearly_use = model.named(by_year, (weight, use))
    model.charge(discount * fuel_price, yearly_use)
    emitted = model.named((_YEARS,), (emissions[:, :, None], yearly_use.transpose(1, 2, 0)))
    cap = np.linspace(0.7, rng.uniform(0.15, 0.4), _YEARS) * weight * load.sum()
    model.rows((1, emitted), up=cap)

    demand = load[:, None] * _GROWTH ** year[:, 0]
    shed, exports = model.amounts(demand.shape), model.variables(demand.shape, low=-np.inf)
    model.charge(weight * _PRICE_OF_SHEDDING * discount[:, 0], shed)
    for sign in (1, -1):
        model.rows((sign, exports), up=200)
    produced = model.named(demand.shape, (1, activity.transpose(2, 0, 1, 3)))
    traded = (-1, exports), (1, np.roll(exports, 1, axis=-1))
    model.rows((1, produced), (1, shed), *traded, low=demand)
    return model.problem()


FRAMEWORKS: dict[str, Callable[..., Problem]] = {"named_flows": named_flows, "pathway": pathway}

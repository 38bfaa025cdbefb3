"""Seeded problem generators. A suite, a purpose and a number name one problem for good."""

from dataclasses import replace
from enum import IntEnum

import numpy as np

from qproxip.settings import unknown_name
from qproxip_training.problems import controllers, paper, trajectories
from qproxip_training.problems.energy import ENERGY
from qproxip_training.problems.families import FAMILIES, badly_scaled
from qproxip_training.problems.frameworks import FRAMEWORKS
from qproxip_training.problems.models import process_model, uncosted_model
from qproxip_training.problems.planting import Instance, Rng, log_uniform
from qproxip_training.problems.repeating import REPEATING, dispatch
from qproxip_training.problems.years import long_year

__all__ = [
    "KINDS",
    "SUITES",
    "TRAINABLE",
    "Instance",
    "Purpose",
    "check_suite",
    "generate",
    "generate_kind",
]

_CONTROLLERS = {"horizon": controllers.horizon, "closed_loop": controllers.closed_loop}
# The scale of each reading of the paper's problems, and the base of its logarithm.
_PAPER = {
    "paper": (1, 10.0),
    "paper10x": (10, 10.0),
    "paper_ln": (1, np.e),
    "paper_ln10x": (10, np.e),
}
# The energy suites draw from a day to a week, which solve in well under a second.
_HOURS, _BUSES = (24, 169), (3, 11)
# From a day to six weeks. An hour of a pathway comes once in each of its years.
_FRAMEWORK_HOURS = {"named_flows": (24, 1009), "pathway": (4, 97)}
# From a month to a year, over all of its buses, so that none takes more than a second or two.
_BUS_HOURS = (720, 8760)
# With many buses, and so many capacities, a run can afford bolder steps than with a few.
_MOST_BUSES_OF_A_YEAR = 30
TRAINABLE = (
    "mixed",
    "broad",
    "wide",
    *_PAPER,
    *paper.REGIMES,
    *FAMILIES,
    *ENERGY,
    *FRAMEWORKS,
    "long_year",
)
SUITES = (*TRAINABLE, *_CONTROLLERS)

# How often `broad` draws each kind. The first two after `mixed` show a policy that a model's prices
# can be far beyond its costs, and the controllers that a short run cannot afford a wrong guess.
_BROAD = {
    "mixed": 8,
    "process_model": 1.5,
    "uncosted_model": 1.5,
    "manoeuvre": 1,
    "economic_control": 1,
    "rolling": 1,
    "capacity_expansion": 1.2,
    "unit_commitment": 1.2,
}
# How often `wide` draws from each suite. A costly problem gets fewer episodes than a cheap one, so
# these shares give the planning models about a fifth of the episodes.
_WIDE = {"broad": 0.62, "named_flows": 0.15, "pathway": 0.08, "long_year": 0.15}
_MODELS = {
    "process_model": process_model,
    "uncosted_model": uncosted_model,
    "manoeuvre": trajectories.manoeuvre,
    "economic_control": trajectories.economic_control,
}
_ROLLING = ("day_ahead", "bounds_as_rows", "least_risk", "tracking")
_OF_MIXED = ("paper", *FAMILIES, "dispatch")
_OF_BROAD = tuple(name for name in _BROAD if name != "mixed")
# What `wide` is made of, which is what the default is for.
KINDS = (*_OF_MIXED, *_OF_BROAD, *(name for name in _WIDE if name != "broad"))


class Purpose(IntEnum):
    """Separate random streams: to learn on, to choose weights on, for reports, for the gate."""

    train = 0
    validation = 1
    test = 2
    trial = 3


def check_suite(suite: str) -> None:
    if suite not in SUITES:
        raise ValueError(unknown_name("suite", suite, SUITES))


def generate(suite: str, purpose: Purpose, number: int) -> Instance:
    check_suite(suite)
    rng = np.random.default_rng([int(purpose), number, *suite.encode()])
    if suite == "wide":
        suite = str(rng.choice(list(_WIDE), p=list(_WIDE.values())))
    if suite == "mixed":
        instance = _mixed(rng)
    elif suite == "broad":
        instance = _broad(rng)
    elif suite in _CONTROLLERS:
        instance = Instance(suite, _CONTROLLERS[suite](number))
    elif suite in ENERGY:
        problem = ENERGY[suite](rng, int(rng.integers(*_HOURS)), int(rng.integers(*_BUSES)))
        instance = Instance(suite, problem, 1e-8, 1e-8)
    elif suite in FRAMEWORKS:
        hours = int(log_uniform(rng, *_FRAMEWORK_HOURS[suite]))
        instance = Instance(
            suite, FRAMEWORKS[suite](rng, hours, int(rng.integers(2, 6))), 1e-8, 1e-8
        )
    elif suite == "long_year":
        buses = int(log_uniform(rng, 1, _MOST_BUSES_OF_A_YEAR + 1))
        hours = int(log_uniform(rng, *_BUS_HOURS)) // buses
        instance = Instance(suite, long_year(rng, hours, buses), 1e-8, 1e-8)
    elif suite in FAMILIES:
        instance = Instance(suite, FAMILIES[suite](rng, int(rng.integers(100, 400))), 1e-8, 1e-9)
    else:
        regime = suite if suite in paper.REGIMES else None
        instance = paper.generate(rng, regime, *_PAPER.get(suite, _PAPER["paper"]))
    return replace(instance, name=f"{instance.name}-{number}")


def generate_kind(kind: str, purpose: Purpose, number: int) -> Instance:
    """As `wide` draws that kind."""
    rng = np.random.default_rng([int(purpose), number, *kind.encode()])
    if kind in _OF_MIXED:
        return _mixed(rng, kind)
    return _broad(rng, kind) if kind in _OF_BROAD else generate(kind, purpose, number)


def _mixed(rng: Rng, kind: str = "") -> Instance:
    # Problems that are nearly linear take the most iterations, so they come up more often.
    names = [
        "paper",
        *FAMILIES,
        "degenerate_lp",
        "sparse_qp",
        "production",
        *["activity_model"] * 6,
        "dispatch",
    ]
    name, eps = kind or names[rng.integers(len(names))], 10.0 ** -rng.integers(5, 10)
    if name == "paper":
        return replace(paper.generate(rng), eps_abs=eps, eps_rel=eps, start=None)
    size = int(log_uniform(rng, 20, 2000))
    problem = dispatch(rng, size, 12)[-1] if name == "dispatch" else FAMILIES[name](rng, size)
    if rng.random() < 0.3:
        problem = badly_scaled(rng, problem, rng.uniform(0.5, 2.5))
    return Instance(name, problem, eps, 1e-12 if rng.random() < 0.5 else eps)


def _broad(rng: Rng, kind: str = "") -> Instance:
    shares = np.array(list(_BROAD.values()))
    name = kind or str(rng.choice(list(_BROAD), p=shares / shares.sum()))
    eps = 10.0 ** -rng.integers(6, 10)
    if name == "mixed":
        return _mixed(rng)
    size = int(log_uniform(rng, 100, 2000))
    if name in ENERGY:
        # A unit commitment's hour is four times as dear.
        hours = log_uniform(rng, 12, 120) if name == "capacity_expansion" else rng.integers(8, 37)
        problem = ENERGY[name](rng, int(hours), int(rng.integers(3, 7)))
    elif name == "rolling":
        name = _ROLLING[rng.integers(len(_ROLLING))]
        problem = REPEATING[name](rng, size // (4 if name == "least_risk" else 1), 2)[-1]
    else:
        problem = _MODELS[name](rng, size)
    return Instance(name, problem, eps, eps)

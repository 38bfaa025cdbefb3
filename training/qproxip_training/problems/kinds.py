"""All that the default is for, kind by kind. A champion is tried on each."""

import numpy as np

import qproxip
from qproxip.learning.turns import Case
from qproxip_training.problems import KINDS, Purpose, generate_kind
from qproxip_training.problems.repeating import REPEATING

_WARM = "warm starts"
_SEQUENCES = ("dispatch", "time_series", "rolling_dispatch", "least_risk", "tracking")
_WARM_SIZE = 300


def _warm(number: int) -> Case:
    rng = np.random.default_rng([int(Purpose.trial), number, *_WARM.encode()])
    before, problem = REPEATING[_SEQUENCES[number % len(_SEQUENCES)]](rng, _WARM_SIZE, 2)
    return Case(problem, {}, qproxip.solve(before, policy="mehrotra"), _WARM)


def cases_of_every_kind(count: int) -> list[Case]:
    """At least `count`, and as many of each kind, which take turns."""
    cases = []
    for number in range(-(-count // (len(KINDS) + 1))):
        drawn = ((kind, generate_kind(kind, Purpose.trial, number)) for kind in KINDS)
        cases += [*(each.case()._replace(kind=kind) for kind, each in drawn), _warm(number)]
    return cases

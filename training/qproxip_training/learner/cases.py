"""A family's recorded problems as a trial's cases, solved in the way that they were sent."""

from collections.abc import Sequence
from statistics import mode
from typing import Any

from qproxip.learning.turns import PREVIOUS, Case
from qproxip_services.stores.records import Recorded


def settings_of(problems: Sequence[Recorded], limits: dict[str, Any]) -> dict[str, Any]:
    """The commonest. Only solved problems are recorded, so an indefinite P had `convexify`."""
    commonest = mode(tuple(sorted(problem.settings.items())) for problem in problems)
    return dict(commonest) | limits | {"convexify": True}


def cases_of(problems: Sequence[Recorded], limits: dict[str, Any]) -> list[Case]:
    settings = settings_of(problems, limits)
    return [
        Case(r.sample if r.stored else r.sample.problem(), settings, PREVIOUS if r.warm else None)
        for r in problems
    ]

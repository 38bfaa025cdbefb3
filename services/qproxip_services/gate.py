"""Compares policies on a family's recorded problems, solved in the way that they were sent."""

from collections.abc import Sequence
from statistics import mode
from typing import Any, NamedTuple

from qproxip import Policy
from qproxip.learning.trial import Contender
from qproxip_services.records import Recorded


class Comparison(NamedTuple):
    """Of one policy over another. The work is infinite if it solves fewer."""

    work: float
    time: float


def settings_of(problems: Sequence[Recorded], limits: dict[str, Any]) -> dict[str, Any]:
    """The commonest. Only solved problems are recorded, so an indefinite P had `convexify`."""
    commonest = mode(tuple(sorted(problem.settings.items())) for problem in problems)
    return dict(commonest) | limits | {"convexify": True}


def compare(
    policy: Policy, rivals: Sequence[Policy], problems: Sequence[Recorded], limits: dict[str, Any]
) -> list[Comparison]:
    """They take turns on each problem, so that a busy machine slows them all alike."""
    settings = settings_of(problems, limits)
    contenders = [Contender(problems[0].sample, each, settings) for each in (policy, *rivals)]
    for recorded in problems:
        for contender in contenders:
            contender.solve(recorded.sample, warm=recorded.warm, afresh=not recorded.stored)
    ours, *others = (contender.spent for contender in contenders)
    return [
        Comparison(
            ours.work / theirs.work if ours.solved >= theirs.solved else float("inf"),
            ours.seconds / theirs.seconds,
        )
        for theirs in others
    ]

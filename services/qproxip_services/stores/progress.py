"""What the learner knows of a family, and the state that operators are shown for it."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from qproxip_services.stores.traffic import Bounds, Traffic

StateName = Literal["collecting", "fitting", "tuning", "serving", "rejected", "pinned"]
# A sample that has filled this share of its bytes will not grow, so it is learned from this size.
_FULL, _FEWEST_PROBLEMS = 0.9, 10


@dataclass
class Progress:
    """Problems are named by their keys, which sort by time."""

    version: int = 0  # the champion that the next five fields describe
    ratio: float = 0.0  # its work over the general champion's, when it was first judged
    time_ratio: float | None = None  # and its time, when it was last judged
    fitted_on: int = 0
    decayed: bool = False
    tuned: bool = True
    checked_at: str = ""  # the latest problem when the champion was last judged
    tried_at: str = ""  # and when a candidate was last fitted
    failures: int = 0
    reason: str = ""  # why the last candidate, or the champion, was turned down
    activity: str = ""  # "fitting" or "tuning", while that lasts


class State(NamedTuple):
    name: StateName
    detail: str
    time_ratio: float | None = None


def problems_needed(keys: list[str], least: int, bounds: Bounds) -> int:
    if Traffic.bytes_of(keys) > _FULL * bounds.bytes:
        least = min(least, max(len(keys), _FEWEST_PROBLEMS))
    return min(least, max(bounds.samples, _FEWEST_PROBLEMS))


def state_of(
    progress: Progress, problems: int, needed: int, version: int | None, pinned: bool
) -> State:
    """`version` is the family's champion."""
    if pinned:
        return State("pinned", f"to version {version}" if version else "to no version of its own")
    gain = progress.time_ratio if version == progress.version else None
    serving = f"version {version}" + ("" if gain is None else f", at {gain:.2f} of the time")
    if progress.activity:
        meanwhile = f"; {serving}, serves meanwhile" if version else ""
        name: StateName = "fitting" if progress.activity == "fitting" else "tuning"
        return State(name, f"on {problems} problems{meanwhile}", gain)
    if version:
        refit = f"; a refit was rejected: {progress.reason}" if progress.reason else ""
        return State("serving", serving + refit, gain)
    if progress.reason:
        return State("rejected", progress.reason)
    waiting = "; waiting for the learner" if problems >= needed else ""
    return State("collecting", f"{problems} of {needed}{waiting}")

"""Passes solved problems to the recorded sample, without a request ever waiting for that."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from cachetools import LRUCache

from qproxip import ServiceError
from qproxip._extension.data import NO_NAMES, changed_parts
from qproxip.learning.samples import Sample
from qproxip.problem import PARTS
from qproxip_services.limits import MIB
from qproxip_services.stores.records import Recorded
from qproxip_services.stores.traffic import Point, Traffic
from qproxip_serving.api.intake import Order

log = logging.getLogger("qproxip")

# A family is recorded from its third problem on, so ever new shapes cost no more than this list.
_SIGHTINGS, _MOST_WATCHED = 3, 4096
# What may wait to be written. Beyond it, problems go unrecorded.
_MOST_WAITING_BYTES = 64 * MIB
# From this size on, a problem shares its unchanged parts with the one that waits before it.
_WORTH_SHARING_BYTES = 100_000
# Writing takes at most this share of the time.
_BUSY_SHARE = 0.02
_PAUSE_SECONDS, _SWEEP_SECONDS = 1.0, 60.0
# The learner has its own limits, and what follows a solve is nothing that it can learn.
_UNRECORDED_SETTINGS = {"time_limit", "max_iter", "max_memory", "threads", "polish", "vertex"}


@dataclass
class _Waiting:
    """The totals count the requests whose problems found no room, too."""

    name: str | None
    problems: list[Recorded] = field(default_factory=list)
    size: int = 0
    requests: int = 0
    factorizations: int = 0
    seconds: float = 0.0
    latest: int = 0

    def point(self) -> Point:
        count = self.requests
        return Point(self.latest, count, self.factorizations / count, self.seconds / count)


def _sharing(sample: Sample, before: Sample) -> tuple[Sample, int]:
    """The sample with those of the earlier one's parts that it has too, and the bytes it adds."""
    old, new = (dict(zip(PARTS, each.data, strict=True)) for each in (before, sample))
    changed = changed_parts(old, new)
    sizes = (12 * p[4].size if isinstance(p, tuple) else p.nbytes for p in changed.values())
    return replace(sample, data=tuple((old | changed).values())), sum(sizes)


class Recorder:
    """Its thread also runs `sweep`, so that stored data expires whether or not more is recorded."""

    def __init__(self, traffic: Traffic, sweep: Callable[[], None]) -> None:
        self.traffic, self._sweep = traffic, sweep
        self.recorded: set[str] = set()  # the families, as of the last sweep
        self._watched = LRUCache[str, int](_MOST_WATCHED)
        self._waiting: dict[str, _Waiting] = {}
        self._bytes, self._lock = 0, threading.Lock()
        self._stopped = threading.Event()

    def start(self) -> None:
        with suppress(ServiceError):
            self.recorded = set(self.traffic.families())
        threading.Thread(target=self._run, name="recorder", daemon=True).start()

    def stop(self) -> None:
        self._stopped.set()

    def offer(self, family: str, sample: Sample, order: Order, answer: dict[str, Any]) -> None:
        bounds, size, now = self.traffic.bounds, sample.size, time.time_ns()
        sample, before = replace(sample, names=NO_NAMES), self._waiting.get(family)
        if size > _WORTH_SHARING_BYTES and before and before.problems:
            sample, size = _sharing(sample, before.problems[-1].sample)
        settings = order.request.settings
        kept = {name: value for name, value in settings.items() if name not in _UNRECORDED_SETTINGS}
        is_warm = order.request.warm_start is not None
        with self._lock:
            seen = self._watched[family] = self._watched.get(family, 0) + 1
            is_full = family not in self._waiting and len(self._waiting) >= bounds.families
            if seen < _SIGHTINGS or is_full:
                return
            waiting = self._waiting.setdefault(family, _Waiting(order.family))
            waiting.requests += 1
            waiting.factorizations += answer["factorizations"]
            waiting.seconds += answer["solve_seconds"]
            waiting.latest = now
            has_room = self._bytes + size <= _MOST_WAITING_BYTES or not self._bytes
            if has_room and len(waiting.problems) < bounds.samples:
                waiting.problems.append(Recorded(sample, kept, now, bool(order.stored), is_warm))
                waiting.size += size
                self._bytes += size

    def delete(self, family: str) -> bool:
        """Returns whether there was anything to delete."""
        with self._lock:
            self._watched.pop(family, None)
        self.recorded.discard(family)
        dropped = self._take(family)
        return self.traffic.delete(family) or dropped is not None

    def _take(self, family: str) -> _Waiting | None:
        with self._lock:
            if waiting := self._waiting.pop(family, None):
                self._bytes -= waiting.size
            return waiting

    def write(self) -> None:
        """All that waits."""
        for family in list(self._waiting):
            if waiting := self._take(family):
                self.traffic.add(family, waiting.problems, waiting.point(), waiting.name)

    def _run(self) -> None:
        pause, sweep_at, failing = _PAUSE_SECONDS, 0.0, False
        while not self._stopped.wait(pause):
            started = time.thread_time()
            try:
                self.write()
                if time.monotonic() > sweep_at:
                    sweep_at = time.monotonic() + _SWEEP_SECONDS
                    self._sweep()
                    self.recorded = set(self.traffic.families())
                failing = False
            except ServiceError as error:
                if not failing:
                    log.warning("problems go unrecorded for now: %s", error)
                failing = True
            pause = max((time.thread_time() - started) / _BUSY_SHARE, _PAUSE_SECONDS)

"""Passes solved problems to the recorded sample, without a request ever waiting for that."""

import logging
import threading
import time
from collections import OrderedDict, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from qproxip import ServiceError
from qproxip.learning.samples import Sample
from qproxip_services.traffic import Bounds, Recorded, Traffic
from qproxip_serving.limits import MIB, Limits

log = logging.getLogger("qproxip")

# A family is recorded from its third problem on, so ever new shapes cost no more than this list.
_SIGHTINGS, _MOST_WATCHED = 3, 4096
# What may wait to be written. Beyond it, problems go unrecorded.
_MOST_WAITING_BYTES = 64 * MIB
# Writing takes at most this share of the time, in turns of about this many bytes.
_BUSY_SHARE, _TURN_BYTES = 0.02, 4 * MIB
_PAUSE_SECONDS, _SWEEP_SECONDS = 1.0, 60.0


def bounds_of(limits: Limits) -> Bounds:
    sizes = limits.max_families, limits.max_family_problems, limits.max_family_bytes
    return Bounds(*sizes, limits.family_keep_seconds)


@dataclass
class _Waiting:
    problems: deque[tuple[Recorded, int]] = field(default_factory=deque)
    requests: int = 0
    factorizations: int = 0


class Recorder:
    """Its thread also runs `sweep`, so that stored data expires whether or not more is recorded."""

    def __init__(self, traffic: Traffic, sweep: Callable[[], None]) -> None:
        self.traffic, self._sweep = traffic, sweep
        self._watched: OrderedDict[str, int] = OrderedDict()
        self._waiting: dict[str, _Waiting] = {}
        self._bytes, self._lock, self._writing = 0, threading.Lock(), threading.Lock()
        self._stopped = threading.Event()

    def start(self) -> None:
        threading.Thread(target=self._run, name="recorder", daemon=True).start()

    def stop(self) -> None:
        self._stopped.set()

    def offer(self, family: str, sample: Sample, settings: Any, factorizations: int) -> None:
        bounds, size = self.traffic.bounds, sample.size
        with self._lock:
            seen = self._watched[family] = self._watched.pop(family, 0) + 1
            if len(self._watched) > _MOST_WATCHED:
                self._watched.popitem(last=False)
            is_full = family not in self._waiting and len(self._waiting) >= bounds.families
            if seen < _SIGHTINGS or is_full:
                return
            waiting = self._waiting.get(family) or self._waiting.setdefault(family, _Waiting())
            waiting.requests += 1
            waiting.factorizations += factorizations
            if len(waiting.problems) < bounds.samples and self._bytes + size <= _MOST_WAITING_BYTES:
                tolerances = {
                    key: settings[key] for key in ("eps_abs", "eps_rel") if key in settings
                }
                waiting.problems.append((Recorded(sample, tolerances, time.time_ns()), size))
                self._bytes += size

    def delete(self, family: str) -> bool:
        with self._writing:
            with self._lock:
                self._watched.pop(family, None)
                dropped = self._waiting.pop(family, _Waiting()).problems
                self._bytes -= sum(size for _, size in dropped)
            return self.traffic.delete(family) or bool(dropped)

    def _run(self) -> None:
        pause, sweep_at, failing = _PAUSE_SECONDS, 0.0, False
        while not self._stopped.wait(pause):
            started = time.thread_time()
            try:
                for family in list(self._waiting):
                    self._write(family)
                if time.monotonic() > sweep_at:
                    sweep_at = time.monotonic() + _SWEEP_SECONDS
                    self._sweep()
                failing = False
            except ServiceError as error:
                if not failing:
                    log.warning("problems go unrecorded for now: %s", error)
                failing = True
            pause = max((time.thread_time() - started) / _BUSY_SHARE, _PAUSE_SECONDS)

    def _write(self, family: str) -> None:
        with self._writing:
            with self._lock:
                waiting, taken, total = self._waiting.pop(family, _Waiting()), [], 0
                while waiting.problems and total < _TURN_BYTES:
                    recorded, size = waiting.problems.popleft()
                    taken.append(recorded)
                    total += size
                self._bytes -= total
                if waiting.problems:
                    self._waiting[family] = _Waiting(waiting.problems)
            if taken:
                self.traffic.add(family, taken)
            if taken and waiting.requests:
                self.traffic.add_point(
                    family, waiting.requests, waiting.factorizations / waiting.requests
                )

"""Prometheus metrics, as plain counts that can be added up over replicas."""

import asyncio
import json
import threading
from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import accumulate
from typing import Any

from prometheus_client import generate_latest
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector

# The jobs' store counts by a bucket's position, so new ones go at the end.
BUCKETS = (0.0001, 0.001, 0.01, 0.1, 1.0, 10.0, 100.0, 1000.0, 10000.0)
Counts = dict[tuple[Any, ...], float]
_OF_SOLVES = ("bucket", "seconds", "iterations", "starts")
_LABELS = ("policy", "version", "status")
_FAMILY_LABELS = ("family", "name")
# A scrape goes without the store's counts after this long.
_PATIENCE_SECONDS = 1.0


def of_solve(answer: dict[str, Any]) -> Counts:
    policy, seconds = answer["policy"], answer["solve_seconds"]
    labels = policy["name"], str(policy["version"] or ""), str(answer["status"])
    return {
        ("bucket", labels, bisect_left(BUCKETS, seconds)): 1,
        ("seconds", labels): seconds,
        ("iterations", labels): answer["iterations"],
        ("starts", answer["start"]): 1,
    }


def as_stored(counts: Counts) -> dict[str, float]:
    return {json.dumps(key): value for key, value in counts.items()}


def from_stored(counts: dict[str, float]) -> Counts:
    """The jobs' store also counts the jobs themselves, under the plain names of their states."""

    def key_of(name: str) -> tuple[Any, ...]:
        if not name.startswith("["):
            return "jobs", name
        return tuple(tuple(part) if isinstance(part, list) else part for part in json.loads(name))

    return {key_of(name): value for name, value in counts.items()}


def added(first: Counts, second: Counts) -> Counts:
    return {key: first.get(key, 0) + second.get(key, 0) for key in first | second}


class Metrics:
    def __init__(self) -> None:
        self._counts: Counter[tuple[Any, ...]] = Counter()
        self._lock = threading.Lock()

    def solved(self, answer: dict[str, Any]) -> None:
        with self._lock:
            self._counts.update(of_solve(answer))

    def refused(self, code: int) -> None:
        with self._lock:
            self._counts["refused", str(code)] += 1

    def snapshot(self) -> Counts:
        with self._lock:
            return dict(self._counts)


class SlowCounts:
    """Counts from a store that may hang. One thread at most waits for it."""

    def __init__(self, read: Callable[[], Counts]) -> None:
        self._read = read
        self._reading: asyncio.Task[Counts] | None = None
        self._solves: Counts = {}

    async def fetch(self) -> Counts:
        if self._reading is None or self._reading.done():
            self._reading = asyncio.create_task(asyncio.to_thread(self._read))
        done, _ = await asyncio.wait([self._reading], timeout=_PATIENCE_SECONDS)
        counts = done.pop().result() if done else {}
        # Jobs' solves add to those of requests, and a counter that fell would pass for a restart.
        self._solves |= {key: value for key, value in counts.items() if key[0] in _OF_SOLVES}
        return self._solves | counts


class _Exposition(Collector):
    def __init__(self, counts: Counts) -> None:
        self.counts = counts

    def collect(self) -> Iterator[Metric]:
        solves = CounterMetricFamily("qproxip_solves", "Problems answered.", labels=_LABELS)
        steps = CounterMetricFamily("qproxip_iterations", "Newton steps taken.", labels=_LABELS)
        seconds = HistogramMetricFamily("qproxip_solve_seconds", "Solve times.", labels=_LABELS)
        plain: dict[str, CounterMetricFamily | GaugeMetricFamily] = {
            "refused": CounterMetricFamily(
                "qproxip_refusals", "Requests refused.", labels=["code"]
            ),
            "starts": CounterMetricFamily("qproxip_starts", "Starts used.", labels=["start"]),
            "jobs": CounterMetricFamily("qproxip_jobs", "Jobs queued and ended.", labels=["state"]),
            "family_state": GaugeMetricFamily(
                "qproxip_family_state",
                "1 for the state it is in.",
                labels=[*_FAMILY_LABELS, "state"],
            ),
            "family_problems": GaugeMetricFamily(
                "qproxip_family_problems", "Problems recorded.", labels=_FAMILY_LABELS
            ),
            "family_time_ratio": GaugeMetricFamily(
                "qproxip_family_time_ratio", "Its time over champion's.", labels=_FAMILY_LABELS
            ),
        }
        for (kind, *rest), value in self.counts.items():
            if kind in plain:
                plain[kind].add_metric(rest, value)
            elif kind == "seconds":
                labels, edges = rest[0], [*map(str, BUCKETS), "+Inf"]
                each = (self.counts.get(("bucket", labels, i), 0) for i in range(len(edges)))
                totals = list(accumulate(each))
                solves.add_metric(labels, totals[-1])
                steps.add_metric(labels, self.counts["iterations", labels])
                seconds.add_metric(labels, list(zip(edges, totals, strict=True)), value)
        yield from (solves, steps, seconds, *plain.values())
        for name, meaning in (("pending", "Requests in hand."), ("replicas", "Live processes.")):
            yield GaugeMetricFamily(f"qproxip_{name}", meaning, self.counts.get((name,), 0))


def exposition(counts: Counts) -> bytes:
    return generate_latest(_Exposition(counts))

"""Prometheus metrics, as plain counts that can be added up over replicas."""

import asyncio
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

BUCKETS = (0.0001, 0.001, 0.01, 0.1, 1.0, 10.0, 100.0)
Counts = dict[tuple[Any, ...], float]
_LABELS = ("policy", "version", "status")
_FAMILY_LABELS = ("family", "name")
# A scrape goes without the store's counts after this long.
_PATIENCE_SECONDS = 1.0


class Metrics:
    def __init__(self) -> None:
        self._counts: Counter[tuple[Any, ...]] = Counter()
        self._lock = threading.Lock()

    def solved(self, answer: dict[str, Any]) -> None:
        policy, seconds = answer["policy"], answer["solve_seconds"]
        labels = policy["name"], str(policy["version"] or ""), str(answer["status"])
        with self._lock:
            self._counts["bucket", labels, bisect_left(BUCKETS, seconds)] += 1
            self._counts["seconds", labels] += seconds
            self._counts["iterations", labels] += answer["iterations"]
            self._counts["starts", answer["start"]] += 1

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

    async def fetch(self) -> Counts:
        if self._reading is None or self._reading.done():
            self._reading = asyncio.create_task(asyncio.to_thread(self._read))
        done, _ = await asyncio.wait([self._reading], timeout=_PATIENCE_SECONDS)
        return done.pop().result() if done else {}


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

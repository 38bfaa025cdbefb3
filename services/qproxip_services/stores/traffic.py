"""A bounded, recent sample of each family of problems that a server has been sent.

| table | holds |
|---|---|
| `families` | each family's shape, its name and the time that it was last seen |
| `samples:FAMILY` | its problems; the key of one that holds only changes ends in its base's |
| `bases:FAMILY` | the whole problems that those changes apply to |
| `steps:FAMILY` | the points of its plots |
| `progress` | what the learner knows of each family |
| `deleted` | when each family was last deleted, for the processes that still hold its problems |
"""

import json
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from qproxip.learning.samples import Sample
from qproxip_services.limits import Limits
from qproxip_services.stores import records
from qproxip_services.stores.records import Recorded
from qproxip_services.stores.tables import Tables, nanoseconds_of, prune, seconds_of, size_of, stamp

_OWN_TABLES = ("samples", "bases", "steps")
_MOST_POINTS = 500
# A base takes its changes with it when it expires. So it serves new problems for only this share of
# its life. A family has at most so many that do, which serves as many models of its shape.
_BASE_YOUTH, _MOST_YOUNG_BASES = 0.1, 4
# A problem that has waited this long is not written, so a deletion need be remembered no longer.
_LONGEST_WAIT_SECONDS = 3600
# When families are ranked by their problems over their idle time, this is added to the latter.
_GRACE_SECONDS = 60


@dataclass(frozen=True)
class Bounds:
    families: int
    samples: int
    bytes: int
    seconds: float

    @classmethod
    def of(cls, limits: Limits) -> Self:
        sizes = limits.max_families, limits.max_family_problems, limits.max_family_bytes
        return cls(*sizes, limits.family_keep_seconds)


class Point(NamedTuple):
    """Means over some requests."""

    nanoseconds: int
    requests: int
    factorizations: float
    seconds: float


def _base_of(key: str) -> str:
    return "-".join(key.split("-")[3:])


class Traffic:
    def __init__(self, tables: Tables, bounds: Bounds) -> None:
        self.tables, self.bounds = tables, bounds

    def families(self) -> dict[str, dict[str, Any]]:
        keys = self.tables.keys("families")
        found = zip(keys, self.tables.get("families", keys), strict=True)
        return {key: json.loads(value) for key, value in found if value}

    def deleted_at(self, family: str) -> int:
        """In nanoseconds, or 0."""
        return int(self.tables.get("deleted", [family])[0] or 0)

    def add(
        self, family: str, problems: Sequence[Recorded], point: Point, name: str | None = None
    ) -> None:
        """Problems that came before the family's deletion are not written, or not left."""
        oldest = max(self.deleted_at(family), time.time_ns() - 10**9 * _LONGEST_WAIT_SECONDS)
        if not (problems := [problem for problem in problems if problem.nanoseconds > oldest]):
            return
        samples, bases = self._encoded(family, problems)
        about = {"shape": problems[0].sample.shape, "seen": time.time(), "name": name}
        figures = json.dumps(point[1:]).encode()
        entries = {
            "families": {family: json.dumps(about).encode()},
            f"samples:{family}": samples,
            f"bases:{family}": bases,
            f"steps:{family}": {stamp(point.nanoseconds, len(figures)): figures},
            "progress": {},  # which lives as long as any family does
        }
        self.tables.put(entries, self.bounds.seconds)
        if not self.trim(family):
            self._remove(family)
        elif len(self.tables.keys("families")) > self.bounds.families:
            self.sweep(spared=family)

    def _encoded(
        self, family: str, problems: Sequence[Recorded]
    ) -> tuple[dict[str, bytes], dict[str, bytes]]:
        """The entries for the samples, and for any new bases."""
        youngest = time.time() - _BASE_YOUTH * self.bounds.seconds
        keys = [key for key in self.tables.keys(f"bases:{family}") if seconds_of(key) > youngest]
        bases, samples, new_bases = self._bases(family, keys), {}, {}
        for problem in problems:
            tries = ((key, records.encode_changes(problem, base)) for key, base in bases.items())
            base_key, value = next((found for found in tries if found[1]), ("", None))
            if value is None:
                value = records.encode_whole(problem)
            if not base_key and len(bases) < _MOST_YOUNG_BASES:
                base_key = stamp(problem.nanoseconds, len(value))
                bases[base_key], new_bases[base_key] = problem.sample, value
                value = records.encode_changes(problem, problem.sample) or b""
            samples[f"{stamp(problem.nanoseconds, len(value))}-{base_key}".rstrip("-")] = value
        return samples, new_bases

    def _bases(self, family: str, keys: Sequence[str]) -> dict[str, Sample]:
        found = zip(keys, self.tables.get(f"bases:{family}", keys), strict=True)
        return {key: records.decode(key, value, 0).sample for key, value in found if value}

    def trim(self, family: str) -> int:
        """Applies the limits and any deletion. Returns how many problems are left."""
        tables, bounds = self.tables, self.bounds
        oldest = max(time.time_ns() - 1e9 * bounds.seconds, self.deleted_at(family))
        points = prune(tables, f"steps:{family}", 2 * _MOST_POINTS, np.inf, oldest / 1e9)
        if len(points) > _MOST_POINTS:  # thinned, so that the plot still reaches far back
            tables.delete(f"steps:{family}", points[1 : _MOST_POINTS // 2 : 2])

        # Another process writes a base and its changes at once, so the bases are read on both
        # sides.
        earlier_bases, keys = tables.keys(f"bases:{family}"), self.keys(family)
        bases = {key for key in tables.keys(f"bases:{family}") if nanoseconds_of(key) > oldest}
        kept, used, total = set[str](), {""}, 0
        for key in reversed(keys):
            base = _base_of(key)
            if nanoseconds_of(key) <= oldest or (base and base not in bases):
                continue
            total += size_of(key) + (0 if base in used else size_of(base))
            if total > bounds.bytes or len(kept) == bounds.samples:
                break
            kept.add(key)
            used.add(base)
        tables.delete(f"samples:{family}", [key for key in keys if key not in kept])
        tables.delete(f"bases:{family}", [key for key in earlier_bases if key not in used])
        return len(kept)

    def sweep(self, spared: str = "") -> None:
        """Applies the limits. Families with the fewest problems for their idle time go first."""
        names, listed, now = self.tables.names(), self.families(), time.time()
        for kind, _, family in (name.partition(":") for name in names):
            if kind in _OWN_TABLES and family not in listed:
                self._remove(family)
        worth = {
            family: self.trim(family) / (max(now - about["seen"], 0) + _GRACE_SECONDS)
            for family, about in listed.items()
        }
        ranked = sorted(worth, key=lambda family: (family == spared, worth[family]))
        for position, family in enumerate(ranked):
            if worth[family] == 0 or position < len(ranked) - self.bounds.families:
                self._remove(family)
        forgotten = 1e9 * (now - 2 * _LONGEST_WAIT_SECONDS)
        deleted = self.tables.keys("deleted")
        self.tables.delete("deleted", [key for key in deleted if self.deleted_at(key) < forgotten])

    def delete(self, family: str) -> bool:
        """Returns whether there was anything to delete."""
        found = self.tables.get("families", [family])[0] is not None
        now = str(time.time_ns()).encode()
        self.tables.put({"deleted": {family: now}}, 2 * _LONGEST_WAIT_SECONDS)
        self._remove(family)
        return found

    def _remove(self, family: str) -> None:
        """The listing goes first, so whatever is written meanwhile is either listed or removed."""
        for table in ("families", "progress"):
            self.tables.delete(table, [family])
        for table in (f"{kind}:{family}" for kind in _OWN_TABLES):
            self.tables.delete(table, self.tables.keys(table))

    def keys(self, family: str) -> list[str]:
        """Of its problems, the oldest first."""
        return self.tables.keys(f"samples:{family}")

    def problems(self, family: str, keys: Sequence[str]) -> list[Recorded]:
        """Those that are still there. Each is labelled with its key."""
        bases = self._bases(family, sorted(set(map(_base_of, keys)) - {""}))
        found = zip(keys, self.tables.get(f"samples:{family}", keys), strict=True)
        return [
            records.decode(key, value, nanoseconds_of(key), bases.get(_base_of(key)))
            for key, value in found
            if value and _base_of(key) in ("", *bases)
        ]

    @staticmethod
    def bytes_of(keys: Sequence[str]) -> int:
        return sum(map(size_of, [*keys, *set(map(_base_of, keys)) - {""}]))

    def points(self, family: str) -> list[tuple[float, ...]]:
        """The time and the figures of each. Those of the second release have no seconds."""
        keys = self.tables.keys(f"steps:{family}")
        found = zip(keys, self.tables.get(f"steps:{family}", keys), strict=True)
        return [(seconds_of(key), *json.loads(value)) for key, value in found if value]

    def progress(self, family: str) -> dict[str, Any]:
        return dict(json.loads(self.tables.get("progress", [family])[0] or b"{}"))

    def save_progress(self, family: str, progress: dict[str, Any]) -> None:
        if self.tables.get("families", [family])[0] is not None:
            entry = {family: json.dumps(progress).encode()}
            self.tables.put({"progress": entry}, self.bounds.seconds)

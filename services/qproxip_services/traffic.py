"""A bounded, recent sample of each family of problems that a server has been sent.

The table `families` holds each family's shape and the time that it was last seen. `samples:FAMILY`
holds its problems, `steps:FAMILY` the points of its plot, and `progress` what the learner knows.
"""

import json
import time
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qproxip.learning.samples import Sample
from qproxip_services.tables import Tables, prune, seconds_of, size_of, stamp

FORMAT_VERSION = 1
_MOST_POINTS = 500


@dataclass(frozen=True)
class Bounds:
    families: int
    samples: int
    bytes: int
    seconds: float


class Recorded(NamedTuple):
    """A problem, with the tolerances that it was solved to and the time that it came."""

    sample: Sample
    tolerances: dict[str, Any]
    nanoseconds: int


def encode(recorded: Recorded) -> bytes:
    """A line of JSON, and then the bytes of the core's arrays, compressed together."""
    layout, pieces = list[Any](), list[bytes]()
    for part in recorded.sample.data:
        own = [*part[2:4], part[4].tobytes()] if isinstance(part, tuple) else [part.tobytes()]
        layout.append([list(part[:2]) if isinstance(part, tuple) else [], list(map(len, own))])
        pieces += own
    header = {"format_version": FORMAT_VERSION, "layout": layout, **recorded.tolerances}
    return zlib.compress(b"".join([json.dumps(header).encode(), b"\n", *pieces]), 1)


def decode(key: str, value: bytes) -> Recorded:
    line, _, rest = zlib.decompress(value).partition(b"\n")
    header, data, position = json.loads(line), list[Any](), 0
    if header.pop("format_version") != FORMAT_VERSION:
        raise ValueError("a recorded problem has a newer format; upgrade qproxip")
    for shape, sizes in header.pop("layout"):
        *indices, values = [rest[position : (position := position + size)] for size in sizes]
        data.append((*shape, *indices, np.frombuffer(values)) if shape else np.frombuffer(values))
    return Recorded(Sample(key, tuple(data)), header, int(1e9 * seconds_of(key)))


class Traffic:
    def __init__(self, tables: Tables, bounds: Bounds) -> None:
        self.tables, self.bounds = tables, bounds

    def families(self) -> dict[str, dict[str, Any]]:
        keys = self.tables.keys("families")
        found = zip(keys, self.tables.get("families", keys), strict=True)
        return {key: json.loads(value) for key, value in found if value}

    def add(self, family: str, problems: Sequence[Recorded]) -> None:
        about = {"shape": problems[0].sample.shape, "seen": time.time()}
        self.tables.put("families", {family: json.dumps(about).encode()})
        encoded = ((problem.nanoseconds, encode(problem)) for problem in problems)
        self.tables.put(f"samples:{family}", {stamp(at, len(v)): v for at, v in encoded})
        self.trim(family)
        if len(self.tables.keys("families")) > self.bounds.families:
            self.sweep()

    def add_point(self, family: str, requests: int, factorizations: float) -> None:
        point = json.dumps([requests, factorizations]).encode()
        self.tables.put(f"steps:{family}", {stamp(time.time_ns(), len(point)): point})

    def trim(self, family: str) -> int:
        """Returns how many problems are left."""
        bounds, oldest = self.bounds, time.time() - self.bounds.seconds
        points = prune(self.tables, f"steps:{family}", 2 * _MOST_POINTS, np.inf, oldest)
        if len(points) > _MOST_POINTS:  # thinned, so that the plot still reaches far back
            self.tables.delete(f"steps:{family}", points[1 : _MOST_POINTS // 2 : 2])
        return len(prune(self.tables, f"samples:{family}", bounds.samples, bounds.bytes, oldest))

    def sweep(self) -> None:
        """Applies the limits. Families with the fewest problems go first, the oldest of those."""
        ranked = sorted(
            (self.trim(key), about["seen"], key) for key, about in self.families().items()
        )
        for position, (count, _, family) in enumerate(ranked):
            if count == 0 or position < len(ranked) - self.bounds.families:
                self.delete(family)

    def delete(self, family: str) -> bool:
        """Returns whether there was anything to delete."""
        found = self.tables.get("families", [family])[0] is not None
        for table in (f"samples:{family}", f"steps:{family}"):
            self.tables.delete(table, self.tables.keys(table))
        for table in ("progress", "families"):
            self.tables.delete(table, [family])
        return found

    def keys(self, family: str) -> list[str]:
        """Of its problems, the oldest first."""
        return self.tables.keys(f"samples:{family}")

    def problems(self, family: str, keys: Sequence[str]) -> list[Recorded]:
        found = zip(keys, self.tables.get(f"samples:{family}", keys), strict=True)
        return [decode(key, value) for key, value in found if value]

    def summary(self, family: str) -> dict[str, Any]:
        keys, points = self.keys(family), self.tables.keys(f"steps:{family}")
        found = zip(points, self.tables.get(f"steps:{family}", points), strict=True)
        steps = [(seconds_of(key), *json.loads(value)) for key, value in found if value]
        return {"problems": len(keys), "bytes": sum(map(size_of, keys)), "steps": steps}

    def progress(self, family: str) -> dict[str, Any]:
        return dict(json.loads(self.tables.get("progress", [family])[0] or b"{}"))

    def save_progress(self, family: str, progress: dict[str, Any]) -> None:
        if self.tables.get("families", [family])[0] is not None:
            self.tables.put("progress", {family: json.dumps(progress).encode()})

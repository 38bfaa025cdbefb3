"""Problems that are stored once and then solved by their id.

The table `problems` holds each as gzipped JSON, so any process can answer. Each process keeps the
set-up of those that it has solved lately.
"""

import gzip
import json
import re
import threading
import time
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from qproxip import Problem, ServiceError
from qproxip._extension.hosting import Session
from qproxip.formats.request import FORMAT_VERSION, parse_request, problem_to_json
from qproxip.problem import PARTS
from qproxip.rows import Rows
from qproxip_services.tables import Tables, prune, seconds_of, stamp
from qproxip_serving import solving
from qproxip_serving.intake import Order
from qproxip_serving.limits import Limits
from qproxip_serving.refusals import Refusal, too_large

_TABLE = "problems"
# Another process may delete a problem, so a cached one is looked up again after this long.
_TRUSTED_SECONDS = 10.0
# What a set-up holds beside its factor, for each row and entry of the data.
_BYTES_PER_ENTRY = 300


@dataclass
class Loaded:
    problem: Problem
    confirmed: float
    session: Session | None = None
    replaced: set[str] = field(default_factory=set)  # the parts that the last request gave

    def size(self) -> float:
        p = self.problem
        entries = p.P.nnz + p.G.nnz + p.A.nnz + p.q.size + p.h.size + p.b.size
        return float(
            _BYTES_PER_ENTRY * entries + (self.session.factor_bytes if self.session else 0)
        )


class StoredProblems:
    def __init__(self, tables: Tables, limits: Limits) -> None:
        self.tables, self.limits = tables, limits
        self._cache: OrderedDict[str, tuple[Loaded, float]] = OrderedDict()
        self._lock = threading.Lock()

    def add(self, problem: Problem) -> str:
        rows = problem.rows and [kind.tolist() for kind in vars(problem.rows).values()]
        record = {
            "format_version": FORMAT_VERSION,
            "problem": problem_to_json(problem),
            "rows": rows,
            "warnings": problem.warnings,
        }
        packed = gzip.compress(json.dumps(record).encode(), 1)
        if len(packed) > self.limits.max_stored_bytes:
            raise too_large("the problem", "max_stored_bytes", self.limits.max_stored_bytes)
        self.tables.put(_TABLE, {(key := stamp(time.time_ns(), len(packed))): packed})
        self.sweep()
        return key

    def sweep(self) -> None:
        limits, oldest = self.limits, time.time() - self.limits.stored_keep_seconds
        prune(self.tables, _TABLE, limits.max_stored, limits.max_stored_bytes, oldest)

    def delete(self, key: str) -> None:
        self._fetch(key)
        self.tables.delete(_TABLE, [key])
        with self._lock:
            self._cache.pop(key, None)

    def _fetch(self, key: str) -> bytes:
        if re.fullmatch("[0-9a-f]{16}-[0-9a-f]{1,16}-[0-9a-f]{16}", key):
            is_fresh = time.time() - seconds_of(key) < self.limits.stored_keep_seconds
            if is_fresh and (packed := self.tables.get(_TABLE, [key])[0]):
                return packed
        raise Refusal(
            404, "unknown_problem", f"no problem {key!r:.60} is stored; it may have expired"
        )

    def _load(self, key: str) -> Loaded:
        with self._lock:
            loaded = self._cache.pop(key, (None,))[0]
        if loaded is None:
            record = json.loads(gzip.decompress(self._fetch(key)))
            rows = record["rows"] and Rows(*(np.array(kind, bool) for kind in record["rows"]))
            problem = parse_request(record["problem"]).problem.checked()
            return Loaded(
                replace(problem, rows=rows, warnings=tuple(record["warnings"])), time.monotonic()
            )
        if time.monotonic() - loaded.confirmed > _TRUSTED_SECONDS:
            # Through an outage of the store, what is cached goes on being solved.
            with suppress(ServiceError):
                self._fetch(key)
            loaded.confirmed = time.monotonic()
        return loaded

    @contextmanager
    def opened(self, key: str, order: Order) -> Iterator[tuple[Session, Problem]]:
        """A session that holds the stored problem with the order's parts, and is this thread's."""
        loaded, settings = self._load(key), solving.capped(order.request.settings, self.limits)
        try:
            if loaded.session is None or loaded.session.settings != settings:
                loaded.session, loaded.replaced = Session(loaded.problem, settings), set()
            given: dict[str, Any] = {name: getattr(order.request.problem, name) for name in PARTS}
            given = {name: part for name, part in given.items() if part is not None}
            restored = {name: getattr(loaded.problem, name) for name in loaded.replaced}
            loaded.session.update(**restored | given)
            loaded.replaced = set(given)
            yield loaded.session, loaded.problem
        finally:
            with self._lock:
                self._cache[key] = loaded, loaded.size()
                while sum(size for _, size in self._cache.values()) > self.limits.max_cached_bytes:
                    self._cache.popitem(last=False)

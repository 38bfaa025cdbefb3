"""Problems that are stored once and then solved by their id.

The table `problems` holds each as gzipped JSON, so any process can answer. Format 2 adds the
options that it was stored with. Each process keeps those that it has solved lately.
"""

import gzip
import json
import re
import threading
import time
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from qproxip import Problem, ServiceError
from qproxip.formats.request import parse_request, problem_to_json
from qproxip.rows import Rows
from qproxip_services.tables import Tables, prune, seconds_of, stamp
from qproxip_serving.limits import Limits
from qproxip_serving.loaded import Loaded
from qproxip_serving.refusals import Refusal, too_large

_TABLE, _FORMAT_VERSION = "problems", 2
# Another process may delete a problem, so a cached one is looked up again after this long.
_TRUSTED_SECONDS = 10.0


class StoredProblems:
    def __init__(self, tables: Tables, limits: Limits) -> None:
        self.tables, self.limits = tables, limits
        self._cache: OrderedDict[str, tuple[Loaded, float]] = OrderedDict()  # with their sizes
        self._loading: WeakValueDictionary[str, threading.Lock] = WeakValueDictionary()
        self._lock = threading.Lock()

    def add(self, problem: Problem, options: dict[str, Any]) -> str:
        rows = problem.rows and [kind.tolist() for kind in vars(problem.rows).values()]
        record = {
            "format_version": _FORMAT_VERSION,
            "problem": problem_to_json(problem),
            "rows": rows,
            "warnings": problem.warnings,
            "options": options,
        }
        packed = gzip.compress(json.dumps(record).encode(), 1)
        if len(packed) > self.limits.max_stored_bytes:
            raise too_large("the problem", "max_stored_bytes", self.limits.max_stored_bytes)
        key = stamp(time.time_ns(), len(packed))
        self.tables.put({_TABLE: {key: packed}}, self.limits.stored_keep_seconds)
        self.sweep()
        return key

    def sweep(self) -> None:
        limits, oldest = self.limits, time.time() - self.limits.stored_keep_seconds
        kept = prune(self.tables, _TABLE, limits.max_stored, limits.max_stored_bytes, oldest)
        with self._lock:
            for key in self._cache.keys() - set(kept):
                del self._cache[key]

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
        with self._lock:
            self._cache.pop(key, None)
        raise Refusal(
            404, "unknown_problem", f"no problem {key!r:.60} is stored; it may have expired"
        )

    def _read(self, key: str) -> Loaded:
        record = json.loads(gzip.decompress(self._fetch(key)))
        if record["format_version"] > _FORMAT_VERSION:
            raise ServiceError("a newer release stored this problem; upgrade this server")
        rows = record["rows"] and Rows(*(np.array(kind, bool) for kind in record["rows"]))
        problem = parse_request(record["problem"]).problem.checked()
        problem = replace(problem, rows=rows, warnings=tuple(record["warnings"]))
        return Loaded(problem, record.get("options", {}), self.limits.solver_threads)

    def _load(self, key: str) -> Loaded:
        with self._lock:
            loading = self._loading.setdefault(key, threading.Lock())
        with loading:
            if (loaded := self._cache.get(key, (None,))[0]) is None:
                loaded = self._read(key)
                with self._lock:
                    self._cache[key] = loaded, 0.0
        if time.monotonic() - loaded.confirmed > _TRUSTED_SECONDS:
            loaded.confirmed = time.monotonic()
            # Through an outage of the store, what is cached goes on being solved.
            with suppress(ServiceError):
                self._fetch(key)
        return loaded

    @contextmanager
    def opened(self, key: str) -> Iterator[Loaded]:
        loaded = self._load(key)
        try:
            yield loaded
        finally:
            with self._lock:
                if self._cache.pop(key, None):
                    self._cache[key] = loaded, loaded.size()
                while sum(size for _, size in self._cache.values()) > self.limits.max_cached_bytes:
                    self._cache.popitem(last=False)

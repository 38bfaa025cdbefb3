"""Problems that are stored once and then solved by their id.

The table `problems` holds each as gzipped JSON, so any process can answer. Format 2 adds the
options that it was stored with. One that came as .npz stays so, in the folder stored-ID of the
store of files, and the table `problem-files` describes it. Each process keeps those that it has
solved lately.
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
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np

from qproxip import Problem, ServiceError
from qproxip.formats.request import parse_request, problem_to_json
from qproxip.formats.transport.problems import Outline
from qproxip.rows import Rows
from qproxip_services.files import Files, discard, keep
from qproxip_services.tables import Tables, prune, seconds_of, size_of, stamp
from qproxip_serving.bodies import Spooled, expect_to_hold, expect_to_parse
from qproxip_serving.intake import Order, Upload, read_order, with_mirrored_P
from qproxip_serving.limits import Limits
from qproxip_serving.loaded import Loaded
from qproxip_serving.refusals import Refusal, too_large

_TABLE, _FORMAT_VERSION = "problems", 2
_TABLE_OF_FILES, _FILES_VERSION = "problem-files", 2
_FOLDER, _FILE = "stored-", "problem.npz"
_KEY = re.compile("[0-9a-f]{16}-[0-9a-f]{1,16}-[0-9a-f]{16}")
# A file is written before its entry. One that has none after this long never will.
_UNLISTED_SECONDS = 3600
# Another process may delete a problem, so a cached one is looked up again after this long.
_TRUSTED_SECONDS = 10.0


class StoredFile(NamedTuple):
    place: tuple[str, str]  # in the store of files
    outline: Outline
    maximize: bool
    options: dict[str, Any]
    is_mirrored: bool  # in format 1, P could be one triangle


def _require_known(record: dict[str, Any], version: int) -> None:
    if record["format_version"] > version:
        raise ServiceError("a newer release stored this problem; upgrade this server")


def _described(key: str, entry: bytes) -> StoredFile:
    record = json.loads(entry)
    _require_known(record, _FILES_VERSION)
    outline = Outline(**record["outline"])
    place, is_mirrored = (_FOLDER + key, _FILE), record["format_version"] == 1
    return StoredFile(place, outline, record["maximize"], record["options"], is_mirrored)


class StoredProblems:
    def __init__(self, tables: Tables, files: Files, limits: Limits) -> None:
        self.tables, self.files, self.limits = tables, files, limits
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

    def add_file(self, body: Spooled, outline: Outline, order: Order) -> str:
        if body.size > (most := self.limits.max_stored_npz_bytes):
            raise too_large("the problem", "max_stored_npz_bytes", most)
        key = stamp(time.time_ns(), body.size)
        keep(self.files, _FOLDER + key, _FILE, body.file)
        record = {
            "format_version": _FILES_VERSION,
            "outline": outline._asdict(),
            "maximize": order.request.problem.maximize,
            "options": order.options,
        }
        entry = {key: json.dumps(record).encode()}
        self.tables.put({_TABLE_OF_FILES: entry}, self.limits.stored_keep_seconds)
        self.sweep()
        return key

    def sweep(self) -> None:
        limits, oldest = self.limits, time.time() - self.limits.stored_keep_seconds
        listed = self.tables.keys(_TABLE_OF_FILES)
        kept = prune(self.tables, _TABLE, limits.max_stored, limits.max_stored_bytes, oldest)
        kept += prune(
            self.tables, _TABLE_OF_FILES, limits.max_stored, limits.max_stored_npz_bytes, oldest
        )
        with self._lock:
            for key in self._cache.keys() - set(kept):
                del self._cache[key]
        for key in set(listed) - set(kept):
            discard(self.files, _FOLDER + key)

    def remove_leftovers(self) -> None:
        """The files whose entries a crash, or Redis's own expiry, has taken."""
        listed = set(self.tables.keys(_TABLE_OF_FILES))
        oldest = time.time() - min(_UNLISTED_SECONDS, self.limits.stored_keep_seconds)
        for folder in self.files.folders():
            key = folder.removeprefix(_FOLDER)
            if _KEY.fullmatch(key) and key not in listed and seconds_of(key) < oldest:
                discard(self.files, folder)

    def delete(self, key: str) -> None:
        table, _ = self._fetch(key)
        self.files.delete(_FOLDER + key)
        self.tables.delete(table, [key])
        with self._lock:
            self._cache.pop(key, None)

    def _fetch(self, key: str) -> tuple[str, bytes]:
        """Its table and its entry."""
        if _KEY.fullmatch(key) and time.time() - seconds_of(key) < self.limits.stored_keep_seconds:
            for table in (_TABLE, _TABLE_OF_FILES):
                if entry := self.tables.get(table, [key])[0]:
                    return table, entry
        with self._lock:
            self._cache.pop(key, None)
        raise Refusal(
            404, "unknown_problem", f"no problem {key!r:.60} is stored; it may have expired"
        )

    def file_of(self, key: str) -> StoredFile | None:
        """None for one that is stored as JSON."""
        table, entry = self._fetch(key)
        return _described(key, entry) if table == _TABLE_OF_FILES else None

    def _read_file(self, key: str, stored: StoredFile) -> Loaded:
        """This process solves only what a request to /solve could have held."""
        limits = self.limits
        if size_of(key) > limits.max_unpacked_bytes:
            raise too_large("the stored problem", "max_unpacked_bytes", limits.max_unpacked_bytes)
        upload = Upload(b"".join(self.files.read(*stored.place)))
        order = read_order(upload, limits)
        problem = (
            with_mirrored_P(order) if stored.is_mirrored else order
        ).request.problem.checked()
        return Loaded(problem, stored.options, limits.solver_threads)

    def _read(self, key: str) -> Loaded:
        table, entry = self._fetch(key)
        if table == _TABLE_OF_FILES:
            return self._read_file(key, _described(key, entry))
        expect_to_parse(text := gzip.decompress(entry))
        record = json.loads(text)
        _require_known(record, _FORMAT_VERSION)
        rows = record["rows"] and Rows(*(np.array(kind, bool) for kind in record["rows"]))
        problem = parse_request(record["problem"]).problem.checked()
        problem = replace(problem, rows=rows, warnings=tuple(record["warnings"]))
        expect_to_hold(text)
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

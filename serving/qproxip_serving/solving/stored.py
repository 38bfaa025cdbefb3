"""Problems that are stored once and then solved by their id.

Each is an .npz file in the folder stored-ID of the store of files, so any process can answer. A
table describes it: `problem-files` if it came as arrays, and otherwise `problem-texts`, since each
has its own limit. Each process keeps those that it has solved lately.
"""

import json
import os
import re
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO, Any, NamedTuple
from weakref import WeakValueDictionary

from cachetools import LRUCache

from qproxip import Problem, ServiceError
from qproxip.formats.transport.archive import Archive
from qproxip.formats.transport.problems import Outline, ProblemFile, write_problem
from qproxip_services.limits import Limits
from qproxip_services.stores.files import Files, discard, keep, on_disk, scratch_file
from qproxip_services.stores.files.in_redis import InRedis
from qproxip_services.stores.tables import Tables, prune, seconds_of, size_of, stamp
from qproxip_serving.api.intake import Order, Upload, read_order, with_mirrored_P
from qproxip_serving.api.refusals import Refusal, too_large
from qproxip_serving.solving.loaded import Loaded

_AS_TEXT, _AS_ARRAYS = "problem-texts", "problem-files"
_LIMITS = {_AS_TEXT: "max_stored_bytes", _AS_ARRAYS: "max_stored_npz_bytes"}
_FORMAT_VERSION = 2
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


def _described(key: str, entry: bytes) -> StoredFile:
    record = json.loads(entry)
    if record["format_version"] > _FORMAT_VERSION:
        raise ServiceError("a newer release stored this problem; upgrade this server")
    outline = Outline(**record["outline"])
    place, is_mirrored = (_FOLDER + key, _FILE), record["format_version"] == 1
    return StoredFile(place, outline, record["maximize"], record["options"], is_mirrored)


class StoredProblems:
    def __init__(self, tables: Tables, files: Files, limits: Limits) -> None:
        self.tables, self.files, self.limits = tables, files, limits
        self._cache = LRUCache[str, Loaded](limits.max_cached_bytes, Loaded.size)
        self._loading: WeakValueDictionary[str, threading.Lock] = WeakValueDictionary()
        self._lock = threading.Lock()

    def add(self, problem: Problem, options: dict[str, Any], key: str | None = None) -> str:
        with scratch_file() as file:
            with on_disk():
                write_problem(file, problem, {})
            outline = ProblemFile(Archive(file)).verified(None)
            return self._add(_AS_TEXT, file, outline, problem.maximize, options, key)

    def add_file(self, file: IO[bytes], outline: Outline, order: Order) -> str:
        return self._add(_AS_ARRAYS, file, outline, order.request.problem.maximize, order.options)

    def _add(
        self,
        table: str,
        file: IO[bytes],
        outline: Outline,
        maximize: bool,
        options: dict[str, Any],
        key: str | None = None,
    ) -> str:
        """One that has its key already was accepted earlier."""
        size, most = file.seek(0, os.SEEK_END), getattr(self.limits, _LIMITS[table])
        if size > most and key is None:
            raise too_large("the problem", _LIMITS[table], most)
        key = key or stamp(time.time_ns(), size)
        keep(self.files, _FOLDER + key, _FILE, file)
        if isinstance(self.files, InRedis):
            self.files.expire(_FOLDER + key, self.limits.stored_keep_seconds)
        record = {"format_version": _FORMAT_VERSION, "outline": outline._asdict()}
        entry = json.dumps(record | {"maximize": maximize, "options": options}).encode()
        self.tables.put({table: {key: entry}}, self.limits.stored_keep_seconds)
        self.sweep()
        return key

    def _listed(self) -> set[str]:
        return {key for table in _LIMITS for key in self.tables.keys(table)}

    def sweep(self) -> None:
        limits, oldest = self.limits, time.time() - self.limits.stored_keep_seconds
        listed, kept = self._listed(), set[str]()
        for table, limit in _LIMITS.items():
            kept.update(
                prune(self.tables, table, limits.max_stored, getattr(limits, limit), oldest)
            )
        with self._lock:
            for key in self._cache.keys() - kept:
                del self._cache[key]
        for key in listed - kept:
            discard(self.files, _FOLDER + key)

    def remove_leftovers(self) -> None:
        """The files whose entries a crash, or Redis's own expiry, has taken."""
        listed = self._listed()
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
            for table in _LIMITS:
                if entry := self.tables.get(table, [key])[0]:
                    return table, entry
        with self._lock:
            self._cache.pop(key, None)
        raise Refusal(
            404, "unknown_problem", f"no problem {key!r:.60} is stored; it may have expired"
        )

    def file_of(self, key: str) -> StoredFile:
        return _described(key, self._fetch(key)[1])

    def _read(self, key: str) -> Loaded:
        """This process solves only what a request to /solve could have held."""
        limits, (table, entry) = self.limits, self._fetch(key)
        if table == _AS_TEXT:  # it did come in such a request, and may be larger as arrays
            limits = limits.model_copy(update={"max_unpacked_bytes": limits.max_job_bytes})
        if size_of(key) > limits.max_unpacked_bytes:
            raise too_large("the stored problem", "max_unpacked_bytes", limits.max_unpacked_bytes)
        stored = _described(key, entry)
        order = read_order(Upload(b"".join(self.files.read(*stored.place))), limits)
        order = with_mirrored_P(order) if stored.is_mirrored else order
        return Loaded(order.request.problem.checked(), stored.options, limits.solver_threads)

    def _load(self, key: str) -> Loaded:
        with self._lock:
            loading = self._loading.setdefault(key, threading.Lock())
        with loading:
            with self._lock:
                loaded = self._cache.get(key)
            if loaded is None:
                loaded = self._read(key)
                with self._lock:
                    self._remember(key, loaded)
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
                    self._remember(key, loaded)

    def _remember(self, key: str, loaded: Loaded) -> None:
        with suppress(ValueError):  # it is larger than the whole cache
            self._cache[key] = loaded

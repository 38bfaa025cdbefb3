"""The jobs' records, in the order of their arrival: in Redis if there is one, else in SQLite.

A record is text to this module, and is changed only by a caller who has seen its latest value. So
`queue` states the rules once, for both stores.
"""

import sqlite3
from collections.abc import Mapping
from contextlib import AbstractContextManager
from typing import Any, NamedTuple, Protocol

from qproxip_services.config import home
from qproxip_services.stores.redis_client import (
    connect,
    reaching_redis,
    redis_url,
    require_no_eviction,
    rewrite_history,
)
from qproxip_services.stores.sqlite_file import transaction

Increments = Mapping[str, float]


class Entry(NamedTuple):
    text: str
    expires: float | None  # in seconds since 1970, or infinite, once its job has ended


class JobRecords(Protocol):
    def add(self, job: str, entry: Entry, most_open: int, counts: Increments) -> bool:
        """False if so many jobs are open. A job that is there already stays as it is."""

    def get(self, job: str) -> str | None: ...

    def swap(self, job: str, seen: str, entry: Entry, counts: Increments) -> bool:
        """False, with nothing changed, unless its text is still the one that was seen."""

    def remove(self, job: str) -> None: ...

    def open(self) -> list[str]:
        """Those that have not ended, oldest first."""

    def page(self, before: int, most: int) -> list[tuple[int, str]]:
        """The latest of those whose number is below `before`, newest first."""

    def expired(self, now: float) -> list[str]:
        """The jobs' ids."""

    def counts(self) -> dict[str, float]: ...

    def require_safe(self) -> None:
        """Raises if the store is set up to lose what it holds."""

    def forget_deleted(self) -> None:
        """Has the store drop any copies that it keeps of what was deleted."""


def open_records() -> JobRecords:
    return _Redis(url) if (url := redis_url()) else _Sqlite()


# The v2 is the version of the layout. The counts are laid out as they were in the first.
_TEXTS = "qproxip:v2:jobs"
_ALL, _OPEN, _ENDED = (f"qproxip:v2:jobs-{which}" for which in ("all", "open", "ended"))
_NUMBER = "qproxip:v2:jobs-number"
_COUNTS = "qproxip:v1:job-counts"
_KEYS = (_TEXTS, _ALL, _OPEN, _ENDED, _NUMBER, _COUNTS)
_NAMES = """
local texts, all, open, ended, number, counts = unpack(KEYS)
local job, condition, text, expires = unpack(ARGV)
"""
_WRITE = """
redis.call('HSET', texts, job, text)
if expires ~= '' then
    redis.call('ZREM', open, job)
    redis.call('ZADD', ended, expires, job)
end
for i = 5, #ARGV, 2 do redis.call('HINCRBYFLOAT', counts, ARGV[i], ARGV[i + 1]) end
return 1
"""
_ADD = f"""{_NAMES}
if redis.call('HEXISTS', texts, job) == 1 then return 1 end
if redis.call('ZCARD', open) >= tonumber(condition) then return 0 end
local own = redis.call('INCR', number)
redis.call('ZADD', all, own, job)
redis.call('ZADD', open, own, job)
{_WRITE}"""
# These empty the queue, so they run even when Redis is at its memory limit.
_SWAP = f"""#!lua flags=allow-oom
{_NAMES}
if redis.call('HGET', texts, job) ~= condition then return 0 end
{_WRITE}"""
_REMOVE = f"""#!lua flags=allow-oom
{_NAMES}
redis.call('HDEL', texts, job)
for _, set in ipairs({{all, open, ended}}) do redis.call('ZREM', set, job) end
"""


class _Redis:
    def __init__(self, url: str) -> None:
        self._redis: Any = connect(url)

    def _write(
        self, script: str, job: str, condition: Any, entry: Entry, counts: Increments
    ) -> bool:
        expires = "" if entry.expires is None else entry.expires
        increments = [part for pair in counts.items() for part in pair]
        arguments = job, condition, entry.text, expires, *increments
        with reaching_redis():
            return bool(self._redis.eval(script, len(_KEYS), *_KEYS, *arguments))

    def _texts(self, jobs: list[bytes]) -> list[bytes | None]:
        """None for one that was removed meanwhile."""
        return list(self._redis.hmget(_TEXTS, jobs)) if jobs else []

    def add(self, job: str, entry: Entry, most_open: int, counts: Increments) -> bool:
        return self._write(_ADD, job, most_open, entry, counts)

    def get(self, job: str) -> str | None:
        with reaching_redis():
            text = self._redis.hget(_TEXTS, job)
        return None if text is None else str(text.decode())

    def swap(self, job: str, seen: str, entry: Entry, counts: Increments) -> bool:
        return self._write(_SWAP, job, seen, entry, counts)

    def remove(self, job: str) -> None:
        with reaching_redis():
            self._redis.eval(_REMOVE, len(_KEYS), *_KEYS, job)

    def open(self) -> list[str]:
        with reaching_redis():
            return [text.decode() for text in self._texts(self._redis.zrange(_OPEN, 0, -1)) if text]

    def page(self, before: int, most: int) -> list[tuple[int, str]]:
        with reaching_redis():
            found = self._redis.zrevrangebyscore(_ALL, f"({before}", 0, 0, most, withscores=True)
            texts = self._texts([job for job, _ in found])
        numbered = zip((int(number) for _, number in found), texts, strict=True)
        return [(number, text.decode()) for number, text in numbered if text]

    def expired(self, now: float) -> list[str]:
        with reaching_redis():
            return [job.decode() for job in self._redis.zrangebyscore(_ENDED, 0, now)]

    def counts(self) -> dict[str, float]:
        with reaching_redis():
            return {name.decode(): float(n) for name, n in self._redis.hgetall(_COUNTS).items()}

    def require_safe(self) -> None:
        require_no_eviction(self._redis)

    def forget_deleted(self) -> None:
        rewrite_history(self._redis)


_FILE = "jobs-v2.db"
_SCHEMA = """
CREATE TABLE IF NOT EXISTS jobs (
    number INTEGER PRIMARY KEY AUTOINCREMENT, id TEXT UNIQUE, text TEXT, expires REAL
);
CREATE INDEX IF NOT EXISTS by_expiry ON jobs (expires);
CREATE TABLE IF NOT EXISTS counts (name TEXT PRIMARY KEY, value REAL)
"""
_COUNT = """
INSERT INTO counts VALUES (?, ?) ON CONFLICT (name) DO UPDATE SET value = value + excluded.value
"""


class _Sqlite:
    def __init__(self) -> None:
        self._path = home() / _FILE

    def _open(self) -> AbstractContextManager[sqlite3.Connection]:
        return transaction(self._path, _SCHEMA)

    def _rows(self, query: str, *values: Any) -> list[Any]:
        with self._open() as database:
            return database.execute(query, values).fetchall()

    def add(self, job: str, entry: Entry, most_open: int, counts: Increments) -> bool:
        with self._open() as database:
            database.execute("BEGIN IMMEDIATE")
            if database.execute("SELECT 1 FROM jobs WHERE id = ?", (job,)).fetchone():
                return True
            counted = database.execute("SELECT count(*) FROM jobs WHERE expires IS NULL")
            if counted.fetchone()[0] >= most_open:
                return False
            database.execute("INSERT INTO jobs VALUES (NULL, ?, ?, ?)", (job, *entry))
            database.executemany(_COUNT, counts.items())
            return True

    def get(self, job: str) -> str | None:
        return next(
            (text for (text,) in self._rows("SELECT text FROM jobs WHERE id = ?", job)), None
        )

    def swap(self, job: str, seen: str, entry: Entry, counts: Increments) -> bool:
        change = "UPDATE jobs SET text = ?, expires = ? WHERE id = ? AND text = ?"
        with self._open() as database:
            if not database.execute(change, (*entry, job, seen)).rowcount:
                return False
            database.executemany(_COUNT, counts.items())
            return True

    def remove(self, job: str) -> None:
        self._rows("DELETE FROM jobs WHERE id = ?", job)

    def open(self) -> list[str]:
        rows = self._rows("SELECT text FROM jobs WHERE expires IS NULL ORDER BY number")
        return [text for (text,) in rows]

    def page(self, before: int, most: int) -> list[tuple[int, str]]:
        query = "SELECT number, text FROM jobs WHERE number < ? ORDER BY number DESC LIMIT ?"
        return self._rows(query, before, most)

    def expired(self, now: float) -> list[str]:
        return [job for (job,) in self._rows("SELECT id FROM jobs WHERE expires <= ?", now)]

    def counts(self) -> dict[str, float]:
        return dict(self._rows("SELECT name, value FROM counts"))

    def require_safe(self) -> None:
        """It has no such settings."""

    def forget_deleted(self) -> None:
        """It overwrites what is deleted."""

"""Named tables of bytes that several processes share: in Redis if there is one, else in SQLite."""

import os
import sqlite3
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any, Protocol

from qproxip_services.config import home
from qproxip_services.stores.redis_client import connect, reaching_redis, redis_url, time_to_live
from qproxip_services.stores.sqlite_file import transaction

# The v1 in both is the version of the layout, which their users describe.
_PREFIX = "qproxip:v1:table:"
_FILE = "tables-v1.db"
_SCHEMA = (
    "CREATE TABLE IF NOT EXISTS entries (name TEXT, key TEXT, value BLOB, PRIMARY KEY (name, key))"
)

# The entries of each table.
Entries = Mapping[str, Mapping[str, bytes]]


class Tables(Protocol):
    def put(self, entries: Entries, seconds: float) -> None:
        """All or none. Redis drops each of these tables after `seconds` without another put."""

    def get(self, table: str, keys: Sequence[str]) -> list[bytes | None]: ...

    def keys(self, table: str) -> list[str]:
        """In order."""

    def names(self) -> list[str]:
        """Of the tables that hold anything."""

    def delete(self, table: str, keys: Sequence[str]) -> None: ...


def open_tables() -> Tables:
    return _Redis(url) if (url := redis_url()) else _Sqlite()


class _Redis:
    def __init__(self, url: str) -> None:
        self.redis: Any = connect(url)

    def put(self, entries: Entries, seconds: float) -> None:
        with reaching_redis(), self.redis.pipeline(transaction=True) as transaction:
            for table, own in entries.items():
                if own:
                    transaction.hset(_PREFIX + table, mapping=own)
                transaction.expire(_PREFIX + table, time_to_live(seconds))
            transaction.execute()

    def get(self, table: str, keys: Sequence[str]) -> list[bytes | None]:
        with reaching_redis():
            return list(self.redis.hmget(_PREFIX + table, keys)) if keys else []

    def keys(self, table: str) -> list[str]:
        with reaching_redis():
            return sorted(key.decode() for key in self.redis.hkeys(_PREFIX + table))

    def names(self) -> list[str]:
        with reaching_redis():
            found = self.redis.scan_iter(f"{_PREFIX}*", count=1000)
            return sorted({name.decode().removeprefix(_PREFIX) for name in found})

    def delete(self, table: str, keys: Sequence[str]) -> None:
        with reaching_redis():
            if keys:
                self.redis.hdel(_PREFIX + table, *keys)


class _Sqlite:
    def __init__(self) -> None:
        self.path = home() / _FILE

    def _open(self) -> AbstractContextManager[sqlite3.Connection]:
        return transaction(self.path, _SCHEMA)

    def put(self, entries: Entries, seconds: float) -> None:
        rows = ((table, *entry) for table, own in entries.items() for entry in own.items())
        with self._open() as database:
            database.executemany("INSERT OR REPLACE INTO entries VALUES (?, ?, ?)", rows)

    def get(self, table: str, keys: Sequence[str]) -> list[bytes | None]:
        query = "SELECT value FROM entries WHERE name = ? AND key = ?"
        with self._open() as database:
            rows = [database.execute(query, (table, key)).fetchone() for key in keys]
        return [row and row[0] for row in rows]

    def keys(self, table: str) -> list[str]:
        with self._open() as database:
            rows = database.execute("SELECT key FROM entries WHERE name = ? ORDER BY key", (table,))
            return [key for (key,) in rows]

    def names(self) -> list[str]:
        with self._open() as database:
            return [name for (name,) in database.execute("SELECT DISTINCT name FROM entries")]

    def delete(self, table: str, keys: Sequence[str]) -> None:
        if keys:
            with self._open() as database:
                rows = ((table, key) for key in keys)
                database.executemany("DELETE FROM entries WHERE name = ? AND key = ?", rows)


def stamp(nanoseconds: int, size: int) -> str:
    """A key that sorts by time and tells its value's size, so that pruning reads no value."""
    return f"{nanoseconds:016x}-{size:x}-{os.urandom(8).hex()}"


def nanoseconds_of(key: str) -> int:
    return int(key.partition("-")[0], 16)


def seconds_of(key: str) -> float:
    return nanoseconds_of(key) / 1e9


def size_of(key: str) -> int:
    return int(key.split("-")[1], 16)


def prune(tables: Tables, table: str, most: int, most_bytes: float, oldest: float) -> list[str]:
    """Deletes the oldest entries with stamps for keys, down to the limits. Returns those kept."""
    keys = tables.keys(table)
    first, total = len(keys), 0
    while first and len(keys) - first < most and seconds_of(keys[first - 1]) >= oldest:
        if (total := total + size_of(keys[first - 1])) > most_bytes:
            break
        first -= 1
    tables.delete(table, keys[:first])
    return keys[first:]

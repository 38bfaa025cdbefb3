"""The way to an embedded store."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from qproxip.errors import ServiceError


@contextmanager
def transaction(path: Path, schema: str) -> Iterator[sqlite3.Connection]:
    """`schema` sets up a new file, and must bear being run twice."""
    try:
        # Users' problems are for this user alone to read.
        if not path.exists():
            path.touch(0o600)
        with closing(sqlite3.connect(path, timeout=10)) as database, database:
            # What is deleted is overwritten, and its space given back.
            database.execute("PRAGMA secure_delete = ON")
            # A commit is the journal's deletion, which no lower setting syncs.
            database.execute("PRAGMA synchronous = EXTRA")
            if not database.execute("SELECT 1 FROM sqlite_master").fetchone():
                database.executescript(
                    f"PRAGMA auto_vacuum = FULL; BEGIN IMMEDIATE; {schema}; COMMIT"
                )
            yield database
    except (sqlite3.Error, OSError) as error:
        raise ServiceError(f"cannot use {path} ({error})") from None

"""Rewrites as arrays the problems that the table `problems` holds as gzipped JSON.

An entry of format 2 also holds the options that its problem was stored with.
"""

import gzip
import json
import logging
import math
import time
import zlib
from dataclasses import replace

import numpy as np

from qproxip.formats.request import parse_request
from qproxip.rows import Rows
from qproxip_services.limits import Limits
from qproxip_services.stores.files import open_files
from qproxip_services.stores.tables import open_tables, prune
from qproxip_serving.solving.stored import StoredProblems

_TABLE = "problems"


def _rewrite(key: str, entry: bytes, stored: StoredProblems) -> None:
    record = json.loads(gzip.decompress(entry))
    rows = record["rows"] and Rows(*(np.array(kind, bool) for kind in record["rows"]))
    problem = parse_request(record["problem"]).problem.checked()
    problem = replace(problem, rows=rows, warnings=tuple(record["warnings"]))
    stored.add(problem, record.get("options", {}), key)


def migrate(limits: Limits) -> None:
    """One that cannot be read stays as it is until it expires, and holds up no other."""
    tables = open_tables()
    stored = StoredProblems(tables, open_files(), limits)
    for key in prune(tables, _TABLE, 2**62, math.inf, time.time() - limits.stored_keep_seconds):
        try:
            if entry := tables.get(_TABLE, [key])[0]:
                _rewrite(key, entry, stored)
        except (ValueError, MemoryError, EOFError, gzip.BadGzipFile, zlib.error) as error:
            logging.getLogger("qproxip").warning("stored problem %s is unreadable: %s", key, error)
        else:
            tables.delete(_TABLE, [key])

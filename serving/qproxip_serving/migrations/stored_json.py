"""Rewrites as arrays the problems that the table `problems` holds as gzipped JSON.

An entry of format 2 also holds the options that its problem was stored with.
"""

import gzip
import json
from dataclasses import replace

import numpy as np

from qproxip.formats.request import parse_request
from qproxip.rows import Rows
from qproxip_services.limits import Limits
from qproxip_services.stores.files import open_files
from qproxip_services.stores.tables import open_tables
from qproxip_serving.solving.stored import StoredProblems

_TABLE = "problems"


def migrate(limits: Limits) -> None:
    tables = open_tables()
    stored = StoredProblems(tables, open_files(), limits)
    for key in tables.keys(_TABLE):
        if entry := tables.get(_TABLE, [key])[0]:
            record = json.loads(gzip.decompress(entry))
            rows = record["rows"] and Rows(*(np.array(kind, bool) for kind in record["rows"]))
            problem = parse_request(record["problem"]).problem.checked()
            problem = replace(problem, rows=rows, warnings=tuple(record["warnings"]))
            stored.add(problem, record.get("options", {}), key)
        tables.delete(_TABLE, [key])

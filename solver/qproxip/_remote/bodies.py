"""A request's body: JSON for a small problem, and otherwise arrays, which are far quicker."""

import gzip
import io
import json
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import IO, Any, NamedTuple

from qproxip._bridge import convert
from qproxip.formats.request import DETAILS, part_to_json
from qproxip.formats.transport import MEDIA_TYPE
from qproxip.formats.transport.problems import write_problem
from qproxip.problem import Problem, named_parts
from qproxip.result import Point
from qproxip.solver import start_parts

Start = dict[str, convert.Vector]
# From this many numbers on, arrays take less time than JSON does.
_LEAST_NUMBERS_AS_ARRAYS = 5000
# Names alone can make a small problem's text long.
_WORTH_COMPRESSING = 100_000
# A larger body or answer goes to the disk, so that it does not double the client's memory.
_MOST_HELD_BYTES = 1 << 25


class Body(NamedTuple):
    file: IO[bytes]
    headers: dict[str, str]

    @property
    def is_npz(self) -> bool:
        return self.headers["Content-Type"] == MEDIA_TYPE


def scratch_file() -> IO[bytes]:
    return tempfile.SpooledTemporaryFile(_MOST_HELD_BYTES)


def start_of(warm_start: Any) -> Start | None:
    if (start := start_parts(warm_start)) is None:
        return None
    named = zip(Point._fields, start, strict=True)
    return {n: convert.vector(part, f"warm_start.{n}") for n, part in named if part is not None}


def _as_json(problem: Problem, options: Mapping[str, Any], start: Start | None) -> Body:
    parts = named_parts(problem)
    document = {name: part_to_json(part) for name, part in parts.items() if part is not None}
    document |= {key: value for key in DETAILS if (value := getattr(problem, key))}
    if start:
        document["warm_start"] = {name: part.tolist() for name, part in start.items()}
    text = json.dumps(document | dict(options), separators=(",", ":")).encode()
    headers = {"Content-Type": "application/json"}
    if len(text) > _WORTH_COMPRESSING:
        text, headers["Content-Encoding"] = gzip.compress(text, 1), "gzip"
    return Body(io.BytesIO(text), headers)


@contextmanager
def body_of(
    problem: Problem, options: Mapping[str, Any], start: Start | None = None, whole: bool = False
) -> Iterator[Body]:
    """Of a checked problem, or of some of its parts. Only arrays hold the `whole` of one, with its
    reader's warnings and the way back to its file's rows.
    """
    parts = [*named_parts(problem).values(), *(start or {}).values()]
    # The size of a sparse matrix is the number of its entries.
    numbers = sum(part.size for part in parts if part is not None)
    if numbers < _LEAST_NUMBERS_AS_ARRAYS and not whole:
        yield _as_json(problem, options, start)
        return
    with scratch_file() as file:
        write_problem(file, problem if whole else replace(problem, warnings=()), options, start)
        yield Body(file, {"Content-Type": MEDIA_TYPE})

"""A new job's record, with what it is expected to need by the outline of its problem."""

import time

from qproxip._extension.allowance import guess_memory
from qproxip.formats.transport.problems import Outline
from qproxip_services.stores.queue import Job
from qproxip_serving.api.intake import Order
from qproxip_serving.solving.answering import NAMED_BYTES_PER_LINE

# A worker's process before it has read its problem, with the margin that the solver's guard keeps.
PROCESS_BYTES = 300e6
_ARRAY_BYTES_PER_ENTRY, _ARRAY_BYTES_PER_LINE = 16, 32
# Names take several times their text once they are Python's strings.
_BYTES_PER_NAME_BYTE = 10
_LONGEST_NAME = 200


def size_of(outline: Outline) -> dict[str, int]:
    rows = outline.equalities + outline.inequalities
    return {"variables": outline.variables, "rows": rows, "entries": sum(outline.entries.values())}


def least_memory(outline: Outline) -> float:
    """To hold the problem at all."""
    size = size_of(outline)
    lines = size["variables"] + size["rows"]
    arrays = _ARRAY_BYTES_PER_ENTRY * size["entries"] + _ARRAY_BYTES_PER_LINE * lines
    return PROCESS_BYTES + arrays + _BYTES_PER_NAME_BYTE * outline.details_bytes


def expected_memory(outline: Outline, named: bool) -> float:
    """A job whose factor turns out larger goes back to the queue with its true need."""
    size = size_of(outline)
    by_name = NAMED_BYTES_PER_LINE * (size["variables"] + size["rows"]) if named else 0
    return (
        least_memory(outline)
        + guess_memory(size["variables"], size["rows"], size["entries"])
        + by_name
    )


def answer_bytes(job: Job) -> int:
    """Those of x, z_box and the rows' multipliers."""
    return 8 * (2 * job.size["variables"] + job.size["rows"]) if job.size else 0


def new_job(job: str, order: Order, outline: Outline, maximize: bool) -> Job:
    threads = order.request.settings.get("threads")
    # JSON can hold half of a surrogate pair, which no text may.
    name = order.request.problem.name[:_LONGEST_NAME].encode(errors="replace").decode()
    return Job(
        id=job,
        name=name,
        size=size_of(outline),
        maximize=maximize,
        memory=expected_memory(outline, order.named),
        threads=None if threads is None else int(threads),
        submitted=time.time(),
    )

"""Accepts a job: checks its file without holding it, fixes its policy, and stores it."""

from dataclasses import replace
from typing import IO, NamedTuple

from qproxip import InvalidProblemError, ServiceError
from qproxip.formats.transport.problems import Outline
from qproxip_services.limits import Limits
from qproxip_services.stores.files import (
    StoreFullError,
    discard,
    keep,
    require_space,
)
from qproxip_services.stores.queue import Job, JobQueue
from qproxip_serving.api import intake
from qproxip_serving.api.intake import Order
from qproxip_serving.api.refusals import Refusal, too_large
from qproxip_serving.jobs import contents, sizes
from qproxip_serving.jobs.contents import Instructions
from qproxip_serving.solving.service import Service


def _require_room(queue: JobQueue, outline: Outline, limits: Limits) -> None:
    if 0 < limits.job_memory_bytes < sizes.least_memory(outline):
        raise too_large("the problem", "job_memory_bytes", limits.job_memory_bytes)
    if len(queue.open_jobs()) >= limits.max_jobs:
        raise _full(limits)


def _full(limits: Limits) -> Refusal:
    return Refusal(429, "overloaded", f"the queue already holds max_jobs = {limits.max_jobs}")


def _require_space(queue: JobQueue, record: Job) -> None:
    """For the answers of the jobs before it. Its own may wait until others have been removed."""
    require_space(queue.files, sum(map(sizes.answer_bytes, queue.open_jobs())))
    if (own := sizes.answer_bytes(record)) > queue.files.space().total:
        raise StoreFullError(f"the store of files is too small for an answer of {own} bytes")


class Given(NamedTuple):
    job: str
    body: IO[bytes]  # an .npz file
    query: dict[str, str]
    name: str  # which replaces the problem's own
    is_private: bool


def submit(given: Given, service: Service, queue: JobQueue) -> Job:
    """A job that is there already stays as it is."""
    job, body, query, name, is_private = given
    limits = service.limits
    if earlier := queue.get(job):
        return earlier
    queue.records.require_safe()
    file = intake.open_npz(body, limits, "max_job_bytes")
    options = intake.with_query(query, file.options)
    order = intake.order_without_numbers(options | ({"name": name} if name else {}), limits)
    stored = service.stored.file_of(order.stored) if order.stored else None
    if stored:
        order = intake.with_defaults(order, stored.options, limits)
    # No worker has a stored problem's earlier answers, so `previous` finds none.
    if not (stored and order.earlier == intake.PREVIOUS):
        _refuse_named_start(order)
    outline = file.verified(stored.outline if stored else None)
    _require_room(queue, outline, limits)
    family = service.families.key_of(outline, order.family)
    choice = service.policies.choose(order.request.policy, family)
    maximize = (stored or order.request.problem).maximize
    record = replace(sizes.new_job(job, order, outline, maximize), is_private=is_private)
    mirrored = (contents.STORED,) if stored and stored.is_mirrored else ()
    instructions = Instructions(order.options, choice, stored is not None, mirrored)
    try:
        keep(queue.files, job, contents.PROBLEM, body)
        queue.files.write(job, contents.INSTRUCTIONS, [instructions.to_bytes()])
        if stored:
            queue.files.copy(stored.place, (job, contents.STORED))
        _require_space(queue, record)
        if not queue.add(record, limits.max_jobs):
            raise _full(limits)
    except (ServiceError, Refusal):
        # The same request may have been sent twice at once, or the answer of `add` been lost.
        if queue.get(job) is None:
            discard(queue.files, job)
        raise
    return record


def _refuse_named_start(order: Order) -> None:
    if order.stored and order.earlier is not None:
        raise InvalidProblemError("a job's warm_start must be the answer itself, and not its id")
    intake.refuse_named_start(order)

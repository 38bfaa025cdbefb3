"""What the routes of jobs do."""

import asyncio
import hashlib
import json
import secrets
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import IO, Any, NamedTuple

from qproxip import ServiceError
from qproxip.formats.transport.archive import Archive
from qproxip_services.stores.files import MissingFileError, fetch, scratch_file
from qproxip_services.stores.queue import ID, Job, JobQueue
from qproxip_serving.api import metrics
from qproxip_serving.api.bodies import Spooled
from qproxip_serving.api.refusals import Refusal
from qproxip_serving.jobs import contents, submission
from qproxip_serving.jobs.conversion import Converter
from qproxip_serving.jobs.documents import for_others, job_document
from qproxip_serving.solving.service import Service

# Each holds a few megabytes while it is checked and stored.
_MOST_AT_ONCE = 4


def _unknown(job: str) -> Refusal:
    return Refusal(404, "unknown_job", f"there is no job {job!r:.40}, or it has expired")


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]


def _handle_of(key: str | None, file: IO[bytes], options: list[Any]) -> str:
    """A key alone names no job, so another sender's use of it reaches nothing of the first's."""
    if not key:
        return secrets.token_hex(16)
    text = json.dumps([key, *options], sort_keys=True)
    return _digest(text.encode() + Archive(file).fingerprint())


class Found(NamedTuple):
    """A job, with the id that it was asked for by.

    A private job is listed under the digest of the id that its sender got.
    """

    job: Job
    handle: str

    @property
    def may_read(self) -> bool:
        return not self.job.is_private or self.handle != self.job.id

    def readable(self) -> Job:
        if not self.may_read:
            raise Refusal(403, "private_job", "only the client that waits for this job may read it")
        return self.job


class Desk:
    def __init__(self, service: Service, is_open: bool) -> None:
        self._service, self._is_open = service, is_open
        self._queue = contents.open_queue(service.limits)
        self._converter = Converter(service.limits)
        self._turns = asyncio.Semaphore(_MOST_AT_ONCE)

    @property
    def queue(self) -> JobQueue:
        if not self._is_open:
            detail = "jobs are off: on a cluster, start the server with QPROXIP_REDIS_URL"
            raise Refusal(503, "jobs_off", detail)
        return self._queue

    def counts(self) -> metrics.Counts:
        with suppress(ServiceError, Refusal):
            return metrics.from_stored(self.queue.counts())
        return {}

    async def submit(self, body: Spooled, key: str | None, is_private: bool) -> dict[str, Any]:
        """A second request with the same `key` and the same problem gets the first one's job."""
        queue = self.queue
        query = dict(body.query)
        name = query.pop("name", "")
        with ExitStack() as stack:
            file = body.file
            if not body.is_npz:
                file = stack.enter_context(scratch_file())
                await self._converter.convert(replace(body, query=query), file)
                query = {}
            async with self._turns:
                handle = await asyncio.to_thread(_handle_of, key, file, [query, name, is_private])
                job = _digest(handle.encode()) if is_private else handle
                given = submission.Given(job, file, query, name, is_private)
                accepted = await asyncio.to_thread(submission.submit, given, self._service, queue)
        with suppress(ServiceError):
            return await asyncio.to_thread(self.describe, Found(accepted, handle))
        return job_document(accepted, None) | {"id": handle}

    def find(self, handle: str) -> Found:
        queue = self.queue
        if not ID.fullmatch(handle):
            raise _unknown(handle)
        if found := queue.get(handle):
            return Found(found, handle)
        if (found := queue.get(_digest(handle.encode()))) and found.is_private:
            return Found(found, handle)
        raise _unknown(handle)

    def _places(self, jobs: list[Job]) -> dict[str, int]:
        if all(job.state != "queued" for job in jobs):
            return {}
        waiting = (job for job in self.queue.open_jobs() if job.state == "queued")
        return {job.id: place for place, job in enumerate(waiting, 1)}

    def describe(self, found: Found) -> dict[str, Any]:
        job = found.job if found.may_read else for_others(found.job)
        return job_document(job, self._places([job]).get(job.id)) | {"id": found.handle}

    def page(self, before: int, most: int) -> dict[str, Any]:
        jobs, following = self.queue.page(before, most)
        places = self._places(jobs)
        listed = [job_document(for_others(j), places.get(j.id), with_gaps=False) for j in jobs]
        return {"jobs": listed, "next": following}

    def answer(self, found: Found) -> IO[bytes]:
        """As an .npz file, which the caller closes."""
        job = found.readable()
        if job.state != "done":
            raise Refusal(409, "no_answer", f"the job has no answer, since it is {job.state}")
        try:
            return fetch(self.queue.files, job.attempt_folder, contents.ANSWER)
        except MissingFileError:
            raise Refusal(404, "unknown_job", f"the answer of job {job.id} is gone") from None

    def mark_fetched(self, job: Job) -> None:
        """Where that fails, the job only stays for longer."""
        if job.expires is None:
            with suppress(ServiceError):
                self.queue.mark_fetched(job.id)

    def log(self, found: Found) -> bytes:
        """That of its latest attempt."""
        with suppress(MissingFileError):
            return b"".join(self.queue.files.read(found.readable().attempt_folder, contents.LOG))
        return b""

    def cancel(self, handle: str) -> Found:
        """One that has ended stays as it is."""
        cancelled = self.queue.cancel(self.find(handle).job.id)
        return Found(cancelled, handle) if cancelled else self.find(handle)

    def delete(self, handle: str, with_answer: bool) -> tuple[Found, IO[bytes] | None]:
        """Cancels one that is open, and removes one that has ended. Also gives its last answer."""
        if cancelled := self.queue.cancel(self.find(handle).job.id):
            return Found(cancelled, handle), None
        found, answer = self.find(handle), None
        if with_answer:
            with suppress(Refusal):
                answer = self.answer(found)
        self.queue.remove(found.job)
        return found, answer

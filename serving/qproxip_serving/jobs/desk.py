"""What the routes of jobs do."""

import asyncio
import hashlib
import secrets
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import IO, Any

from qproxip import ServiceError
from qproxip_services.files import MissingFileError, fetch, scratch_file
from qproxip_services.queue import ID, Job, JobQueue
from qproxip_serving import metrics
from qproxip_serving.bodies import Spooled
from qproxip_serving.jobs import contents, submission
from qproxip_serving.jobs.conversion import Converter
from qproxip_serving.jobs.documents import job_document
from qproxip_serving.jobs.first_layout import FirstLayout
from qproxip_serving.refusals import Refusal
from qproxip_serving.service import Service

# Each holds a few megabytes while it is checked and stored.
_MOST_AT_ONCE = 4


def _unknown(job: str) -> Refusal:
    return Refusal(404, "unknown_job", f"there is no job {job!r:.40}, or it has expired")


class Desk:
    def __init__(self, service: Service, is_open: bool) -> None:
        self._service, self._is_open = service, is_open
        self._queue = contents.open_queue(service.limits)
        self._first_layout = FirstLayout(self._queue, service.limits)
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

    async def submit(self, body: Spooled, key: str | None) -> dict[str, Any]:
        """A second request with the same `key` gets the first one's job."""
        queue = self.queue
        job = hashlib.sha256(key.encode()).hexdigest()[:32] if key else secrets.token_hex(16)
        if key and (earlier := await asyncio.to_thread(queue.get, job)):
            return await asyncio.to_thread(self.describe, earlier)
        query = dict(body.query)
        name = query.pop("name", "")
        with ExitStack() as stack:
            file = body.file
            if not body.is_npz:
                file = stack.enter_context(scratch_file())
                await self._converter.convert(replace(body, query=query), file)
                query = {}
            async with self._turns:
                accepted = await asyncio.to_thread(
                    submission.submit, job, file, query, name, self._service, queue
                )
        with suppress(ServiceError):
            return await asyncio.to_thread(self.describe, accepted)
        return job_document(accepted, None)

    def find(self, job: str) -> Job:
        queue = self.queue
        if not ID.fullmatch(job):
            raise _unknown(job)
        if (found := queue.get(job)) is None:
            self._first_layout.adopt(job)
        if (found := found or queue.get(job)) is None:
            raise _unknown(job)
        return found

    def _places(self, jobs: list[Job]) -> dict[str, int]:
        if all(job.state != "queued" for job in jobs):
            return {}
        waiting = (job for job in self.queue.open_jobs() if job.state == "queued")
        return {job.id: place for place, job in enumerate(waiting, 1)}

    def describe(self, job: Job) -> dict[str, Any]:
        return job_document(job, self._places([job]).get(job.id))

    def page(self, before: int, most: int) -> dict[str, Any]:
        jobs, following = self.queue.page(before, most)
        places = self._places(jobs)
        listed = [job_document(job, places.get(job.id), with_gaps=False) for job in jobs]
        return {"jobs": listed, "next": following}

    def answer(self, job: Job) -> IO[bytes]:
        """As an .npz file, which the caller closes."""
        if job.state != "done":
            raise Refusal(409, "no_answer", f"the job has no answer, since it is {job.state}")
        try:
            return fetch(self.queue.files, job.attempt_folder, contents.ANSWER)
        except MissingFileError:
            raise Refusal(404, "unknown_job", f"the answer of job {job.id} is gone") from None

    def log(self, job: Job) -> bytes:
        """That of its latest attempt."""
        with suppress(MissingFileError):
            return b"".join(self.queue.files.read(job.attempt_folder, contents.LOG))
        return b""

    def delete(self, job: str, with_answer: bool) -> tuple[Job, IO[bytes] | None]:
        """Cancels one that is open, and removes one that has ended. Also gives its last answer."""
        self.find(job)
        if cancelled := self.queue.cancel(job):
            return cancelled, None
        found, answer = self.find(job), None
        if with_answer:
            with suppress(Refusal):
                answer = self.answer(found)
        self.queue.remove(found)
        return found, answer

"""Jobs and their changes of state.

Each attempt at a job has a random mark, its holder, and may change the job only while the record
bears that mark. So a job ends once, however many workers believe that they have it.

A job's problem lies in the folder ID of the store of files, until the job ends. An attempt's log
and answer lie in the folder ID-HOLDER.
"""

import json
import math
import re
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

from qproxip.errors import ServiceError
from qproxip_services.stores.files import Files, discard
from qproxip_services.stores.job_records import Entry, Increments, JobRecords

FORMAT_VERSION = 3
State = Literal["queued", "running", "done", "failed", "cancelled"]
ID = re.compile("[0-9a-f]{32}")
_FOLDER = re.compile(f"({ID.pattern})(-[0-9a-f]+)?")
# A job's files are written before its record. Files that have none for this long never will.
_UNRECORDED_SECONDS = 900
# An expired job whose files cannot be deleted is tried again after this long.
_RETRY_SECONDS = 60


@dataclass(frozen=True, kw_only=True)
class Job:
    """Times are in seconds since 1970."""

    id: str
    name: str = ""
    size: dict[str, int] | None = None
    maximize: bool = False
    is_private: bool = False  # only its sender, who waits for it, may read it
    memory: float = 0.0  # the bytes that its process is expected to need
    threads: int | None = None  # as asked for
    state: State = "queued"
    attempts: int = 0
    submitted: float
    started: float | None = None
    ended: float | None = None
    expires: float | None = None  # none while its outcome has not been fetched
    holder: str = ""
    beats: int = 0  # which rise for as long as the holder lives
    progress: dict[str, Any] | None = None
    outcome: dict[str, Any] | None = None  # the answer's main figures, or the failure

    @property
    def is_open(self) -> bool:
        return self.state in ("queued", "running")

    @property
    def attempt_folder(self) -> str:
        return f"{self.id}-{self.holder}"

    def is_held_by(self, holder: str) -> bool:
        return self.state == "running" and self.holder == holder


def _entry(job: Job) -> Entry:
    expires = None if job.is_open else job.expires or math.inf
    return Entry(json.dumps({"format_version": FORMAT_VERSION, **vars(job)}), expires)


def _job(text: str) -> Job:
    record = json.loads(text)
    if (version := record.pop("format_version")) > FORMAT_VERSION:
        raise ServiceError("a newer release stored these jobs; upgrade this server")
    # Format 2 counted from a job's end, and did not know whether anyone had fetched it.
    if version == 2 and record["state"] != "cancelled":
        record["expires"] = None
    return Job(**record)


class JobQueue:
    """An ended job is kept until it is fetched, and then for `keep_seconds`.

    A change that is not allowed returns None.
    """

    def __init__(self, records: JobRecords, files: Files, keep_seconds: float) -> None:
        self.files = files
        self.records = records
        self._keep_seconds = keep_seconds
        self._unrecorded_since: dict[str, float] = {}
        self._retries: dict[str, float] = {}  # when each expired job is next tried

    def add(self, job: Job, most_open: int, is_new: bool = True) -> bool:
        """False if the queue is full. One that is not new has been counted before."""
        return self.records.add(job.id, _entry(job), most_open, {"queued": 1} if is_new else {})

    def get(self, job: str) -> Job | None:
        found = _job(text) if (text := self.records.get(job)) else None
        return found if found and _is_kept(found) else None

    def open_jobs(self) -> list[Job]:
        """Oldest first."""
        return [job for job in map(_job, self.records.open()) if job.is_open]

    def page(self, before: int, most: int) -> tuple[list[Job], int | None]:
        """Newest first. Also gives the next page's `before`, if there is one."""
        found = self.records.page(before, most + 1)
        jobs = [job for _, text in found[:most] if _is_kept(job := _job(text))]
        return jobs, found[most - 1][0] if len(found) > most else None

    def counts(self) -> dict[str, float]:
        """The jobs that were queued, those that ended in each state, and what `end` was given."""
        return self.records.counts()

    def _change(
        self, job: str, change: Callable[[Job], Job | None], counts: Increments | None = None
    ) -> Job | None:
        while text := self.records.get(job):
            before = _job(text)
            if (after := change(before)) is None:
                return None
            has_ended = before.is_open and not after.is_open
            ending = {after.state: 1, **(counts or {})} if has_ended else {}
            if self.records.swap(job, text, _entry(after), ending):
                self._delete_unused_files(before, after)
                return after
        return None

    def _change_held(
        self, job: str, holder: str, change: Callable[[Job], Job], counts: Increments | None = None
    ) -> Job | None:
        return self._change(job, lambda j: change(j) if j.is_held_by(holder) else None, counts)

    def _ended(self, job: Job, state: State, outcome: dict[str, Any] | None) -> Job:
        now = time.time()
        is_awaited = state != "cancelled" and not job.is_private
        expires = None if is_awaited else now + self._keep_seconds
        return replace(job, state=state, outcome=outcome, ended=now, expires=expires)

    def mark_fetched(self, job: str) -> None:
        def fetched(j: Job) -> Job | None:
            is_first = not j.is_open and j.expires is None
            return replace(j, expires=time.time() + self._keep_seconds) if is_first else None

        self._change(job, fetched)

    def start(self, job: str, holder: str) -> Job | None:
        def started(j: Job) -> Job | None:
            if j.state != "queued":
                return None
            return replace(
                j, state="running", holder=holder, attempts=j.attempts + 1, started=time.time()
            )

        return self._change(job, started)

    def renew(self, job: str, holder: str, **changes: Any) -> Job | None:
        return self._change_held(job, holder, lambda j: replace(j, beats=j.beats + 1, **changes))

    def end(
        self, job: str, holder: str, state: State, outcome: dict[str, Any], counts: Increments
    ) -> Job | None:
        return self._change_held(job, holder, lambda j: self._ended(j, state, outcome), counts)

    def release(self, job: str, holder: str, **changes: Any) -> Job | None:
        """It goes back to its place in the queue, and the attempt does not count."""
        return self._change_held(
            job, holder, lambda j: replace(_queued(j), attempts=j.attempts - 1, **changes)
        )

    def lose(self, job: str, holder: str, most_attempts: int) -> Job | None:
        def lost(j: Job) -> Job:
            if j.attempts < most_attempts:
                return _queued(j)
            detail = f"the job's worker was lost {j.attempts} times"
            return self._ended(j, "failed", {"error": "worker_lost", "detail": detail, "code": 500})

        return self._change_held(job, holder, lost)

    def cancel(self, job: str) -> Job | None:
        def cancelled(j: Job) -> Job | None:
            if not j.is_open:
                return None
            return self._ended(replace(j, holder="", progress=None), "cancelled", None)

        # Its caller is told if the problem could not be deleted.
        if found := self._change(job, cancelled):
            self.files.delete(job)
        return found

    def remove(self, job: Job) -> None:
        """Of one that has ended. Its files go first, so that none outlives its record."""
        for folder in (job.id, job.attempt_folder):
            self.files.delete(folder)
        self.records.remove(job.id)

    def _delete_unused_files(self, before: Job, after: Job) -> None:
        for folder in _folders(before) - _folders(after):
            discard(self.files, folder)

    def drop_attempt(self, job: str, holder: str) -> None:
        """Deletes what an attempt went on writing after it had lost the job."""
        if (found := self.get(job)) is None or found.holder != holder:
            discard(self.files, f"{job}-{holder}")

    def remove_expired(self) -> None:
        now = time.monotonic()
        self._retries = {job: when for job, when in self._retries.items() if when > now}
        for expired in set(self.records.expired(time.time())) - self._retries.keys():
            if not (text := self.records.get(expired)):
                continue
            if _is_kept(job := _job(text)):
                self.records.swap(expired, text, _entry(job), {})  # of format 2
            elif discard(self.files, job.id) & discard(self.files, job.attempt_folder):
                self.records.remove(expired)
            else:
                self._retries[expired] = now + _RETRY_SECONDS

    def remove_leftovers(self) -> None:
        """The files that a crash left behind."""
        now = time.monotonic()
        unrecorded = {}
        for folder in self.files.folders():
            if not (owner := _FOLDER.fullmatch(folder)):
                continue
            if text := self.records.get(owner[1]):
                is_unused = folder not in _folders(_job(text))
            else:
                unrecorded[folder] = self._unrecorded_since.get(folder, now)
                is_unused = now - unrecorded[folder] > _UNRECORDED_SECONDS
            if is_unused:
                discard(self.files, folder)
        self._unrecorded_since = unrecorded


def _is_kept(job: Job) -> bool:
    return job.expires is None or time.time() < job.expires


def _queued(job: Job) -> Job:
    return replace(job, state="queued", holder="", started=None, progress=None)


def _folders(job: Job) -> set[str]:
    """Those that it has use for."""
    folders = {job.id} if job.is_open else set()
    return folders | {job.attempt_folder} if job.holder else folders

"""Starts the jobs that wait, and puts back those whose workers were lost.

A dispatcher vouches for each of its workers for as long as that process lives, so a worker that is
deep in a long call never passes for lost. Several dispatchers may share a queue.
"""

import logging
import secrets
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import NamedTuple, Protocol

from qproxip import ServiceError
from qproxip_services.limits import Limits
from qproxip_services.stores.queue import Job
from qproxip_serving.jobs import contents, sizes
from qproxip_serving.jobs.worker import Grant

log = logging.getLogger("qproxip")

_PAUSE_SECONDS = 0.1
# However long the queue is, looking at it takes at most this share of the time.
_BUSY_SHARE = 0.05
_BEATS_PER_LEASE = 5
_EXPIRY_SECONDS, _TIDYING_SECONDS, _FORGETTING_SECONDS = 1.0, 10.0, 3600.0
# A worker that ends before it has begun is not replaced faster than this.
_RELAUNCH_SECONDS = 1.0
# A job may pass others if each of those that run needs this many times its memory.
_PASSING_RATIO = 10
# More threads than these gain little, and a job that asks for none must leave room for the next.
_MOST_UNASKED_THREADS = 4
# Below this many non-zeros, a second thread saves less than a tenth.
_LEAST_THREADED_ENTRIES = 100_000


class Running(NamedTuple):
    """A job that passed others has a core beyond those that are shared."""

    grant: Grant
    passed: bool


class Machine(NamedTuple):
    """The most that one job can have."""

    cores: int
    memory: float

    def grant(self, job: Job, spare_cores: float) -> Grant:
        """`spare_cores` are those that are free for each job that waits."""
        threads = job.threads or 1
        if job.threads is None and job.size and job.size["entries"] >= _LEAST_THREADED_ENTRIES:
            threads = max(int(min(spare_cores, self.cores / 2, _MOST_UNASKED_THREADS)), 1)
        own = min(threads, self.cores), min(job.memory, self.memory)
        return Grant(job.id, secrets.token_hex(8), *own, *self)


def may_pass(job: Job, running: Iterable[Running]) -> bool:
    """Whether it is small beside all those that took their turn. Memory stands in for time."""
    others = [each.grant.memory - sizes.PROCESS_BYTES for each in running if not each.passed]
    return bool(others) and _PASSING_RATIO * (job.memory - sizes.PROCESS_BYTES) <= min(others)


class Ending(NamedTuple):
    grant: Grant
    was_asked_to: bool = False  # as by a signal to the whole server


class Places(Protocol):
    """Where workers run."""

    def running(self) -> list[Running]: ...

    def launch(self, waiting: list[Job]) -> None:
        """Those of them that should start now."""

    def ended(self) -> list[Ending]:
        """Each is given once."""

    def kill(self, grant: Grant) -> None: ...


class Dispatcher:
    def __init__(self, places: Places, limits: Limits) -> None:
        self._places, self._limits = places, limits
        self._queue = contents.open_queue(limits)
        self._endings: list[Ending] = []  # which the queue has not been told of
        self._silent_since: dict[tuple[str, int], float] = {}  # by holder and beat
        self._not_before: dict[str, float] = {}
        self._due: dict[Callable[[], None], float] = {}

    def run(self, is_stopped_after: Callable[[float], bool]) -> None:
        """`is_stopped_after` waits for up to so many seconds."""
        pause, is_failing = 0.0, False
        try:
            while not is_stopped_after(pause):
                started = time.thread_time()
                try:
                    self._look()
                    is_failing = False
                except ServiceError as error:
                    if not is_failing:
                        log.warning("jobs wait for now: %s", error)
                    is_failing = True
                    # Nobody can renew a claim while the store is away, so that does not count.
                    self._silent_since.clear()
                pause = max((time.thread_time() - started) / _BUSY_SHARE, _PAUSE_SECONDS)
                pause = min(pause, self._limits.job_lease_seconds / _BEATS_PER_LEASE)
        finally:
            self._stop()

    def _every(self, seconds: float, chore: Callable[[], None]) -> None:
        if time.monotonic() >= self._due.get(chore, 0):
            self._due[chore] = time.monotonic() + seconds
            chore()

    def _look(self) -> None:
        self._settle_endings()
        self._every(self._limits.job_lease_seconds / _BEATS_PER_LEASE, self._vouch)
        jobs = {job.id: job for job in self._queue.open_jobs()}
        self._kill_unwanted(jobs)
        self._reclaim([job for job in jobs.values() if job.state == "running"])
        launched = {each.grant.job for each in self._places.running()}
        now = time.monotonic()
        self._not_before = {job: when for job, when in self._not_before.items() if when > now}
        held_back = launched | self._not_before.keys()
        if waiting := [j for j in jobs.values() if j.state == "queued" and j.id not in held_back]:
            self._places.launch(waiting)
        self._tidy()

    def _tidy(self) -> None:
        """A chore that fails holds up neither the others nor any job."""
        for seconds, chore in (
            (_EXPIRY_SECONDS, self._queue.remove_expired),
            (_TIDYING_SECONDS, self._queue.remove_leftovers),
            (_FORGETTING_SECONDS, self._queue.records.forget_deleted),
        ):
            try:
                self._every(seconds, chore)
            except ServiceError as error:
                log.warning("tidying waits for now: %s", error)

    def _settle_endings(self) -> None:
        self._endings += self._places.ended()
        while self._endings:
            grant, was_asked_to = self._endings[0]
            before = self._queue.get(grant.job)
            if before and before.state == "queued" and before.memory <= grant.memory:
                self._not_before[grant.job] = time.monotonic() + _RELAUNCH_SECONDS
            if was_asked_to:
                self._queue.release(grant.job, grant.holder)
            else:
                self._queue.lose(grant.job, grant.holder, self._limits.job_attempts)
            del self._endings[0]
            self._queue.drop_attempt(grant.job, grant.holder)

    def _vouch(self) -> None:
        for grant, _ in self._places.running():
            self._queue.renew(grant.job, grant.holder)

    def _kill_unwanted(self, open_jobs: dict[str, Job]) -> None:
        """A worker that has ended its job itself is left to tidy up."""
        for grant, _ in self._places.running():
            job = open_jobs.get(grant.job) or self._queue.get(grant.job)
            if job is None or (job.state != "queued" and job.holder != grant.holder):
                self._places.kill(grant)

    def _reclaim(self, running: list[Job]) -> None:
        """Silence is timed here, so machines' clocks need not agree."""
        now = time.monotonic()
        own = {grant.holder for grant, _ in self._places.running()}
        others = {(job.holder, job.beats): job for job in running if job.holder not in own}
        self._silent_since = {beat: self._silent_since.get(beat, now) for beat in others}
        for beat, job in others.items():
            if now - self._silent_since[beat] > self._limits.job_lease_seconds:
                self._queue.lose(job.id, job.holder, self._limits.job_attempts)

    def _stop(self) -> None:
        """The jobs go back to the queue, and keep their attempts."""
        grants = [each.grant for each in self._places.running()]
        for grant in grants:
            self._places.kill(grant)
        with suppress(ServiceError):
            for grant in (*grants, *(ending.grant for ending in self._endings)):
                self._queue.release(grant.job, grant.holder)

"""One attempt at one job, in a process that exists for it alone."""

import logging
import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

from qproxip import MemoryLimitError, ServiceError
from qproxip._extension.allowance import Allowance
from qproxip._extension.hosting import Monitor
from qproxip.formats.transport.answers import write_answer
from qproxip.formats.transport.archive import Archive
from qproxip.formats.transport.problems import ProblemFile
from qproxip_services.limits import Limits
from qproxip_services.stores.files import MissingFileError, fetch, keep, on_disk, scratch_file
from qproxip_services.stores.queue import Job, JobQueue
from qproxip_serving.api import intake, metrics
from qproxip_serving.api.intake import Order
from qproxip_serving.api.refusals import EXPECTED, describe
from qproxip_serving.jobs import contents
from qproxip_serving.solving import answering, caps

Value = TypeVar("Value")
log = logging.getLogger("qproxip")

_REPORT_SECONDS = 0.5
_RETRY_SECONDS = 1.0
# Memory that others have held for this long is not coming back, and the queue must go on.
_MOST_WAIT_FOR_MEMORY = 3600
# Beyond this many gaps, every other one is dropped.
_MOST_GAPS = 256
# A longer log keeps its first and its last lines.
_MOST_LINES = 5000
# A job that outgrows its memory asks for at least this much more, so that it seldom does so twice.
_LEAST_GROWTH = 1.2


class Grant(NamedTuple):
    """What a dispatcher gives an attempt, and the most that it could give any."""

    job: str
    holder: str
    threads: int
    memory: float
    most_cores: int
    most_memory: float


class _Diary:
    """The solve's thread writes it, and the reporting one reads it."""

    def __init__(self, threads: int) -> None:
        self.monitor = Monitor()
        self.phase: str | None = "reading"  # outside the solve
        self.written = 0
        self._threads = threads
        self._lines: list[str] = []
        self._gaps: dict[int, float] = {}

    def write(self, line: str) -> None:
        self._lines.append(line)
        self.written += 1
        if len(self._lines) > _MOST_LINES:
            self._lines[_MOST_LINES // 2 : -_MOST_LINES // 4] = ["..."]
        if math.isfinite(self.monitor.gap):
            self._gaps[self.monitor.step] = float(f"{self.monitor.gap:.3g}")
        if len(self._gaps) > _MOST_GAPS:
            self._gaps = dict(list(self._gaps.items())[::2])

    def text(self) -> bytes:
        return "".join(f"{line}\n" for line in self._lines.copy()).encode(errors="replace")

    def progress(self) -> dict[str, Any]:
        gap = self.monitor.gap
        return {
            "phase": self.phase or self.monitor.phase,
            "step": self.monitor.step,
            "gap": gap if math.isfinite(gap) else None,
            "threads": self._threads,
            "gaps": list(self._gaps.copy().items()),
        }


def attend(grant: Grant, limits: Limits) -> None:
    """Returns at once if the job no longer waits."""
    queue = contents.open_queue(limits)
    try:
        job = queue.start(grant.job, grant.holder)
    except ServiceError as error:
        return log.warning("%s", error)
    if job:
        _Attempt(job, grant, queue, limits).run()


class _Attempt:
    def __init__(self, job: Job, grant: Grant, queue: JobQueue, limits: Limits) -> None:
        self._job, self._grant, self._queue, self._limits = job, grant, queue, limits
        self._diary = _Diary(grant.threads)
        self._stored_lines = 0
        self._waited_for_memory = 0.0
        source = "the memory that this server has for jobs"
        self._allowance = Allowance(grant.memory, source, self._wait_for_memory)

    def run(self) -> None:
        outcome: Future[dict[str, Any]] = Future()
        threading.Thread(target=self._settle, args=(outcome,), daemon=True).start()
        while not wait([outcome], _REPORT_SECONDS).done:
            # Through an outage of a store the solve goes on.
            try:
                if not self._report():
                    return self._diary.monitor.request()
            except ServiceError as error:
                log.warning("%s", error)
        try:
            answer = outcome.result()
        except EXPECTED as error:
            return self._fail(error)
        summary, counts = contents.summary_of(answer), metrics.as_stored(metrics.of_solve(answer))
        self._conclude(lambda: self._queue.end(*self._claim, "done", summary, counts))

    @property
    def _claim(self) -> tuple[str, str]:
        return self._job.id, self._job.holder

    def _settle(self, outcome: Future[dict[str, Any]]) -> None:
        try:
            outcome.set_result(self._solve_and_store())
        except Exception as error:  # noqa: BLE001 (raised again on the main thread)
            outcome.set_exception(error)

    def _report(self) -> bool:
        """Returns whether the job is still this attempt's."""
        if not self._queue.renew(*self._claim, progress=self._diary.progress()):
            return False
        if (written := self._diary.written) > self._stored_lines:
            self._queue.files.write(self._job.attempt_folder, contents.LOG, [self._diary.text()])
            self._stored_lines = written
        return True

    def _fail(self, error: Exception) -> None:
        grant, wanted = self._grant, self._allowance.wanted
        if isinstance(error, MemoryLimitError) and wanted and grant.memory < grant.most_memory:
            memory = max(wanted, _LEAST_GROWTH * grant.memory)
            return self._conclude(lambda: self._queue.release(*self._claim, memory=memory))
        self._conclude(lambda: self._queue.end(*self._claim, "failed", describe(error), {}))

    def _conclude(self, change: Callable[[], object]) -> None:
        """Waits for as long as the queue is away. A log that cannot be stored holds nothing up."""
        while True:
            with suppress(ServiceError):
                self._report()
            try:
                change()
                return
            except ServiceError as error:
                log.warning("%s", error)
                time.sleep(_REPORT_SECONDS)

    def _insisting(self, action: Callable[[], Value]) -> Value:
        """Waits for as long as the store is away or full, since to fail would lose the problem."""
        phase = self._diary.phase
        while True:
            try:
                value = action()
            except MissingFileError:
                raise
            except ServiceError as error:
                self._diary.phase = f"waiting, since {error}"
                time.sleep(_RETRY_SECONDS)
            else:
                self._diary.phase = phase
                return value

    def _wait_for_memory(self) -> bool:
        """Returns whether it is worth looking again."""
        if self._waited_for_memory == 0:
            self._diary.write("waiting for memory that other processes have taken")
        time.sleep(_RETRY_SECONDS)
        self._waited_for_memory += _RETRY_SECONDS
        return self._waited_for_memory < _MOST_WAIT_FOR_MEMORY

    def _read(self, name: str, onto: Order | None, instructions: contents.Instructions) -> Order:
        with self._insisting(lambda: fetch(self._queue.files, self._job.id, name)) as copy:
            file = ProblemFile(Archive(copy))
            if onto is None:
                details = {key: file.options.get(key) for key in ("constant", "maximize")}
                onto = intake.order_without_numbers(instructions.options | details, self._limits)
            order = intake.with_numbers(onto, file)
        return intake.with_mirrored_P(order) if name in instructions.mirrored else order

    def _solve(self) -> dict[str, Any]:
        files, diary = self._queue.files, self._diary
        text = self._insisting(lambda: b"".join(files.read(self._job.id, contents.INSTRUCTIONS)))
        told = contents.Instructions.from_bytes(text)
        stored = self._read(contents.STORED, None, told) if told.changes_stored else None
        order = self._read(contents.PROBLEM, stored, told)
        del stored

        own_caps = caps.of_jobs(self._limits, self._grant.most_cores)
        settings = caps.capped(order.request.settings, own_caps) | {"threads": self._grant.threads}
        session = answering.session_with(order, settings)
        terms = answering.Terms(own_caps, self._limits.max_job_seconds, diary.monitor, diary.write)
        diary.phase = None
        answer = answering.answer(order, session, told.choice, terms)
        for warning in answer.get("limited_by", {}).values():
            diary.write(warning)
        return answer

    def _store(self, answer: dict[str, Any]) -> None:
        with scratch_file() as file:
            with on_disk():
                write_answer(file, answer)
            keep(self._queue.files, self._job.attempt_folder, contents.ANSWER, file)

    def _solve_and_store(self) -> dict[str, Any]:
        answer = self._solve()
        self._diary.phase = "storing"
        self._insisting(lambda: self._store(answer))
        return answer

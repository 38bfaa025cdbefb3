"""Long solves: accepting one into the queue, and the worker that takes it out."""

import gzip
import json
import logging
import os
import socket
import sys
import threading
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import orjson

from qproxip import Cancellation, Policy, ServiceError
from qproxip._extension.hosting import Session
from qproxip.formats.packing import is_packed
from qproxip_services.processes import Supervised, when_input_closes
from qproxip_services.queue import Claim, Job, JobQueue, redis_url
from qproxip_serving import intake, solving
from qproxip_serving.limits import Limits
from qproxip_serving.policies import Choice
from qproxip_serving.refusals import EXPECTED, Refusal, describe, encode

log = logging.getLogger("qproxip")


def open_queue(limits: Limits) -> JobQueue | None:
    return JobQueue(url, limits.job_keep_seconds) if (url := redis_url()) else None


def submit(queue: JobQueue, upload: intake.Upload, choice: Choice, limits: Limits) -> Job:
    """The job takes its policy with it, so its worker needs no registry."""
    policy = {"name": choice.name, "version": choice.version, "file": choice.policy.to_dict()}
    policy["options"] = upload.options
    packed = upload.data if is_packed(upload.data) else gzip.compress(upload.data, 1)
    if (job := queue.submit(packed, encode(policy), limits.max_jobs)) is None:
        raise Refusal(429, "overloaded", f"the queue already holds max_jobs = {limits.max_jobs}")
    return Job(job, "queued", 0, b"")


def to_json(job: Job) -> bytes:
    document: dict[str, Any] = {"id": job.id, "state": job.state, "attempts": job.attempts}
    if job.outcome:
        document["result" if job.state == "done" else "failure"] = orjson.Fragment(job.outcome)
    return encode(document)


class Worker:
    """Solves one job at a time, until `stopped` is set."""

    def __init__(self, queue: JobQueue, limits: Limits) -> None:
        self.queue, self.limits, self.stopped = queue, limits, threading.Event()
        self.name = f"{socket.gethostname()}-{os.getpid()}"
        self.solver = ThreadPoolExecutor(1)

    def run(self) -> None:
        while not self.stopped.is_set():
            try:
                if claim := self.queue.claim(self.name, self.limits.job_lease_seconds):
                    self.attend(claim)
            except ServiceError as error:
                log.warning("%s", error)
                self.stopped.wait(1)

    def attend(self, claim: Claim) -> None:
        cancellation = Cancellation()
        outcome = self.solver.submit(self.solve, claim, cancellation)
        beat = min(self.limits.job_lease_seconds / 5, 0.5)
        # Through a Redis outage the solve goes on, and its outcome waits to be stored.
        while not self.stopped.is_set():
            try:
                if wait([outcome], beat).done:
                    return self.queue.end(claim.id, *outcome.result())
                if not self.queue.renew(claim, self.name):
                    break
            except ServiceError as error:
                log.warning("%s", error)
                self.stopped.wait(beat)
        cancellation.request()
        wait([outcome])

    def solve(self, claim: Claim, cancellation: Cancellation) -> tuple[str, bytes]:
        limits = self.limits
        try:
            if claim.attempt > limits.job_attempts:
                detail = f"the job's worker was lost {limits.job_attempts} times"
                raise Refusal(500, "worker_lost", detail)
            stored = json.loads(claim.policy)
            order = intake.read_order(
                intake.Upload(claim.request, stored.get("options", {})), limits
            )
            choice = Choice(Policy(stored["file"]), stored["name"], stored["version"])
            settings = solving.capped(order.request.settings, limits, limits.max_job_seconds)
            session = Session(order.request.problem, settings)
            answer = solving.answer(order, session, choice, limits.max_job_seconds, cancellation)
            return "done", encode(answer)
        except EXPECTED as error:
            return "failed", encode(describe(error))


def start_worker(limits: Limits) -> Supervised:
    """A worker in a child process, started again whenever a job kills it."""
    return Supervised([sys.executable, "-m", __name__, limits.model_dump_json()])


def _work_until_input_closes(limits: Limits) -> None:
    queue = open_queue(limits)
    assert queue is not None
    worker = Worker(queue, limits)
    when_input_closes(worker.stopped.set)
    try:
        worker.run()
    except KeyboardInterrupt:
        os._exit(0)


if __name__ == "__main__":
    _work_until_input_closes(Limits.model_validate_json(sys.argv[1]))

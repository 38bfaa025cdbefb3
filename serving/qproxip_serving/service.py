"""One process's state, and the work that its routes send to a thread."""

import re
from contextlib import suppress

from qproxip import Cancellation, Problem, ServiceError
from qproxip._extension.hosting import Session
from qproxip_services.queue import Job, JobQueue
from qproxip_services.tables import open_tables
from qproxip_services.traffic import Traffic
from qproxip_serving import bodies, intake, jobs, models, solving
from qproxip_serving.intake import Order, Upload
from qproxip_serving.limits import Limits
from qproxip_serving.metrics import Counts, Metrics
from qproxip_serving.policies import Policies
from qproxip_serving.pool import Pool
from qproxip_serving.recording import Recorder, bounds_of
from qproxip_serving.refusals import EXPECTED, Refusal, describe, encode
from qproxip_serving.stored import StoredProblems


class Service:
    def __init__(self, limits: Limits, learn: bool) -> None:
        self.limits, self.learn, self.pool = limits, learn, Pool(limits)
        self.policies, self.metrics = Policies(limits.mlflow_url), Metrics()
        self._queue, tables = jobs.open_queue(limits), open_tables()
        self.stored, self.traffic = (
            StoredProblems(tables, limits),
            Traffic(tables, bounds_of(limits)),
        )
        self.recorder = Recorder(self.traffic, self._sweep)

    def _sweep(self) -> None:
        self.stored.sweep()
        self.traffic.sweep()

    @property
    def queue(self) -> JobQueue:
        if self._queue is None:
            raise Refusal(503, "jobs_off", "jobs are off: start the server with QPROXIP_REDIS_URL")
        return self._queue

    def counts(self) -> Counts:
        return self.metrics.snapshot() | {("pending",): self.pool.pending, ("replicas",): 1}

    def job_counts(self) -> Counts:
        """Redis keeps them, because jobs end in other processes."""
        with suppress(ServiceError):
            return {("jobs", k): v for k, v in self._queue.counts().items()} if self._queue else {}
        return {}

    def _answer(
        self,
        order: Order,
        session: Session,
        seconds: float,
        stop: Cancellation,
        described: Problem | None = None,
    ) -> solving.Answer:
        records, reference = self.learn and order.learn, order.request.policy
        wants_family = records or (reference is None and self.policies.has_families)
        sample = session.snapshot() if wants_family else None
        family = sample.family if sample else None
        choice = self.policies.choose(reference, family)
        answer = solving.answer(order, session, choice, seconds, stop, described)
        self.metrics.solved(answer)
        if sample and family:
            answer["family"] = family
            if records and answer["status"] == "solved":
                self.recorder.offer(family, sample, session.settings, answer["factorizations"])
        return answer

    def _fulfil(
        self, order: Order, seconds: float, stop: Cancellation, last: Session | None = None
    ) -> tuple[solving.Answer, Session | None]:
        """Also returns a session that the next order may use again."""
        if order.stored is not None:
            with self.stored.opened(order.stored, order) as (session, described):
                return self._answer(order, session, seconds, stop, described), last
        session = solving.session_for(order, self.limits, last)
        return self._answer(order, session, seconds, stop), session

    def solve(self, upload: Upload, stop: Cancellation) -> bytes:
        order = intake.read_order(upload, self.limits)
        return encode(self._fulfil(order, self.limits.max_solve_seconds, stop)[0])

    def solve_batch(self, upload: Upload, stop: Cancellation) -> bytes:
        left, results, last = solving.countdown(self.limits.max_solve_seconds), [], None
        for item in intake.batch_items(bodies.parse(upload.data, self.limits), self.limits):
            try:
                answer, last = self._fulfil(
                    intake.parse_order(item, self.limits), left(), stop, last
                )
                results.append(answer)
            except EXPECTED as error:
                results.append(describe(error))
        return encode({"results": results})

    def store(self, upload: Upload, _: Cancellation) -> bytes:
        problem = intake.whole_problem(intake.read_order(upload, self.limits), "/problems")
        return encode(models.Stored(id=self.stored.add(problem)).model_dump())

    def find_job(self, job: str, cancel: bool) -> Job:
        queue, found = self.queue, None
        if re.fullmatch("[0-9a-f]{32}", job):
            if cancel:
                queue.end(job, "cancelled")
            found = queue.get(job)
        if found is None:
            raise Refusal(404, "unknown_job", f"there is no job {job!r:.40}, or it has expired")
        return found

    def families(self) -> models.Families:
        """Those that are recorded, and those that have a champion."""
        recorded, champions = self.traffic.families(), self.policies.family_champions()
        listed = [
            models.Family(
                family=key,
                shape=recorded[key]["shape"] if key in recorded else None,
                version=champions.get(key),
                **(self.traffic.summary(key) if key in recorded else {}),
            )
            for key in sorted(recorded.keys() | champions.keys())
        ]
        return models.Families(learning=self.learn, families=listed)

    def delete_family(self, family: str) -> None:
        if not (re.fullmatch("[0-9a-f]{12}", family) and self.recorder.delete(family)):
            raise Refusal(404, "unknown_family", f"nothing is recorded of a family {family!r:.40}")

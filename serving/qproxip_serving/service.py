"""One process's state, and the work that its routes send to a thread."""

import re
from contextlib import suppress
from dataclasses import replace

from qproxip import Cancellation, Problem, ServiceError
from qproxip._extension.hosting import Session
from qproxip.learning.samples import snapshot
from qproxip.result import Point
from qproxip_services import tuning
from qproxip_services.queue import Job, JobQueue
from qproxip_services.tables import open_tables
from qproxip_services.traffic import Traffic
from qproxip_serving import intake, jobs, models, solving
from qproxip_serving.families import Families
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
        self.stored = StoredProblems(tables, limits)
        self.traffic = Traffic(tables, bounds_of(limits))
        self.recorder = Recorder(self.traffic, self._sweep)
        self.families = Families(self.recorder, self.policies, limits)
        tuning.remove_leftovers()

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

    def shared_counts(self) -> Counts:
        """Those that the store keeps, because jobs and learning go on in other processes."""
        counts: Counts = {}
        with suppress(ServiceError):
            if self._queue:
                counts |= {("jobs", state): n for state, n in self._queue.counts().items()}
            for family in self.families.listing(with_plots=False):
                labels = family.family, family.name or ""
                counts["family_state", *labels, family.state] = 1
                counts["family_problems", *labels] = family.problems
                if family.time_ratio is not None:
                    counts["family_time_ratio", *labels] = family.time_ratio
        return counts

    def _answer(
        self,
        order: Order,
        session: Session,
        seconds: float,
        stop: Cancellation,
        described: Problem | None = None,
    ) -> solving.Answer:
        records, reference = self.learn and order.learn, order.request.policy
        may_have_version = reference is None and self.policies.view.families
        sample = session.snapshot() if records or may_have_version or order.family else None
        family = self.families.key_of(sample, order.family) if sample else None
        choice = self.policies.choose(reference, family)
        answer = solving.answer(order, session, choice, seconds, stop, described)
        self.metrics.solved(answer)
        if sample and family:
            answer["family"] = family
            if records and answer["status"] == "solved":
                self.recorder.offer(family, sample, order, answer)
        return answer

    def _answer_stored(
        self, key: str, order: Order, seconds: float, stop: Cancellation
    ) -> solving.Answer:
        with self.stored.opened(key) as loaded:
            order = intake.with_defaults(order, loaded.options, self.limits)
            request = order.request
            if order.earlier is not None and (
                start := loaded.answer(order.earlier, request.problem)
            ):
                order = replace(order, request=replace(request, warm_start=start._asdict()))
            settings = solving.capped(request.settings, self.limits)
            with loaded.session(request.problem, settings) as session:
                answer = self._answer(order, session, seconds, stop, loaded.problem)
            if answer["status"] == "solved":
                answer["answer_id"] = loaded.remember(Point(*(answer[n] for n in Point._fields)))
            return answer

    def _fulfil(
        self, order: Order, seconds: float, stop: Cancellation, last: Session | None = None
    ) -> tuple[solving.Answer, Session | None]:
        """Also returns a session that the next order may use again."""
        if order.stored is not None:
            return self._answer_stored(order.stored, order, seconds, stop), last
        intake.refuse_named_start(order)
        session = solving.session_for(order, self.limits, last)
        return self._answer(order, session, seconds, stop), session

    def solve(self, upload: Upload, stop: Cancellation) -> bytes:
        order = intake.read_order(upload, self.limits)
        return encode(self._fulfil(order, self.limits.max_solve_seconds, stop)[0])

    def solve_batch(self, upload: Upload, stop: Cancellation) -> bytes:
        left, results, last = solving.countdown(self.limits.max_solve_seconds), [], None
        for item in intake.batch_items(upload, self.limits):
            try:
                answer, last = self._fulfil(
                    intake.parse_order(item, self.limits), left(), stop, last
                )
                results.append(answer)
            except EXPECTED as error:
                results.append(describe(error))
        return encode({"results": results})

    def store(self, upload: Upload, _: Cancellation) -> bytes:
        order = intake.read_order(upload, self.limits)
        problem = intake.whole_problem(order, "/problems")
        if order.earlier != intake.PREVIOUS:
            intake.refuse_named_start(order)
        if order.request.policy is not None:
            self.policies.choose(order.request.policy)  # refuses one that does not exist
        return encode(models.Stored(id=self.stored.add(problem, order.options)).model_dump())

    def submit_job(self, upload: Upload) -> Job:
        queue, order = self.queue, intake.read_order(upload, self.limits)
        intake.refuse_named_start(order)
        family = self.families.key_of(snapshot(intake.whole_problem(order, "/jobs")), order.family)
        return jobs.submit(
            queue, upload, self.policies.choose(order.request.policy, family), self.limits
        )

    def find_job(self, job: str, cancel: bool) -> Job:
        queue, found = self.queue, None
        if re.fullmatch("[0-9a-f]{32}", job):
            if cancel:
                queue.end(job, "cancelled")
            found = queue.get(job)
        if found is None:
            raise Refusal(404, "unknown_job", f"there is no job {job!r:.40}, or it has expired")
        return found

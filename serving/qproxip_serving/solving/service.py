"""One process's state, and the work that its routes send to a thread."""

import io
from contextlib import suppress
from dataclasses import replace

from qproxip import Cancellation, InvalidProblemError, Problem, ServiceError
from qproxip._extension.hosting import Session
from qproxip.formats.transport.answers import write_answer
from qproxip.result import Point
from qproxip_services.limits import Limits
from qproxip_services.stores.files import open_files
from qproxip_services.stores.tables import open_tables
from qproxip_services.stores.traffic import Bounds, Traffic
from qproxip_serving.api import intake, models
from qproxip_serving.api.bodies import Spooled
from qproxip_serving.api.budget import expect
from qproxip_serving.api.intake import Order, Upload
from qproxip_serving.api.metrics import Counts, Metrics
from qproxip_serving.api.refusals import EXPECTED, describe, encode, too_large
from qproxip_serving.solving import answering, caps
from qproxip_serving.solving.families import Families
from qproxip_serving.solving.policies import Policies
from qproxip_serving.solving.pool import Pool
from qproxip_serving.solving.recording import Recorder
from qproxip_serving.solving.stored import StoredProblems

# As a double, and then as JSON.
_BYTES_PER_ANSWERED_NUMBER = 50


class Service:
    def __init__(self, limits: Limits, learn: bool) -> None:
        self.limits, self.learn, self.pool = limits, learn, Pool(limits)
        self.policies, self.metrics = Policies(limits.mlflow_url), Metrics()
        self._caps, tables = caps.of_requests(limits), open_tables()
        self.stored = StoredProblems(tables, open_files(), limits)
        self.traffic = Traffic(tables, Bounds.of(limits))
        self.recorder = Recorder(self.traffic, self._sweep)
        self.families = Families(self.recorder, self.policies, limits)

    def _sweep(self) -> None:
        self.stored.sweep()
        self.stored.remove_leftovers()
        self.traffic.sweep()

    def counts(self) -> Counts:
        return self.metrics.snapshot() | {("pending",): self.pool.pending, ("replicas",): 1}

    def family_counts(self) -> Counts:
        """The store keeps these, because learning goes on in another process."""
        counts: Counts = {}
        with suppress(ServiceError):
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
    ) -> answering.Answer:
        records, reference = self.learn and order.learn, order.request.policy
        may_have_version = reference is None and self.policies.view.families
        sample = session.snapshot() if records or may_have_version or order.family else None
        family = self.families.key_of(sample, order.family) if sample else None
        choice = self.policies.choose(reference, family)
        terms = answering.Terms(self._caps, seconds, stop)
        answer = answering.answer(order, session, choice, terms, described)
        self.metrics.solved(answer)
        if sample and family:
            answer["family"] = family
            if records and answer["status"] == "solved":
                self.recorder.offer(family, sample, order, answer)
        return answer

    def _answer_stored(
        self, key: str, order: Order, seconds: float, stop: Cancellation
    ) -> answering.Answer:
        with self.stored.opened(key) as loaded:
            order = intake.with_defaults(order, loaded.options, self.limits)
            request = order.request
            if order.earlier is not None and (
                start := loaded.answer(order.earlier, request.problem)
            ):
                order = replace(order, request=replace(request, warm_start=start._asdict()))
            settings = caps.capped(request.settings, self._caps)
            with loaded.session(request.problem, settings) as session:
                answer = self._answer(order, session, seconds, stop, loaded.problem)
            if answer["status"] == "solved":
                answer["answer_id"] = loaded.remember(Point(*(answer[n] for n in Point._fields)))
            return answer

    def _fulfil(
        self, order: Order, seconds: float, stop: Cancellation, last: Session | None = None
    ) -> tuple[answering.Answer, Session | None]:
        """Also returns a session that the next order may use again."""
        if order.stored is not None:
            return self._answer_stored(order.stored, order, seconds, stop), last
        intake.refuse_named_start(order)
        session = answering.session_with(
            order, caps.capped(order.request.settings, self._caps), last
        )
        return self._answer(order, session, seconds, stop), session

    def _solve(self, upload: Upload, stop: Cancellation) -> answering.Answer:
        order = intake.read_order(upload, self.limits)
        return self._fulfil(order, self.limits.max_solve_seconds, stop)[0]

    def solve(self, upload: Upload, stop: Cancellation) -> bytes:
        return encode(self._solve(upload, stop))

    def solve_to_npz(self, upload: Upload, stop: Cancellation) -> bytes:
        write_answer(file := io.BytesIO(), self._solve(upload, stop))
        return file.getvalue()

    def solve_batch(self, upload: Upload, stop: Cancellation) -> bytes:
        left, results, last = answering.countdown(self.limits.max_solve_seconds), [], None
        numbers = 0
        for item in intake.batch_items(upload, self.limits):
            try:
                answer, last = self._fulfil(
                    intake.parse_order(item, self.limits), left(), stop, last
                )
                numbers += sum(len(answer[part]) for part in Point._fields)
                expect("answers", _BYTES_PER_ANSWERED_NUMBER * numbers)
                results.append(answer)
            except EXPECTED as error:
                results.append(describe(error))
        return encode({"results": results})

    def _require_storable(self, order: Order) -> None:
        if order.stored:
            raise InvalidProblemError("/problems takes a whole problem, not a stored one's id")
        if order.earlier != intake.PREVIOUS:
            intake.refuse_named_start(order)
        if order.request.policy is not None:
            self.policies.choose(order.request.policy)  # refuses one that does not exist

    def store(self, upload: Upload, _: Cancellation | None = None) -> bytes:
        order = intake.read_order(upload, self.limits)
        self._require_storable(order)
        key = self.stored.add(order.request.problem.checked(), order.options)
        return encode(models.Stored(id=key).model_dump())

    def store_spooled(self, body: Spooled) -> bytes:
        """An .npz file may be as large as a job's, and is never held."""
        limits = self.limits
        if not body.is_npz:
            if body.size > limits.max_body_bytes:
                raise too_large("the body", "max_body_bytes", limits.max_body_bytes)
            return self.store(intake.upload_of(body.head(), body.content_type, body.query))
        file = intake.open_npz(body.file, limits, "max_job_bytes")
        order = intake.order_without_numbers(intake.with_query(body.query, file.options), limits)
        self._require_storable(order)
        if file.has_start:
            raise InvalidProblemError("a stored .npz file cannot hold a warm start")
        key = self.stored.add_file(body.file, file.verified(None), order)
        return encode(models.Stored(id=key).model_dump())

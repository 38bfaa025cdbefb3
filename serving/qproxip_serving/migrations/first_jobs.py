"""Moves jobs from Redis's layout `qproxip:v1` into today's.

That layout had a stream of the open jobs' ids, and a hash for each job. The hash held the request
and the policy until the job ended, and then its outcome, as JSON.
"""

import io
import json
import time
from dataclasses import replace
from typing import Any

from qproxip.formats.transport.answers import write_answer
from qproxip.formats.transport.archive import Archive
from qproxip.formats.transport.problems import ProblemFile
from qproxip_services.limits import Limits
from qproxip_services.stores.files import pieces_of
from qproxip_services.stores.queue import Job
from qproxip_services.stores.redis_client import connect, reaching_redis, redis_url
from qproxip_serving.api import intake
from qproxip_serving.api.refusals import EXPECTED, describe
from qproxip_serving.jobs import contents, conversion, sizes

_STREAM = "qproxip:v1:jobs"
_PREFIX = "qproxip:v1:job:"
_HOLDER = "1"
# They were accepted once, so the queue's limit does not apply.
_ANY_NUMBER = 2**62


def migrate(limits: Limits) -> None:
    if url := redis_url():
        _FirstLayout(connect(url), limits).adopt_all()


class _FirstLayout:
    def __init__(self, redis: Any, limits: Limits) -> None:
        self._redis, self._limits, self._queue = redis, limits, contents.open_queue(limits)

    def adopt_all(self) -> None:
        """The ended ones, and then the open ones in their order."""
        with reaching_redis():
            waiting = [fields[b"id"].decode() for _, fields in self._redis.xrange(_STREAM)]
            keys = self._redis.scan_iter(f"{_PREFIX}*", count=1000)
            every = {key.decode().removeprefix(_PREFIX) for key in keys}
        for job in (*(every - set(waiting)), *waiting):
            self.adopt(job)

    def adopt(self, job: str) -> None:
        with reaching_redis():
            fields = {key.decode(): v for key, v in self._redis.hgetall(_PREFIX + job).items()}
        if not fields:
            return
        # A stream's ids begin with their time, in milliseconds.
        submitted = int(fields["entry"].partition(b"-")[0]) / 1000
        record = Job(id=job, attempts=int(fields["attempts"]), submitted=submitted)
        if self._queue.get(job) is None:
            if fields["state"] in (b"queued", b"running"):
                record = self._open(record, fields)
            else:
                record = self._ended(record, fields)
            self._queue.add(record, _ANY_NUMBER, is_new=False)
        with reaching_redis():
            self._redis.xdel(_STREAM, fields["entry"])
            self._redis.delete(_PREFIX + job)

    def _open(self, record: Job, fields: dict[str, bytes]) -> Job:
        policy, file = json.loads(fields["policy"]), io.BytesIO()
        limits = conversion.limits_for_text(self._limits, self._limits.max_job_bytes)
        try:
            upload = intake.Upload(fields["request"], policy.get("options", {}))
            conversion.write_order(intake.with_mirrored_P(intake.read_order(upload, limits)), file)
            converted = ProblemFile(Archive(file))
            order = intake.order_without_numbers(converted.options, limits)
            instructions = contents.Instructions(order.options, contents.choice_from(policy), False)
        except EXPECTED as error:
            return replace(record, state="failed", outcome=describe(error))
        new = sizes.new_job(
            record.id, order, converted.outline(None), order.request.problem.maximize
        )
        self._queue.files.write(record.id, contents.PROBLEM, pieces_of(file))
        self._queue.files.write(record.id, contents.INSTRUCTIONS, [instructions.to_bytes()])
        return replace(new, attempts=record.attempts, submitted=record.submitted)

    def _ended(self, record: Job, fields: dict[str, bytes]) -> Job:
        state: Any = fields["state"].decode()
        outcome = json.loads(fields.get("outcome") or "null")
        expires = time.time() + self._limits.job_keep_seconds if state == "cancelled" else None
        record = replace(record, state=state, outcome=outcome, expires=expires)
        if state != "done":
            return record
        record = replace(record, holder=_HOLDER, outcome=contents.summary_of(outcome))
        write_answer(file := io.BytesIO(), outcome)
        self._queue.files.write(record.attempt_folder, contents.ANSWER, pieces_of(file))
        return record

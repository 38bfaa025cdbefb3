"""Jobs in Redis: a stream of ids with one consumer group, and a hash for each job.

An entry stays pending until its job has ended, and its worker renews it meanwhile. An entry that
is not renewed goes to another worker. Each change of state is one script, and so is atomic.
"""

import math
import os
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import redis

from qproxip.errors import ServiceError

# The v1 is the version of this layout.
STREAM = "qproxip:v1:jobs"
PREFIX = "qproxip:v1:job:"
COUNTS = "qproxip:v1:job-counts"
GROUP = "workers"
_WAIT_SECONDS = 1

_SUBMIT = """
redis.pcall('XGROUP', 'CREATE', KEYS[1], ARGV[1], '0', 'MKSTREAM')
if redis.call('XLEN', KEYS[1]) >= tonumber(ARGV[2]) then return 0 end
local entry = redis.call('XADD', KEYS[1], '*', 'id', ARGV[3])
redis.call('HSET', KEYS[2], 'state', 'queued', 'attempts', 0, 'entry', entry,
           'request', ARGV[4], 'policy', ARGV[5])
redis.call('HINCRBY', KEYS[3], 'queued', 1)
return 1
"""
# These two empty the queue, so they run even when Redis is at its memory limit.
_START = """#!lua flags=allow-oom
local state = redis.call('HGET', KEYS[2], 'state')
if state ~= 'queued' and state ~= 'running' then
    redis.call('XACK', KEYS[1], ARGV[1], ARGV[2])
    redis.call('XDEL', KEYS[1], ARGV[2])
    return false
end
redis.call('HSET', KEYS[2], 'state', 'running')
local attempts = redis.call('HINCRBY', KEYS[2], 'attempts', 1)
return {attempts, redis.call('HGET', KEYS[2], 'request'), redis.call('HGET', KEYS[2], 'policy')}
"""
_END = """#!lua flags=allow-oom
local state = redis.call('HGET', KEYS[2], 'state')
if state ~= 'queued' and state ~= 'running' then return 0 end
local entry = redis.call('HGET', KEYS[2], 'entry')
redis.call('HSET', KEYS[2], 'state', ARGV[2], 'outcome', ARGV[3])
redis.call('HDEL', KEYS[2], 'request', 'policy')
redis.call('HINCRBY', KEYS[3], ARGV[2], 1)
redis.call('PEXPIRE', KEYS[2], ARGV[4])
redis.call('XACK', KEYS[1], ARGV[1], entry)
redis.call('XDEL', KEYS[1], entry)
return 1
"""


@dataclass(frozen=True)
class Job:
    id: str
    state: str  # queued, running, done, failed or cancelled
    attempts: int
    outcome: bytes


@dataclass(frozen=True)
class Claim:
    id: str
    entry: bytes
    attempt: int
    request: bytes
    policy: bytes


def redis_url() -> str | None:
    return os.environ.get("QPROXIP_REDIS_URL") or None


@contextmanager
def reaching_redis() -> Iterator[None]:
    try:
        yield
    except redis.RedisError as error:
        raise ServiceError(f"Redis is not available ({error})") from None


def connect(url: str) -> redis.Redis:
    """A URL's choice of protocol would change the shape of the answers, and so is left out."""
    address, _, query = url.partition("?")
    options = "&".join(part for part in query.split("&") if not part.startswith("protocol="))
    try:
        return redis.Redis.from_url(
            f"{address}?{options}", socket_timeout=10, socket_connect_timeout=2
        )
    except ValueError as error:
        raise ValueError(f"QPROXIP_REDIS_URL: {error}") from None


class JobQueue:
    """Ended jobs are kept for `keep_seconds`."""

    def __init__(self, url: str, keep_seconds: float) -> None:
        self.redis: Any = connect(url)
        self.in_touch_since = self.last_touch = -math.inf
        self.keep_milliseconds = max(int(1000 * keep_seconds), 1)

    def _run(self, script: str, job: str, *arguments: Any) -> Any:
        with reaching_redis():
            return self.redis.eval(script, 3, STREAM, PREFIX + job, COUNTS, GROUP, *arguments)

    def submit(self, request: bytes, policy: bytes, most_waiting: int) -> str | None:
        """The new job's id, or None if the queue is full."""
        job = secrets.token_hex(16)
        return job if self._run(_SUBMIT, job, most_waiting, job, request, policy) else None

    def get(self, job: str) -> Job | None:
        with reaching_redis():
            state, attempts, outcome = self.redis.hmget(
                PREFIX + job, "state", "attempts", "outcome"
            )
        return None if state is None else Job(job, state.decode(), int(attempts), outcome or b"")

    def end(self, job: str, state: str, outcome: bytes = b"") -> None:
        """Does nothing to a job that has ended already."""
        self._run(_END, job, state, outcome, self.keep_milliseconds)

    def counts(self) -> dict[str, int]:
        """How many jobs have been queued, and how many have ended in each state."""
        with reaching_redis():
            return {state.decode(): int(n) for state, n in self.redis.hgetall(COUNTS).items()}

    def _seconds_in_touch(self, lease_seconds: float) -> float:
        """How long Redis has answered this worker without a break."""
        self.redis.ping()
        now = time.monotonic()
        if now - self.last_touch > _WAIT_SECONDS + lease_seconds / 2:
            self.in_touch_since = now
        self.last_touch = now
        return now - self.in_touch_since

    def claim(self, worker: str, lease_seconds: float) -> Claim | None:
        """An abandoned job, else a new one, waiting up to a second for it."""
        with reaching_redis():
            try:
                lease = int(1000 * lease_seconds)
                # No worker can renew its claim while Redis is away, so that silence does not count.
                entries = []
                if self._seconds_in_touch(lease_seconds) >= lease_seconds:
                    entries = self.redis.xautoclaim(STREAM, GROUP, worker, lease, count=1)[1]
                if not entries:
                    read = self.redis.xreadgroup(
                        GROUP, worker, {STREAM: ">"}, count=1, block=1000 * _WAIT_SECONDS
                    )
                    entries = read[0][1] if read else []
            except redis.ResponseError as error:
                if "NOGROUP" not in str(error):
                    raise
                self.redis.xgroup_create(STREAM, GROUP, "0", mkstream=True)
                return None
        for entry, fields in entries:
            job = fields[b"id"].decode()
            if started := self._run(_START, job, entry):
                return Claim(job, entry, *started)
        return None

    def renew(self, claim: Claim, worker: str) -> bool:
        """Keeps the claim, and says whether the job is still wanted."""
        with reaching_redis():
            self.redis.xclaim(STREAM, GROUP, worker, 0, [claim.entry], justid=True)
            return bool(self.redis.hget(PREFIX + claim.id, "state") == b"running")

"""Runs solves off the event loop, and stops one whose client has left."""

import asyncio
import math
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from queue import SimpleQueue

from starlette.requests import Request

from qproxip import Cancellation
from qproxip_services.limits import Limits
from qproxip_serving.api import bodies
from qproxip_serving.api.budget import Budget, Claim
from qproxip_serving.api.refusals import Refusal

# Most solves end sooner than this, and never pay for watching their connection.
_WATCH_AFTER_SECONDS = 0.05

Work = Callable[[bytes, Cancellation], bytes]
_Task = tuple[Work, bytes, Claim, Cancellation, asyncio.Future[bytes]]


class Pool:
    """Its threads are its own, because an executor's futures and locks cost half a small solve."""

    def __init__(self, limits: Limits) -> None:
        self.limits, self.pending = limits, 0
        self.budget = Budget(limits.request_memory_bytes or math.inf)
        self._tasks: SimpleQueue[_Task | None] = SimpleQueue()
        self._threads = self._slow = 0
        self._running: set[Cancellation] = set()
        self._stopped = False
        self._cores = os.cpu_count() or 1

    async def run(self, request: Request, work: Work) -> bytes:
        """Reads the body and gives it to `work`. A request holds its place from the first byte."""
        self.require_place()
        loop, cancellation = asyncio.get_running_loop(), Cancellation()
        watchers: list[asyncio.Task[None]] = []

        async def watch() -> None:
            while (await request.receive())["type"] != "http.disconnect":
                pass
            cancellation.request()

        def on_slow() -> None:
            watchers.append(loop.create_task(watch()))
            self._slow += 1
            self._staff()

        self.pending += 1
        self._running.add(cancellation)
        try:
            claim = Claim(self.budget)
            try:
                body = await bodies.read(request, self.limits, claim)
            except BaseException:
                claim.release()
                raise
            answer: asyncio.Future[bytes] = loop.create_future()
            self._staff()
            self._tasks.put((work, body, claim, cancellation, answer))
            timer = loop.call_later(_WATCH_AFTER_SECONDS, on_slow)
            try:
                outcome = await answer
            finally:
                timer.cancel()
                del answer  # see _perform
            if self._stopped:
                raise Refusal(
                    503, "stopping", "the server stopped before this was solved; try again"
                )
            return outcome
        finally:
            self.pending -= 1
            self._running.discard(cancellation)
            # Ray Serve reports a lost client by cancelling this task.
            cancellation.request()
            for watcher in watchers:
                watcher.cancel()
                self._slow -= 1

    @contextmanager
    def place(self) -> Iterator[None]:
        """For a request that solves nothing, and so does its work elsewhere."""
        self.require_place()
        self.pending += 1
        try:
            yield
        finally:
            self.pending -= 1

    def require_place(self) -> None:
        if self.pending >= self.limits.max_pending:
            detail = f"the server already holds max_pending = {self.limits.max_pending} requests"
            raise Refusal(429, "overloaded", detail)

    def stop_all(self) -> None:
        """Ends the running solves, whose requests are then refused."""
        self._stopped = True
        for cancellation in self._running:
            cancellation.request()

    def _staff(self) -> None:
        """A thread for each core, and one for each slow request so that quick ones can pass it."""
        wanted = min(self._cores + self._slow, self.limits.solver_threads)
        while self._threads < min(wanted, self.pending):
            threading.Thread(target=self._serve, name="solver", daemon=True).start()
            self._threads += 1
        if self._threads > wanted:
            self._tasks.put(None)
            self._threads -= 1

    def _serve(self) -> None:
        while task := self._tasks.get():
            _perform(*task)
            del task  # an idle thread must not keep a large body alive

    def close(self) -> None:
        for _ in range(self._threads):
            self._tasks.put(None)


def _perform(
    work: Work, body: bytes, claim: Claim, cancellation: Cancellation, future: asyncio.Future[bytes]
) -> None:
    if future.cancelled():
        return claim.release()
    outcome: bytes | Exception
    try:
        with claim.working():
            outcome = work(body, cancellation)
    except Exception as error:  # noqa: BLE001 (raised again in the request's task)
        outcome = error
    with suppress(RuntimeError):  # the loop has closed
        future.get_loop().call_soon_threadsafe(_settle, future, outcome)
    # An error's traceback holds this frame. In a cycle, it would keep the body until a collection.
    del future, outcome


def _settle(future: asyncio.Future[bytes], outcome: bytes | Exception) -> None:
    if future.cancelled():
        return
    if isinstance(outcome, Exception):
        future.set_exception(outcome)
    else:
        future.set_result(outcome)

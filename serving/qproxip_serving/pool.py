"""Runs solves off the event loop, and stops one whose client has left."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from starlette.requests import Request

from qproxip import _core
from qproxip_serving import bodies
from qproxip_serving.limits import Limits
from qproxip_serving.refusals import Refusal

# Most solves end sooner than this, and never pay for watching their connection.
_WATCH_AFTER_SECONDS = 0.05

Work = Callable[[bytes, _core.Cancellation], bytes]


class Pool:
    def __init__(self, limits: Limits) -> None:
        self.limits, self.pending = limits, 0
        self._threads = ThreadPoolExecutor(limits.solver_threads, "solver")

    async def run(self, request: Request, work: Work) -> bytes:
        """Reads the body and gives it to `work`. A request holds its place from the first byte."""
        if self.pending >= self.limits.max_pending:
            detail = f"the server already holds max_pending = {self.limits.max_pending} requests"
            raise Refusal(429, "overloaded", detail)
        loop, cancellation = asyncio.get_running_loop(), _core.Cancellation()
        watchers: list[asyncio.Task[None]] = []

        async def watch() -> None:
            while (await request.receive())["type"] != "http.disconnect":
                pass
            cancellation.request()

        self.pending += 1
        try:
            body = await bodies.read(request, self.limits)
            timer = loop.call_later(
                _WATCH_AFTER_SECONDS, lambda: watchers.append(loop.create_task(watch()))
            )
            try:
                return await loop.run_in_executor(self._threads, work, body, cancellation)
            finally:
                timer.cancel()
        finally:
            self.pending -= 1
            # Ray Serve reports a lost client by cancelling this task.
            cancellation.request()
            for watcher in watchers:
                watcher.cancel()

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)

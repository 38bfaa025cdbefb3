import asyncio
import contextlib
import gc
import os
import threading
import weakref

import pytest
from starlette.requests import Request

from qproxip_services.limits import Limits
from qproxip_serving.solving.pool import Pool


def request(body):
    messages = asyncio.Queue()
    messages.put_nowait({"type": "http.request", "body": body})
    return Request({"type": "http", "headers": []}, messages.get)


def run(scenario, threads):
    pool = Pool(Limits(solver_threads=threads, max_pending=10_000))
    try:
        return asyncio.run(asyncio.wait_for(scenario(pool), 60))
    finally:
        pool.close()


def test_a_quick_request_passes_slow_ones_that_hold_every_core():
    release, count = threading.Event(), os.cpu_count() + 1

    async def scenario(pool):
        slow = [pool.run(request(b""), lambda *_: release.wait(60)) for _ in range(count)]
        slow = asyncio.gather(*slow)
        quick = await asyncio.ensure_future(pool.run(request(b"a"), lambda body, _: body.upper()))
        assert (quick, pool.pending) == (b"A", count)
        release.set()
        assert await slow == [True] * count

    run(scenario, count + 1)


def test_no_more_than_solver_threads_work_at_once():
    slots = threading.Semaphore(3)

    def work(body, _):
        assert slots.acquire(blocking=False)
        threading.Event().wait(0.1)
        slots.release()
        return body

    async def scenario(pool):
        return await asyncio.gather(*(pool.run(request(bytes([i])), work) for i in range(9)))

    assert run(scenario, 3) == [bytes([i]) for i in range(9)]


def test_an_error_reaches_its_request_and_the_thread_goes_on():
    async def scenario(pool):
        with pytest.raises(ValueError, match="invalid literal"):
            await pool.run(request(b"x"), lambda body, _: int(body))
        return await pool.run(request(b"7"), lambda body, _: int(body))

    assert run(scenario, 1) == 7


def test_a_refused_body_is_freed_without_waiting_for_the_garbage_collector():
    held = []

    def work(body, _):
        parsed = set(body)
        held.append(weakref.ref(parsed))
        try:
            int(body)
        except ValueError:
            raise LookupError from None

    async def scenario(pool):
        with contextlib.suppress(LookupError):
            await pool.run(request(b"x"), work)
        await pool.run(request(b"1"), work)

    gc.disable()
    try:
        run(scenario, 1)
        assert held[0]() is None
    finally:
        gc.enable()

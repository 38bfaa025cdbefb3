"""`make load-test`: starts each host on loopback, and loads it beside its empty route, /healthz."""

import asyncio
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
import uvloop

CONNECTIONS, BATCH, ROUNDS, SOAK = 8, 100, 3, 10_000


def controller():
    """16 jerks that keep a walking robot's pressure point within its feet."""
    lag = np.subtract.outer(np.arange(16), np.arange(16))
    effect = np.tril((1 + 3 * lag + 3 * lag**2) * 0.1**3 / 6 - 0.008)
    feet = np.repeat([0.0, 0.1, 0.2, 0.3], 4)
    P = 1e-3 * np.eye(16) + effect.T @ effect
    G, h = np.vstack([effect, -effect]), np.concatenate([feet + 0.05, 0.05 - feet])
    return {"P": P.tolist(), "q": (-effect.T @ feet).tolist(), "G": G.tolist(), "h": h.tolist()}


def long_solve(n=30_000):
    rng = np.random.default_rng(0)
    rows, columns = rng.integers(n // 2, size=4 * n).tolist(), list(range(n)) * 4
    A = {"shape": [n // 2, n], "row": rows, "col": columns, "data": [1] * (4 * n)}
    b = np.bincount(rows, minlength=n // 2).tolist()
    return {
        "q": rng.random(n).tolist(),
        "A": A,
        "b": b,
        "lb": [0] * n,
        "settings": {"time_limit": 5},
    }


def message(route, document=None):
    body = b"" if document is None else json.dumps(document).encode()
    head = f"{'POST' if body else 'GET'} {route} HTTP/1.1\r\nHost: localhost\r\n"
    return (
        f"{head}Content-Type: application/json\r\nContent-Length: {len(body)}\r\n\r\n".encode()
        + body
    )


async def send(port, request, count, connections=CONNECTIONS):
    """Requests a second, the count of each status, each request's seconds, and the last body."""
    tickets, statuses, waits, last = iter(range(count)), Counter(), [], [b""]

    async def connection():
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        for _ in tickets:
            sent = time.perf_counter()
            writer.write(request)
            head = await reader.readuntil(b"\r\n\r\n")
            last[0] = await reader.readexactly(
                int(re.search(rb"(?i)content-length: (\d+)", head)[1])
            )
            statuses[int(head[9:12])] += 1
            waits.append(time.perf_counter() - sent)
        writer.close()

    started = time.perf_counter()
    await asyncio.wait_for(asyncio.gather(*(connection() for _ in range(connections))), 300)
    return count / (time.perf_counter() - started), statuses, waits, last[0]


def resident_megabytes(session):
    listing = subprocess.run(
        ["ps", "-o", "rss=", "-s", str(session)], capture_output=True, check=True
    )
    return sum(map(int, listing.stdout.split())) / 1024


async def measure(port, pid, count):
    empty, single = message("/healthz"), message("/solve", controller())
    batch = message("/solve/batch", {"problems": [controller()] * BATCH})
    assert json.loads((await send(port, single, count))[3])["status"] == "solved"
    rates = np.zeros((ROUNDS, 3))
    for row in rates:
        for column, (request, number) in enumerate([(empty, count), (single, count), (batch, 40)]):
            row[column], statuses, *_ = await send(port, request, number)
            assert set(statuses) == {200}, statuses
    idle, solves, batches = np.median(rates, axis=0)
    print(f"  empty route {idle:.0f}/s, /solve {solves:.0f}/s: {solves / idle:.2f} of it")
    batched = BATCH * batches
    print(f"  /solve/batch {batched:.0f} problems/s: {batched / solves:.1f} times /solve")
    before = resident_megabytes(pid)
    statuses = (await send(port, single, SOAK))[1]
    after = resident_megabytes(pid)
    print(f"  {SOAK} requests: {dict(statuses)}; {before:.0f} MB before, {after:.0f} after")
    slow, waits = asyncio.ensure_future(send(port, message("/solve", long_solve()), 1, 1)), []
    while not slow.done():
        waits += (await send(port, empty, 1, 1))[2]
        await asyncio.sleep(0.02)
    status = json.loads(slow.result()[3])["status"]
    median, worst = 1e3 * np.percentile(waits, [50, 100])
    print(f"  /healthz in a 5 s solve ({status}): median {median:.1f} ms, worst {worst:.0f} ms")


def main():
    for host, options, count in (
        ("uvicorn", [], 5000),
        ("Ray Serve", ["--ray", "--max-replicas", "1"], 1000),
    ):
        command = [Path(sys.executable).with_name("qproxip"), "serve", "--port", "0", *options]
        with tempfile.TemporaryDirectory() as home:
            kept = {
                k: v for k, v in os.environ.items() if not k.startswith(("QPROXIP_", "MLFLOW_"))
            }
            with subprocess.Popen(
                command,
                env=kept | {"QPROXIP_HOME": home},
                stdout=subprocess.PIPE,
                start_new_session=True,
            ) as server:
                try:
                    announced = next(line for line in server.stdout if b"serving on" in line)
                    port = int(re.search(rb"1:(\d+)", announced)[1])
                    print(host, flush=True)
                    uvloop.run(measure(port, server.pid, count))
                finally:
                    server.terminate()


if __name__ == "__main__":
    main()

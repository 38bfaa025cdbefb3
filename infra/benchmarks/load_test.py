"""`make load-test`: starts each host on loopback, and loads it, with and without `--learn`."""

import asyncio
import json
import re
import subprocess
import time
from collections import Counter
from pathlib import Path

import numpy as np
import uvloop
from own_server import server

CONNECTIONS, BATCH, ROUNDS, NEW_SHAPES = 8, 100, 5, 100_000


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
        for ticket in tickets:
            sent = time.perf_counter()
            writer.write(request(ticket) if callable(request) else request)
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


async def measure(port, count):
    single = message("/solve", controller())
    batch = message("/solve/batch", {"problems": [controller()] * BATCH})
    assert json.loads((await send(port, single, count))[3])["status"] == "solved"
    solves, batches = await rates([(port, single, count), (port, batch, 40)])
    print(f"  /solve {solves:.0f}/s, and /solve/batch {BATCH * batches:.0f} problems/s")
    slow, waits = asyncio.ensure_future(send(port, message("/solve", long_solve()), 1, 1)), []
    while not slow.done():
        waits += (await send(port, message("/healthz"), 1, 1))[2]
        await asyncio.sleep(0.02)
    status = json.loads(slow.result()[3])["status"]
    median, worst = 1e3 * np.percentile(waits, [50, 100])
    print(f"  /healthz in a 5 s solve ({status}): median {median:.1f} ms, worst {worst:.0f} ms")


async def rates(loads, rounds=ROUNDS):
    """The median requests a second of each load, over rounds in which they take turns."""
    table = np.zeros((rounds, len(loads)))
    for row in table:
        for column, load in enumerate(loads):
            row[column], statuses, *_ = await send(*load)
            assert set(statuses) == {200}, statuses
    return np.median(table, axis=0)


async def measure_recording(plain, port, pid, home):
    single = message("/solve", controller())
    without, recording = await rates([(each, single, 3000) for each in (plain, port)], 3 * ROUNDS)
    print(f"  /solve {recording:.0f}/s, which is {recording / without:.2f} of that without")
    before = resident_megabytes(pid)
    statuses = (await send(port, new_shape, NEW_SHAPES))[1]
    disk = sum(file.stat().st_size for file in Path(home).glob("tables*")) / 1e6
    after = resident_megabytes(pid)
    print(f"  {NEW_SHAPES} new shapes: {dict(statuses)}; {before:.0f} MB of memory before,")
    print(f"  {after:.0f} after, and {disk:.1f} MB recorded in all")


def new_shape(number):
    """Its row's pattern spells the number."""
    row = [1, *(number >> bit & 1 for bit in range(20))]
    return message("/solve", {"q": [1] * 21, "lb": [0] * 21, "G": [row], "h": [1]})


def main():
    with server() as (port, _, _), server("--learn", "--no-own-learner") as recording:
        print("uvicorn", flush=True)
        uvloop.run(measure(port, 3000))
        print("uvicorn with --learn", flush=True)
        uvloop.run(measure_recording(port, *recording))
    with server("--ray", "--max-replicas", "1") as (port, _, _):
        print("Ray Serve", flush=True)
        uvloop.run(measure(port, 500))


if __name__ == "__main__":
    main()

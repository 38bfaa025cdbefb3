"""`make study`: what a server with default flags adds to one large job, and to twenty at once."""

import os
import sys
import time
from dataclasses import replace

import numpy as np
from own_server import cpu_seconds, megabytes, server

import qproxip
from qproxip_training.problems.frameworks import named_flows, pathway

SCENARIOS = 20
BUSES = 5
# These give a million non-zeros. A pathway solves so fast that a job's overhead shows.
HOURS = {pathway: 460, named_flows: 2850}
# The server has then finished starting, or has reaped a job's process.
SETTLING_SECONDS = 3


def entries(problem):
    return problem.P.nnz + problem.G.nnz + problem.A.nnz


def settled_client(port):
    client = qproxip.Client(f"http://127.0.0.1:{port}")
    client.solve([[1]], [1])
    time.sleep(SETTLING_SECONDS)
    return client


def one_job(problem):
    """Transport is all processor time, the client's included, beyond what a local solve spends."""
    began = time.process_time()
    qproxip.Solver(problem)
    taking_in = time.process_time() - began  # which a result's times leave out
    with server() as (port, api, _):
        client = settled_client(port)
        held, before = megabytes(api, "VmRSS"), cpu_seconds(os.getpid())
        result = client.solve(problem)
        time.sleep(SETTLING_SECONDS)
        spent, growth = cpu_seconds(os.getpid()) - before, megabytes(api, "VmHWM") - held
    solving = taking_in + sum(result.times)
    print(f"{entries(problem):,} non-zeros: {result.status} in {solving:.1f} s")
    print(f"  transport took {spent - solving:.1f} s of processor time")
    print(f"  the API's process grew by {growth:.0f} MB", flush=True)


def send_whole(client, problems):
    return [client.submit(problem) for problem in problems]


def send_changes(client, problems):
    stored, jobs = client.solver(problems[0]), []
    for problem in problems:
        stored.update(q=problem.q)
        jobs.append(stored.submit())
    return jobs


def study(generator, hours):
    rng = np.random.default_rng(0)
    model = generator(rng, hours, BUSES).checked()
    costs = (model.q * rng.uniform(0.9, 1.1, model.q.size) for _ in range(SCENARIOS))
    problems = [replace(model, q=q) for q in costs]

    began = time.perf_counter()
    local = [qproxip.solve(problem, threads=1) for problem in problems]
    looping = time.perf_counter() - began
    print(f"{SCENARIOS} scenarios of {generator.__name__}, of {entries(model):,} non-zeros")
    print(f"  a loop on one thread: {looping:.1f} s")
    for send in (send_changes, send_whole):
        with server() as (port, api, _):
            client = settled_client(port)
            held, began = megabytes(api, "VmRSS"), time.perf_counter()
            served = [job.result() for job in send(client, problems)]
            share = (time.perf_counter() - began) / looping
            growth = megabytes(api, "VmHWM") - held
        for ours, theirs in zip(served, local, strict=True):
            assert (ours.status, ours.objective) == ("solved", theirs.objective)
        print(f"  {send.__name__}: {share:.2f} of that; the API grew {growth:.0f} MB", flush=True)


if __name__ == "__main__":
    for file in sys.argv[1:]:
        one_job(qproxip.read(file))
    for generator, hours in HOURS.items():
        study(generator, hours)

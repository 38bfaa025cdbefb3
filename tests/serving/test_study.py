"""Several jobs at once, through lost workers and restarts."""

import contextlib
import os
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import given
from hypothesis import strategies as st

import qproxip
from qproxip_services.stores.queue import Job
from qproxip_serving.jobs.dispatcher import Machine
from qproxip_serving.jobs.local import next_to_run
from qproxip_serving.jobs.sizes import PROCESS_BYTES
from tests.problems import fill_heavy
from tests.processes import free_port, serving, wait_for
from tests.serving.requests import job_in_state, metric, slow_problem, workers
from tests.serving.studies import assert_right, scenarios, submit_all

OPTIONS = "--job-lease-seconds", 2, "--job-cores", 2, "--job-attempts", 5


def count(client, state):
    return sum(job.state == state for job in client.jobs())


def test_every_job_ends_once_and_rightly_through_kills_and_restarts(store):
    problems, port = scenarios(12, 400), free_port()
    with ThreadPoolExecutor(1) as waiter:
        with serving(*OPTIONS, port=port, **store.environment) as server:
            client = qproxip.Client(server.url, timeout=120)
            jobs = submit_all(client, problems)
            results = waiter.submit(lambda: [job.result(300) for job in jobs])
            wait_for(lambda: count(client, "running") == 2, "two jobs to run", pause=0.02)
            for worker in workers(server):
                with contextlib.suppress(ProcessLookupError):
                    os.kill(worker, signal.SIGKILL)
            wait_for(lambda: count(client, "done") and count(client, "running"), "an answer")
            server.process.kill()
        assert not results.done()
        with serving(*OPTIONS, port=port, **store.environment) as server:
            assert_right(problems, results.result(300))
            listed = server.get("/jobs").json()["jobs"]
            assert sum(job["attempts"] for job in listed) > len(problems)
            assert metric(server, "jobs_total") == 2 * len(problems)
            assert metric(server, "jobs_total", state="done") == len(problems)
            assert metric(server, "solves_total") == len(problems)


def test_a_clean_restart_spends_no_attempt(store):
    options = "--job-attempts", 1, "--job-lease-seconds", 600
    with serving(*options, **store.environment) as server:
        job = server.post("/jobs", json=slow_problem(12_000)).json()["id"]
        job_in_state(server, job, "running")
    with serving(*options, **store.environment) as server:
        assert job_in_state(server, job, "running", "failed", seconds=30)["attempts"] == 1
        assert server.delete(f"/jobs/{job}").json()["state"] == "cancelled"
        client = qproxip.Client(server.url, timeout=1)
        lost = client.job(job)
    with pytest.raises(qproxip.ServiceError, match=job):
        lost.result()


def test_jobs_whose_factors_do_not_fit_together_take_turns(tmp_path):
    # By their sizes, two of these would fit. It is their factors that do not.
    problem, options = fill_heavy(30_000), ("--job-cores", 2, "--job-memory-bytes", "1.3GB")
    with serving(*options, QPROXIP_HOME=str(tmp_path)) as server:
        client = qproxip.Client(server.url)
        first, second = (client.submit(problem) for _ in range(2))
        seen = []

        def is_settled():
            jobs = [server.get(f"/jobs/{job.id}").json() for job in (first, second)]
            seen.append(sum(bool((job["progress"] or {}).get("gaps")) for job in jobs))
            return seen[-1] and sorted(job["attempts"] for job in jobs) == [0, 1]

        wait_for(is_settled, "one to step, and the other to wait")
        assert max(seen) == 1
        for job in (first, second):
            job.cancel()
        with pytest.raises(qproxip.MemoryLimitError, match="memory that this server has for jobs"):
            client.submit(problem, factorization="dense").result(60)
        vast = qproxip.Problem(None, [1.0], variable_names=("x" * 150_000_000,))
        with pytest.raises(qproxip.ServiceError, match="job_memory_bytes"):
            client.submit(vast)


_JOBS = st.tuples(st.sampled_from([1e3, 1e8, 2e9, 7e9, 1e11]), st.sampled_from([None, 1, 3, 99]))


@given(st.lists(_JOBS, min_size=1, max_size=12), st.integers(1, 8), st.randoms())
def test_a_machine_is_never_overfilled_and_runs_every_job_in_turn(needs, cores, random):
    machine, size = Machine(cores, 8e9), {"entries": 10**6}
    waiting = [
        Job(id=str(n), memory=PROCESS_BYTES + memory, threads=threads, size=size, submitted=0)
        for n, (memory, threads) in enumerate(needs)
    ]
    running = []
    while waiting:
        while waiting and (chosen := next_to_run(waiting, running, machine)):
            assert chosen.passed or chosen.grant.job == waiting[0].id
            running.append(chosen)
            waiting = [job for job in waiting if job.id != chosen.grant.job]
        assert sum(each.grant.memory for each in running) <= machine.memory
        assert sum(each.grant.threads for each in running if not each.passed) <= cores
        running.pop(random.randrange(len(running)))

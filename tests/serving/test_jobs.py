import gzip
import json
import os
import signal
from pathlib import Path

import pytest

from tests.problems import SMALL, SMALL_X
from tests.processes import ROOT, serving, wait_for
from tests.serving.requests import job_in_state, slow_problem


@pytest.fixture(scope="module")
def server(redis_server):
    options = (
        "--job-lease-seconds",
        2,
        "--job-attempts",
        2,
        "--max-jobs",
        2,
        "--job-keep-seconds",
        5,
    )
    with serving(*options, QPROXIP_REDIS_URL=redis_server.url) as client:
        yield client


def submit(server, problem):
    response = server.post("/jobs", json=problem)
    assert response.status_code == 202
    assert response.headers["Location"] == f"/jobs/{response.json()['id']}"
    return response.json()["id"]


def kill_worker(server):
    tasks = Path(f"/proc/{server.process.popen.pid}/task")
    (child,) = "".join(file.read_text() for file in tasks.glob("*/children")).split()
    os.kill(int(child), signal.SIGKILL)


def test_a_job_is_solved_and_then_expires(server):
    job = submit(server, SMALL)
    result = job_in_state(server, job, "done")["result"]
    assert (result["x"], result["policy"]["version"]) == (pytest.approx(SMALL_X, abs=1e-7), 1)
    assert server.delete(f"/jobs/{job}").json()["state"] == "done"
    wait_for(lambda: server.get(f"/jobs/{job}").status_code == 404, "the job to expire", 30)


def test_bad_data_is_refused_at_once_or_fails_the_job(server):
    assert server.post("/jobs", json=SMALL | {"b": [1, 2]}).status_code == 422
    job = submit(server, SMALL | {"P": [[1, 2], [2, 1]]})
    assert job_in_state(server, job, "failed")["failure"]["error"] == "nonconvex"


def test_a_full_queue_is_429_and_cancelling_frees_the_worker(server):
    slow, quick = submit(server, slow_problem()), submit(server, SMALL)
    job_in_state(server, slow, "running")
    refused = server.post("/jobs", json=SMALL)
    assert (refused.status_code, refused.headers["Retry-After"]) == (429, "1")
    assert server.delete(f"/jobs/{slow}").json()["state"] == "cancelled"
    job_in_state(server, quick, "done", seconds=20)


def test_jobs_survive_a_lost_worker_and_a_redis_crash(server, redis_server):
    running = submit(server, slow_problem() | {"settings": {"time_limit": 3}})
    waiting = submit(server, SMALL)
    job_in_state(server, running, "running")
    kill_worker(server)
    redis_server.crash_and_restart()
    assert job_in_state(server, waiting, "done")["result"]["status"] == "solved"
    assert job_in_state(server, running, "done")["attempts"] == 2


def test_a_job_that_keeps_losing_its_worker_fails(server):
    job = submit(server, slow_problem())
    for attempt in (1, 2):
        wait_for(lambda n=attempt: server.get(f"/jobs/{job}").json()["attempts"] == n, "a worker")
        kill_worker(server)
    assert job_in_state(server, job, "failed")["failure"]["error"] == "worker_lost"


def test_a_job_stored_in_the_version_1_layout_is_solved(server, redis_server):
    job, store = "1" * 32, redis_server.client
    file = json.loads((ROOT / "tests" / "stored" / "policy-v1.json").read_text())
    fields = {
        "state": "queued",
        "attempts": 0,
        "entry": "99999999999999-0",
        "request": gzip.compress(json.dumps(SMALL).encode()),
        "policy": json.dumps({"name": "rl-qproxip", "version": 7, "file": file}),
    }
    store.hset(f"qproxip:v1:job:{job}", mapping=fields)
    store.xadd("qproxip:v1:jobs", {"id": job}, fields["entry"])
    result = job_in_state(server, job, "done")["result"]
    assert (result["status"], result["policy"]["version"]) == ("solved", 7)

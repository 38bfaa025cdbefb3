import base64
import json
import os
import signal
import time

import pytest

from qproxip_services.queue import JobQueue
from tests.problems import SMALL, SMALL_X
from tests.processes import ROOT, serving, wait_for
from tests.serving.requests import children, job_in_state, metric, slow_problem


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
    with serving(*options, QPROXIP_REDIS_URL=f"{redis_server.url}?protocol=3") as client:
        yield client


def submit(server, problem):
    response = server.post("/jobs", json=problem)
    assert response.status_code == 202
    assert response.headers["Location"] == f"/jobs/{response.json()['id']}"
    return response.json()["id"]


def kill_worker(server):
    os.kill(*children(server), signal.SIGKILL)


def test_a_job_is_solved_and_then_expires(server):
    job = submit(server, SMALL)
    result = job_in_state(server, job, "done")["result"]
    assert (result["x"], result["policy"]["version"]) == (pytest.approx(SMALL_X, abs=1e-7), 1)
    assert server.delete(f"/jobs/{job}").json()["state"] == "done"
    assert metric(server, "jobs_total", state="done") == 1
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


def test_a_job_may_be_mps_text(server):
    job = server.post("/jobs?max_iter=50", content=(ROOT / "examples" / "blend.mps").read_bytes())
    result = job_in_state(server, job.json()["id"], "done")["result"]
    assert result["solution"]["rows"][-1]["name"] == "LEAD"


def test_an_outage_longer_than_the_lease_moves_no_job(server, redis_server):
    queue = JobQueue(redis_server.url, 5)
    job = submit(server, slow_problem())
    job_in_state(server, job, "running")
    assert queue.claim("second", 2) is None
    redis_server.process.kill()
    time.sleep(3)
    redis_server.start()
    assert [queue.claim("second", 2) for _ in range(4)] == [None] * 4
    assert server.delete(f"/jobs/{job}").json()["attempts"] == 1


def test_a_job_can_be_cancelled_when_redis_is_full(server, redis_server):
    job = submit(server, slow_problem())
    redis_server.client.config_set("maxmemory", 1)
    try:
        assert server.post("/jobs", json=SMALL).status_code == 503
        assert server.delete(f"/jobs/{job}").json()["state"] == "cancelled"
    finally:
        redis_server.client.config_set("maxmemory", 0)


def test_a_job_that_the_first_release_queued_is_solved(server, redis_server):
    stored = json.loads((ROOT / "tests" / "stored" / "job-v1.json").read_text())
    fields = {name: base64.b64decode(value) for name, value in stored["fields"].items()}
    # A stream takes only ids that are later than its last.
    fields["entry"] = "99999999999999-0"
    redis_server.client.hset(stored["key"], mapping=fields)
    redis_server.client.xadd(stored["stream"], stored["entry"], fields["entry"])
    result = job_in_state(server, stored["entry"]["id"], "done")["result"]
    assert (result["x"], result["policy"]["version"]) == (pytest.approx(SMALL_X, abs=1e-6), 2)

"""Jobs while Redis is away, full or strict."""

import base64
import json
import os
import time
from contextlib import suppress

import numpy as np
import pytest

import qproxip
from qproxip_services.limits import Limits
from qproxip_services.stores.job_records import open_records
from qproxip_serving.migrations import migrate
from tests.problems import SMALL, SMALL_X
from tests.processes import ROOT, qproxip_command, serving, wait_for
from tests.serving.requests import job_in_state, slow_problem

LEASE_SECONDS = 1
WIDE = qproxip.Problem(None, np.ones(400_000), lb=1)


@pytest.fixture(scope="module")
def server(redis_server):
    options = "--job-lease-seconds", LEASE_SECONDS, "--job-cores", 1
    with serving(*options, QPROXIP_REDIS_URL=redis_server.url) as client:
        client.solver = qproxip.Client(client.url)
        yield client


def submit(server, problem):
    return server.post("/jobs", json=problem).raise_for_status().json()["id"]


def test_neither_a_long_job_nor_an_outage_looks_like_a_lost_worker(server, redis_server):
    options = "--job-lease-seconds", LEASE_SECONDS
    job = submit(server, slow_problem(12_000) | {"settings": {"eps_abs": 1e-300, "eps_rel": 0}})
    job_in_state(server, job, "running")
    with serving(*options, QPROXIP_REDIS_URL=redis_server.url):
        redis_server.process.kill()
        time.sleep(3 * LEASE_SECONDS)
        redis_server.start()
        time.sleep(3 * LEASE_SECONDS)
    assert server.delete(f"/jobs/{job}").json()["attempts"] == 1


def test_an_answer_waits_out_a_crash_and_so_does_its_client(server, redis_server):
    running = submit(server, slow_problem(9000) | {"settings": {"time_limit": 1}})
    waiting = server.solver.submit(**SMALL)
    job_in_state(server, running, "running", "done")
    redis_server.process.kill()
    assert server.get(f"/jobs/{running}").status_code == 503
    time.sleep(5 * LEASE_SECONDS)
    redis_server.start()
    assert waiting.result(60).x == pytest.approx(SMALL_X, abs=1e-7)
    assert job_in_state(server, running, "done")["attempts"] == 1


def test_an_answer_may_be_longer_than_any_value_of_redis(server, redis_server):
    redis_server.client.config_set("proto-max-bulk-len", "1mb")
    assert server.solver.submit(WIDE).result(60).objective == WIDE.q.size


def test_an_answer_that_redis_has_no_room_for_waits_while_new_jobs_are_refused(
    server, redis_server
):
    blocker = submit(server, slow_problem())
    job_in_state(server, blocker, "running")
    # It is too large to pass the one that runs.
    wide = server.solver.submit(WIDE)
    redis_server.client.config_set("maxmemory", 1)
    try:
        with pytest.raises(qproxip.ServiceError, match="store of files is full"):
            server.solver.submit(**SMALL)
        assert server.delete(f"/jobs/{blocker}").json()["state"] == "cancelled"
        wait_for(lambda: "is full" in (wide.refresh().phase or ""), "the job to say why it waits")
    finally:
        redis_server.client.config_set("maxmemory", 0)
    assert wide.result(60).objective == WIDE.q.size


@pytest.mark.parametrize("policy", ["allkeys-lru", "volatile-ttl"])
def test_a_redis_that_evicts_gets_no_jobs(server, redis_server, policy):
    redis_server.client.config_set("maxmemory-policy", policy)
    try:
        with pytest.raises(qproxip.ServiceError, match=f"maxmemory-policy {policy}"):
            server.solver.submit(**SMALL)
        environment = os.environ | {"QPROXIP_REDIS_URL": redis_server.url}
        refused = qproxip_command("serve", "--port", 0, expect=2, env=environment, timeout=120)
        assert "noeviction" in refused.stderr
    finally:
        redis_server.client.config_set("maxmemory-policy", "noeviction")


def test_what_was_deleted_leaves_the_append_only_file(server, redis_server, monkeypatch):
    def is_on_disk():
        with suppress(FileNotFoundError):
            return any(b"plant 4711" in f.read_bytes() for f in redis_server.folder.rglob("*.aof"))
        return True

    server.solver.submit(**SMALL, name="plant 4711").remove()
    assert is_on_disk()
    monkeypatch.setenv("QPROXIP_REDIS_URL", redis_server.url)
    open_records().forget_deleted()
    wait_for(lambda: not is_on_disk(), "the rewrite", 30)


def test_a_job_that_the_first_release_queued_is_solved(server, redis_server, monkeypatch):
    stored = json.loads((ROOT / "tests" / "stored" / "job-v1.json").read_text())
    fields = {name: base64.b64decode(value) for name, value in stored["fields"].items()}
    # A stream takes only ids that are later than its last.
    fields["entry"] = "99999999999999-0"
    redis_server.client.hset(stored["key"], mapping=fields)
    redis_server.client.xadd(stored["stream"], stored["entry"], fields["entry"])
    monkeypatch.setenv("QPROXIP_REDIS_URL", redis_server.url)
    migrate(Limits())
    result = job_in_state(server, stored["entry"]["id"], "done")["result"]
    assert (result["x"], result["policy"]["version"]) == (pytest.approx(SMALL_X, abs=1e-6), 2)

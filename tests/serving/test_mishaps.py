"""Ordinary events that must cost no job, no answer and no other client's turn."""

import json
import os
import shutil
import socket
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from urllib.parse import urlsplit

import numpy as np
import pytest

import qproxip
from qproxip_services import registry
from qproxip_services.limits import GIB, MIB, Limits
from qproxip_services.stores.queue import Job
from qproxip_serving.jobs import contents
from qproxip_serving.jobs.dispatcher import Dispatcher
from qproxip_serving.jobs.local import LocalPlaces, with_own_capacity
from tests.problems import SMALL, SMALL_X
from tests.processes import run, serving, wait_for
from tests.serving.in_process import day
from tests.serving.requests import job_in_state, metric, npz_of, slow_problem


def command_or_skip(*command):
    if subprocess.run(command, capture_output=True).returncode:
        pytest.skip(f"this needs the right to run {command[0]}")


# ---- Stores ----


@pytest.fixture
def small_disk(tmp_path):
    command_or_skip("mount", "-t", "tmpfs", "-o", "size=8m", "tmpfs", tmp_path)
    yield tmp_path
    run("umount", "--lazy", tmp_path)


def test_on_a_full_disk_a_solved_job_waits_and_new_ones_are_refused(small_disk):
    with serving(QPROXIP_HOME=str(small_disk)) as server:
        client, filler = qproxip.Client(server.url), small_disk / "filler"
        # There is room for the problem, but not for its answer as well.
        filler.write_bytes(bytes(shutil.disk_usage(small_disk).free - 900_000))
        np.savez(small_disk.parent / "body.npz", q=np.ones(60_000), lb=1)
        body = (small_disk.parent / "body.npz").read_bytes()
        job = client.job(server.post("/jobs", content=body).json()["id"])
        wait_for(lambda: "No space" in (job.refresh().phase or ""), "the job to say why it waits")
        with pytest.raises(qproxip.ServiceError, match="make room"):
            client.submit(**SMALL)
        with suppress(OSError), filler.open("ab", buffering=0) as file:
            while file.write(bytes(4096)):
                pass
        for route, sent in (("/jobs", body), ("/jobs", json.dumps(SMALL)), ("/problems", body)):
            assert server.post(route, content=sent).status_code == 503
        assert server.post("/solve", json=SMALL).json()["status"] == "solved"
        filler.unlink()
        assert job.result(60).objective == 60_000
        assert server.get(f"/jobs/{job.id}?result=false").json()["attempts"] == 1


def test_a_folder_that_cannot_be_deleted_holds_up_nothing_else(tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("QPROXIP_HOME", str(tmp_path))
    limits, (stuck, other, lost) = Limits(job_lease_seconds=2), (digit * 32 for digit in "abc")
    queue = contents.open_queue(limits)
    for job in (stuck, other):
        queue.add(Job(id=job, submitted=0, state="done", holder="1", expires=1), 9)
        queue.files.write(f"{job}-1", contents.ANSWER, [b"x"])
    queue.add(Job(id=lost, submitted=0, attempts=limits.job_attempts), 9)
    queue.start(lost, "dead")
    mount_point = tmp_path / "files-v1" / f"{stuck}-1"
    command_or_skip("mount", "-t", "tmpfs", "tmpfs", mount_point)
    try:
        deadline, places = time.monotonic() + 30, LocalPlaces(with_own_capacity(limits))

        def is_stopped_after(seconds):
            time.sleep(seconds)
            return not queue.open_jobs() or time.monotonic() > deadline

        Dispatcher(places, limits).run(is_stopped_after)
    finally:
        run("umount", mount_point)
    assert (queue.get(lost).state, queue.files.folders()) == ("failed", [f"{stuck}-1"])
    assert caplog.text.count("could not be deleted") == 1


def test_a_study_runs_on_s3_and_leaves_nothing_there(s3_server, tmp_path):
    places = {"QPROXIP_HOME": str(tmp_path), "QPROXIP_FILES_URL": "s3://jobs/study"}
    with serving(**places, **s3_server.environment) as server:
        stored = server.post("/problems", content=npz_of(qproxip.Problem(**SMALL))).json()["id"]
        client = qproxip.Client(server.url)
        jobs = [
            client.job(server.post("/jobs", json={"problem": stored}).json()["id"]) for _ in "ab"
        ]
        for job in jobs:
            assert (job.result(60).x, "solved" in job.log()) == (pytest.approx(SMALL_X), True)
            job.remove()
        assert s3_server.client.glob("jobs/study/**/*.*")
        server.delete(f"/problems/{stored}").raise_for_status()
        assert s3_server.client.glob("jobs/study/**/*.*") == []


# ---- The user's own files ----


def test_the_server_neither_runs_nor_deletes_the_users_files(tmp_path):
    (tmp_path / "secrets.py").write_text("open('ran', 'w')")
    (notes := tmp_path / "tuning" / "notes.txt").parent.mkdir()
    notes.write_text("mine")
    with serving("--learn", cwd=tmp_path, QPROXIP_HOME=str(tmp_path)) as server:
        long_text = json.dumps(SMALL) + " " * 5_000_000
        job_in_state(server, server.post("/jobs", content=long_text).json()["id"], "done")
    assert (notes.exists(), (tmp_path / "ran").exists()) == (True, False)


@pytest.mark.parametrize("is_default", [True, False])
def test_what_reveals_a_users_data_is_private_whatever_the_umask(tmp_path, monkeypatch, is_default):
    def is_private(path):
        return path.stat().st_mode & 0o077 == 0

    before = os.umask(0o022)
    try:
        home, output = tmp_path / "qproxip", tmp_path / "policy.json"
        monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path))
        monkeypatch.setenv("QPROXIP_HOME", "" if is_default else str(home))
        if is_default:
            home.mkdir()
        registry.seed()
        output.write_text("an earlier file")
        rng = np.random.default_rng(0)
        qproxip.learn([day(rng) for _ in range(12)], verbose=False).save(output)
    finally:
        os.umask(before)
    assert all(map(is_private, (home, home / "mlflow.db", home / "artifacts", output)))


# ---- Requests ----


@pytest.fixture(scope="module")
def small_server():
    options = "--max-pending", 4, "--max-silence-seconds", 2, "--request-memory-bytes", "300MB"
    with serving(*options) as server:
        yield server


@pytest.mark.parametrize("route", ["/solve", "/jobs", "/problems"])
@pytest.mark.parametrize("trickles", [False, True])
def test_uploads_that_stall_lose_their_places(small_server, route, trickles):
    url = urlsplit(small_server.url)
    head = f"POST {route} HTTP/1.1\r\nHost: localhost\r\nContent-Length: 5000\r\n\r\n{{".encode()
    with ExitStack() as stack:
        uploads = [
            stack.enter_context(socket.create_connection((url.hostname, url.port), 30))
            for _ in range(4)
        ]
        for upload in uploads:
            upload.sendall(head)
        wait_for(lambda: small_server.get("/readyz").status_code == 503, "it to be full", 10, 0.01)

        def has_let_go():
            for upload in uploads * trickles:
                with suppress(OSError):
                    upload.sendall(b" ")
            return metric(small_server, "pending") == 0

        wait_for(has_let_go, "the places to be free", 20, 0.2)
        assert trickles or b" 408 " in uploads[0].recv(100)
    assert small_server.post("/solve", json=SMALL).status_code == 200
    assert small_server.get("/readyz").status_code == 200


def test_default_limits_follow_the_memory_and_given_ones_stay():
    roomy, tight = (Limits(request_memory_bytes=size) for size in (64 * GIB, 320 * MIB))
    assert roomy.fitted_to_memory() == roomy
    fitted = tight.fitted_to_memory()
    assert (fitted.max_unpacked_bytes, fitted.max_factor_bytes) == (20 * MIB, 256 * MIB)
    given = Limits(request_memory_bytes=320 * MIB, max_body_bytes=GIB).fitted_to_memory()
    assert given.max_body_bytes == GIB


def test_requests_share_their_memory_and_give_it_back(small_server):
    many = {"q": [1] * 500_000, "lb": 0}
    for route, sent in (
        ("/solve", json.dumps(SMALL) + " " * 12_000_000),
        ("/problems", json.dumps(SMALL) + " " * 12_000_000),
        ("/solve", json.dumps(many | {"named": True})),
    ):
        refused = small_server.post(route, content=sent)
        assert (refused.status_code, "request_memory_bytes" in refused.text) == (413, True)
    stored = small_server.post("/problems", json={"q": [1] * 100_000, "lb": 0}).json()["id"]
    batch = small_server.post("/solve/batch", json={"problems": [{"problem": stored}] * 40}).json()
    assert [batch["results"][k].get("code") for k in (0, -1)] == [None, 413]

    # One of these factors fits, and two do not.
    slow = slow_problem(18_000) | {"settings": {"time_limit": 4}}
    with ThreadPoolExecutor(2) as pool:
        posts = [pool.submit(small_server.post, "/solve", json=slow) for _ in range(2)]
    assert sorted(post.result().status_code for post in posts) == [200, 429]
    assert small_server.post("/solve", json=slow | {"settings": {"max_iter": 0}}).status_code == 200

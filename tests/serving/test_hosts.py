import json
import shutil
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

import qproxip
from qproxip._bridge.machine import usable_cores
from qproxip.policy import built_in
from qproxip_services import registry, tracking
from tests.problems import SMALL, fill_heavy
from tests.processes import mlflow_server, serving, wait_for
from tests.serving.requests import job_in_state, metric, slow_problem


def test_cached_versions_serve_while_mlflow_is_down_even_after_a_restart(tmp_path):
    with mlflow_server(tmp_path) as mlflow, serving(MLFLOW_TRACKING_URI=mlflow.url) as server:
        mlflow.kill()
        wait_for(lambda: not server.get("/policies").json()["registry_reachable"], "the outage")
        assert server.post("/solve", json=SMALL | {"policy": 5}).status_code == 503
        with serving(MLFLOW_TRACKING_URI=mlflow.url) as restarted:
            for client in (server, restarted):
                assert client.post("/solve", json=SMALL).json()["policy"]["version"] == 1


def test_ray_serve_stops_abandoned_solves_and_scales_with_load():
    with serving("--ray", "--max-replicas", 2) as server:
        assert server.post("/solve", json=SMALL).json()["policy"]["version"] == 1
        pieces = iter([b'{"P": [[2]],', b" " * 2**22, b'"q": [-4]}'])
        assert server.post("/solve", content=pieces).json()["x"] == pytest.approx([2])
        with pytest.raises(httpx.ReadTimeout):
            server.post("/solve", json=slow_problem(), timeout=3)
        wait_for(lambda: metric(server, "solves_total", status="time_limit") == 1, "the stop", 30)

        body, scaled = json.dumps(slow_problem(4000) | {"settings": {"time_limit": 0.5}}), []

        def load():
            while not scaled:
                server.post("/solve", content=body).raise_for_status()

        with ThreadPoolExecutor(8) as pool:
            clients = [pool.submit(load) for _ in range(8)]
            try:
                wait_for(lambda: metric(server, "replicas") == 2, "a second replica", pause=1)
            finally:
                scaled.append(True)
        assert [client.exception() for client in clients] == [None] * 8


def test_ray_starts_jobs_in_order_side_by_side_and_lets_a_small_one_pass(tmp_path):
    """Its working folder also holds a file in the name of a library, and its files lie there."""
    (tmp_path / "orjson.py").write_text("raise SystemExit('this is not the library')")
    places = {"QPROXIP_HOME": str(tmp_path / "home"), "QPROXIP_FILES_URL": "files"}
    with serving("--ray", cwd=tmp_path, **places) as server:
        client, cores = qproxip.Client(server.url), usable_cores()
        # The second needs every core, so those behind it would pass it if Ray had the choice.
        jobs = [client.submit(**SMALL, threads=count) for count in (1, cores, 1, 1)]
        started = [job_in_state(server, job.id, "done")["started"] for job in jobs]
        assert started[0] < started[1] < min(started[2:])
        assert len(list((tmp_path / "files").rglob("answer.npz"))) == 4

        threads = max(cores // 2, 1)
        slow = [
            client.submit(fill_heavy(12_000), threads=threads, eps_abs=1e-300) for _ in range(4)
        ]

        def running():
            return [job for job in slow if job.refresh().step]

        wait_for(lambda: len(running()) == min(cores // threads, 4), "the cores to be in use")
        assert client.submit(**SMALL).result(60).status == "solved"
        waiting = [job for job in slow if job.refresh().state == "queued"]
        assert waiting
        for job in running():
            job.cancel()
        wait_for(lambda: any(job.refresh().state == "running" for job in waiting), "the next", 60)


def test_sigterm_lets_a_short_solve_end_and_answers_a_long_one_with_503():
    short = slow_problem(18_000) | {"settings": {"time_limit": 3}}
    with serving("--drain-seconds", 6) as server, ThreadPoolExecutor(2) as pool:
        posts = [pool.submit(server.post, "/solve", json=p) for p in (short, slow_problem())]
        wait_for(lambda: metric(server, "pending") == 2, "both solves to start", pause=0.02)
        server.process.popen.terminate()
        assert [post.result().status_code for post in posts] == [200, 503]
        server.process.popen.wait(60)
        assert "Traceback" not in server.process.output()


def test_lost_files_and_a_damaged_cache_stop_no_other_alias(home):
    registry.seed()
    lost, kept = (
        registry.register(built_in("fixed"), tracking.start_run(n, "t", {})) for n in "ab"
    )
    registry.promote(lost, "a test")
    tracking.client().set_registered_model_alias(registry.MODEL, "trial", kept)
    shutil.rmtree(home / "artifacts" / registry.describe(lost).run)
    for cache in home.glob("policy-cache-*.json"):
        cache.write_text('{"format_version": 1, "policies": []}')
    with serving() as server:
        for policy, version in ((None, 1), ("trial", kept)):
            answer = server.post("/solve", json=SMALL | {"policy": policy}).json()
            assert answer["policy"]["version"] == version
        assert f"version {lost} cannot be loaded" in server.process.output()

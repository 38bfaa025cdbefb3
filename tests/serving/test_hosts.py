import json
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from tests.problems import SMALL
from tests.processes import mlflow_server, serving, wait_for
from tests.serving.requests import metric, slow_problem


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

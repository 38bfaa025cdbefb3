import gzip
import json
import resource
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import qproxip
from qproxip.formats.request import problem_to_json
from qproxip_services.limits import MIB, Limits
from qproxip_serving.api import bodies, intake
from qproxip_serving.api.refusals import Refusal
from tests.problems import SMALL
from tests.processes import qproxip_command, serving, wait_for
from tests.serving.requests import metric, slow_problem

KEY = "made-up-for-this-test"


@pytest.fixture(scope="module")
def server():
    """With the default limits on sizes, and 1 GiB of memory beyond what it starts with."""
    options = "--max-pending", 2, "--max-solve-seconds", 3
    with serving(*options, QPROXIP_API_KEY=KEY, MALLOC_ARENA_MAX="2") as client:
        client.headers["Authorization"] = f"Bearer {KEY}"
        pid = client.process.popen.pid
        pages = int(Path(f"/proc/{pid}/statm").read_text().split()[0])
        resource.prlimit(
            pid, resource.RLIMIT_AS, (pages * resource.getpagesize() + 1024 * MIB,) * 2
        )
        yield client


def dense_factor(n=60_000):
    A = {"shape": [1, n], "row": [0], "col": [0], "data": [1]}
    identity = list(range(n))
    P = {
        "shape": [n, n],
        "row": identity + identity[1:] + identity[:-1],
        "col": identity + identity[:-1] + identity[1:],
        "data": [4] * n + [1] * (2 * n - 2),
    }
    return {
        "P": P,
        "q": [1] * n,
        "A": A,
        "b": [1],
        "settings": {"factorization": "dense", "max_memory": 1e15},
    }


@pytest.mark.parametrize(
    ("route", "make", "limit"),
    [
        ("/solve", lambda: b" " * (64 * MIB + 1), "max_body_bytes"),
        ("/solve", lambda: iter([b" " * MIB] * 65), "max_body_bytes"),
        ("/solve", lambda: gzip.compress(b" " * (100 * MIB), 1) * 20, "max_unpacked_bytes"),
        ("/solve", lambda: b"[" * 100_000, "max_nesting"),
        ("/solve", lambda: gzip.compress(b'{"q":[' + b"0," * 40_000_000, 1), "bytes free"),
        ("/solve", lambda: b"[" + b"[]," * 10_000_000, "max_dimension"),
        (
            "/solve",
            lambda: json.dumps(
                {"q": [1], "P": {"shape": [10**9] * 2, "row": [], "col": [], "data": []}}
            ),
            "max_dimension",
        ),
        ("/solve", lambda: json.dumps(dense_factor()), "max_factor_bytes"),
        ("/solve/batch", lambda: json.dumps({"problems": [{"q": [0]}] * 1001}), "max_batch"),
    ],
    ids=[
        "body",
        "chunked",
        "unzipped",
        "nesting",
        "numbers",
        "lists",
        "declared",
        "factor",
        "batch",
    ],
)
def test_each_guard_refuses_under_a_memory_cap(server, route, make, limit):
    response = server.post(route, content=make())
    print(f"refused in {response.elapsed.total_seconds():.2f} s")
    assert response.status_code == 413
    assert limit in response.json()["detail"]
    assert server.post("/solve", json=SMALL).json()["status"] == "solved"


def test_long_solves_are_capped_and_overload_is_429(server):
    # Two of these factors fit under the server's memory cap.
    body = json.dumps(slow_problem(18_000) | {"settings": {"time_limit": 1e9}})
    with ThreadPoolExecutor(2) as pool:
        long = [pool.submit(server.post, "/solve", content=body) for _ in range(2)]
        wait_for(lambda: metric(server, "pending") == 2, "both solves to start", pause=0.02)
        refused = server.post("/solve", json=SMALL)
        assert (refused.status_code, refused.headers["Retry-After"]) == (429, "1")
        assert server.get("/healthz").status_code == 200
        assert not any(solve.done() for solve in long)
        answers = [solve.result().json() for solve in long]
        assert [answer.get("status", answer) for answer in answers] == ["time_limit"] * 2
        assert "max_solve_seconds = 3 " in answers[0]["limited_by"]["max_solve_seconds"]


def test_the_key_guards_all_but_the_health_routes(server):
    wrong = {"Authorization": "Bearer wrong"}
    routes = ("/healthz", "/readyz", "/metrics", "/policies", "/docs", "/jobs/1")
    assert [server.get(route, headers=wrong).status_code for route in routes] == [200] * 2 + [
        401
    ] * 4
    assert (
        server.get("/policies", headers={"Authorization": "", "X-API-Key": KEY}).status_code == 200
    )
    assert metric(server, "refusals_total", code=401) == 4
    assert qproxip.Client(server.url, KEY).solve(**SMALL).status == "solved"
    with pytest.raises(qproxip.ServiceError, match="401"):
        qproxip.Client(server.url).solve(**SMALL)


def test_a_request_cannot_name_a_file_to_write(server, tmp_path):
    path = str(tmp_path / "log")
    settings = {"settings": {"log_file": path}}
    for response in (
        server.post("/solve", json=SMALL | settings),
        server.post("/solve", json=SMALL, params={"log_file": path}),
        server.post("/solve/batch", json={"problems": [SMALL]} | settings),
        server.post("/problems", json=SMALL | settings),
    ):
        assert (response.status_code, "log_file" in response.text) == (422, True)
    with pytest.raises(qproxip.InvalidProblemError, match="your own machine"):
        qproxip.Client(server.url, KEY).solve(**SMALL, log_file=path)
    assert not (tmp_path / "log").exists()


def test_an_answer_names_only_the_limits_that_acted(server):
    def post(problem, **settings):
        return server.post("/solve", json=problem | {"settings": settings}).json()

    cut = post(SMALL, threads=4, time_limit=3000)
    assert cut["limited_by"] == {"max_threads": cut["warnings"][0]}
    assert "limited_by" not in post(slow_problem(4000), time_limit=0)
    assert "max_factor_bytes" not in post(slow_problem(4000), max_memory=1)["detail"]


def test_listening_beyond_loopback_needs_a_key_or_the_flag():
    refused = qproxip_command("serve", "--host", "0.0.0.0", expect=2, timeout=120)
    assert "--allow-unauthenticated" in refused.stderr


def test_the_largest_public_problems_pass_the_default_limits(data):
    limits = Limits()
    for name in ("BOYD1", "BOYD2", "CONT-300", "CVXQP3_L"):
        body = json.dumps(
            problem_to_json(qproxip.read(data / "maros_meszaros" / f"{name}.mat"))
        ).encode()
        assert len(body) < limits.max_body_bytes
        problem = intake.read_order(intake.Upload(body), limits).request.problem
        result = qproxip.solve(problem, max_iter=0, max_memory=limits.max_factor_bytes)
        assert result.status == "max_iterations"


def _containers(inner):
    return st.lists(inner, max_size=3) | st.dictionaries(st.text("a[:"), inner, max_size=3)


@given(st.recursive(st.just([]) | st.text('[]{}:\\"', max_size=3), _containers), st.integers(1, 5))
def test_the_nesting_limit_is_exact(document, most):
    def depth(value):
        items = value.values() if isinstance(value, dict) else value
        return 0 if isinstance(value, str) else 1 + max(map(depth, items), default=0)

    body, limits = json.dumps(document).encode(), Limits(max_nesting=most)
    if depth(document) <= most:
        assert bodies.parse(body, limits) == document
    else:
        with pytest.raises(Refusal, match="max_nesting"):
            bodies.parse(body, limits)

import gzip
import json
import os
import re
import sys
from concurrent.futures import ThreadPoolExecutor

import httpx
import numpy as np
import pytest

import qproxip
from qproxip.formats.request import problem_to_json
from qproxip.policy import built_in
from qproxip_services import registry, tracking
from tests.problems import SMALL, SMALL_X, awkward_cases, published_optima, random_problem
from tests.processes import QPROXIP, ROOT, qproxip_command, run, serving, wait_for
from tests.serving.requests import metric, slow_problem


@pytest.fixture(scope="module")
def server():
    with serving("--allowed-hosts", "proxy.example", "--max-solve-seconds", 60) as client:
        yield client


def strict(response):
    return json.loads(response.text, parse_constant=pytest.fail)


def test_the_documented_example_is_solved_by_the_seeded_champion(server):
    operation = server.get("/openapi.json").json()["paths"]["/solve"]["post"]
    example = operation["requestBody"]["content"]["application/json"]["example"]
    answer = strict(server.post("/solve", json=example))
    assert answer["x"] == pytest.approx(SMALL_X, abs=1e-7)
    assert answer["policy"] == {"name": "rl-qproxip", "version": 1}
    assert metric(server, "solves_total", version=1, status="solved") >= 1
    assert "https://" not in server.get("/docs").text


@pytest.mark.parametrize(
    "body",
    [
        json.dumps({"Q": SMALL["P"], "q": [1, 1], "G": [[1, 1], [-1, -1]], "d": [1, -1]}).encode(),
        json.dumps(
            SMALL
            | {
                "P": {
                    "shape": [2, 2],
                    "row": [0, 0, 1, 1],
                    "col": [0, 1, 0, 1],
                    "data": [4, 1, 1, 2],
                }
            }
        ).encode(),
        json.dumps(
            SMALL | {"ub": [None, np.inf], "lb": ["-inf", 0], "name": 'a"[[[[[[[[[[:'}
        ).encode(),
        json.dumps(SMALL, indent="\t").encode("utf-16"),
        json.dumps(SMALL).encode("utf-8-sig"),
        gzip.compress(json.dumps(SMALL).encode()),
    ],
    ids=["aliases", "triplets", "no limits", "utf-16", "mark", "gzip"],
)
def test_every_form_of_body(server, body):
    assert strict(server.post("/solve", content=body))["x"] == pytest.approx(SMALL_X, abs=1e-7)


@pytest.mark.parametrize(
    ("body", "status", "detail"),
    [
        (b"{", 422, "malformed JSON"),
        (b"", 422, "malformed JSON"),
        (b'{"q": [1], "q": [2]}', 422, "appears twice"),
        (b'{"q": [NaN]}', 422, "q[0] is nan"),
        (b"\x1f\x8b junk", 422, "gzip"),
        (SMALL | {"P": [[1, 2], [2, 1]]}, 422, "P is not positive semidefinite"),
        (SMALL | {"setings": {}}, 422, "did you mean 'settings'"),
        (
            SMALL
            | {"A": {"shape": [1, 2], "indptr": [0, 5, 2], "indices": [0, 0], "data": [1, 1]}},
            422,
            "A.indptr",
        ),
        (SMALL | {"policy": 99}, 404, "'99'"),
        (
            SMALL | {"policy": str(ROOT / "tests" / "stored" / "policy-v1.json")},
            404,
            "not a version",
        ),
    ],
)
def test_refusals_name_their_cause(server, body, status, detail):
    response = server.post("/solve", content=body if isinstance(body, bytes) else json.dumps(body))
    assert response.status_code == status
    assert detail in response.json()["detail"]


def test_an_infeasible_problem_is_200_with_proof_and_explanation(server):
    body = {"q": [0, 0], "G": [[1, 1], [0, 1]], "h": [-1, 7], "lb": [0, 0], "explain": True}
    answer = strict(server.post("/solve", json=body | {"inequality_names": ["budget", "other"]}))
    assert (answer["status"], answer["objective"]) == ("primal_infeasible", None)
    assert answer["certificate"]["z"][0] > 0
    assert [c["name"] for c in answer["explanation"]["culprits"]] == ["budget", "x[0]", "x[1]"]


def test_an_answer_serves_as_the_next_warm_start(server):
    first = server.post("/solve", json=SMALL).json()
    assert server.post("/solve", json=SMALL | {"warm_start": first}).json()["iterations"] == 0


def test_one_bad_problem_in_a_batch_fails_alone(server):
    problems = [SMALL, {"q": []}, 7, SMALL | {"policy": "fixed"}]
    results = server.post("/solve/batch", json={"problems": problems, "policy": "mehrotra"}).json()[
        "results"
    ]
    assert [r.get("code") or r["policy"]["name"] for r in results] == [
        "mehrotra",
        422,
        422,
        "fixed",
    ]


def test_a_client_that_leaves_stops_its_solve(server):
    with pytest.raises(httpx.ReadTimeout):
        server.post("/solve", json=slow_problem(), timeout=2)
    wait_for(
        lambda: metric(server, "solves_total", status="time_limit") == 1, "the solve to stop", 20
    )
    assert metric(server, "pending") == 0


def test_the_client_mirrors_solve(server):
    client, problem = qproxip.Client(server.url), random_problem(1)[0]
    remote, local = client.solve(problem, eps_abs=1e-7), qproxip.solve(problem, eps_abs=1e-7)
    assert (remote.x.tobytes(), remote.status, remote.policy) == (
        local.x.tobytes(),
        "solved",
        "rl-qproxip/1",
    )
    assert client.solve(problem, warm_start=remote, eps_abs=1e-7).iterations == 0
    assert client.solve(None, [1.0]).objective == -np.inf
    with pytest.raises(qproxip.NonConvexError):
        client.solve([[-1]], [0])
    with pytest.raises(qproxip.InvalidPolicyError):
        client.solve(problem, policy="nobody")
    printed = qproxip_command(
        "solve", ROOT / "examples" / "blend.mps", "--server", server.url
    ).stdout
    assert "rl-qproxip/1" in printed


def test_a_stored_problem_is_solved_from_its_changes_alone(server):
    remote, local = qproxip.Client(server.url).solver(**SMALL), qproxip.Solver(**SMALL)
    for changes in ({"q": [3, 1]}, {"b": [1.5]}, {"G": [[0, 1]], "h": [0.9]}, {"P": np.eye(2)}):
        for solver in (remote, local):
            solver.update(**changes)
        assert remote.solve().x == pytest.approx(local.solve().x, abs=1e-7)
    # One request's parts never reach the next.
    assert server.post("/solve", json={"problem": remote.id}).json()["x"] == pytest.approx(SMALL_X)
    assert server.post("/solve", json={"problem": remote.id, "q": [1]}).status_code == 422
    batch = {"problems": [{"problem": remote.id, "b": [b]} for b in (0.5, 1.2)]}
    answers = server.post("/solve/batch", json=batch).json()["results"]
    assert [sum(answer["x"]) for answer in answers] == pytest.approx([0.5, 1.2])
    assert server.delete(f"/problems/{remote.id}").status_code == 204
    assert server.post("/solve", json={"problem": remote.id}).status_code == 404
    assert remote.solve().x == pytest.approx(local.solve().x, abs=1e-7)


def test_every_route_heeds_its_options(server):
    def post(route, body):
        return server.post(route, json=body).json()

    options = {"policy": "mehrotra", "named": True, "settings": {"active_set": False}}
    stored = post("/problems", SMALL | options)["id"]
    in_query = "?policy=mehrotra&named=true&active_set=false"
    beside = {"settings": {"eps_abs": 1e-6}, "policy": None}
    for answer in (
        post("/solve", {"problem": stored} | beside),
        post(f"/solve{in_query}", SMALL | beside),
        *post(f"/solve/batch{in_query}", {"problems": [SMALL | beside]})["results"],
    ):
        assert (answer["interior_steps"] > 0, answer["policy"]["name"]) == (True, "mehrotra")
        assert "solution" in answer
    assert post("/solve", SMALL | beside)["interior_steps"] == 0
    assert post("/solve", {"problem": stored, "policy": "fixed"})["policy"]["name"] == "fixed"
    assert post("/problems", SMALL | {"policy": "nobody"})["code"] == 404
    assert "'lern'" in post("/solve/batch?lern=false", {"problems": []})["detail"]
    for route in ("/solve", "/jobs"):
        assert "stored problem" in post(route, SMALL | {"warm_start": "previous"})["detail"]


def test_a_stored_problem_starts_from_its_own_answers(server, monkeypatch):
    client, problem, sent = qproxip.Client(server.url), random_problem(1)[0], []
    send = client._connection.document

    def note(method, route, body, headers):
        sent.append(json.loads(body.getvalue()))
        return send(method, route, body, headers)

    monkeypatch.setattr(client._connection, "document", note)
    remote = client.solver(problem)
    again = remote.solve(remote.solve())
    assert (again.iterations, type(sent[-1]["warm_start"])) == (0, str)
    for _ in range(20):  # other clients push that answer out
        server.post("/solve", json={"problem": remote.id})
    assert (remote.solve(again).iterations, type(sent[-1]["warm_start"])) == (0, dict)

    stored = server.post("/problems", json=problem_to_json(problem) | {"warm_start": "previous"})
    body = {"problem": stored.json()["id"]}
    assert [server.post("/solve", json=body).json()["start"] for _ in "12"] == ["cold", "warm"]
    fewer_rows = body | {"G": [[1] * problem.q.size], "h": [1e6]}
    assert server.post("/solve", json=fewer_rows).json()["start"] == "cold"


def test_clients_that_share_a_stored_problem_get_their_own_answers(server):
    stored = server.post("/problems", json=SMALL).json()["id"]

    def total(b):
        return sum(server.post("/solve", json={"problem": stored, "b": [b]}).json()["x"])

    wanted = np.linspace(0.5, 1.2, 80).tolist()
    with ThreadPoolExecutor(4) as clients:
        assert list(clients.map(total, wanted)) == pytest.approx(wanted)


def test_mps_and_lp_as_a_body_or_a_file(server):
    text = "Maximize\n 3 tables + 2 chairs\nst\n wood: 2 tables + chairs <= 8\n chairs <= 4\nEnd"
    for sent in ({"content": text}, {"files": {"file": ("shop.lp", gzip.compress(text.encode()))}}):
        answer = server.post("/solve?policy=mehrotra", **sent).json()
        values = {v["name"]: v["value"] for v in answer["solution"]["variables"]}
        assert values == pytest.approx({"tables": 2, "chairs": 4})
        assert (answer["objective"], answer["policy"]["name"]) == (pytest.approx(14), "mehrotra")
    twice = "ROWS\n N C\nCOLUMNS\n X C 1\n X C 1\nENDATA"
    assert "add" in server.post("/solve", content=twice).json()["warnings"][0]


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Origin": "https://elsewhere.example"}, 403),
        ({"Origin": "null"}, 403),
        ({"Host": "elsewhere.example"}, 403),
        ({"Host": "localhost:8000", "Origin": "http://localhost:3000"}, 403),
        ({"Host": "localhost:8000", "Origin": "http://localhost:8000"}, 200),
        ({"Host": "ray-head:8000"}, 200),
        ({"Host": "[::1]:8000"}, 200),
        ({"Host": "proxy.example", "Origin": "https://proxy.example"}, 200),
    ],
)
def test_with_no_key_other_sites_are_refused(server, headers, status):
    assert server.post("/solve", json=SMALL, headers=headers).status_code == status


def test_a_request_of_the_first_releases_client_gets_every_field_that_it_read(server):
    exchange = json.loads((ROOT / "tests" / "stored" / "exchange-v1.json").read_text())
    answer = server.post("/solve", json=exchange["request"]).json()
    assert exchange["answer"].keys() <= answer.keys()
    assert answer["x"] == pytest.approx(exchange["answer"]["x"], abs=1e-6)


def test_reported_awkward_cases(server, data):
    for name, outcome, value, case in awkward_cases(data):
        answer = strict(server.post("/solve", json=case))
        assert (answer.get("status") or answer["error"].removesuffix("_problem")) == outcome, name
        assert value is None or answer["objective"] == pytest.approx(value, rel=1e-6, abs=1e-8), (
            name
        )


def test_a_freshly_trained_version_solves_public_problems(server, data):
    said = qproxip_command("train", "--steps", 1024, "--batch", 512, "--validation", 5).stdout
    version = int(re.search(r"version (\d+)", said)[1])
    for name in ("CVXQP1_M", "QSHIP04S"):
        body = problem_to_json(qproxip.read(data / "maros_meszaros" / f"{name}.mat"))
        answer = strict(server.post("/solve", json=body | {"policy": version}))
        assert (answer["status"], answer["policy"]["version"]) == ("solved", version)
        assert answer["objective"] == pytest.approx(published_optima(data)[name], rel=1e-7)


@pytest.mark.parametrize("name", ["http.md", "jobs.md"])
def test_the_manuals_examples_run(server, name, tmp_path):
    page = (ROOT / "docs" / name).read_text().replace("http://127.0.0.1:8000", server.url)
    blocks = re.findall(r"(?s)```(sh|python)\n(.*?)```", page)
    assert len(blocks) >= 3
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    environment = os.environ | {"PATH": f"{QPROXIP.parent}:{os.environ['PATH']}"}
    for language, code in blocks:
        command = ["bash", "-euo", "pipefail", "-c"] if language == "sh" else [sys.executable, "-c"]
        printed = run(*command, code, cwd=tmp_path, env=environment).stdout
        assert re.search(r"solved|queued|infeasible|champion", printed), code


def test_schemathesis_finds_no_server_error(server, tmp_path):
    checks = "not_a_server_error,response_schema_conformance,content_type_conformance"
    options = [
        "--checks",
        checks,
        "--max-examples",
        25,
        "--seed",
        1,
        "--suppress-health-check",
        "all",
    ]
    done = run(
        QPROXIP.with_name("schemathesis"),
        "run",
        f"{server.url}/openapi.json",
        *options,
        cwd=tmp_path,
    )
    assert re.search(r"\d+ passed", done.stdout)


def test_a_moved_alias_arrives_and_each_answer_names_what_solved_it(server):
    new = registry.register(built_in("fixed"), tracking.start_run("fixed", "test", {}))
    steps = {
        1: qproxip.solve(**SMALL).iterations,
        new: qproxip.solve(**SMALL, policy="fixed").iterations,
    }

    def arrived():
        answer = server.post("/solve", json=SMALL).raise_for_status().json()
        assert answer["iterations"] == steps[answer["policy"]["version"]]
        return answer["policy"]["version"] == new

    registry.promote(new, "a test")
    wait_for(arrived, "the new champion", 10, 0.01)
    assert server.get("/policies").json()["versions"][-1]["aliases"] == ["champion"]
    registry.rollback()

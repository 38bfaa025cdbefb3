"""One job's life, on each store."""

import gzip
import io
import json
import os
import signal
from dataclasses import replace

import numpy as np
import pytest

import qproxip
from qproxip_training.problems.energy import capacity_expansion
from tests.problems import SMALL, SMALL_X, fill_heavy
from tests.processes import ROOT, qproxip_command, serving, wait_for
from tests.serving.requests import job_in_state, metric, npz_of, slow_problem, workers

BLEND = ROOT / "examples" / "blend.mps"
KEEP_SECONDS = 6
PLANNING = capacity_expansion(np.random.default_rng(0), 200)


@pytest.fixture(scope="module")
def server(store):
    limits = f"--job-attempts 2 --max-jobs 4 --job-cores 2 --job-keep-seconds {KEEP_SECONDS}"
    with serving(*limits.split(), "--job-lease-seconds", 2, **store.environment) as client:
        yield client


@pytest.fixture
def client(server):
    """Leaves no job open."""
    client = qproxip.Client(server.url)
    yield client
    for job in client.jobs():
        if job.state in ("queued", "running"):
            job.cancel()
    wait_for(lambda: not workers(server), "the workers to end", 20)


def submit(server, problem):
    response = server.post("/jobs", json=problem)
    assert response.status_code == 202
    assert response.headers["Location"] == f"/jobs/{response.json()['id']}"
    return response.json()["id"]


def test_a_job_is_solved_and_counted(server):
    result = job_in_state(server, submit(server, SMALL), "done")["result"]
    assert (result["x"], result["policy"]["version"]) == (pytest.approx(SMALL_X, abs=1e-7), 1)
    assert result.keys() == server.post("/solve", json=SMALL).json().keys()
    assert metric(server, "jobs_total", state="done") == 1
    assert metric(server, "solves_total", status="solved", version=1) == 2
    assert metric(server, "solve_seconds_count") == 2


def test_bad_data_is_refused_at_once_or_fails_the_job(server, client):
    assert server.post("/jobs", json=SMALL | {"b": [1, 2]}).status_code == 422
    job = submit(server, SMALL | {"P": [[1, 2], [2, 1]]})
    assert job_in_state(server, job, "failed")["failure"]["error"] == "nonconvex"
    assert server.get(f"/jobs/{job}/answer").status_code == 409
    with pytest.raises(qproxip.NonConvexError):
        client.job(job).result()


def test_two_run_side_by_side_and_a_small_one_passes_those_that_wait(server, client):
    first, second, third = (submit(server, slow_problem()) for _ in range(3))
    for job in (first, second):
        job_in_state(server, job, "running")
    assert client.submit(**SMALL).result(60).x == pytest.approx(SMALL_X, abs=1e-7)
    fourth = submit(server, slow_problem())
    assert [client.job(job).place for job in (first, third, fourth)] == [None, 1, 2]

    refused = server.post("/jobs", json=SMALL)
    assert (refused.status_code, refused.headers["Retry-After"]) == (429, "1")
    assert server.delete(f"/jobs/{first}").json()["state"] == "cancelled"
    job_in_state(server, third, "running", seconds=20)
    with pytest.raises(qproxip.ServiceError, match="cancelled"):
        client.job(first).result()


def test_a_running_job_shows_its_progress_and_its_log(server, client):
    job = client.submit(fill_heavy(9000), name="watched", eps_abs=1e-300, eps_rel=0)
    wait_for(lambda: (job.refresh().step or 0) >= 1, "a step")
    assert (job.state, job.name, job.gap > 0) == ("running", "watched", True)
    before = wait_for(job.log, "the log")
    assert "9,000 variables" in before
    route = f"/jobs/{job.id}/log?offset={len(before)}"
    more = wait_for(lambda: server.get(route).text, "the log to grow")
    assert job.log().startswith(before + more)
    with pytest.raises(TimeoutError):
        job.result(0)


def test_a_killed_workers_job_is_retried_before_those_that_wait(server, client):
    problem = slow_problem(12_000) | {"settings": {"threads": 2}}
    job, waiting = submit(server, problem), submit(server, problem)

    def is_stepping(attempt):
        found = server.get(f"/jobs/{job}").json()
        return found["attempts"] == attempt and (found["progress"] or {}).get("gaps")

    for attempt in (1, 2):
        wait_for(lambda n=attempt: is_stepping(n), "a worker")
        assert client.job(waiting).state == "queued"
        os.kill(*workers(server), signal.SIGKILL)
    assert job_in_state(server, job, "failed")["failure"]["error"] == "worker_lost"


@pytest.mark.parametrize("ending", ["delete", "cancel", "expire"])
def test_nothing_of_a_job_is_left(server, store, client, ending):
    # A fixed variable is the same in the problem and in the answer.
    secret = float(np.random.default_rng(list(ending.encode())).random())
    problem = fill_heavy(9000 if ending == "cancel" else 50).checked()
    problem.lb[0] = problem.ub[0] = secret
    names = (f"plant of {ending}", *map(str, range(1, problem.q.size)))
    body = npz_of(replace(problem, variable_names=names), named=True, settings={"eps_abs": secret})
    if ending == "cancel":
        body = npz_of(replace(problem, variable_names=names), settings={"eps_rel": secret * 1e-30})
    job = client.job(server.post("/jobs", content=body).json()["id"])
    marks = [np.float64(secret).tobytes(), names[0].encode(), f"{secret:g}"[2:7].encode()]
    if ending == "cancel":
        marks[2] = f"{secret * 1e-30:g}".encode()
        wait_for(job.log, "the log")
    else:
        job.result(60)
        marks[2] = f"eps_abs {secret:g}".encode()
    assert [store.holds(mark) for mark in marks] == [True] * 3

    if ending == "delete":
        assert server.delete(f"/jobs/{job.id}").json()["result"]["x"][0] == secret
        assert not any(map(store.holds, marks))
    elif ending == "cancel":
        job.cancel()
    wait_for(lambda: not any(map(store.holds, marks)), "the data to go", KEEP_SECONDS + 20)
    if ending != "cancel":
        for route in ("", "/log", "/answer"):
            assert server.get(f"/jobs/{job.id}{route}").status_code == 404


@pytest.mark.parametrize(
    "sent",
    [
        {"content": BLEND.read_bytes()},
        {"files": {"file": ("blend.mps.gz", gzip.compress(BLEND.read_bytes()))}},
        {"content": BLEND.read_bytes() + b"\n" * 5_000_000},
        {"content": gzip.compress(BLEND.read_bytes() + b"\n" * 5_000_000)},
    ],
    ids=["text", "form", "long text", "packed long text"],
)
def test_a_job_may_be_text(server, sent):
    job = server.post("/jobs?policy=mehrotra&name=blend 1", **sent).json()
    result = job_in_state(server, job["id"], "done")["result"]
    assert (job["name"], result["policy"]["name"]) == ("blend 1", "mehrotra")
    assert result["solution"] == server.post("/solve?policy=mehrotra", **sent).json()["solution"]


def test_a_long_text_is_refused_with_its_fault(server):
    refused = server.post("/jobs", content=b'{"q": [1], "b": [1, 2]}' + b" " * 5_000_000)
    assert (refused.status_code, "b has 2 entries" in refused.text) == (422, True)


def test_an_answer_comes_as_json_or_as_arrays(server, client):
    job = client.submit(PLANNING)
    remote, local = job.result(60), qproxip.solve(PLANNING)
    arrays = np.load(io.BytesIO(server.get(f"/jobs/{job.id}/answer?format=npz").content))
    for x in (remote.x, arrays["x"], np.array(server.get(f"/jobs/{job.id}/answer").json()["x"])):
        assert x.tobytes() == local.x.tobytes()
    assert client.submit(PLANNING, warm_start=remote).result(60).iterations == 0

    unbounded = client.submit(qproxip.Problem(None, [1.0], maximize=True))
    picked_up = qproxip.Client(server.url).job(unbounded.id).result(60)
    assert (picked_up.objective, picked_up.certificate.x[0] > 0) == (np.inf, True)
    assert server.get(f"/jobs/{unbounded.id}").json()["result"]["certificate"]["x"][0] > 0


@pytest.mark.parametrize("problem", [PLANNING, qproxip.Problem(**SMALL)], ids=["npz", "json"])
def test_a_job_may_change_a_stored_problem_and_outlives_it(server, client, problem):
    problem = replace(problem.checked(), constant=7.0)
    changed = replace(problem, q=1.5 * problem.q, b=0.9 * problem.b)
    remote = client.solver(problem, policy="mehrotra")
    remote.update(q=changed.q, b=changed.b)
    jobs = [
        remote.submit("dearer"),
        client.job(submit(server, {"problem": remote.id, "name": "as is"})),
    ]
    assert remote.solve().objective == pytest.approx(qproxip.solve(changed).objective)
    assert server.post("/jobs", json={"problem": remote.id, "q": [1, 2, 3]}).status_code == 422
    assert server.delete(f"/problems/{remote.id}").status_code == 204
    jobs.append(remote.submit())
    for job, expected in zip(jobs, (changed, problem, changed), strict=True):
        result = job.result(60)
        assert result.objective == qproxip.solve(expected, policy="mehrotra").objective
    assert [job.name for job in jobs[:2]] == ["dearer", "as is"]


def test_a_stored_problems_options_are_a_jobs_defaults(server):
    options = {"policy": "fixed", "named": True, "warm_start": "previous"}
    stored = server.post("/problems", json=SMALL | options).json()["id"]
    changes = {"problem": stored, "lb": 0.3, "A": [[2, 2]], "b": [2]}
    result = job_in_state(server, submit(server, changes), "done")["result"]
    assert (result["policy"]["name"], len(result["solution"]["rows"])) == ("fixed", 1)
    assert result["x"] == pytest.approx([0.3, 0.7], abs=1e-6)
    assert server.post("/jobs", json={"problem": stored, "warm_start": "0a"}).status_code == 422


def test_a_body_that_is_sent_again_with_its_key_is_one_job(server):
    def post(key):
        return server.post("/jobs", json=SMALL, headers={"Idempotency-Key": key}).json()["id"]

    before, first = metric(server, "jobs_total", state="queued"), post("one")
    job_in_state(server, first, "done")
    assert post("one") == first != post("two")
    assert metric(server, "jobs_total", state="queued") == before + 2


def test_a_used_key_with_another_body_reaches_nothing_of_the_first(server):
    def post(**sent):
        job = server.post("/jobs", headers={"Idempotency-Key": "shared"}, **sent).json()["id"]
        return job, job_in_state(server, job, "done")["result"]["x"]

    form = {"files": {"file": ("blend.mps", BLEND.read_bytes())}}
    assert post(**form) == post(**form)
    (first, _), (second, x) = post(json=SMALL), post(json={"q": [1], "lb": [7]})
    assert (first != second, x) == (True, [7])
    assert post(json=SMALL, params={"policy": "fixed"})[0] != first


def test_a_late_cancel_keeps_the_answer_and_only_removal_deletes_it(server, client):
    job = client.submit(**SMALL)
    wait_for(lambda: job.refresh().state == "done", "the answer")
    job.cancel()
    qproxip_command("jobs", "cancel", job.id, "--server", server.url)
    assert server.get(f"/jobs/{job.id}?result=false").json()["expires"] is None
    assert job.result().x == pytest.approx(SMALL_X)
    wait_for(lambda: server.get(f"/jobs/{job.id}?result=false").json()["expires"], "its expiry", 5)
    running = client.job(submit(server, slow_problem()))
    qproxip_command("jobs", "remove", running.id, "--server", server.url)
    other = client.submit(**SMALL)
    other.remove()
    assert [server.get(f"/jobs/{j.id}").status_code for j in (running, other)] == [404, 404]


def test_only_its_sender_reads_a_private_job(server):
    sent = server.post("/jobs?name=secret", json=SMALL, headers={"Private-Job": "true"}).json()
    own = job_in_state(server, sent["id"], "done")
    assert (own["name"], own["result"]["x"]) == ("secret", pytest.approx(SMALL_X))
    listed = server.get("/jobs?limit=1").json()["jobs"][0]
    route = f"/jobs/{listed['id']}"
    assert [server.get(route + part).status_code for part in ("/answer", "/log")] == [403, 403]
    for seen in (listed, server.get(route).json(), server.delete(route).json()):
        assert (seen["state"], seen["name"], seen["progress"]) == ("done", "", None)
        assert not seen.keys() & {"summary", "result"}
        assert sent["id"] not in str(seen)


def test_a_job_that_the_client_makes_by_itself_leaves_nothing(store, client):
    secret, before = np.float64(0.123456789123), {job.id for job in client.jobs()}
    beyond_solve = np.ones(1_000_001)
    assert client.solve(None, beyond_solve, lb=secret, learn=False).x[0] == secret
    assert {job.id for job in client.jobs()} <= before
    assert not store.holds(secret.tobytes())


def test_a_studys_jobs_keep_the_problems_warnings(client):
    remote = client.solver(qproxip.Problem(**SMALL, warnings=("2 integers were relaxed",)))
    remote.update(q=[1, 2])
    assert client.job(remote.submit().id).result(60).warnings == ["2 integers were relaxed"]


def test_no_answer_overwrites_another(server, tmp_path):
    for cost, name in enumerate(("北", "南", "plan", "plan", "Plan")):
        job = submit(server, {"q": [cost], "lb": [1], "name": name})
        for _ in range(2 if cost == 3 else 1):
            qproxip_command("jobs", "fetch", job, "--output", tmp_path, "--server", server.url)
    found = {json.loads(f.read_text())["objective"]: f.name for f in tmp_path.iterdir()}
    assert (len(list(tmp_path.iterdir())), sorted(found)) == (5, [0, 1, 2, 3, 4])
    assert (found[0], found[2]) == ("北.answer.json", "plan.answer.json")


def test_jobs_are_listed_in_pages_newest_first(server, client):
    jobs = [client.submit(**SMALL, name=f"scenario {n}") for n in range(3)]
    first = server.get("/jobs?limit=2").json()
    second = server.get(f"/jobs?limit=2&before={first['next']}").json()
    assert [job["id"] for job in first["jobs"] + second["jobs"]][:3] == [j.id for j in jobs[::-1]]
    assert next(client.jobs()).name == "scenario 2"
    assert server.get("/jobs?limit=0").json()["detail"].startswith("limit: ")


def test_threads_beyond_the_cores_are_cut_and_the_answer_says_so(client):
    job = client.submit(**SMALL, threads=9)
    (warning,) = job.result(60).warnings
    assert "job_cores = 2" in warning
    assert "2 threads" in job.log()
    assert warning in job.log()


def test_the_command_line_runs_a_folder(server, tmp_path):
    def jobs(*arguments, **options):
        return qproxip_command("jobs", *arguments, "--server", server.url, **options)

    (study := tmp_path / "study").mkdir()
    (study / "blend.mps").write_bytes(BLEND.read_bytes())
    (study / "conflict.json").write_text('{"q": [1], "G": [[1]], "h": [-1], "lb": [0]}')
    (study / "damaged.lp").write_text("Minimize")
    done = jobs("submit", study, "--output", study, expect=2)
    assert "skipping damaged.lp" in done.stderr
    answer = json.loads((study / "blend.mps.answer.json").read_text())
    assert answer["solution"]["rows"][-1]["name"] == "LEAD"
    assert "primal_infeasible" in (study / "conflict.json.answer.json").read_text()

    job = submit(server, SMALL | {"name": "../\x1b[31mred"})
    jobs("fetch", job, "--npz", "--output", tmp_path)
    assert np.load(tmp_path / "___31mred.answer.npz")["x"] == pytest.approx(SMALL_X)
    slow = submit(server, slow_problem() | {"name": "\x1b[31mred"})
    assert r"\x1b[31mred" in jobs("list").stdout
    wait_for(lambda: "30,000 variables" in jobs("log", slow).stdout, "the log")
    assert "cancelled" in jobs("cancel", slow).stdout
    jobs("fetch", slow, "--output", tmp_path, expect=1)

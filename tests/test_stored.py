"""What a release stored opens in every later one.

Commit b6cf846 wrote the samples of format 1, and d88dff2 those of format 2, the pickle, and the
home that holds a Redis dump. Commit b50f27c wrote those of format 3, and 46f38fb the other dump,
beside what it answered. Commit 3fad338 wrote the two homes, one with a Redis dump, and checkpoint
4. Checkpoint 5 is from the commit that brought that format. The checkpoints need Ray, so
training/test_training.py opens them.
"""

import json
import pickle
import tarfile
from contextlib import ExitStack

import numpy as np
import pytest

import qproxip
from qproxip_services import registry
from qproxip_services.limits import Limits
from qproxip_services.stores.progress import Progress
from qproxip_services.stores.tables import open_tables, stamp
from qproxip_services.stores.traffic import Bounds, Traffic
from qproxip_serving.migrations import migrate
from tests.problems import SMALL, SMALL_X
from tests.processes import ROOT, RedisServer, qproxip_command, serving, wait_for
from tests.serving.requests import families, job_in_state, metric

STORED = ROOT / "tests" / "stored"


def unpack(name, folder):
    with tarfile.open(STORED / name) as archive:
        # Python before 3.11.4 has no filters.
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(folder)


def test_problem_json_1():
    ours, stored = map(qproxip.read, (ROOT / "examples" / "blend.mps", STORED / "problem-v1.json"))
    assert stored.variable_names == ours.variable_names
    assert qproxip.solve(stored).x == pytest.approx(qproxip.solve(ours).x)


def test_policy_file_2_starts_its_family():
    rng = np.random.default_rng(0)
    A, cost = rng.random((4, 12)), rng.random(12)
    day = qproxip.Problem(None, cost, A=A, b=A @ rng.uniform(1, 2, (31, 12))[-1], lb=0)
    learned, cold = (qproxip.solve(day, policy=p) for p in (STORED / "policy-v2.json", "mehrotra"))
    assert (learned.status, learned.start) == ("solved", "learned")
    assert learned.factorizations < cold.factorizations


def test_policy_file_3_keeps_the_start_that_it_chose_for_each_case(tmp_path):
    unpack("policy-v3.tar.xz", tmp_path)
    before, now = (qproxip.read(tmp_path / name) for name in ("before.json", "now.json"))
    policy = tmp_path / "policy.json"
    cold = qproxip.solve(now, policy="mehrotra")
    alone = qproxip.solve(now, policy=policy)
    following = qproxip.solve(now, policy=policy, warm_start=qproxip.solve(before))
    assert (alone.status, alone.start) == ("solved", "learned")
    assert (following.status, following.start) == ("solved", "warm")
    assert alone.factorizations < cold.factorizations / 2


def test_pickled_objects():
    stored = pickle.loads((STORED / "objects-d88dff2.pickle").read_bytes())
    for result in (
        stored["solver"].solve(),
        *(qproxip.solve(stored[p]) for p in ("problem", "json")),
    ):
        assert result.x == pytest.approx(stored["result"].x, abs=1e-5)
    assert stored["solution"].rows == qproxip.by_name(stored["problem"], stored["result"]).rows
    assert sum(stored["result"].times) == 0
    assert stored["explanation"].irreducible
    assert stored["infeasible"].certificate.z[0] > 0


def test_a_registry_of_layout_1_serves_from_a_home_that_has_moved(home):
    unpack("home-v1.tar.xz", home)
    with serving() as server:
        for policy, version in ((None, 2), (1, 1)):
            answer = server.post("/solve", json=SMALL | {"policy": policy}).json()
            assert (answer["x"], answer["policy"]["version"]) == (pytest.approx(SMALL_X), version)
    assert [registry.load(n).to_dict()["format_version"] for n in (1, 2)] == [1, 1]
    assert "version 1 is champion" in qproxip_command("policy", "rollback").stdout


@pytest.mark.parametrize("store", ["sqlite", "redis"])
def test_a_family_its_traffic_and_a_stored_problem_of_tables_1(store, tmp_path, monkeypatch):
    unpack("home-and-redis-d88dff2.tar.xz", tmp_path)
    monkeypatch.setenv("QPROXIP_HOME", str(tmp_path))
    for_ever = "--family-keep-seconds", 1e11, "--stored-keep-seconds", 1e11
    with ExitStack() as stack:
        if store == "redis":
            redis = RedisServer(tmp_path, append_only=False)
            stack.callback(redis.process.stop)
            monkeypatch.setenv("QPROXIP_REDIS_URL", redis.url)
        server = stack.enter_context(serving("--learn", "--no-own-learner", *for_ever))
        (family,) = families(server).values()
        assert (family["state"], family["version"], family["problems"]) == ("serving", 2, 28)
        assert family["steps"]

        traffic, key = Traffic(open_tables(), Bounds(9, 99, 2**30, 1e11)), family["family"]
        (stored,) = traffic.tables.keys("problem-texts")
        assert not traffic.tables.keys("problems")
        for _ in range(3):
            answer = server.post("/solve", json={"problem": stored}).json()
            assert (answer["family"], answer["start"]) == (key, "learned")
        wait_for(lambda: len(traffic.keys(key)) == 29, "a new problem among the old ones")
        recorded = traffic.problems(key, traffic.keys(key))
        assert [qproxip.solve(r.sample.problem()).status for r in recorded] == ["solved"] * 29
        assert Progress(**traffic.progress(key)).failures == 0
        assert not registry.describe(2).by_learner  # so it is pruned only on request


def test_an_unreadable_stored_problem_is_kept_and_holds_up_no_other(tmp_path, monkeypatch, caplog):
    unpack("home-and-redis-d88dff2.tar.xz", tmp_path)
    monkeypatch.setenv("QPROXIP_HOME", str(tmp_path))
    tables, damaged = open_tables(), stamp(1, 7)
    whole = tables.keys("problems")
    tables.put({"problems": {damaged: b"damaged"}}, 1e11)
    migrate(Limits(stored_keep_seconds=1e11))
    assert (tables.keys("problem-texts"), tables.keys("problems")) == (whole, [damaged])
    assert f"{damaged} is unreadable" in caplog.text


def test_jobs_of_the_first_layout_and_table_entries_2(tmp_path, monkeypatch):
    unpack("redis-46f38fb.tar.xz", tmp_path)
    served = json.loads((tmp_path / "as-served.json").read_text())
    for_ever = "--family-keep-seconds", 1e11, "--stored-keep-seconds", 1e11
    with ExitStack() as stack:
        redis = RedisServer(tmp_path, append_only=False)
        stack.callback(redis.process.stop)
        monkeypatch.setenv("QPROXIP_HOME", str(tmp_path))
        monkeypatch.setenv("QPROXIP_REDIS_URL", redis.url)
        server = stack.enter_context(serving("--learn", "--no-own-learner", *for_ever))
        assert [job["state"] for job in served["ended"]] == ["done", "done", "failed", "cancelled"]
        for before in served["ended"]:
            now = server.get(f"/jobs/{before['id']}").json()
            assert {key: now[key] for key in before} == before
        small, blend = (job_in_state(server, job, "done")["result"] for job in served["queued"])
        assert (small["x"], small["policy"]["version"]) == (pytest.approx(SMALL_X), 1)
        assert blend["objective"] == pytest.approx(served["ended"][0]["result"]["objective"])
        assert (blend["policy"]["name"], blend["solution"]["rows"][-1]["name"]) == (
            "mehrotra",
            "LEAD",
        )
        assert len(server.get("/jobs").json()["jobs"]) == 6
        assert [metric(server, "jobs_total", state=s) for s in ("queued", "done")] == [6, 4]
        assert redis.client.keys("qproxip:v1:job:*") == []

        answer = server.post("/solve", json={"problem": served["stored"]}).json()
        assert (answer["policy"]["name"], "solution" in answer) == ("mehrotra", True)
        traffic = Traffic(open_tables(), Bounds(9, 99, 2**30, 1e11))
        (key,) = (key for key, family in families(server).items() if family["name"] == "plant")
        costs = [r.sample.problem().q[1] for r in traffic.problems(key, traffic.keys(key))]
        assert costs == pytest.approx(np.arange(12, 18) / 10)


@pytest.mark.parametrize("store", ["embedded", "redis"])
def test_jobs_2_their_files_and_stored_arrays(store, tmp_path):
    """Its answers were due to expire a day after they were made, and some Ps are one triangle."""
    unpack("homes-3fad338.tar.xz", tmp_path)
    home = tmp_path / store
    served, environment = json.loads((home / "as-served.json").read_text()), {}
    with ExitStack() as stack:
        if store == "redis":
            redis = RedisServer(home, append_only=False)
            stack.callback(redis.process.stop)
            environment["QPROXIP_REDIS_URL"] = redis.url
        for_ever = "--stored-keep-seconds", 1e11
        server = stack.enter_context(serving(*for_ever, QPROXIP_HOME=str(home), **environment))
        answers = [
            job_in_state(server, job, "done", "failed")["result"] for job in served["queued"]
        ]
        done, failed, _cancelled = served["ended"]
        assert (done["state"], failed["state"]) == ("done", "failed")
        for before in (done, failed):
            now = server.get(f"/jobs/{before['id']}").json()
            assert {key: now[key] for key in before} == before
        assert server.get(f"/jobs/{done['id']}/log").text == served["logs"]

        for stored in served["stored"]:
            answers.append(server.post("/solve", json={"problem": stored}).json())
            assert answers[-1]["policy"]["name"] == "mehrotra"
            job = server.post("/jobs", json={"problem": stored}).json()["id"]
            answers.append(job_in_state(server, job, "done", "failed")["result"])
        assert [answer["x"] for answer in answers] == [pytest.approx(SMALL_X, abs=1e-6)] * 8
        for name in ("mlflow.db", "artifacts", *(f.name for f in home.glob("policy-cache-*"))):
            assert (home / name).stat().st_mode & 0o077 == 0

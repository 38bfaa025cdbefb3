import os
import signal
from dataclasses import replace

import numpy as np
import pytest

import qproxip
from qproxip.formats.request import problem_to_json
from qproxip.learning.samples import snapshot
from qproxip_services import registry, tracking
from qproxip_training.problems.repeating import dispatch
from tests.problems import SMALL
from tests.processes import serving, wait_for
from tests.serving.requests import families, learner, metric

NORTH, SOUTH = (dispatch(np.random.default_rng(seed), 300, 140) for seed in (3, 4))


@pytest.fixture(scope="module")
def server():
    options = "--learn-after", 60, "--tune-minutes", 0, "--max-families", 3
    with serving("--learn", *options, "--max-family-problems", 100) as client:
        client.solver = qproxip.Client(client.url)
        yield client


def version_of(server, problems):
    return families(server).get(snapshot(problems[0]).family, {}).get("version")


def factorizations(server, problems, policy=None):
    results = [server.solver.solve(problem, policy=policy, learn=False) for problem in problems]
    assert {result.status for result in results} == {"solved"}
    return sum(result.factorizations for result in results)


def test_two_families_each_get_a_version_though_the_learner_is_killed(server):
    for hour, pair in enumerate(zip(NORTH[:100], SOUTH, strict=False)):
        assert [server.solver.solve(problem).status for problem in pair] == ["solved"] * 2
        if hour == 70:
            os.kill(learner(server), signal.SIGKILL)
    wait_for(lambda: version_of(server, NORTH) and version_of(server, SOUTH), "versions", pause=1)
    assert {version_of(server, NORTH), version_of(server, SOUTH)} == {2, 3}
    for later in (NORTH[100:], SOUTH[100:]):
        assert factorizations(server, later) < 0.8 * factorizations(server, later, "default")
    assert server.solver.solve(**SMALL).policy == "rl-qproxip/1"
    assert metric(server, "starts_total", start="learned") >= 70
    run = tracking.client().get_run(registry.describe(2).run).data
    assert run.metrics["gate_work_over_champion"] < 0.9
    assert int(run.params["judged_on"]) >= 12
    key = snapshot(NORTH[0]).family
    (listed,) = [v for v in server.get("/policies").json()["versions"] if v["family"] == key]
    verdict = listed["verdict"]
    assert (listed["promoted_by"], verdict["rival"]) == ("the learner", "champion")
    assert verdict["work"]["low"] < verdict["work"]["mean"] < verdict["work"]["high"] < 1
    wait_for(lambda: "of the time" in families(server)[key]["detail"], "the gain")
    assert metric(server, "family_state", family=key, state="serving") == 1
    server.process.find(f"family {key} is serving: version")


def test_a_shift_in_the_data_ends_the_version(server):
    before = version_of(server, NORTH)
    for problem in NORTH[:100]:
        server.solver.solve(
            replace(problem, q=problem.q[::-1] * (problem.lb == 0), b=0.3 * problem.b)
        )
    wait_for(lambda: version_of(server, NORTH) != before, "retraining or withdrawal", pause=1)
    assert registry.aliases()["champion"] == 1
    assert before in [version.number for version in registry.versions()]


def test_opting_out_the_limits_and_deletion(server):
    for size in range(2, 9):
        for _ in range(4):
            server.post("/solve", json={"q": [1] * size, "lb": [0] * size, "learn": size != 8})
    wait_for(lambda: len(families(server)) == 3, "the sample to be written")
    wait_for(lambda: [8, 0, 0] not in [f["shape"] for f in families(server).values()], "no 8", 1)
    south = server.post("/solve", json=problem_to_json(SOUTH[0]) | {"policy": None}).json()[
        "family"
    ]
    assert 90 < families(server)[south]["problems"] <= 100
    assert server.delete(f"/families/{south}").status_code == 204
    assert families(server)[south]["problems"] == 0
    assert server.delete("/families/0123456789ab").status_code == 404


def test_a_redis_outage_fails_no_solve_and_recording_goes_on_after_it(redis_server):
    with serving("--learn", "--no-own-learner", QPROXIP_REDIS_URL=redis_server.url) as server:
        redis_server.process.kill()

        def post():
            return server.post("/solve", json=SMALL).raise_for_status()

        wait_for(lambda: post() and "unrecorded" in server.process.output(), "the warning")
        redis_server.start()
        family = post().json()["family"]
        wait_for(lambda: post() and family in families(server), "a recorded problem")
        redis_server.process.popen.send_signal(signal.SIGSTOP)
        try:
            # Redis's own timeout is ten seconds.
            assert "qproxip_solves" in server.get("/metrics", timeout=8).text
        finally:
            redis_server.process.popen.send_signal(signal.SIGCONT)


def test_sigterm_during_ppo_closes_its_run_and_leaves_no_problems(tmp_path, monkeypatch):
    monkeypatch.setenv("QPROXIP_HOME", str(tmp_path))
    with serving("--learn", "--learn-after", 60, "--tune-minutes", 10) as server:
        for problem in NORTH[:62]:
            qproxip.Client(server.url).solve(problem)
        (run,) = wait_for(lambda: tracking.runs("tags.kind = 'train'"), "PPO's run", pause=1)
        assert [family["state"] for family in families(server).values()] == ["tuning"]
        server.process.popen.terminate()
        status = lambda: tracking.client().get_run(run.info.run_id).info.status  # noqa: E731
        wait_for(lambda: status() == "KILLED", "the run to be closed", 60, 0.5)
    assert not (tmp_path / "tuning").exists()

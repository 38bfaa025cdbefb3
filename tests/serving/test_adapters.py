"""The adapters, through a real server."""

import numpy as np
import pytest
import scipy.sparse as sp

import qproxip
from qproxip.policy import built_in
from qproxip_services import registry, tracking
from tests.nl_files import SHOP, SHOP_X, as_binary
from tests.problems import SMALL
from tests.processes import serving, wait_for
from tests.serving.requests import families, job_in_state, metric
from tests.tool_models import pypsa_network


@pytest.fixture(scope="module")
def server():
    with serving("--learn", "--no-own-learner") as client:
        yield client


def test_pypsa_expands_and_rolls_through_a_server(server):
    pytest.importorskip("pypsa")
    handler = qproxip.linopy.Handler(server=server.url)
    ours, theirs = pypsa_network(expand=True), pypsa_network(expand=True)
    ours.optimize(remote=handler)
    theirs.optimize(output_flag=False)
    assert ours.objective == pytest.approx(theirs.objective, 1e-8)
    prices = theirs.buses_t.marginal_price.values
    assert ours.buses_t.marginal_price.values == pytest.approx(prices, abs=1e-4)

    ours, theirs = pypsa_network(), pypsa_network()
    ours.optimize.optimize_with_rolling_horizon(horizon=12, remote=handler)
    theirs.optimize.optimize_with_rolling_horizon(horizon=12, output_flag=False)
    assert ours.generators_t.p.values == pytest.approx(theirs.generators_t.p.values, abs=1e-4)


def test_a_conflict_found_on_a_server_is_named(server):
    answer = qproxip.linprog([1, 1], [[1, 0], [1, 1]], [9, -1], server=server.url)
    assert (answer.status, "A_ub[1]" in answer.message) == (2, True)


def test_the_log_of_a_solve_on_a_server_is_written_here(server, tmp_path):
    assert qproxip.linprog([1, 1], server=server.url, log_file=tmp_path / "log").success
    assert "solved" in (tmp_path / "log").read_text()


@pytest.mark.parametrize("body", [SHOP.encode(), as_binary(SHOP)], ids=["text", "binary"])
def test_the_server_takes_nl(server, body):
    assert server.post("/solve", content=body).json()["x"] == pytest.approx(SHOP_X, abs=1e-7)
    assert server.post("/solve", content=body[:-9]).status_code == 422
    padded = body.replace(b" 3 4 1", b" 2000000 4 1") + bytes(2_000_000)
    assert server.post("/solve", content=padded).status_code == 413


def test_a_large_model_goes_as_a_job_whose_log_is_written_here(server, tmp_path):
    rows = 2000
    shares = sp.kron(sp.eye(rows), np.ones((1, 100)))
    cost = np.tile(np.arange(1.0, 101), rows)
    answer = qproxip.linprog(
        cost, A_eq=shares, b_eq=np.ones(rows), server=server.url, log_file=tmp_path / "log"
    )
    log = (tmp_path / "log").read_text()
    assert ("200,000 variables, 2,000 rows" in log, log.count("status")) == (True, 1)
    assert answer.fun == pytest.approx(rows)
    assert metric(server, "jobs_total", state="done") == 1


def test_an_alias_serves_requests_jobs_and_adapters(server):
    version = registry.register(built_in("mehrotra"), tracking.start_run("named", "test", {}))
    registry.give_alias("planning", version, "a test")
    body = SMALL | {"policy": "planning"}
    wait_for(lambda: server.post("/solve", json=body).is_success, "the alias")
    job = job_in_state(server, server.post("/jobs", json=body).json()["id"], "done")
    for answer in (server.post("/solve", json=body).json(), job["result"]):
        assert answer["policy"]["version"] == version
    before = metric(server, "solves_total", version=str(version))
    assert qproxip.linprog([1, 1], server=server.url, policy="planning").success
    assert metric(server, "solves_total", version=str(version)) == before + 1
    assert server.post("/solve", json=SMALL).json()["policy"]["version"] == 1


def test_an_adapter_can_keep_its_problems_from_being_recorded(server):
    def solve(size, url=server.url, **options):
        for _ in range(5):
            assert qproxip.linprog(np.ones(size), server=url, **options).success

    solve(31, learn=False)
    solve(32, f"{server.url}?learn=false")
    solve(33, family="recorded")

    def recorded():
        return {f["shape"][0]: f["name"] for f in families(server).values() if f["shape"]}

    wait_for(lambda: recorded().get(33) == "recorded", "the last family")
    assert not recorded().keys() & {31, 32}


def test_a_solve_that_the_server_cuts_short_goes_on_as_a_job(tmp_path):
    rng = np.random.default_rng(0)
    rows = rng.random((150, 400))
    given = {"c": rng.random(400), "A_eq": rows, "b_eq": rows.sum(axis=1)}
    with serving("--max-solve-seconds", 0.001, QPROXIP_HOME=str(tmp_path)) as hasty:
        answer = qproxip.linprog(**given, server=hasty.url)
    assert answer.fun == pytest.approx(qproxip.linprog(**given).fun)


def test_a_plan_that_the_servers_limit_cut_short_is_not_ok(tmp_path):
    pytest.importorskip("pypsa")
    limits = "--max-solve-seconds", 1e-6, "--max-job-seconds", 1e-6
    with serving(*limits, QPROXIP_HOME=str(tmp_path)) as hasty:
        handler = qproxip.linopy.Handler(server=hasty.url, time_limit=3000)
        with pytest.warns(RuntimeWarning, match="max_job_seconds = 1e-06"):
            ending = pypsa_network(expand=True).optimize(remote=handler)
    assert (ending, handler.result.status) == (("aborted", "resource_interrupt"), "time_limit")

"""The committed compose file, in real containers. The tests run in order, on one cluster."""

import contextlib
import json
import os
import re
import subprocess
from concurrent.futures import ThreadPoolExecutor

import httpx
import numpy as np
import pytest

import qproxip
from qproxip._extension.options import parse_size
from qproxip_training.problems.energy import capacity_expansion
from qproxip_training.problems.repeating import dispatch
from tests.problems import SMALL
from tests.processes import ROOT, free_port, run, wait_for
from tests.serving.requests import metric
from tests.serving.studies import assert_right, scenarios, submit_all

pytestmark = pytest.mark.containers
UNRECORDED = SMALL | {"learn": False}


class Cluster:
    def __init__(self):
        self.project = f"qproxiptest{os.getpid()}"
        ports = {
            name: str(free_port()) for name in ("QPROXIP_PORT", "MLFLOW_PORT", "DASHBOARD_PORT")
        }
        self.environment = (
            os.environ
            | ports
            | {
                "QPROXIP_IMAGE": "qproxip:test",
                # Two runners fit on one worker, and Ray may put them there.
                "TRAIN_OPTIONS": "--runners 3 --suite dense_qp --steps 10000 --batch 1024 "
                "--environments 8 --validation 10 --checkpoint-every 1",
                "EVALUATE_COUNT": "4",
                "GATE_COUNT": "4",
                "MAX_REPLICAS": "2",
                "QPROXIP_LEARN": "1",
                "QPROXIP_LEARN_AFTER": "60",
                "QPROXIP_TUNE_MINUTES": "0.1",
                "COMPOSE_HTTP_TIMEOUT": "300",
            }
        )
        newer = (
            subprocess.run(["docker", "compose", "version"], capture_output=True).returncode == 0
        )
        self.command = ["docker", "compose"] if newer else ["docker-compose"]
        self.api, self.mlflow, self.dashboard = (
            httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=60, trust_env=False)
            for port in ports.values()
        )

    def compose(self, *arguments):
        command = [*self.command, "--project-name", self.project, *arguments]
        return run(*command, env=self.environment, cwd=ROOT).stdout

    def containers(self, service):
        return self.compose("ps", "--all", "--quiet", service).split()

    def inspect(self, container):
        return json.loads(run("docker", "inspect", container).stdout)[0]

    def registry(self, route, **parameters):
        return (
            self.mlflow.get(f"/api/2.0/mlflow/{route}", params=parameters).raise_for_status().json()
        )

    def runs(self, kind):
        experiment = self.registry("experiments/get-by-name", experiment_name="qproxip")[
            "experiment"
        ]
        query = {"experiment_ids": [experiment["experiment_id"]], "filter": f"tags.kind = '{kind}'"}
        return self.mlflow.post("/api/2.0/mlflow/runs/search", json=query).json().get("runs", [])

    def stored(self):
        """The numbers of the registered versions, and the ids of the runs."""
        versions = {version["version"] for version in self.api.get("/policies").json()["versions"]}
        runs = [found for kind in ("train", "evaluate", "learn") for found in self.runs(kind)]
        return versions | {found["info"]["run_id"] for found in runs}

    def version(self):
        """Of the champion that answers, or None if nothing does."""
        with contextlib.suppress(httpx.HTTPError):
            return (
                self.api.post("/solve", json=UNRECORDED)
                .raise_for_status()
                .json()["policy"]["version"]
            )

    def wait_for_replicas(self):
        wait_for(
            lambda: self.version() and metric(self.api, "replicas") == 2, "two replicas", pause=1
        )


@pytest.fixture(scope="module")
def cluster():
    cluster = Cluster()
    try:
        cluster.compose("build")
        cluster.compose("up", "--detach")
        yield cluster
    finally:
        (ROOT / "build").mkdir(exist_ok=True)
        (ROOT / "build" / "containers.log").write_text(cluster.compose("logs", "--no-color"))
        cluster.compose("down", "--volumes", "--timeout", "1")


def test_solve_answers_from_the_start(cluster):
    assert cluster.version() == 1


def test_rollouts_run_on_both_workers_and_training_outlives_one(cluster):
    workers = cluster.containers("ray-worker")
    hosts = {f"steps_on/{cluster.inspect(worker)['Config']['Hostname']}" for worker in workers}

    def both_rolled_out():
        metrics = [m for found in cluster.runs("train") for m in found["data"].get("metrics", [])]
        return hosts <= {m["key"] for m in metrics if m["value"] > 0}

    assert len(hosts) == 2
    wait_for(both_rolled_out, "rollouts on both workers", 300, 0.5)
    run("docker", "kill", workers[0])
    assert cluster.runs("train")[0]["info"]["status"] == "RUNNING"
    assert run("docker", "wait", *cluster.containers("trainer"), timeout=600).stdout.strip() == "0"
    run("docker", "start", workers[0])


def test_the_runs_and_their_artifacts_are_in_mlflow(cluster):
    for kind, expected in (
        ("train", {"checkpoints", "policy"}),
        ("evaluate", {"report.html", "results.csv"}),
    ):
        (found,) = cluster.runs(kind)
        files = cluster.registry("artifacts/list", run_id=found["info"]["run_id"])["files"]
        assert found["info"]["status"] == "FINISHED"
        assert expected <= {file["path"] for file in files}
    assert "problems of every generated kind" in cluster.compose("logs", "trainer")


def test_the_image_and_the_ports_are_closed(cluster):
    script = "id -u; command -v gcc g++ cc c++ clang || true"
    assert cluster.compose("exec", "-T", "ray-head", "sh", "-c", script).split() == ["1000"]
    published = {
        (port, binding["HostIp"])
        for container in cluster.compose("ps", "--quiet").split()
        for port, bindings in (
            cluster.inspect(container)["HostConfig"]["PortBindings"] or {}
        ).items()
        for binding in bindings
    }
    assert published == {(f"{port}/tcp", "127.0.0.1") for port in (5000, 8000, 8265)}
    assert cluster.dashboard.get("/api/jobs/").status_code == 401


def test_a_second_server_leaves_the_first_ones_app_alone(cluster):
    with pytest.raises(AssertionError, match="another `qproxip serve` is serving"):
        cluster.compose("exec", "-T", "serve", "qproxip", "serve", "--address", "auto")
    assert cluster.version()


def test_a_promotion_reaches_every_replica_with_no_failed_request(cluster):
    cluster.wait_for_replicas()
    cluster.compose("exec", "-T", "serve", "qproxip", "policy", "promote", "2", "--force")

    def all_new():
        versions = {cluster.version() for _ in range(20)}
        assert None not in versions
        return versions == {2}

    wait_for(all_new, "the new champion", 10)


def test_posts_alone_give_a_family_its_version_though_the_learner_is_killed(cluster):
    client, (learner,) = qproxip.Client(str(cluster.api.base_url)), cluster.containers("learner")
    problems = dispatch(np.random.default_rng(3), 300, 120)
    for problem in problems[:100]:
        client.solve(problem)
    run("docker", "kill", learner)
    run("docker", "start", learner)

    def solve_later(policy=None):
        return [client.solve(problem, policy=policy, learn=False) for problem in problems[100:]]

    wait_for(lambda: {r.start for r in solve_later()} == {"learned"}, "the version", pause=2)
    ours, theirs = (sum(r.factorizations for r in solve_later(p)) for p in (None, "default"))
    assert ours < 0.8 * theirs
    assert cluster.version() == 2

    def judged():
        return [r for r in cluster.runs("train") if "final_held_back_work" in str(r["data"])]

    wait_for(lambda: len(judged()) >= 2, "PPO's run to reach its trial", 300, 2)
    cluster.learned = problems[-1]


def test_a_folder_trains_on_every_worker(cluster, tmp_path):
    tmp_path.chmod(0o755)
    for hours in range(10, 14):
        problem = capacity_expansion(np.random.default_rng(hours), hours, 3)
        qproxip.write(problem, tmp_path / f"{hours}.mps")
    container = "run", "--rm", "-T", "--no-deps", "--volume", f"{tmp_path}:/small:ro", "trainer"
    options = "--address", "ray-head:6379", "--problems", "/small", "--minutes", "9"
    options += "--search", "0.01", "--steps", "256", "--long-runs", "0"
    assert "the search's result" in cluster.compose(*container, "qproxip", "train", *options)
    (found,) = [r for r in cluster.runs("train") if "/small" in str(r["data"]["params"])]
    assert sum(metric["key"].startswith("steps_on/") for metric in found["data"]["metrics"]) == 2


def test_a_study_outlasts_a_lost_worker_redis_and_the_server(cluster):
    client, problems = qproxip.Client(str(cluster.api.base_url), timeout=300), scenarios(16, 400)
    cluster.wait_for_replicas()
    jobs = submit_all(client, problems)

    def attempts(container):
        return run("docker", "top", container).stdout.count("ray::attend")

    def busy_worker():
        is_any_stepping = any(job.state == "running" and job.step for job in client.jobs())
        return is_any_stepping and next(filter(attempts, workers), None)

    workers, (redis,), (serve,) = map(cluster.containers, ("ray-worker", "redis", "serve"))
    with ThreadPoolExecutor(1) as waiter:
        results = waiter.submit(lambda: [job.result(600) for job in jobs])
        victims = [wait_for(busy_worker, "a job to step"), redis]
        run("docker", "kill", *victims)
        run("docker", "start", *victims)
        run("docker", "restart", serve)
        assert not results.done(), results.exception()
        assert_right(problems, results.result(600))
    cluster.wait_for_replicas()
    assert metric(cluster.api, "jobs_total", state="done") == len(problems)
    assert metric(cluster.api, "jobs_total") == 2 * len(problems)
    for job in jobs:
        job.remove()
    assert not cluster.compose("exec", "-T", "serve", "find", "/data/files-v1", "-name", "[al]*.*")


def test_solve_answers_while_mlflow_is_stopped(cluster):
    cluster.wait_for_replicas()
    cluster.stored_before = cluster.stored()
    cluster.compose("stop", "mlflow")
    wait_for(lambda: not cluster.api.get("/policies").json()["registry_reachable"], "the outage")
    assert {cluster.version() for _ in range(20)} == {2}
    assert qproxip.Client(str(cluster.api.base_url)).solve(cluster.learned).start == "learned"


def test_down_and_up_keeps_runs_versions_and_aliases(cluster):
    cluster.compose("down", "--timeout", "2")
    cluster.compose("up", "--detach", "serve")
    assert wait_for(cluster.version, "the API", 300, 1) == 2
    versions = cluster.api.get("/policies").json()["versions"]
    assert [version["aliases"] for version in versions[:2]] == [[], ["champion"]]
    assert cluster.stored() >= cluster.stored_before >= {1, 2, 3}
    assert qproxip.Client(str(cluster.api.base_url)).solve(cluster.learned).start == "learned"
    assert all(cluster.runs(kind) for kind in ("train", "evaluate", "learn"))


def test_a_login_shell_finds_ray_as_kuberay_needs(cluster):
    shell = "docker", "run", "--rm", "--network=none", "qproxip:test", "bash", "-lc"
    assert run(*shell, "command -v ray && python -c 'import s3fs'").stdout.strip().endswith("/ray")


# Solves a model of a million non-zeros.
PLANNING = """
import numpy as np, qproxip
from qproxip_training.problems.energy import capacity_expansion
try:
    print(qproxip.solve(capacity_expansion(np.random.default_rng(0), 3000), eps_rel=1e-2).status)
except qproxip.MemoryLimitError as error:
    print(error)
"""


def test_a_containers_memory_limit_refuses_a_solve_and_names_one_that_is_enough(cluster):
    def solve_within(size):
        limits = [f"--memory={size:.0f}", f"--memory-swap={size:.0f}", "--network=none"]
        return run(
            "docker", "run", "--rm", *limits, "qproxip:test", "python", "-c", PLANNING
        ).stdout

    for too_little in (300e6, 480e6):
        refusal = solve_within(too_little)
        assert "its cgroup" in refusal
        enough = parse_size(re.search(r"and (\S+ [MG]B) would be enough", refusal)[1])
        assert solve_within(enough).strip() == "solved"

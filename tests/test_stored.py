"""What a release stored opens in every later one.

Commit b6cf846 wrote the samples of format 1, and d88dff2 those of format 2 and the pickle.
"""

import pickle
import tarfile

import numpy as np
import pytest

import qproxip
from qproxip_services import registry
from qproxip_training import checkpoint
from qproxip_training.config import TrainingConfig
from tests.problems import SMALL, SMALL_X
from tests.processes import ROOT, qproxip_command, serving

STORED = ROOT / "tests" / "stored"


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


def test_pickled_objects():
    stored = pickle.loads((STORED / "objects-d88dff2.pickle").read_bytes())
    for result in (
        stored["solver"].solve(),
        *(qproxip.solve(stored[p]) for p in ("problem", "json")),
    ):
        assert result.x == pytest.approx(stored["result"].x, abs=1e-5)
    assert stored["solution"].rows == qproxip.by_name(stored["problem"], stored["result"]).rows
    assert stored["explanation"].irreducible
    assert stored["infeasible"].certificate.z[0] > 0


def test_a_registry_of_layout_1_serves_from_a_home_that_has_moved(home):
    with tarfile.open(STORED / "home-v1.tar.xz") as archive:
        archive.extractall(home, filter="data")
    with serving() as server:
        for policy, version in ((None, 2), (1, 1)):
            answer = server.post("/solve", json=SMALL | {"policy": policy}).json()
            assert (answer["x"], answer["policy"]["version"]) == (pytest.approx(SMALL_X), version)
    assert [registry.load(n).to_dict()["format_version"] for n in (1, 2)] == [1, 1]
    assert "version 1 is champion" in qproxip_command("policy", "rollback").stdout


@pytest.mark.parametrize(("version", "steps", "actions"), [(1, 128, 12), (2, 65, 15)])
def test_a_checkpoint_goes_on_training(version, steps, actions):
    from qproxip_services import ray_cluster
    from qproxip_training import ppo

    progress, arrays = checkpoint.read(STORED / f"checkpoint-v{version}.npz")
    assert (TrainingConfig.from_mapping(progress.config).hidden, progress.steps) == ((2,), steps)
    with ray_cluster.connect(cpus=2), ppo.trainer(progress, []) as trainer:
        trainer.restore(arrays)
        assert trainer.train()[0] >= 64
        assert trainer.arrays()["weights/head.weight"].shape == (actions, 2)

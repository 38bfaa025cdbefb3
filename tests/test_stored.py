"""What a release stored opens in every later one. Commit b6cf846 wrote the samples of format 1."""

import tarfile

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


def test_a_registry_of_layout_1_serves_from_a_home_that_has_moved(home):
    with tarfile.open(STORED / "home-v1.tar.xz") as archive:
        archive.extractall(home, filter="data")
    with serving() as server:
        for policy, version in ((None, 2), (1, 1)):
            answer = server.post("/solve", json=SMALL | {"policy": policy}).json()
            assert (answer["x"], answer["policy"]["version"]) == (pytest.approx(SMALL_X), version)
    assert [registry.load(n).to_dict()["format_version"] for n in (1, 2)] == [1, 1]
    assert "version 1 is champion" in qproxip_command("policy", "rollback").stdout


def test_checkpoint_1_goes_on_training():
    from qproxip_services import ray_cluster
    from qproxip_training import ppo

    progress, arrays = checkpoint.read(STORED / "checkpoint-v1.npz")
    assert (TrainingConfig.from_mapping(progress.config).hidden, progress.steps) == ((2,), 128)
    with ray_cluster.connect(cpus=2), ppo.trainer(progress, []) as trainer:
        trainer.restore(arrays)
        assert trainer.train()[0] >= 64
        assert trainer.arrays()["weights/head.weight"].shape == (12, 2)

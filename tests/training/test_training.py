import re
import signal

import numpy as np
import pytest

import qproxip
from qproxip_services import ray_cluster, registry, tracking
from qproxip_training import checkpoint
from qproxip_training.config import TrainingConfig
from qproxip_training.problems import Purpose, generate
from tests.processes import QPROXIP, ROOT, Process, qproxip_command, wait_for


def test_an_exported_policy_acts_as_rllibs_and_a_checkpoint_restores_the_learner():
    import torch

    from qproxip_training import ppo
    from qproxip_training.export import make_policy
    from qproxip_training.training import new_progress

    config = TrainingConfig(
        method="two_loop", suite="lp_like", batch=256, environments=4, learning_rate=0.02
    )
    progress = new_progress(config, None, None)
    with ray_cluster.connect(cpus=2), ppo.trainer(progress, []) as trainer:
        trainer.train()
        saved, policy = (
            trainer.arrays(),
            make_policy(config, progress.features, trainer.layers(), {}),
        )
        offset, scale = (
            np.array([f[key] for f in progress.features]) for key in ("offset", "scale")
        )
        features = np.random.default_rng(0).uniform(0, 20, (50, 4))
        module = trainer.algorithm.get_module()
        outputs = module.forward_inference(
            {"obs": torch.tensor((features - offset) * scale).float()}
        )
        distribution = module.get_inference_action_dist_cls().from_logits(
            outputs["action_dist_inputs"]
        )
        theirs = 0.5 + 0.45 * distribution.to_deterministic().sample().detach().numpy().clip(-1, 1)
        assert theirs.std(axis=0).max() > 1e-3
        assert np.array([policy.act(row) for row in features]) == pytest.approx(theirs, abs=1e-5)

        trainer.train()
        assert any((saved[key] != value).any() for key, value in trainer.arrays().items())
        trainer.restore(saved)
        assert all((saved[key] == value).all() for key, value in trainer.arrays().items())


def test_fine_tuning_survives_sigkill_and_ctrl_c(tmp_path):
    for number in range(8):
        qproxip.write(
            generate("dense_qp", Purpose.train, number).problem, tmp_path / f"{number}.json"
        )
    (tmp_path / "broken.json").write_text("{")
    options = ["--batch", 512, "--steps", 12000, "--checkpoint-every", 2, "--environments", 8]
    first = Process(QPROXIP, "train", "--problems", tmp_path, "--from", "default", *options)
    try:
        run, client = first.find(r"MLflow run (\w+)")[1], tracking.client()
        wait_for(lambda: "checkpoint" in client.get_run(run).data.tags, "a checkpoint")
    finally:
        first.kill()
    assert "skipping broken.json: malformed JSON" in first.output()
    killed_at = checkpoint.load(run)[0].steps

    second = Process(QPROXIP, "train", "--resume", "latest")
    try:
        assert int(second.find(r"resuming at step (\d+)")[1]) == killed_at > 0
        wait_for(lambda: checkpoint.load(run)[0].steps > killed_at, "more steps")
        second.popen.send_signal(signal.SIGINT)
        assert second.popen.wait(120) == 130, second.output()
    finally:
        second.kill()
    logged = max(metric.step for metric in client.get_metric_history(run, "entropy"))
    assert checkpoint.load(run)[0].steps == logged
    assert client.get_run(run).info.status == "KILLED"

    done = qproxip_command("train", "--resume", run)
    assert re.search(
        r"version 2; on 2 held-back problems it solves 2 .* of the work of default", done.stdout
    )
    assert [version.run for version in registry.versions()][1:] == [run]
    assert registry.aliases() == {"champion": 1}
    assert registry.load(2).to_dict()["provenance"]["steps"] >= 12000
    assert {"reward", "value_loss", "policy_loss"} <= set(client.get_run(run).data.metrics)


def test_a_version_1_checkpoint_still_opens():
    progress, arrays = checkpoint.read(ROOT / "tests" / "stored" / "checkpoint-v1.npz")
    assert TrainingConfig.from_mapping(progress.config).hidden == (2,)
    assert arrays["weights/head.weight"].shape == (5, 2)
    assert progress.steps > 0

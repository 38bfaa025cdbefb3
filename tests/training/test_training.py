import re
import signal
from functools import partial

import numpy as np
import pytest

import qproxip
from qproxip.learning.samples import Sampler
from qproxip.policy import built_in
from qproxip_services import ray_cluster, registry, tracking
from qproxip_training import checkpoint, families
from qproxip_training.config import TrainingConfig
from qproxip_training.problems import Purpose, generate
from qproxip_training.problems.repeating import dispatch
from tests.processes import QPROXIP, Process, qproxip_command, wait_for


def test_an_exported_policy_acts_as_rllibs_and_a_checkpoint_restores_the_learner():
    import torch

    from qproxip_training import ppo
    from qproxip_training.export import make_policy
    from qproxip_training.plan import Plan

    config = TrainingConfig(
        method="two_loop", suite="lp_like", batch=256, environments=4, learning_rate=0.02
    )
    progress = Plan.new(config.to_dict(), None, None).progress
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
        assert tracking.latest_stopped("train", checkpoint.TAG) is None
        with pytest.raises(ValueError, match="still going on"):
            checkpoint.load(run)
    finally:
        first.kill()
    assert "skipping broken.json: malformed JSON" in first.output()
    killed_at = checkpoint.load(run)[0].steps
    client.set_terminated(
        tracking.start_run("newer, but with no checkpoint", "train", {}), "FAILED"
    )

    second = Process(QPROXIP, "train", "--resume", "latest")
    try:
        assert int(second.find(r"resuming at step (\d+)")[1]) == killed_at > 0
        history = partial(client.get_metric_history, run, "entropy")
        batches = len(history())
        wait_for(lambda: len(history()) > batches, "more steps")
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


def test_a_family_gets_a_start_and_steering_and_is_judged_on_what_it_never_saw(tmp_path):
    problems = dispatch(np.random.default_rng(3), 300, 70)
    for hour, problem in enumerate(problems[:60]):
        qproxip.write(problem, tmp_path / f"hour{hour}.json")
    options = ["--steps", 512, "--batch", 512, "--learning-rate", "[[0, 1e-3]]", "--hidden", "8,8"]
    said = qproxip_command("train", "--problems", tmp_path, *options).stdout
    version = int(re.search(r"version (\d+); on 6 held-back problems it solves 6", said)[1])
    policy, about = registry.load(version), registry.describe(version)
    figures = tracking.client().get_run(about.run).data.metrics
    assert figures["held_back_start_factorizations"] < 0.7
    assert {"held_back_ppo_work", "fit_factorization_ratio"} <= figures.keys()
    assert "steering" in policy.to_dict()["start"]
    assert {qproxip.solve(p, policy=policy).start for p in problems[60:]} == {"learned"}

    promoted = qproxip_command("policy", "promote", version, "--problems", tmp_path).stdout
    assert "of 6 problems" in promoted
    assert registry.aliases() == {"champion": 1, f"family-{policy.family}": version}
    assert policy.family in qproxip_command("policy", "list").stdout
    qproxip_command("policy", "rollback", "--family", policy.family)
    assert registry.aliases() == {"champion": 1}


def test_a_long_fit_solves_its_problems_in_ray_tasks(monkeypatch):
    monkeypatch.setattr(families, "_TASK_SECONDS", 0)
    problems, sampler = dispatch(np.random.default_rng(3), 100, 4), Sampler(built_in("default"), {})
    with ray_cluster.connect(cpus=1):
        spread = families.solve_all(sampler, problems)
    for there, here in zip(spread, sampler.solve(problems), strict=True):
        assert (there.digest, there.solution.size) == (here.digest, here.solution.size)
        assert there.solution[:5] == pytest.approx(here.solution[:5], abs=1e-3)

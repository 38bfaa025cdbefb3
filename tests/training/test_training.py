import math
import re
import signal
from functools import partial

import numpy as np
import pytest

import qproxip
from qproxip.learning.samples import Sampler
from qproxip.policy import built_in, interface
from qproxip_services import ray_cluster, registry, tracking
from qproxip_training.config import TrainingConfig
from qproxip_training.problems import Instance, Purpose, generate
from qproxip_training.problems.models import process_model
from qproxip_training.problems.repeating import dispatch
from qproxip_training.rl.export import make_policy, starting_weights
from qproxip_training.runs import checkpoint
from qproxip_training.runs.checking import Check
from qproxip_training.runs.judging import judge
from qproxip_training.runs.plan import Plan
from qproxip_training.runs.training import Training
from qproxip_training.runs.validation import Validation
from qproxip_training.scoring import Score
from qproxip_training.searching.constant_search import best_constant
from qproxip_training.searching.search import Problems, Search
from qproxip_training.sources import families, own_problems
from qproxip_training.workers import Scorer
from tests.processes import QPROXIP, ROOT, Process, qproxip_command, wait_for


@pytest.fixture(scope="module")
def ray():
    """Only this fixture may start Ray in the tests' own process.

    A second `ray.init` leaves a thread that exports metrics, which can crash the process as it
    exits.
    """
    with ray_cluster.connect(cpus=2):
        yield


def test_an_exported_policy_acts_as_rllibs_and_a_checkpoint_restores_the_learner(ray):
    import torch

    from qproxip_training.rl import ppo

    config = TrainingConfig(
        method="two_loop", suite="lp_like", batch=256, environments=4, learning_rate=0.02
    )
    progress = Plan.new(config.to_dict(), None, None).progress
    with ppo.trainer(progress, []) as trainer:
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


@pytest.mark.parametrize(
    ("version", "steps", "actions"), [(1, 128, 12), (2, 65, 15), (3, 65, 15), (4, 202, 16)]
)
def test_a_released_checkpoint_goes_on_training(ray, version, steps, actions):
    from qproxip_training.rl import ppo

    progress, arrays = checkpoint.read(ROOT / "tests" / "stored" / f"checkpoint-v{version}.npz")
    assert (TrainingConfig.from_mapping(progress.config).hidden, progress.steps) == ((2,), steps)
    with ppo.trainer(progress, []) as trainer:
        trainer.restore(arrays)
        assert trainer.train()[0] >= 64
        assert trainer.arrays()["weights/head.weight"].shape == (actions, 2)


def test_fine_tuning_survives_sigkill_and_ctrl_c(tmp_path):
    for number in range(8):
        qproxip.write(
            generate("dense_qp", Purpose.train, number).problem, tmp_path / f"{number}.json"
        )
    (tmp_path / "broken.json").write_text("{")
    options = ["--batch", 512, "--steps", 6000, "--checkpoint-every", 2, "--environments", 8]
    options += ["--runners", 1]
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
    assert registry.load(2).to_dict()["provenance"]["steps"] >= 6000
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


def test_a_search_on_small_models_gains_on_larger_ones_though_it_is_resumed(ray):
    small, large = (
        [Instance("", process_model(np.random.default_rng([size, n]), size)) for n in range(8)]
        for size in (200, 1000)
    )
    # Its multipliers start far too small for these models, so there is much to gain.
    action = [-0.9 * (name == "start_dual") for name, *_ in interface("predictor_corrector")[1]]
    rash, config = qproxip.Policy.constant("predictor_corrector", action), TrainingConfig()
    features, layers = starting_weights(rash, config.hidden)
    as_policy, score, state = partial(make_policy, config, features), Score.of(rash, small), None
    for _ in range(2):
        search = Search(layers, as_policy, Problems(small, score.work, 4), state, 0)
        for _ in range(6):
            search.generation(workers=2)
        state = search.state
    assert (state.generations, search.episodes) == (12, 6 * 14 * 4)
    assert Score.of(as_policy(search.layers()), large).work_over(Score.of(rash, large)) < 0.9


def test_the_search_finds_a_constant_that_beats_the_fixed_factors(ray):
    instances = [generate("lp_like", Purpose.train, number).cold() for number in range(6)]
    policy, cost = best_constant("two_loop", instances, 4, 0)
    assert cost == Score.of(policy, instances).cost_over(Score.of("fixed", instances)) < 1


def test_a_run_that_is_stopped_in_its_search_goes_on_to_ppo(tmp_path):
    for size in range(150, 250, 20):
        qproxip.write(process_model(np.random.default_rng(size), size), tmp_path / f"{size}.mps")
    options = "--minutes", 6, "--search", 0.01, "--steps", 64, "--batch", 64, "--runners", 1
    first = Process(QPROXIP, "train", "--problems", tmp_path, *options)
    try:
        run, client = first.find(r"MLflow run (\w+)")[1], tracking.client()
        wait_for(lambda: "checkpoint" in client.get_run(run).data.tags, "a checkpoint")
        first.popen.send_signal(signal.SIGINT)
        assert first.popen.wait(120) == 130, first.output()
    finally:
        first.kill()
    stopped = checkpoint.load(run)[0]
    assert len(stopped.held_back) == 1
    said = qproxip_command("train", "--resume", run).stdout
    assert "the search alone gave" in said
    assert re.search(r"the largest that was checked has \d+ variables", said)
    provenance = registry.load(int(re.search(r"version (\d+)", said)[1])).to_dict()["provenance"]
    assert provenance["search"]["generations"] >= stopped.search["generations"] > 0
    assert provenance["steps"] >= 64
    assert {"search_held_back_work", "ppo_held_back_work"} <= set(client.get_run(run).data.metrics)


def test_ctrl_c_in_the_last_validation_of_a_search_saves_what_it_found(ray, tmp_path):
    class Interrupted(Training):
        def validate(self, layers):
            signal.raise_signal(signal.SIGINT)
            return super().validate(layers)

    for size in range(150, 250, 20):
        qproxip.write(process_model(np.random.default_rng(size), size), tmp_path / f"{size}.mps")
    plan = Plan.new({"minutes": 1, "runners": 1}, None, tmp_path)
    plan.progress.search_ends = 0.001  # which leaves one generation
    training = Interrupted(plan)
    with pytest.raises(KeyboardInterrupt):
        training.run(None, None, {})
    stopped = checkpoint.load(training.run_id)[0]
    assert (stopped.search["generations"], stopped.steps) == (1, 0)
    assert stopped.searched_layers == stopped.best_layers


def test_the_largest_problem_is_held_back():
    instances = [generate("control", Purpose.test, number) for number in range(9)]
    own, held_back = own_problems.split_with_largest(instances, 0.25)
    assert (len(own), len(held_back)) == (7, 2)
    assert max(each.size for each in held_back) > max(each.size for each in own)


def test_a_handful_of_costly_problems_of_one_shape_is_trained_for_any_shape(tmp_path):
    for day, problem in enumerate(dispatch(np.random.default_rng(0), 3000, 10, hours=24)):
        qproxip.write(problem, tmp_path / f"{day}.json")
    plan = Plan.new({}, None, tmp_path)
    assert (plan.progress.family, plan.progress.fits_too) == (False, True)
    assert (plan.progress.start["name"], plan.progress.config["minutes"]) == ("default", 10)
    fitted = families.with_start_of(
        qproxip.learn([each.problem for each in plan.own], verbose=False), built_in("mehrotra")
    )
    other = dispatch(np.random.default_rng(1), 300, 1)[0]
    assert fitted.shape
    assert qproxip.solve(other, policy=fitted).work == qproxip.solve(other, policy="mehrotra").work


def test_long_runs_count_against_a_policy_and_never_for_it(ray):
    own, others = (
        [generate("control", Purpose.test, n) for n in pair] for pair in ((0, 1), (2, 3))
    )
    good, slow = built_in("mehrotra"), built_in("fixed")

    def cost(policy, yardstick, long_runs):
        return Validation(own, long_runs, yardstick, 2).metrics(policy, 0)["validation_cost"]

    loss = Score.of(slow, others).work_over(Score.of(good, others))
    assert loss > 1.25
    assert cost(slow, good, others) == pytest.approx(cost(slow, good, []) * loss / 1.25)
    assert cost(good, slow, others) == cost(good, slow, []) < 1


def test_a_verdict_says_when_nothing_was_gained(ray):
    instances = [generate("control", Purpose.test, number) for number in range(5)]
    scorer, same, slow = Scorer(instances, 2), built_in("mehrotra"), built_in("fixed")
    assert scorer(same)[0].work.tolist() == Score.of(same, instances).work.tolist()
    assert "gained nothing" in judge(same, same, None, scorer, "held-back").conclusion(same)
    assert "gained nothing" not in judge(same, slow, None, scorer, "held-back").conclusion(slow)
    assert "lost to the search" in judge(slow, slow, same, scorer, "held-back").words
    assert "lost to the search" not in judge(same, slow, slow, scorer, "held-back").words


def test_a_check_chooses_the_least_work_and_refuses_a_file_that_cannot_judge(ray):
    large = Instance("large", process_model(np.random.default_rng(0), 1000), 1e-8, 1e-8)
    good, slow = built_in("mehrotra"), built_in("fixed")
    check = Check(large, good, math.inf)
    assert check.choose({"slow": slow, "good": good, "same": good}, 2) == ("good", 1.0, 3)
    assert check.choose({"slow": slow}, 2).work == math.inf
    with pytest.raises(ValueError, match="give more --minutes"):
        Check(large, good, 1e-6)
    with pytest.raises(ValueError, match="ends dual_infeasible on falling"):
        Check(Instance("falling", qproxip.Problem(None, [1.0])), good, math.inf)


def test_a_run_with_no_time_for_ppo_hands_over_what_its_check_chose(ray, tmp_path):
    (small := tmp_path / "small").mkdir()
    for size in range(150, 250, 20):
        qproxip.write(process_model(np.random.default_rng(size), size), small / f"{size}.mps")
    qproxip.write(process_model(np.random.default_rng(0), 1000), file := tmp_path / "large.mps")
    training = Training(Plan.new({"minutes": 0.1, "runners": 1}, None, small, file))
    trained = training.run(None, None, {})
    ours, theirs = (
        qproxip.solve(qproxip.read(file), policy=p) for p in (trained.policy, "default")
    )
    assert f"does {ours.work / theirs.work:.3f} of the work of default" in trained.report
    assert trained.policy.to_dict()["provenance"]["steps"] == 0
    assert Plan.resumed(training.progress).check.name == "large.mps"


def test_a_long_fit_solves_its_problems_in_ray_tasks(ray, monkeypatch):
    monkeypatch.setattr(families, "_TASK_SECONDS", 0)
    problems, sampler = dispatch(np.random.default_rng(3), 100, 4), Sampler(built_in("default"), {})
    spread = families.solve_all(sampler, problems)
    for there, here in zip(spread, sampler.solve(problems), strict=True):
        assert (there.digest, there.solution.size) == (here.digest, here.solution.size)
        assert there.solution[:5] == pytest.approx(here.solution[:5], abs=1e-3)

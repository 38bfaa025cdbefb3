import re
import signal
from functools import partial

import numpy as np
import pytest

import qproxip
from qproxip import Policy
from qproxip.learning.samples import Sampler
from qproxip.learning.trial import Trial
from qproxip.policy import built_in, interface
from qproxip_services import ray_cluster, registry, tracking
from qproxip_training import gate
from qproxip_training.config import TrainingConfig
from qproxip_training.networks import make_policy, starting_weights
from qproxip_training.problems import Instance, Purpose, generate, own_problems
from qproxip_training.problems.models import process_model
from qproxip_training.problems.repeating import dispatch
from qproxip_training.runs import checkpoint, recipes, training
from qproxip_training.runs.plan import Plan
from qproxip_training.runs.run import Run
from qproxip_training.runs.validation import Validation
from qproxip_training.scoring import cost_over, spent_by
from qproxip_training.stages import fit
from qproxip_training.stages.check import Check
from qproxip_training.stages.search.constant import best_constant
from qproxip_training.stages.search.offsets import Problems, Search
from tests.processes import QPROXIP, ROOT, Process, qproxip_command, wait_for


@pytest.fixture(scope="module")
def ray():
    """Only this fixture may start Ray in the tests' own process.

    A second `ray.init` leaves a thread that exports metrics, which can crash the process as it
    exits.
    """
    with ray_cluster.connect(cpus=2):
        yield


def work_over(policy, rival, instances):
    return Trial.of(spent_by(policy, instances), spent_by(rival, instances), "", "").work.mean


def small_models(folder):
    folder.mkdir(exist_ok=True)
    for size in range(150, 250, 20):
        qproxip.write(process_model(np.random.default_rng(size), size), folder / f"{size}.mps")
    return folder


def test_an_exported_policy_acts_as_rllibs_and_a_checkpoint_restores_the_learner(ray):
    import torch

    from qproxip_training.stages.ppo import rllib

    config = TrainingConfig(
        method="two_loop", suite="lp_like", batch=256, environments=4, learning_rate=0.02
    )
    progress = Plan.new(config.model_dump(), None).progress
    with rllib.trainer(progress, []) as trainer:
        trainer.train()
        saved, policy = (
            trainer.arrays(),
            make_policy(config, progress.features, trainer.layers()),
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
    ("version", "steps", "actions"),
    [(1, 128, 12), (2, 65, 15), (3, 65, 15), (4, 202, 16), (5, 64, 16)],
)
def test_a_released_checkpoint_goes_on_training(ray, version, steps, actions):
    from qproxip_training.stages.ppo import rllib

    progress, arrays = checkpoint.read(ROOT / "tests" / "stored" / f"checkpoint-v{version}.npz")
    assert (TrainingConfig.from_mapping(progress.config).hidden, progress.steps) == ((2,), steps)
    with rllib.trainer(progress, []) as trainer:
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
        r"version 2; .* on 2 held-back problems it solves 2 .* over default", done.stdout
    )
    assert [version.run for version in registry.versions()][1:] == [run]
    assert registry.aliases() == {"champion": 1}
    assert gate.candidate_of(run).to_dict()["provenance"]["steps"] >= 6000
    assert {"reward", "value_loss", "policy_loss"} <= set(client.get_run(run).data.metrics)


def test_a_family_gets_a_start_and_steering_and_is_judged_on_what_it_never_saw(tmp_path):
    problems = dispatch(np.random.default_rng(3), 300, 70)
    for hour, problem in enumerate(problems[:60]):
        qproxip.write(problem, tmp_path / f"hour{hour}.json")
    options = ["--steps", 512, "--batch", 512, "--learning-rate", "[[0, 1e-3]]", "--hidden", "8,8"]
    said = qproxip_command("train", "--problems", tmp_path, *options).stdout
    version = int(
        re.search(r"version (\d+); it is .* on 12 held-back problems it solves 12", said)[1]
    )
    assert said.index("1. fit a start") < said.index("2. train the network") < said.index("MLflow")
    policy, about = registry.load(version), registry.describe(version)
    figures = tracking.client().get_run(about.run).data.metrics
    assert figures["fit_held_back_factorizations"] < 0.7
    assert {"ppo_held_back_work", "fit_factorization_ratio"} <= figures.keys()
    assert ("steering" in policy.to_dict()["start"]) == ("it is PPO" in said)
    tried, start = gate.candidate_of(about.run).to_dict()["start"], policy.to_dict()["start"]
    assert start != tried
    assert all(
        start[key] == tried[key] for key in ("best_alone", "best_with_previous", "cold_work")
    )
    assert (policy.fit.problems, about.verdict["count"]) == (60, 12)
    assert {qproxip.solve(p, policy=policy).start for p in problems[60:]} == {"learned"}

    promoted = qproxip_command("policy", "promote", version, "--problems", tmp_path).stdout
    assert "on 12 unseen problems" in promoted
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
    as_policy, score, state = partial(make_policy, config, features), spent_by(rash, small), None
    for _ in range(2):
        search = Search(layers, as_policy, Problems(small, score.work, 4), state, 0)
        for _ in range(6):
            search.generation(workers=2)
        state = search.state
    assert (state.generations, search.episodes) == (12, 6 * 14 * 4)
    assert work_over(as_policy(search.layers()), rash, large) < 0.9


def test_the_search_finds_a_constant_that_beats_the_fixed_factors(ray):
    instances = [generate("lp_like", Purpose.train, number).cold() for number in range(6)]
    policy, cost = best_constant("two_loop", instances, 4, 0)
    assert (
        cost == cost_over(spent_by(policy, instances), spent_by(built_in("fixed"), instances)) < 1
    )


def test_a_run_that_is_stopped_in_its_search_goes_on_to_ppo(tmp_path):
    small_models(tmp_path)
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
    assert "the search's result" in said.splitlines()[-1]
    assert re.search(r"the largest that was checked has \d+ variables", said)
    provenance = gate.candidate_of(run).to_dict()["provenance"]
    assert provenance["search"]["generations"] >= stopped.search["generations"] > 0
    assert provenance["steps"] >= 64
    assert {"search_held_back_work", "ppo_held_back_work"} <= set(client.get_run(run).data.metrics)


def test_ctrl_c_in_the_last_validation_of_a_search_saves_what_it_found(ray, tmp_path, monkeypatch):
    runs, validate = [], Run.validate

    def interrupted(run, layers):
        runs.append(run.id)
        signal.raise_signal(signal.SIGINT)
        return validate(run, layers)

    monkeypatch.setattr(Run, "validate", interrupted)
    plan = Plan.new({"minutes": 1, "runners": 1}, None, small_models(tmp_path))
    plan.progress.search_ends = 0.001  # which leaves one generation
    with pytest.raises(KeyboardInterrupt):
        training.train(plan)
    stopped = checkpoint.load(*runs)[0]
    assert (stopped.search["generations"], stopped.steps) == (1, 0)
    assert stopped.searched_layers == stopped.best_layers


def test_the_largest_problem_is_held_back():
    instances = [generate("control", Purpose.test, number) for number in range(9)]
    own, held_back = own_problems.split(instances, own_problems.to_hold_back(instances, 0.25))
    assert (len(own), len(held_back)) == (7, 2)
    assert max(each.size for each in held_back) > max(each.size for each in own)


def test_a_handful_of_costly_problems_of_one_shape_is_trained_for_any_shape(ray, tmp_path):
    for day, problem in enumerate(dispatch(np.random.default_rng(0), 3000, 10, hours=24)):
        qproxip.write(problem, tmp_path / f"{day}.json")
    plan = Plan.new({}, None, tmp_path)
    assert (plan.progress.aim, plan.progress.stages) == ("larger", ["fit_beside", "search", "ppo"])
    assert (plan.rival.name, plan.config.minutes) == ("default", 10)
    assert [each.name for each in plan.held_back] == ["8.json", "9.json"]
    run, plan.own = Run(plan, 0, {}), plan.own[:3]
    run.id, stage = tracking.start_run("a fit", "test", {}), fit.FitBeside(run)
    stage(None)
    fitted = stage.finish(built_in("mehrotra"))
    other = dispatch(np.random.default_rng(1), 300, 1)[0]
    assert fitted.shape
    assert qproxip.solve(other, policy=fitted).work == qproxip.solve(other, policy="mehrotra").work


def test_a_start_that_gains_is_handed_over_though_the_network_gains_nothing(ray, tmp_path):
    for hour, problem in enumerate(dispatch(np.random.default_rng(3), 300, 40)):
        qproxip.write(problem, tmp_path / f"{hour}.json")
    plan = Plan.new({"runners": 1}, None, tmp_path)
    plan.progress.aim, plan.progress.stages = "larger", ["fit_beside"]
    trained = training.train(plan)
    assert trained.report.startswith("it is the fitted start")
    assert trained.policy.shape
    assert trained.verdict.work.high < 0.9


def test_long_runs_count_against_a_policy_and_never_for_it(ray):
    own, others = (
        [generate("control", Purpose.test, n) for n in pair] for pair in ((0, 1), (2, 3))
    )
    good, slow = built_in("mehrotra"), built_in("fixed")

    def cost(policy, yardstick, long_runs):
        return Validation(own, long_runs, yardstick, 2).metrics(policy, 0)["validation_cost"]

    loss = work_over(slow, good, others)
    assert loss > 1.25
    assert cost(slow, good, others) == pytest.approx(cost(slow, good, []) * loss / 1.25)
    assert cost(good, slow, others) == cost(good, slow, []) < 1


def test_a_check_refuses_a_file_that_cannot_judge(tmp_path):
    small, file = small_models(tmp_path / "small"), tmp_path / "large.json"
    qproxip.write(process_model(np.random.default_rng(0), 1000), file)
    with pytest.raises(ValueError, match="give more --minutes"):
        training.train(Plan.new({"minutes": 1e-6}, None, small, file))
    qproxip.write(qproxip.Problem(None, [1.0]), file)
    with pytest.raises(ValueError, match=r"ends dual_infeasible on large\.json"):
        training.train(Plan.new({}, None, small, file))


def test_a_check_chooses_the_least_work_or_else_the_starting_policy(ray, tmp_path):
    small, file = small_models(tmp_path / "small"), tmp_path / "large.mps"
    qproxip.write(process_model(np.random.default_rng(0), 1000), file)
    slow, good = (
        Policy.constant("predictor_corrector", {"centring": c, "boundary": -c}) for c in (1, 0)
    )
    for start, other, bound in ((slow, good, 0.9), (good, good, 1)):
        run = Run(Plan.new({}, start, small, file), 0, {})
        run.id, run.workers = tracking.start_run("a check", "test", {}), 2
        run.progress.best_layers = starting_weights(other, run.config.hidden)[1]
        chosen, large = Check(run)(None), qproxip.read(file)
        ours, first, last = (
            qproxip.solve(large, policy=p).work for p in (chosen.policy, start, other)
        )
        assert ours <= min(bound * first, 1.01 * last)
        assert (chosen.policy is run.base) == (start is good)


def test_a_run_with_no_time_for_ppo_tries_what_its_check_chose(ray, tmp_path):
    qproxip.write(process_model(np.random.default_rng(0), 1000), file := tmp_path / "large.mps")
    rash = Policy.constant("predictor_corrector", {"centring": 0.8}, "rash")
    plan = Plan.new({"minutes": 0.1, "runners": 1}, rash, small_models(tmp_path / "small"), file)
    trained = training.train(plan)
    tried = gate.candidate_of(trained.run)
    ours, theirs = (qproxip.solve(qproxip.read(file), policy=p).work for p in (tried, rash))
    assert ours <= theirs
    gain = f"does {ours / theirs:.3f} of the work of rash"
    assert (gain if ours < theirs else "no candidate did less work") in trained.report
    assert tried.to_dict()["provenance"]["steps"] == 0
    assert Plan.resumed(plan.progress).check.name == "large.mps"


def test_ppo_alone_improves_a_poor_policy_on_problems_that_it_never_saw(ray):
    poor = Policy.constant("predictor_corrector", {"centring": 0.8}, "poor")
    options = {"steps": 20_000, "batch": 1024, "minibatch": 256, "seed": 0}
    options |= {"suite": "portfolio", "environments": 8, "validation": 20, "learning_rate": 0.003}
    plan = Plan.new(options, poor)
    assert plan.progress.stages == ["ppo"]
    trained = training.train(plan)
    assert trained.report.startswith("it is PPO's result")
    others = [generate("portfolio", Purpose.test, number) for number in range(30)]
    assert work_over(trained.policy, poor, others) < 0.92
    assert work_over(trained.policy, poor, others) == pytest.approx(
        trained.verdict.work.mean, abs=0.1
    )


def test_a_run_that_loses_hands_over_the_policy_that_it_began_from(ray):
    options = {"suite": "portfolio", "steps": 256, "batch": 256, "environments": 4}
    trained = training.train(Plan.new(options | {"validation": 10, "learning_rate": 0}, None))
    assert trained.verdict.refusal
    assert trained.report.startswith("the run gained nothing, so it is mehrotra as it was")
    for handed in (trained.policy, registry.load(trained.version)):
        assert handed.to_dict() == built_in("mehrotra").to_dict()
    assert gate.candidate_of(trained.run).to_dict()["provenance"]["steps"] >= 256


def test_help_gives_the_defaults_that_a_run_gets():
    shown = {option.name: option.default for option in recipes.options()}
    hours = [Instance(str(n), p) for n, p in enumerate(dispatch(np.random.default_rng(0), 50, 12))]
    days = [generate("capacity_expansion", Purpose.test, number) for number in range(3)]
    usual = recipes.choose({}, None, False).config.model_dump()
    for files, words in ((hours, "for one model's files"), (days, "other files")):
        own = recipes.choose({}, files, False).config.model_dump()
        differing = {name for name in own if own[name] != usual[name]} - {"steps"}
        assert differing
        for name in differing:
            assert re.search(rf"; {own[name]:g} (for (costly )?)?{words}", shown[name])
    assert all(shown[name].startswith(str(value)) for name, value in usual.items())


def test_a_long_fit_solves_its_problems_in_ray_tasks(ray, monkeypatch):
    monkeypatch.setattr(fit, "_TASK_SECONDS", 0)
    problems, sampler = dispatch(np.random.default_rng(3), 100, 4), Sampler(built_in("default"), {})
    spread = fit.solve_all(sampler, problems)
    for there, here in zip(spread, sampler.solve(problems), strict=True):
        assert (there.digest, there.solution.size) == (here.digest, here.solution.size)
        assert there.solution[:5] == pytest.approx(here.solution[:5], abs=1e-3)

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from qproxip import Policy
from qproxip.policy import interface
from qproxip.stepper import State
from qproxip_training import rewards
from qproxip_training.config import TrainingConfig, read_config
from qproxip_training.environment import SolverEnvironment, feature_scaling
from qproxip_training.problems import Purpose, generate


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "two_loop", "suite": "paper"},
        {"method": "two_loop", "suite": "paper", "reward": "paper"},
    ],
)
def test_passes_gymnasiums_checker(options):
    check_env(SolverEnvironment({"config": TrainingConfig(**options)}), skip_render_check=True)


def episode(environment, action, seed):
    environment.reset(seed=seed)
    total, ended = 0.0, False
    while not ended:
        _, reward, ended, truncated, _ = environment.step(
            np.full(environment.action_space.shape, action)
        )
        assert not truncated
        total += reward
    return total


def test_the_work_reward_scores_the_hand_rule_zero_and_a_poor_rule_below():
    environment = SolverEnvironment({"config": TrainingConfig(suite="control")})
    assert episode(environment, 0.0, 1) == pytest.approx(0, abs=1e-9)
    assert episode(environment, 1.0, 1) < -1


def test_an_episode_is_measured_against_its_reference_and_stopped_once_it_has_lost():
    instances = [generate("capacity_expansion", Purpose.test, 0)]
    reference = Policy.constant("predictor_corrector", [0.1] * 15)
    options = {"config": TrainingConfig(), "instances": instances, "reference": reference}
    environment = SolverEnvironment(options)
    assert episode(environment, 0.1, 0) == pytest.approx(0, abs=0.5)
    # Recentring at every step would end the run as stalled, before it has lost.
    poor = np.array(environment.stepper.action_names) != "recentre"
    assert episode(environment, 1.0 * poor, 0) < -rewards.FAILURE_PENALTY
    assert not environment.state.done
    assert environment.state.work < 1.1 * rewards.LOST * environment.work_reward.reference_work


def test_only_the_actions_that_the_solver_reads_are_learned():
    import torch

    from qproxip_training.stages.ppo.module import _ActionsRead

    environment = SolverEnvironment({"config": TrainingConfig(suite="production")})
    names = [action[0] for action in interface("predictor_corrector")[1]]
    read = _ActionsRead(feature_scaling("predictor_corrector"), names)

    def work(with_noise):
        observation, ended = environment.reset(seed=0)[0], False
        while not ended:
            unread = 1 - read(torch.tensor(observation)[None])[0].numpy()
            observation, _, ended, *_ = environment.step(with_noise * unread)
        return environment.state.work

    assert work(0.9) == work(-0.4)


def test_a_feature_with_a_scale_of_zero_counts_as_unset():
    import torch

    from qproxip_training.stages.ppo.module import _ActionsRead

    features = [{"name": "starting", "offset": 1.0, "scale": 0.0}]
    read = _ActionsRead(features, ["start_dual", "centring"])
    assert read(torch.ones(1, 1)).tolist() == [[0, 1]]


def test_reaching_the_iteration_cap_is_a_failure():
    environment = SolverEnvironment({"config": TrainingConfig(method="two_loop", suite="lp_like")})
    assert episode(environment, 1.0, 0) < -rewards.FAILURE_PENALTY


def test_the_papers_reward():
    before, after = (
        State(np.array([8.0, 10, 0, 0]), steps, 0, 0, 0, 0, False) for steps in (10, 15)
    )
    assert rewards.paper_reward(before, after, 5, False) == pytest.approx(9 - 5 / 25)
    assert rewards.paper_reward(before, after, 5, True) == pytest.approx(9 - 5 / 25 + 1 + 4 * 0.8)


@pytest.mark.parametrize("name", ["default", "paper"])
def test_each_shipped_policy_was_trained_with_its_config_file(name):
    from qproxip.policy import built_in

    recorded = built_in(name).to_dict()["provenance"]["config"]
    assert TrainingConfig(**recorded) == TrainingConfig(**read_config(name))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_config_files_as_people_save_them(tmp_path, encoding):
    (tmp_path / "C.TOML").write_text("\n\tsteps = 5\n\nhidden = [8]\n", encoding, newline="\r\n")
    assert read_config(str(tmp_path / "C.TOML")) == {"steps": 5, "hidden": [8]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("step = 5", "did you mean 'steps'"),
        ("steps = -5", "steps cannot be -5: Input should be greater than or equal to 1"),
        ("learning_rate = [1, 2]", r"learning_rate cannot be \[1, 2\]"),
        ('reward = "paper"', "two_loop"),
        ("steps = ", "line 1|end of document"),
    ],
)
def test_a_broken_config_is_explained(tmp_path, text, message):
    (tmp_path / "c.toml").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_config(str(tmp_path / "c.toml"))

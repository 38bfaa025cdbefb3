"""RLlib's PPO, set up from a `TrainingConfig`."""

import itertools
import logging
import math
import socket
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import ray
import torch
from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.core import DEFAULT_MODULE_ID
from ray.rllib.core.rl_module.rl_module import RLModuleSpec
from ray.tune.registry import register_env

from qproxip import Policy
from qproxip_training.config import Schedule, TrainingConfig
from qproxip_training.environment import SolverEnvironment
from qproxip_training.problems import Instance
from qproxip_training.runs.checkpoint import Progress
from qproxip_training.stages.ppo.module import PolicyModule, RestrainedLearner, policy_layers
from qproxip_training.workers import RUNNER_CPUS

# About the size of a return, so that the value head's outputs stay near one.
_VALUE_SCALE = {"work": 1.0, "paper": 100.0}
# A batch of rollouts is given up after the time that the run has left, within these bounds.
_SECONDS_FOR_A_BATCH = (30, 3600)
_CURVES = {"value_loss": "vf_loss", "policy_loss": "policy_loss", "entropy": "entropy"}


def remaining(schedule: Schedule, done: int) -> Any:
    """The schedule as RLlib wants it, for a run that counts its steps from `done`."""
    now = float(np.interp(done, [step for step, _ in schedule], [value for _, value in schedule]))
    later = [[step - done, value] for step, value in schedule if step > done]
    return [[0, now], *later] if later else now


def _make_environment(numbers: Iterator[int], options: dict[str, Any]) -> SolverEnvironment:
    instances, favourites = ray.get(options["instances"]), None
    if options["reference"]:
        # Each environment keeps to problems of one size, so that every runner's share of a batch
        # takes as long as every other's.
        groups = options["config"].environments
        by_size = np.argsort([instance.size for instance in instances], kind="stable")
        favourites = [instances[k] for k in np.array_split(by_size, groups)[next(numbers) % groups]]
    return SolverEnvironment({**options, "instances": instances, "favourites": favourites})


class Trainer:
    """The learner runs in this process, and the rollouts on Ray actors spread over the cluster."""

    def __init__(
        self,
        progress: Progress,
        instances: Sequence[Instance],
        config: TrainingConfig,
        reference: Policy | None,
        seconds_left: float,
    ) -> None:
        scale = _VALUE_SCALE[config.reward]
        model = {
            "hidden": config.hidden,
            "shared_layers": config.shared_layers,
            "exploration": config.exploration,
            "persistence": config.persistence,
            "value_scale": scale,
            "layers": progress.best_layers,
            "features": progress.features,
            "method": config.method,
            "restraint": config.restraint,
        }
        # Problem files travel through Ray's object store, so workers need no shared disk.
        options = {
            "config": config,
            "features": progress.features,
            "actions": progress.actions,
            "instances": ray.put(instances),
            "reference": reference,
        }
        register_env("qproxip", partial(_make_environment, itertools.count()))
        settings: Any = PPOConfig()
        settings.environment(
            "qproxip",
            env_config=options,
            disable_env_checking=True,
            normalize_actions=False,  # the core clips them
        )
        settings.env_runners(
            num_env_runners=config.runners,
            num_envs_per_env_runner=config.environments,
            num_cpus_per_env_runner=RUNNER_CPUS,
            sample_timeout_s=float(np.clip(seconds_left, *_SECONDS_FOR_A_BATCH)),
        )
        settings.fault_tolerance(
            restart_failed_env_runners=True, delay_between_env_runner_restarts_s=2
        )
        settings.rl_module(rl_module_spec=RLModuleSpec(PolicyModule, model_config=model))
        settings.learners(learner_class=RestrainedLearner)
        settings.training(
            train_batch_size_per_learner=config.batch,
            minibatch_size=min(config.minibatch, config.batch),
            num_epochs=config.epochs,
            lr=remaining(config.learning_rate, progress.steps),
            entropy_coeff=remaining(config.entropy, progress.steps),
            gamma=config.gamma,
            lambda_=config.gae_lambda,
            clip_param=config.clip,
            grad_clip=config.gradient_clip,
            kl_coeff=config.kl_coefficient,
            kl_target=config.kl_target,
            vf_clip_param=1e12,
            vf_loss_coeff=1 / scale**2,
        )
        settings.reporting(metrics_num_episodes_for_smoothing=500, min_time_s_per_iteration=0)
        # RLlib adds each runner's number to the seed. A resumed run must see new problems.
        seed = np.random.default_rng([config.seed, progress.steps]).integers(2**30)
        settings.debugging(seed=int(seed), log_level="ERROR", log_sys_usage=False)
        self.algorithm = settings.build_algo()
        self.sampled = 0

    def train(self) -> tuple[int, int, dict[str, float]]:
        """One batch: the steps and the episodes that it took, and its points on the curves."""
        outcome = self.algorithm.train()
        rollouts = outcome.get("env_runners", {})
        learner = outcome.get("learners", {}).get(DEFAULT_MODULE_ID, {})
        before, self.sampled = self.sampled, int(outcome.get("num_env_steps_sampled_lifetime", 0))
        values = {name: learner.get(key, np.nan) for name, key in _CURVES.items()}
        values["reward"] = rollouts.get("episode_return_mean", np.nan)
        values["episode_length"] = rollouts.get("episode_len_mean", np.nan)
        finite = {name: float(value) for name, value in values.items() if np.isfinite(value)}
        return max(self.sampled - before, 0), int(rollouts.get("num_episodes", 0)), finite

    def on_learner(self, function: Any) -> Any:
        (outcome,) = self.algorithm.learner_group.foreach_learner(function)
        return outcome.get()

    def layers(self) -> list[dict[str, Any]]:
        return policy_layers(self.on_learner(lambda learner: _module(learner).get_state()))

    def arrays(self) -> dict[str, Any]:
        arrays: dict[str, Any] = self.on_learner(_learner_arrays)
        return arrays

    def restore(self, arrays: dict[str, Any]) -> None:
        self.on_learner(lambda learner: _restore_learner(learner, arrays))
        self.algorithm.env_runner_group.sync_weights(
            from_worker_or_learner_group=self.algorithm.learner_group, inference_only=True
        )

    def steps_by_host(self) -> dict[str, int]:
        """The steps that the living runners have taken, by the machine that each is on."""
        counts: dict[str, int] = {}
        for host, steps in self.algorithm.env_runner_group.foreach_env_runner(
            lambda runner: (
                socket.gethostname(),
                sum(runner.env.unwrapped.get_attr("lifetime_steps")),
            ),
            local_env_runner=False,
        ):
            counts[host] = counts.get(host, 0) + int(steps)
        return counts


@contextmanager
def trainer(
    progress: Progress,
    instances: Sequence[Instance],
    config: TrainingConfig | None = None,
    reference: Policy | None = None,
    seconds_left: float = math.inf,
) -> Iterator[Trainer]:
    """`config` is the run's own, unless one is given that is sized for the cluster."""
    config = config or TrainingConfig.from_mapping(progress.config)
    torch.set_num_threads(1)
    for name in ("ray", "ray.rllib"):
        logging.getLogger(name).setLevel(logging.ERROR)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="ray|gymnasium")
        made = Trainer(progress, instances, config, reference, seconds_left)
        try:
            yield made
        finally:
            made.algorithm.stop()


def _module(learner: Any) -> Any:
    return learner.module[DEFAULT_MODULE_ID].unwrapped()


def _learner_arrays(learner: Any) -> dict[str, Any]:
    state = learner.get_optimizer().state
    arrays = {"kl_coefficient": learner.curr_kl_coeffs_per_module[DEFAULT_MODULE_ID]}
    for name, parameter in _module(learner).named_parameters():
        arrays[f"weights/{name}"] = parameter
        arrays |= {f"adam/{name}/{key}": value for key, value in state.get(parameter, {}).items()}
    return {key: value.detach().numpy().copy() for key, value in arrays.items()}


def _restore_learner(learner: Any, arrays: dict[str, Any]) -> None:
    tensors = {key: torch.tensor(value) for key, value in arrays.items()}
    learner.curr_kl_coeffs_per_module[DEFAULT_MODULE_ID].data = tensors["kl_coefficient"]
    for name, parameter in _module(learner).named_parameters():
        parameter.data.copy_(tensors[f"weights/{name}"])
        prefix = f"adam/{name}/"
        learner.get_optimizer().state[parameter] = {
            key.removeprefix(prefix): value
            for key, value in tensors.items()
            if key.startswith(prefix)
        }

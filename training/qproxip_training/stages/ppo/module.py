"""The RLlib module that PPO trains, and its conversion to and from a policy file."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from ray.rllib.algorithms.ppo.torch.ppo_torch_learner import PPOTorchLearner
from ray.rllib.core.columns import Columns
from ray.rllib.core.rl_module.apis import ValueFunctionAPI
from ray.rllib.core.rl_module.torch import TorchRLModule
from torch import nn

from qproxip.policy import interface

CRITIC_WIDTHS = (64, 64)
# The predictor-corrector method reads these actions only before its first step. It reads all others
# only from then on.
_READ_WHEN_PLANNING = ("active_first",)
_READ_AT_A_GUESS = ("start_distance", "active_first")
_READ_AT_A_COLD_START = (
    "start_primal",
    "start_dual",
    "start_reflection",
    "start_evenness",
    "start_pull",
)


class _ActionsRead(nn.Module):
    """For each observation, 1 for each action that the solver will read, and 0 for the others."""

    def __init__(self, features: Sequence[Mapping[str, Any]], actions: Sequence[str]) -> None:
        super().__init__()
        # A feature with a scale of zero cannot be read back from an observation.
        self.flags = {
            f["name"]: (k, f["offset"], f["scale"]) for k, f in enumerate(features) if f["scale"]
        }
        phases = _READ_WHEN_PLANNING, _READ_AT_A_GUESS, _READ_AT_A_COLD_START
        early = torch.tensor([[name in phase for name in actions] for phase in phases])
        self.read = torch.vstack([early, ~early.any(dim=0)]).float()

    def is_set(self, name: str, observations: Any) -> Any:
        if name not in self.flags:
            return torch.zeros(len(observations), dtype=torch.bool)
        position, offset, scale = self.flags[name]
        return observations[:, position] / scale + offset > 0.5

    def forward(self, observations: Any) -> Any:
        planning, starting, guided = (
            self.is_set(name, observations) for name in ("planning", "starting", "guided")
        )
        phases = planning, starting & guided, starting & ~guided, ~(planning | starting)
        return torch.stack(phases, dim=1).float() @ self.read


def _tanh_layers(widths: Sequence[int]) -> nn.Sequential:
    return nn.Sequential(*(m for pair in pairwise(widths) for m in (nn.Linear(*pair), nn.Tanh())))


class PolicyModule(TorchRLModule, ValueFunctionAPI):
    """A Gaussian policy whose mean is the network that the core evaluates.

    An action that the solver will not read has a fixed distribution. It would otherwise add noise
    to every gradient, and use up the divergence that an update is allowed.

    Its model config holds "method", "features", "hidden", "shared_layers", "exploration",
    "persistence", "restraint", "value_scale" and "layers": a policy file's layers to start from, or
    none to start from the middle of every range.
    """

    def setup(self) -> None:
        config: Any = self.model_config
        spaces: Any = self.observation_space, self.action_space
        inputs, actions = (space.shape[0] for space in spaces)
        self.body = _tanh_layers([inputs, *config["hidden"]])
        self.head = nn.Linear(config["hidden"][-1], actions)
        self.log_std = nn.Parameter(torch.full((actions,), math.log(config["exploration"])))
        self.critic = None if config["shared_layers"] else _tanh_layers([inputs, *CRITIC_WIDTHS])
        self.value = nn.Linear((CRITIC_WIDTHS if self.critic else config["hidden"])[-1], 1)
        self.value_scale = config["value_scale"]
        self.persistence, self.noise = config["persistence"], torch.zeros(0)
        names = [entry[0] for entry in interface(config["method"])[1]]
        self.actions_read = _ActionsRead(config["features"], names[:actions])
        with torch.no_grad():
            # The reward is a gain on the reference, so a value of zero is a good first guess.
            self.value.weight *= 0.01
            self.value.bias.zero_()
            self.head.weight *= 0.01
            self.head.bias.zero_()
            linear = [m for m in (*self.body, self.head) if isinstance(m, nn.Linear)]
            for layer, given in zip(linear, config["layers"], strict=False):
                layer.weight.copy_(torch.tensor(given["weights"]))
                layer.bias.copy_(torch.tensor(given["bias"]))

    def _forward(self, batch: dict[str, Any], **kwargs: Any) -> dict[str, Any]:
        read = self.actions_read(batch[Columns.OBS])
        mean = read * self.head(self.body(batch[Columns.OBS]))
        log_std = read * self.log_std.expand_as(mean)
        return {Columns.ACTION_DIST_INPUTS: torch.cat([mean, log_std], -1)}

    def _forward_exploration(self, batch: dict[str, Any], **kwargs: Any) -> dict[str, Any]:
        """Each row of the batch is one environment, whose noise lasts from step to step.

        One step's action changes a long run's work by less than rounding does, so independent noise
        teaches little. The same nudge over many steps adds up to a change that can be seen.
        """
        inputs = self._forward(batch)[Columns.ACTION_DIST_INPUTS]
        mean, log_std = inputs.chunk(2, dim=-1)
        noise = torch.randn_like(mean)
        if self.noise.shape == noise.shape:
            noise = self.persistence * self.noise + math.sqrt(1 - self.persistence**2) * noise
        self.noise = noise
        actions = mean + log_std.exp() * noise
        distribution: Any = self.get_exploration_action_dist_cls().from_logits(inputs)
        return {
            Columns.ACTION_DIST_INPUTS: inputs,
            Columns.ACTIONS: actions,
            Columns.ACTION_LOGP: distribution.logp(actions),
        }

    def compute_values(self, batch: dict[str, Any], embeddings: Any = None) -> Any:
        hidden = (self.critic or self.body)(batch[Columns.OBS])
        return self.value_scale * self.value(hidden).squeeze(-1)


class RestrainedLearner(PPOTorchLearner):
    """PPO's loss, with a price on each action's distance from the middle of its range.

    An action that gains nothing on the training problems drifts, and can cost much on others.
    """

    def compute_loss_for_module(
        self, *, module_id: Any, config: Any, batch: Any, fwd_out: Any
    ) -> Any:
        loss: Any = super().compute_loss_for_module(
            module_id=module_id, config=config, batch=batch, fwd_out=fwd_out
        )
        module: Any = self.module[module_id].unwrapped()
        mean, _ = fwd_out[Columns.ACTION_DIST_INPUTS].chunk(2, dim=-1)
        return loss + module.model_config["restraint"] * mean.square().sum(dim=-1).mean()


def policy_layers(weights: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The mean's layers from the module's state, with the digits that single precision holds."""

    def short(values: Any) -> Any:
        return np.asarray(values, dtype=np.float32).astype(str).astype(float).tolist()

    hidden = [key.removesuffix(".bias") for key in weights if key.startswith("body.")]
    names = [name for name in hidden if not name.endswith(".weight")]
    return [
        {"weights": short(weights[f"{name}.weight"]), "bias": short(weights[f"{name}.bias"])}
        for name in (*names, "head")
    ]

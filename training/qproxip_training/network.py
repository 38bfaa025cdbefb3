"""The RLlib module that PPO trains, and its conversion to and from a policy file."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from ray.rllib.core.columns import Columns
from ray.rllib.core.rl_module.apis import ValueFunctionAPI
from ray.rllib.core.rl_module.torch import TorchRLModule
from torch import nn

CRITIC_WIDTHS = (64, 64)


def _tanh_layers(widths: Sequence[int]) -> nn.Sequential:
    return nn.Sequential(*(m for pair in pairwise(widths) for m in (nn.Linear(*pair), nn.Tanh())))


class PolicyModule(TorchRLModule, ValueFunctionAPI):
    """A Gaussian policy whose mean is the network that the core evaluates.

    Its model config holds "hidden", "shared_layers", "exploration", "value_scale" and "layers":
    a policy file's layers to start from, or none to start from the middle of every range.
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
        with torch.no_grad():
            self.head.weight *= 0.01
            self.head.bias.zero_()
            linear = [m for m in (*self.body, self.head) if isinstance(m, nn.Linear)]
            for layer, given in zip(linear, config["layers"], strict=False):
                layer.weight.copy_(torch.tensor(given["weights"]))
                layer.bias.copy_(torch.tensor(given["bias"]))

    def _forward(self, batch: dict[str, Any], **kwargs: Any) -> dict[str, Any]:
        mean = self.head(self.body(batch[Columns.OBS]))
        return {Columns.ACTION_DIST_INPUTS: torch.cat([mean, self.log_std.expand_as(mean)], -1)}

    def compute_values(self, batch: dict[str, Any], embeddings: Any = None) -> Any:
        hidden = (self.critic or self.body)(batch[Columns.OBS])
        return self.value_scale * self.value(hidden).squeeze(-1)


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

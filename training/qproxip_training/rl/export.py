"""Policy files from trained weights, and trainable weights from policy files."""

import subprocess
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from qproxip import InvalidPolicyError, Policy
from qproxip.policy import interface, known_actions, make_document
from qproxip_training.config import TrainingConfig
from qproxip_training.rl.environment import FEATURE_LIMIT, feature_scaling


def full_ranges(method: str) -> list[dict[str, Any]]:
    return [{"name": name, "low": low, "high": high} for name, low, high, _ in interface(method)[1]]


def make_policy(
    config: TrainingConfig,
    features: list[Any],
    layers: list[Any],
    provenance: dict[str, Any] | None = None,
) -> Policy:
    ranges = full_ranges(config.method)[: known_actions(config.method, len(features))]
    document = make_document(config.name, config.method, features, layers, ranges)
    return Policy({**document, "feature_limit": FEATURE_LIMIT, "provenance": provenance or {}})


def starting_weights(policy: Policy, hidden: tuple[int, ...]) -> tuple[list[Any], list[Any]]:
    """The feature scaling and the layers from which to fine-tune `policy`."""
    document, features = policy.to_dict(), feature_scaling(policy.method)
    ranges = full_ranges(policy.method)
    if document["layers"]:
        own, actions, layers = document["features"], document["actions"], document["layers"]
        usual = [feature["name"] for feature in features[: len(own)]]
        if (
            [f["name"] for f in own] != usual
            or actions != ranges[: len(actions)]
            or len(layers) < 2
        ):
            raise InvalidPolicyError(
                f"{policy.name} cannot be fine-tuned: it needs a hidden layer, and the "
                "method's features and actions in their usual order and ranges"
            )
        # Features and actions that are newer than the file start with no weight.
        first, last, more = layers[0], layers[-1], len(ranges) - len(actions)
        first["weights"] = np.pad(
            first["weights"], ((0, 0), (0, len(features) - len(own)))
        ).tolist()
        last["weights"] = np.pad(last["weights"], ((0, more), (0, 0))).tolist()
        last["bias"] = [*last["bias"], *[0.0] * more]
        return own + features[len(own) :], layers
    # A constant becomes a network whose last layer holds it in its bias.
    rng, widths = np.random.default_rng(0), (len(features), *hidden)
    layers = [
        {"weights": (rng.uniform(-1, 1, (b, a)) / np.sqrt(a)).tolist(), "bias": [0.0] * b}
        for a, b in zip(widths, hidden, strict=False)
    ]
    low, high = (np.array([entry[key] for entry in ranges]) for key in ("low", "high"))
    bias = (2 * policy.act(np.zeros(len(features))) - low - high) / (high - low)
    last = {"weights": np.zeros((bias.size, hidden[-1])).tolist(), "bias": bias.tolist()}
    return features, [*layers, last]


def code_version() -> dict[str, str]:
    """The release, and the commit if the code lies in this project's checkout."""
    folder = Path(__file__).parents[1]
    command = ["git", "log", "-1", "--format=%H", "--", "../../solver", "."]
    try:
        found = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    except OSError:
        return {"qproxip": version("qproxip"), "commit": ""}
    return {"qproxip": version("qproxip"), "commit": found.stdout.strip()}

"""Policy files from trained weights, and trainable weights from policy files."""

import subprocess
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from qproxip import InvalidPolicyError, Policy
from qproxip.policy import NETWORK, interface, make_document
from qproxip_training.config import TrainingConfig

FEATURE_LIMIT = 5.0
# (offset, scale) that bring each feature's usual range to about [-1, 1]. They go into the policy
# file with the weights.
SCALING = {
    "sigma_prim": (10.0, 0.12),
    "sigma_dual": (10.0, 0.12),
    "sigma_nu": (14.0, 0.08),
    "sigma_eps": (8.0, 0.12),
    "starting": (0.0, 2.0),
    "primal_to_go": (2.0, 0.25),
    "dual_to_go": (2.0, 0.25),
    "gap_to_go": (6.0, 0.25),
    "mu_fall": (-3.0, 0.3),
    "primal_lag": (-1.0, 0.5),
    "dual_lag": (-1.0, 0.5),
    "primal_step": (0.7, 3.0),
    "dual_step": (0.7, 3.0),
    "affine_primal_step": (0.6, 3.0),
    "affine_dual_step": (0.6, 3.0),
    "affine_mu": (-0.8, 1.0),
    "last_mu": (-0.8, 1.0),
    "lowest_product": (-1.5, 1.0),
    "highest_product": (0.8, 1.5),
    "solve_error": (-3.0, 0.4),
    "solve_cost": (-0.2, 2.0),
    "quadratic_share": (0.2, 3.0),
    "corrector_gain": (0.0, 4.0),
    "violated_share": (0.0, 5.0),
    "negative_share": (0.0, 3.0),
    "slack_size": (0.0, 1.5),
    "multiplier_size": (0.0, 1.5),
    "primal_shift": (0.0, 2.0),
    "dual_shift": (0.0, 2.0),
    "gradient_pull": (0.0, 0.7),
    "equality_share": (0.0, 5.0),
    "limit_share": (0.0, 3.0),
    "planning": (0.0, 2.0),
    "warm": (0.0, 1.0),
    "novelty": (0.0, 3.0),
    "unsettled": (0.7, 1.2),
    "block_cost": (1.0, 2.0),
    "guided": (0.0, 1.5),
    "primal_surprise": (0.0, 1.0),
    "dual_surprise": (0.0, 1.0),
    "slack_spread": (0.0, 0.5),
    "multiplier_spread": (0.0, 0.5),
    "pace": (0.7, 3.0),
    "growth": (0.0, 1.0),
}


def feature_scaling(method: str) -> list[dict[str, Any]]:
    return [
        {"name": name, "offset": SCALING[name][0], "scale": SCALING[name][1]}
        for name in interface(method)[0]
    ]


def full_ranges(method: str) -> list[dict[str, Any]]:
    return [{"name": name, "low": low, "high": high} for name, low, high, _ in interface(method)[1]]


def make_policy(config: TrainingConfig, features: list[Any], layers: list[Any]) -> Policy:
    """An older checkpoint's network has only the first few actions."""
    ranges = full_ranges(config.method)[: len(layers[-1]["bias"])]
    document = make_document(config.name, config.method, features, layers, ranges)
    return Policy({**document, "feature_limit": FEATURE_LIMIT})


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


def steering_of(policy: Policy) -> Policy:
    """The network that acts from the policy's learned start, as a policy of its own."""
    document = policy.to_dict()
    steering = (document.get("start") or {}).get("steering") or {}
    return Policy(document | steering | {"start": None}, policy.name)


def steered(fitted: Policy, tuned: Policy) -> Policy:
    """`tuned` acts from the learned start, and every other problem is solved as before."""
    document, network = fitted.to_dict(), tuned.to_dict()
    document["start"]["steering"] = {key: network[key] for key in NETWORK}
    return Policy(document)


def code_version() -> dict[str, str]:
    """The release, and the commit if the code lies in this project's checkout."""
    folder = Path(__file__).parent
    command = ["git", "log", "-1", "--format=%H", "--", "../../solver", "."]
    try:
        found = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    except OSError:
        return {"qproxip": version("qproxip"), "commit": ""}
    return {"qproxip": version("qproxip"), "commit": found.stdout.strip()}

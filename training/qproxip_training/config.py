"""One record that is a training run's defaults, its command line, its file and its log."""

import json
import math
import tomllib
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any, Self

from qproxip.formats.text import decode, parse_json, read_bytes
from qproxip.policy import METHODS
from qproxip.settings import unknown_name
from qproxip_training.problems import TRAINABLE

SHIPPED = Path(__file__).parent / "configs"
Schedule = tuple[tuple[int, float], ...]
# The steps of a run that is limited by its minutes alone.
NO_LIMIT = 2**31 - 1


# The defaults that differ for a family. Its problems are alike, so that smaller batches do, and
# each one held back is missed by the fit. `default` has already weighed work against steps.
FOR_A_FAMILY = {
    "held_back": 0.1,
    "validation": 200,
    "batch": 2048,
    "minibatch": 512,
    "reuse": 8,
    "step_share": 0.8,
}
# The defaults that differ for a user's other problems, whose episodes may take seconds. Such a run
# fine-tunes a good policy, so it explores less. Each environment keeps a solver in memory.
FOR_OWN_PROBLEMS = {
    "runners": 0,
    "environments": 8,
    "search": 0.5,
    "exploration": 0.2,
    "persistence": 0.95,
    "kl_target": 0.02,
    "gae_lambda": 0.97,
    "checkpoint_every": 5,
}


def _parse_list(text: str) -> Any:
    try:
        return json.loads(f"[{text}]" if "," in text and "[" not in text else text)
    except ValueError:
        raise ValueError(f"{text!r:.40} is neither a number nor a list of numbers") from None


def _option(default: Any, kind: type, meaning: str, **rules: Any) -> Any:
    rules |= {"parse": _parse_list} if kind is tuple else {}
    return field(default=default, metadata={"kind": kind, "help": meaning, **rules})


@dataclass(frozen=True, kw_only=True)
class TrainingConfig:
    name: str = _option("trained", str, "Name of the run and of the policy.")
    method: str = _option("predictor_corrector", str, "The method to steer.", choices=METHODS)
    reward: str = _option("work", str, "What PPO maximises.", choices=("work", "paper"))
    suite: str = _option("mixed", str, "Generated problems to train on.", choices=TRAINABLE)
    repeating: float = _option(
        0.0,
        float,
        "Share of episodes on generated families, from warm and learned starts.",
        maximum=1,
    )
    long_runs: int = _option(
        0, int, "With --problems, generated year-long models to train on beside them.", maximum=100
    )
    # A family's set-up is done once, so what counted work leaves out of a step weighs more there.
    step_share: float = _option(
        0.5, float, "From a guessed start, the share of the cost that counts steps.", maximum=1
    )
    steps: int = _option(300_000, int, "Environment steps to take.", minimum=1)
    minutes: float = _option(0.0, float, "End within this long, all told; 0 for no limit.")
    search: float = _option(
        0.0, float, "With --problems, the share of the time that a search takes.", maximum=0.9
    )
    seed: int = _option(0, int, "Seeds the problems, the weights and the exploration.")
    runners: int = _option(1, int, "Ray actors that collect rollouts; 0 for every free core.")
    environments: int = _option(32, int, "Environments in each runner.", minimum=1)
    reuse: int = _option(4, int, "Episodes on each problem before the next.", minimum=1)
    eps_abs: float = _option(1e-8, float, "Absolute tolerance for problem files.")
    eps_rel: float = _option(1e-9, float, "Relative tolerance for files and the paper's suites.")
    fit_start: bool = _option(True, bool, "Learn a start too, if the files share a shape.")
    held_back: float = _option(0.25, float, "Share of the files kept out of training.", maximum=0.9)
    validation: int = _option(300, int, "Problems that choose the best weights.", minimum=1)
    checkpoint_every: int = _option(5, int, "Batches between checkpoints.", minimum=1)

    hidden: tuple[int, ...] = _option((32, 32), tuple, "Widths of the policy's tanh layers.")
    shared_layers: bool = _option(False, bool, "Let the value function share those layers.")
    exploration: float = _option(0.3, float, "First standard deviation of actions.", minimum=1e-3)
    persistence: float = _option(
        0.0, float, "Share of its noise that an action keeps from the last step.", maximum=0.999
    )
    restraint: float = _option(0.0, float, "Weight of a pull towards the hand rule's actions.")
    batch: int = _option(8192, int, "The most steps for each update.", minimum=64)
    minibatch: int = _option(1024, int, "Steps for each gradient.", minimum=8)
    epochs: int = _option(6, int, "Passes over each batch.", minimum=1)
    learning_rate: Schedule = _option(
        ((0, 1e-3),), tuple, "A number, or interpolated [step, value] pairs."
    )
    entropy: Schedule = _option(((0, 0.0),), tuple, "The entropy bonus, likewise.")
    gamma: float = _option(1.0, float, "Discount factor.", maximum=1)
    gae_lambda: float = _option(0.8, float, "Lambda of the advantage estimate.", maximum=1)
    clip: float = _option(0.2, float, "PPO's clipping range.")
    gradient_clip: float = _option(25.0, float, "Largest gradient norm.")
    kl_coefficient: float = _option(0.05, float, "First weight of the KL penalty.")
    kl_target: float = _option(0.01, float, "The KL divergence that this weight aims at.")

    def __post_init__(self) -> None:
        for option in fields(self):
            value = _checked(option.name, getattr(self, option.name), option.metadata)
            object.__setattr__(self, option.name, value)
        if self.minibatch > self.batch:
            object.__setattr__(self, "minibatch", self.batch)
        if self.reward == "paper" and self.method != "two_loop":
            raise ValueError("the reward 'paper' is defined for the method 'two_loop' alone")

    @classmethod
    def from_mapping(cls, values: Mapping[str, Any]) -> Self:
        names = [option.name for option in fields(cls)]
        for key in values:
            if key not in names:
                raise ValueError(unknown_name("training option", key, names))
        return cls(**values)

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


def read_config(source: str) -> dict[str, Any]:
    """The options in a TOML or JSON file, or in the file of a shipped policy's name."""
    shipped = {file.stem: file for file in SHIPPED.glob("*.toml")}
    path = shipped.get(source, Path(source))
    try:
        data = read_bytes(path)
        values = parse_json(data) if path.suffix.lower() == ".json" else _parse_toml(data)
        if not isinstance(values, dict):
            raise ValueError("expected a table of options")
        TrainingConfig.from_mapping(values)
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from None
    return values


def _parse_toml(data: bytes) -> dict[str, Any]:
    return tomllib.loads(decode(data).replace("\r\n", "\n").replace("\r", "\n"))


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and 0 <= value < 2**31


def _checked(name: str, value: Any, rules: Mapping[str, Any]) -> Any:
    kind, is_list = rules["kind"], isinstance(value, list | tuple) and len(value) > 0
    if name == "hidden":
        value, is_list = ([value], True) if type(value) is int else (value, is_list)
        if is_list and all(isinstance(width, int) and 1 <= width <= 256 for width in value):
            return tuple(value)
        expected = "a list of widths from 1 to 256"
    elif kind is tuple:
        if _is_number(value):
            return ((0, float(value)),)
        if is_list and all(
            isinstance(pair, list | tuple) and len(pair) == 2 and all(map(_is_number, pair))
            for pair in value
        ):
            return tuple(sorted((int(step), float(level)) for step, level in value))
        expected = "a number, or a list of [step, value] pairs"
    elif kind in (int, float):
        low, high = rules.get("minimum", 0), rules.get("maximum", math.inf)
        if _is_number(value) and low <= value <= high and kind(value) == value:
            return kind(value)
        expected = f"a {'whole ' * (kind is int)}number from {low} to {min(high, 2**31 - 1)}"
    elif "choices" in rules:
        if value in rules["choices"]:
            return value
        raise ValueError(unknown_name(name, value, rules["choices"]))
    elif isinstance(value, kind):
        return value
    else:
        expected = "true or false" if kind is bool else "text"
    raise ValueError(f"the training option {name} must be {expected}, not {value!r:.40}")

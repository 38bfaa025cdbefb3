"""One record that is a training run's options: its command line, its file and its log."""

import json
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
)

from qproxip.formats.text import decode, parse_json, read_bytes
from qproxip.policy import METHODS
from qproxip.settings import unknown_name
from qproxip_training.problems import TRAINABLE

SHIPPED = Path(__file__).parent / "configs"
# The steps of a run that is limited by its minutes alone.
NO_LIMIT = 2**31 - 1


def _listed(value: Any) -> Any:
    """A flag gives a list as JSON, or with commas alone."""
    if not isinstance(value, str):
        return value
    try:
        return json.loads(f"[{value}]" if "," in value and "[" not in value else value)
    except ValueError:
        raise ValueError("it is neither a number nor a list of numbers") from None


def _as_widths(given: Any) -> Any:
    return [value] if isinstance(value := _listed(given), int) else value


def _as_schedule(given: Any) -> Any:
    return [[0, value]] if isinstance(value := _listed(given), int | float) else value


Whole = Annotated[int, Field(ge=0, le=NO_LIMIT)]
Number = Annotated[float, Field(ge=0, le=NO_LIMIT)]
Widths = Annotated[
    tuple[Annotated[int, Field(ge=1, le=256)], ...],
    Field(min_length=1),
    BeforeValidator(_as_widths),
]
Schedule = Annotated[
    tuple[tuple[Whole, Number], ...],
    Field(min_length=1),
    BeforeValidator(_as_schedule),
    AfterValidator(lambda pairs: tuple(sorted(pairs))),
]
_CHOICES = {"method": METHODS, "reward": ("work", "paper"), "suite": TRAINABLE}


def _option(default: Any, meaning: str, **rules: Any) -> Any:
    if isinstance(default, int | float) and not isinstance(default, bool):
        rules = {"ge": 0, "le": NO_LIMIT} | rules
    return Field(default, description=meaning, **rules)


def _choice(name: str, default: str, meaning: str) -> Any:
    return _option(default, meaning, json_schema_extra={"enum": list(_CHOICES[name])})


class TrainingConfig(BaseModel):
    """`runs/recipes.py` holds the defaults that differ for a user's own problems."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    name: str = _option("trained", "Name of the run and of the policy.")
    method: str = _choice("method", "predictor_corrector", "The method to steer.")
    reward: str = _choice("reward", "work", "What PPO maximises.")
    suite: str = _choice("suite", "mixed", "Generated problems to train on.")
    repeating: float = _option(
        0.0, "Share of episodes on generated families, from warm and learned starts.", le=1
    )
    long_runs: int = _option(
        0, "With --problems, generated year-long models to train on beside them.", le=100
    )
    # A family's set-up is done once, so what counted work leaves out of a step weighs more there.
    step_share: float = _option(
        0.5, "From a guessed start, the share of the cost that counts steps.", le=1
    )
    steps: int = _option(300_000, "Environment steps to take.", ge=1)
    minutes: float = _option(0.0, "End within this long, all told; 0 for no limit.")
    search: float = _option(
        0.0, "With --problems and --minutes, the share of the time that a search takes.", le=0.9
    )
    seed: int = _option(0, "Seeds the problems, the weights and the exploration.")
    runners: int = _option(1, "Ray actors that collect rollouts; 0 for every free core.")
    environments: int = _option(32, "Environments in each runner.", ge=1)
    reuse: int = _option(4, "Episodes on each problem before the next.", ge=1)
    eps_abs: float = _option(1e-8, "Absolute tolerance for problem files.")
    eps_rel: float = _option(1e-9, "Relative tolerance for files and the paper's suites.")
    warm: bool = _option(False, "You solve the files in turn, each from the previous answer.")
    fit_start: bool = _option(True, "Learn a start too, if the files share a shape.")
    held_back: float = _option(0.25, "Share of the files kept for the trial.", le=0.9)
    validation: int = _option(
        300, "Problems that choose the best weights, and generated ones in the trial.", ge=1
    )
    checkpoint_every: int = _option(5, "Batches between checkpoints.", ge=1)

    hidden: Widths = _option((32, 32), "Widths of the policy's tanh layers.")
    shared_layers: bool = _option(False, "Let the value function share those layers.")
    exploration: float = _option(0.3, "First standard deviation of actions.", ge=1e-3)
    persistence: float = _option(
        0.0, "Share of its noise that an action keeps from the last step.", le=0.999
    )
    restraint: float = _option(0.0, "Weight of a pull towards the hand rule's actions.")
    batch: int = _option(8192, "The most steps for each update.", ge=64)
    minibatch: int = _option(1024, "The most steps for each gradient.", ge=8)
    epochs: int = _option(6, "Passes over each batch.", ge=1)
    learning_rate: Schedule = _option(
        ((0, 1e-3),), "A number, or interpolated [step, value] pairs."
    )
    entropy: Schedule = _option(((0, 0.0),), "The entropy bonus, likewise.")
    gamma: float = _option(1.0, "Discount factor.", le=1)
    gae_lambda: float = _option(0.8, "Lambda of the advantage estimate.", le=1)
    clip: float = _option(0.2, "PPO's clipping range.")
    gradient_clip: float = _option(25.0, "Largest gradient norm.")
    kl_coefficient: float = _option(0.05, "First weight of the KL penalty.")
    kl_target: float = _option(0.01, "The KL divergence that this weight aims at.")

    @classmethod
    def from_mapping(cls, values: Mapping[str, Any]) -> Self:
        try:
            config = cls(**values)
        except ValidationError as error:
            fault = error.errors()[0]
            name = str(fault["loc"][0])
            if name not in cls.model_fields:
                known = list(cls.model_fields)
                raise ValueError(unknown_name("training option", name, known)) from None
            raise ValueError(
                f"the training option {name} cannot be {values[name]!r:.40}: {fault['msg']}"
            ) from None
        for name, choices in _CHOICES.items():
            if getattr(config, name) not in choices:
                raise ValueError(unknown_name(name, values[name], choices))
        if config.reward == "paper" and config.method != "two_loop":
            raise ValueError("the reward 'paper' is defined for the method 'two_loop' alone")
        return config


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

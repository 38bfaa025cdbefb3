"""The one place that chooses a run's stages, and the defaults that go with them."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from qproxip._extension.options import Option, options_of_model
from qproxip_training.config import NO_LIMIT, TrainingConfig
from qproxip_training.problems import Instance, own_problems

# What the policy is for: a generated suite, one model that is solved again and again, or any
# problems like a user's, larger ones too.
Aim = Literal["suite", "family", "larger"]

# A user's problems count as costly from this many non-zeros, which take some 20 ms.
_COSTLY_SIZE = 5000
# Fewer problems than this give PPO too few guesses to learn from.
_MORE_THAN_A_HANDFUL = 30

# A family's problems are alike, so smaller batches do. `default` has already weighed work against
# steps. The trial needs a long enough stretch to show a drift.
_FAMILY = {
    "held_back": 0.2,
    "validation": 200,
    "batch": 2048,
    "minibatch": 512,
    "reuse": 8,
    "step_share": 0.8,
}
# Such episodes may take seconds. The run fine-tunes a good policy, so it explores less. Each
# environment keeps a solver in memory.
_OTHER_FILES = {
    "runners": 0,
    "environments": 8,
    "search": 0.5,
    "exploration": 0.2,
    "persistence": 0.95,
    "kl_target": 0.02,
    "gae_lambda": 0.97,
}
# The usual number of steps would take hours. A model's weeks never crawl, so generated years show
# a policy what its year may do.
_COSTLY_FILES = {"minutes": 10, "long_runs": 3}
_BY_WORDS: dict[str, Mapping[str, Any]] = {
    "for one model's files": _FAMILY,
    "for other files": _OTHER_FILES,
    "for costly other files": _COSTLY_FILES,
}
_EXCEPTIONS = {
    "steps": "no limit if there are minutes",
    "minutes": "but 0 with --steps",
    "method": "or that of --from",
    "hidden": "or those of the policy that it fine-tunes",
}


class Recipe(NamedTuple):
    aim: Aim
    stages: list[str]
    config: TrainingConfig


def choose(given: Mapping[str, Any], files: Sequence[Instance] | None, has_check: bool) -> Recipe:
    """`given` holds the options that the user set. With no files, the problems are generated."""
    config = TrainingConfig.from_mapping(given)
    takes_start = config.method == "predictor_corrector"
    family = own_problems.family_in(files or []) if config.fit_start and takes_start else []
    if (
        family
        and not has_check
        and (len(family) >= _MORE_THAN_A_HANDFUL or not _are_costly(family))
    ):
        return for_family(given)
    check = ["check"] * has_check
    if files is None:
        return Recipe("suite", ["ppo", *check], _config({}, given))
    costly = dict(_COSTLY_FILES) if _are_costly(files) else {}
    if "steps" in given:
        costly.pop("minutes", None)
    if not takes_start:
        costly.pop("long_runs", None)
    config = _config(_OTHER_FILES | costly, given)
    stages = ["fit_beside"] * bool(family) + _learning(config) + check
    return Recipe("larger", stages, config)


def for_family(given: Mapping[str, Any]) -> Recipe:
    config = _config(_FAMILY, given)
    return Recipe("family", ["fit", *_learning(config)], config)


def _learning(config: TrainingConfig) -> list[str]:
    return ["search", "ppo"] if config.search and config.minutes else ["ppo"]


def _are_costly(instances: Sequence[Instance]) -> bool:
    return bool(instances and np.median([each.size for each in instances]) >= _COSTLY_SIZE)


def _config(defaults: Mapping[str, Any], given: Mapping[str, Any]) -> TrainingConfig:
    values = {**defaults, **given}
    return TrainingConfig.from_mapping(
        {"steps": NO_LIMIT} | values if values.get("minutes") else values
    )


def options() -> list[Option]:
    """For `--help`, each with all of its defaults."""

    def shown(option: Option) -> str:
        others = [
            f"{own[option.name]} {words}" for words, own in _BY_WORDS.items() if option.name in own
        ]
        return "; ".join(filter(None, [str(option.default), *others, _EXCEPTIONS.get(option.name)]))

    return [option._replace(default=shown(option)) for option in options_of_model(TrainingConfig)]

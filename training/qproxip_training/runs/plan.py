"""What a run trains on: generated problems, a family that shares a shape, or a user's others."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

import qproxip
from qproxip import Policy
from qproxip.formats import folders
from qproxip.policy import built_in
from qproxip_training.config import FOR_A_FAMILY, FOR_OWN_PROBLEMS, NO_LIMIT, TrainingConfig
from qproxip_training.problems import Instance
from qproxip_training.rl.environment import feature_scaling
from qproxip_training.rl.export import starting_weights
from qproxip_training.runs.checkpoint import Progress
from qproxip_training.sources import families, own_problems

# A user's problems count as costly from this many non-zeros, which take some 20 ms.
_COSTLY_SIZE = 5000
# Fewer problems than this give PPO too few guesses to learn from.
_MORE_THAN_A_HANDFUL = 30
# On costly problems, the usual number of steps would take hours.
_USUAL_MINUTES = 10
# A model's weeks never crawl, so this many generated years show a policy what its year may do.
_USUAL_LONG_RUNS = 3


@dataclass
class Plan:
    progress: Progress
    own: list[Instance] = field(default_factory=list)
    held_back: list[Instance] = field(default_factory=list)
    learners_family: str | None = None  # set for a run that the learner starts
    check: Instance | None = None

    @classmethod
    def new(
        cls,
        values: dict[str, Any],
        start: Policy | None,
        folder: Path | None,
        check: Path | None = None,
    ) -> Self:
        if folder is None:
            plan = cls(_new_progress(values, start, None))
        else:
            plan = cls._for_folder(values, start, folder, is_for_larger=check is not None)
        plan.progress.check = str(check.resolve()) if check else None
        plan.check = _read_check(plan.progress)
        return plan

    @classmethod
    def _for_folder(
        cls, values: dict[str, Any], start: Policy | None, folder: Path, is_for_larger: bool
    ) -> Self:
        config = TrainingConfig.from_mapping(values)
        instances, source = _read(folder, config), str(folder.resolve())
        family = families.family_in(instances, config.method) if config.fit_start else []
        is_repeated = len(family) >= _MORE_THAN_A_HANDFUL or not _are_costly(family)
        if family and is_repeated and not is_for_larger:
            families.name_those_left_out(instances, family)
            return cls._for_family(values, start, family, source)

        if _are_costly(instances) and not {"steps", "minutes"} & values.keys():
            values = values | {"minutes": _USUAL_MINUTES}
        if _are_costly(instances) and config.method == "predictor_corrector":
            values = {"long_runs": _USUAL_LONG_RUNS} | values
        if start is None and config.method == "predictor_corrector":
            start = built_in("default")
        progress = _new_progress(FOR_OWN_PROBLEMS | values, start, source)
        own, held_back = own_problems.split_with_largest(instances, config.held_back)
        progress.held_back = [instance.name for instance in held_back]
        progress.fits_too = sum(each.name not in progress.held_back for each in family) > 1
        return cls(progress, own, held_back)

    @classmethod
    def for_learner(
        cls, values: dict[str, Any], start: Policy, instances: list[Instance], key: str
    ) -> Self:
        config = TrainingConfig.from_mapping(values)
        instances = [replace(i, eps_abs=config.eps_abs, eps_rel=config.eps_rel) for i in instances]
        family = families.family_in(instances, config.method)
        if not family:
            raise ValueError("too few of the recorded problems are convex")
        plan = cls._for_family(values, start, family, f"the traffic of family {key}")
        return replace(plan, learners_family=key)

    @classmethod
    def resumed(cls, progress: Progress) -> Self:
        if progress.check and progress.family:
            raise ValueError("--check is for larger problems, and this run learns one shape")
        return replace(cls._resumed(progress), check=_read_check(progress))

    @classmethod
    def _resumed(cls, progress: Progress) -> Self:
        if not progress.problems:
            return cls(progress)
        config = TrainingConfig.from_mapping(progress.config)
        instances = _read(Path(progress.problems), config)
        if progress.family:
            family = families.family_in(instances, config.method) or instances
            families.name_those_left_out(instances, family)
            return cls(progress, *families.split(family, config.held_back))
        if progress.held_back is None:  # a checkpoint of format 1 or 2
            return cls(progress, *own_problems.split(instances, config.held_back))
        return cls(progress, *own_problems.split_by_names(instances, progress.held_back))

    @classmethod
    def _for_family(
        cls, values: dict[str, Any], start: Policy | None, family: list[Instance], source: str
    ) -> Self:
        progress = _new_progress(FOR_A_FAMILY | values, start or built_in("default"), source)
        progress.family = True
        return cls(progress, *families.split(family, progress.config["held_back"]))


def _are_costly(instances: list[Instance]) -> bool:
    return bool(instances and np.median([each.size for each in instances]) >= _COSTLY_SIZE)


def _new_progress(values: dict[str, Any], start: Policy | None, source: str | None) -> Progress:
    if values.get("minutes"):
        values = {"steps": NO_LIMIT} | values
    config = TrainingConfig.from_mapping(values)
    features, layers, document = feature_scaling(config.method), list[Any](), None
    if start is not None:
        features, layers = starting_weights(families.steering_of(start), config.hidden)
        hidden = tuple(len(layer["bias"]) for layer in layers[:-1])
        config = replace(config, method=start.method, hidden=hidden)
        document = {**start.without_start().to_dict(), "name": start.name}
    return Progress(config.to_dict(), features, layers, document, source)


def _read(folder: Path, config: TrainingConfig) -> list[Instance]:
    files = folders.problem_files(folder)
    return own_problems.read_instances(files, config.eps_abs, config.eps_rel)


def _read_check(progress: Progress) -> Instance | None:
    if not progress.check:
        return None
    config = TrainingConfig.from_mapping(progress.config)
    file = Path(progress.check)
    return Instance(file.name, qproxip.read(file), config.eps_abs, config.eps_rel)

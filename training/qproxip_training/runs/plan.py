"""What a run will do: its recipe, the problems that it learns from, and those of its trial."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from tqdm import tqdm

import qproxip
from qproxip import Policy
from qproxip.formats import folders
from qproxip.learning.turns import Case
from qproxip.policy import built_in
from qproxip_training.config import NO_LIMIT, TrainingConfig
from qproxip_training.networks import feature_scaling, starting_weights, steering_of
from qproxip_training.problems import Instance, own_problems
from qproxip_training.runs import recipes
from qproxip_training.runs.checkpoint import Progress
from qproxip_training.scoring import HAND_RULES


@dataclass
class Plan:
    """A run on a generated suite has no problems until it draws them."""

    progress: Progress
    own: list[Instance] = field(default_factory=list)
    held_back: list[Instance] = field(default_factory=list)
    cases: list[Case] = field(default_factory=list)  # the held-back ones, as they will be solved
    check: Instance | None = None
    learners_family: str | None = None  # set for a run that the learner starts

    @classmethod
    def new(
        cls,
        given: dict[str, Any],
        start: Policy | None,
        folder: Path | None = None,
        check: Path | None = None,
    ) -> Self:
        files = _read(folder, TrainingConfig.from_mapping(given)) if folder else None
        recipe = recipes.choose(given, files, check is not None)
        progress = _new_progress(recipe, start, str(folder.resolve()) if folder else None)
        progress.check = str(check.resolve()) if check else None
        return cls._on(progress, files)

    @classmethod
    def resumed(cls, progress: Progress) -> Self:
        if progress.check and progress.aim == "family":
            raise ValueError("--check is for larger problems, and this run learns one shape")
        if progress.check and "check" not in progress.stages:
            progress.stages.append("check")
        config = TrainingConfig.from_mapping(progress.config)
        return cls._on(
            progress, _read(Path(progress.problems), config) if progress.problems else None
        )

    @classmethod
    def for_learner(
        cls, given: dict[str, Any], start: Policy, own: list[Instance], later: list[Case], key: str
    ) -> Self:
        progress = _new_progress(recipes.for_family(given), start, f"the traffic of family {key}")
        return cls(progress, own, cases=later, learners_family=key)

    @classmethod
    def _on(cls, progress: Progress, files: list[Instance] | None) -> Self:
        config, plan = TrainingConfig.from_mapping(progress.config), cls(progress)
        if progress.check:
            file = Path(progress.check)
            plan.check = Instance(file.name, qproxip.read(file), config.eps_abs, config.eps_rel)
        if files is None:
            return plan
        if progress.aim == "family":
            files = _without_other_shapes(files)
        if progress.held_back is None:
            progress.held_back = own_problems.to_hold_back(files, config.held_back)
        plan.own, plan.held_back = own_problems.split(files, progress.held_back)
        plan.cases = own_problems.cases_of(plan.held_back, plan.own, config.warm)
        return plan

    @property
    def config(self) -> TrainingConfig:
        return TrainingConfig.from_mapping(self.progress.config)

    @cached_property
    def rival(self) -> Policy:
        """The policy that the run begins from, and must beat."""
        start = self.progress.start
        return Policy(start) if start else built_in(HAND_RULES[self.progress.config["method"]])

    def limits(self) -> str:
        config = self.config
        steps = [f"{config.steps:,} steps"] * (config.steps != NO_LIMIT)
        return " or ".join(steps + [f"{config.minutes:g} minutes"] * bool(config.minutes))


def _without_other_shapes(files: list[Instance]) -> list[Instance]:
    family = own_problems.of_commonest_shape(files)
    if others := {each.name for each in files} - {each.name for each in family}:
        tqdm.write(f"left out, for another shape: {', '.join(sorted(others)):.1000}")
    return family


def _new_progress(recipe: recipes.Recipe, start: Policy | None, source: str | None) -> Progress:
    aim, stages, config = recipe
    if start is None and aim != "suite":
        start = built_in("default" if config.method == "predictor_corrector" else "fixed")
    features, layers, document = feature_scaling(config.method), list[Any](), None
    if start is not None:
        features, layers = starting_weights(steering_of(start), config.hidden)
        hidden = tuple(len(layer["bias"]) for layer in layers[:-1])
        config = config.model_copy(update={"method": start.method, "hidden": hidden})
        document = {**start.to_dict(), "name": start.name}
    return Progress(config.model_dump(), aim, stages, features, layers, document, source)


def _read(folder: Path, config: TrainingConfig) -> list[Instance]:
    return own_problems.read_instances(
        folders.problem_files(folder), config.eps_abs, config.eps_rel
    )

"""A training run from start to end: batches, validation, checkpoints and registration."""

import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from tqdm import tqdm

from qproxip import Policy
from qproxip.formats import folders
from qproxip.learning import for_family
from qproxip.policy import built_in
from qproxip_services import ray_cluster, registry, tracking
from qproxip_training import checkpoint, families, own_problems
from qproxip_training.checkpoint import Progress
from qproxip_training.config import FOR_A_FAMILY, TrainingConfig
from qproxip_training.environment import draw, feature_scaling
from qproxip_training.export import code_version, make_policy, starting_weights
from qproxip_training.guesses import validation_guesses
from qproxip_training.problems import Instance, Purpose
from qproxip_training.scoring import HAND_RULES, Score

_MOST_CURVE_POINTS = 130
_NO_LIMIT = 2**31 - 1


@dataclass(frozen=True)
class Trained:
    policy: Policy
    version: int
    run: str
    report: str


def _new_progress(config: TrainingConfig, start: Policy | None, source: str | None) -> Progress:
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


@contextmanager
def _deferred_interrupt() -> Iterator[Callable[[], bool]]:
    """Notes Ctrl-C and SIGTERM, so that the batch in hand is saved. A second one stops at once."""
    seen: list[int] = []

    def note(number: int, _: object) -> None:
        if seen:
            raise KeyboardInterrupt
        seen.append(number)
        tqdm.write("stopping after this batch")

    previous = {number: signal.signal(number, note) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield lambda: bool(seen)
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


class Training:
    """One run, new or resumed. Its policy is the one that did best on the validation problems."""

    def __init__(self, progress: Progress, instances: list[Instance]) -> None:
        self.progress = progress
        config = self.config = TrainingConfig.from_mapping(progress.config)
        self.rival = (
            Policy(progress.start) if progress.start else built_in(HAND_RULES[config.method])
        )
        self.own: list[Instance] = []
        self.held_back: list[Instance] = []
        self.fitted: Policy | None = None
        self.learners_family: str | None = None  # set for a run that the learner starts
        if progress.problems:
            split = families.split if progress.family else own_problems.split
            self.own, self.held_back = split(instances, config.held_back)
        earlier = self.rival.to_dict().get("provenance", {}).get("seen", [])
        self.seen = list(dict.fromkeys(earlier + own_problems.digests(self.own)))

    @classmethod
    def new(cls, values: dict[str, Any], start: Policy | None, problems: Path | None) -> Self:
        config = TrainingConfig.from_mapping(values)
        instances = _read(problems, config) if problems else []
        return cls._on(values, start, instances, str(problems.resolve()) if problems else None)

    @classmethod
    def for_learner(
        cls, values: dict[str, Any], start: Policy, instances: list[Instance], family: str
    ) -> Self:
        config = TrainingConfig.from_mapping(values)
        instances = [replace(i, eps_abs=config.eps_abs, eps_rel=config.eps_rel) for i in instances]
        training = cls._on(values, start, instances, f"the traffic of family {family}")
        if not training.progress.family:
            raise ValueError("too few of the recorded problems are convex")
        training.learners_family = family
        return training

    @classmethod
    def _on(
        cls,
        values: dict[str, Any],
        start: Policy | None,
        instances: list[Instance],
        source: str | None,
    ) -> Self:
        if values.get("minutes"):
            values = {"steps": _NO_LIMIT} | values
        config = TrainingConfig.from_mapping(values)
        family = families.family_in(instances, config.method) if config.fit_start else []
        if family:
            config = TrainingConfig.from_mapping(FOR_A_FAMILY | values)
            start = start or built_in("default")
        progress = replace(_new_progress(config, start, source), family=bool(family))
        return cls(progress, family or instances)

    @classmethod
    def resumed(cls, progress: Progress) -> Self:
        config = TrainingConfig.from_mapping(progress.config)
        instances = _read(Path(progress.problems), config) if progress.problems else []
        family = families.family_in(instances, config.method) if progress.family else []
        return cls(progress, family or instances)

    def run(self, address: str | None, run: str | None, arrays: dict[str, Any]) -> Trained:
        progress, config = self.progress, self.config
        if not progress.family:
            self.choose_validation(self.own)
        registry.seed()
        start = progress.start["name"] if progress.start else ""
        parameters = {**progress.config, "from": start, "problems": progress.problems or ""}
        run = run or tracking.start_run(config.name, "train", parameters)
        tqdm.write(f"MLflow run {run}")
        if self.learners_family:
            tracking.mark_as_learners(run)
        with tracking.running(run):
            with ray_cluster.connect(address, cpus=config.runners + 1):
                episodes = self.fit(run) if progress.family else self.own
                if episodes or not progress.family:
                    from qproxip_training import ppo

                    with ppo.trainer(progress, episodes) as trainer:
                        if arrays:
                            trainer.restore(arrays)
                        self.learn(trainer, run)
            policy = make_policy(config, progress.features, progress.best_layers, self.provenance())
            if self.fitted:
                policy = families.steered(self.fitted, policy)
            if self.learners_family:
                policy = for_family(policy, self.learners_family)
            report = self.report(policy, run)
            return Trained(policy, registry.register(policy, run), run, report)

    def fit(self, run: str) -> list[Instance]:
        """Fits the family's start, and returns the episodes that PPO is to learn from."""
        self.fitted, episodes = families.fit(self.own, self.rival, self.config.name)
        tracking.log_metrics(run, tracking.fit_metrics(self.fitted))
        tqdm.write(str(self.fitted.fit))
        if episodes:
            self.choose_validation(episodes)
        else:
            tqdm.write("they are solved without an interior-point step, which leaves PPO nothing")
        return episodes

    def choose_validation(self, own: list[Instance]) -> None:
        progress, config = self.progress, self.config
        self.validation = own[: config.validation] or [
            draw(config, Purpose.validation, number) for number in range(config.validation)
        ] + validation_guesses(round(config.repeating * config.validation))
        self.rival_score = Score.of(self.rival, self.validation)
        if own and not self.rival_score.count:
            raise ValueError(f"none of the problems in {progress.problems} is solved to begin with")
        if progress.start and progress.best_cost is None:
            self.validate(progress.best_layers)

    def finished(self) -> bool:
        progress, config = self.progress, self.config
        return progress.steps >= config.steps or 0 < 60 * config.minutes <= progress.seconds

    def learn(self, trainer: Any, run: str) -> None:
        progress, config = self.progress, self.config
        began, batches = time.monotonic() - progress.seconds, 0
        total = None if config.steps == _NO_LIMIT else config.steps
        bar = tqdm(total=total, initial=progress.steps, unit="step", mininterval=1)
        with bar, _deferred_interrupt() as interrupted:
            while not self.finished():
                steps, values = trainer.train()
                batches += 1
                progress.steps += steps
                progress.seconds = time.monotonic() - began
                due = batches % config.checkpoint_every == 0 or self.finished() or interrupted()
                if due:
                    values |= self.validate(trainer.layers())
                    values |= {f"steps_on/{h}": n for h, n in trainer.steps_by_host().items()}
                    bar.set_postfix(best_work=f"{progress.best_cost:.3f}", refresh=False)
                self.record(run, values)
                if due:
                    checkpoint.save(run, progress, trainer.arrays())
                bar.update(min(progress.steps, config.steps) - bar.n)
                if due and interrupted():
                    tqdm.write(f"saved; go on with: qproxip train --resume {run}")
                    raise KeyboardInterrupt

    def record(self, run: str, values: dict[str, float]) -> None:
        progress, curves = self.progress, ("value_loss", "policy_loss", "reward", "entropy")
        tracking.log_metrics(run, values, progress.steps)
        if all(name in values for name in curves):
            progress.curves.setdefault("steps", []).append(progress.steps)
            for name in curves:
                progress.curves.setdefault(name, []).append(float(f"{values[name]:.4g}"))

    def validate(self, layers: list[Any]) -> dict[str, float]:
        progress = self.progress
        score = Score.of(make_policy(self.config, progress.features, layers, {}), self.validation)
        cost = score.cost_over(self.rival_score, self.config.step_share)
        if progress.best_cost is None or cost < progress.best_cost:
            progress.best_cost, progress.best_layers = cost, layers
            progress.best_steps = progress.steps
        return {
            "validation_cost": cost,
            "validation_solved": score.count,
            "validation_work": score.work_over(self.rival_score),
        }

    def provenance(self) -> dict[str, Any]:
        progress = self.progress
        stride = -(-len(progress.curves.get("steps", [0])) // _MOST_CURVE_POINTS)
        return {
            "config": progress.config,
            "seed": self.config.seed,
            "steps": progress.steps,
            "chosen_at_step": progress.best_steps,
            "validation_cost": progress.best_cost,
            "seconds": round(progress.seconds),
            "from": progress.start["name"] if progress.start else None,
            **code_version(),
            "seen": self.seen,
            "curves": {name: values[::stride] for name, values in progress.curves.items()},
        }

    def report(self, policy: Policy, run: str) -> str:
        if self.fitted:
            gains = families.gains(self.held_back, self.fitted, policy)
            tracking.log_metrics(run, gains)
            return families.describe(gains)
        label = "held-back" if self.held_back else "validation"
        instances = self.held_back or self.validation
        ours, theirs = Score.of(policy, instances), Score.of(self.rival, instances)
        ratio, rival = ours.work_over(theirs), self.rival.name
        key = label.replace("-", "_")
        tracking.log_metrics(run, {f"final_{key}_work": ratio, f"final_{key}_solved": ours.count})
        return (
            f"on {len(instances)} {label} problems it solves {ours.count} ({rival}: {theirs.count})"
            f" with {ratio:.3f} of the work of {rival}"
        )

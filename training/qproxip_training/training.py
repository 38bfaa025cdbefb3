"""A training run from start to end: batches, validation, checkpoints and registration."""

import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from tqdm import tqdm

from qproxip import Policy
from qproxip_services import ray_cluster, registry, tracking
from qproxip_training import checkpoint, own_problems
from qproxip_training.checkpoint import Progress
from qproxip_training.config import TrainingConfig
from qproxip_training.environment import draw, feature_scaling
from qproxip_training.export import code_version, make_policy, starting_weights
from qproxip_training.guesses import validation_guesses
from qproxip_training.problems import Instance, Purpose
from qproxip_training.scoring import HAND_RULES, Score

_MOST_CURVE_POINTS = 130


@dataclass(frozen=True)
class Trained:
    policy: Policy
    version: int
    run: str
    report: str


def new_progress(config: TrainingConfig, start: Policy | None, problems: Path | None) -> Progress:
    features, layers = feature_scaling(config.method), list[Any]()
    if start is not None:
        features, layers = starting_weights(start, config.hidden)
        hidden = tuple(len(layer["bias"]) for layer in layers[:-1])
        config = replace(config, method=start.method, hidden=hidden)
    document = None if start is None else {**start.to_dict(), "name": start.name}
    folder = None if problems is None else str(problems.resolve())
    return Progress(config.to_dict(), features, layers, document, folder)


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

    def __init__(self, progress: Progress) -> None:
        self.progress = progress
        config = self.config = TrainingConfig.from_mapping(progress.config)
        self.own: list[Instance] = []
        self.held_back: list[Instance] = []
        if progress.problems:
            files = own_problems.problem_files(Path(progress.problems))
            instances = own_problems.read_instances(files, config.eps_abs, config.eps_rel)
            self.own, self.held_back = own_problems.split(instances, config.held_back)
        self.validation = self.own[: config.validation] or [
            draw(config, Purpose.validation, number) for number in range(config.validation)
        ] + validation_guesses(round(config.repeating * config.validation))
        self.rival = Policy(progress.start) if progress.start else HAND_RULES[config.method]
        self.rival_score = Score.of(self.rival, self.validation)
        if self.own and not self.rival_score.count:
            raise ValueError(f"none of the problems in {progress.problems} is solved to begin with")
        if progress.start and progress.best_cost is None:
            progress.best_cost = 1.0

    def run(self, address: str | None, run: str | None, arrays: dict[str, Any]) -> Trained:
        progress, config = self.progress, self.config
        registry.seed()
        start = progress.start["name"] if progress.start else ""
        parameters = {**progress.config, "from": start, "problems": progress.problems or ""}
        run = run or tracking.start_run(config.name, "train", parameters)
        tqdm.write(f"MLflow run {run}")
        with tracking.running(run):
            with ray_cluster.connect(address, cpus=config.runners + 1):
                from qproxip_training import ppo

                with ppo.trainer(progress, self.own) as trainer:
                    if arrays:
                        trainer.restore(arrays)
                    self.learn(trainer, run)
            policy = make_policy(config, progress.features, progress.best_layers, self.provenance())
            report = self.report(policy, run)
            return Trained(policy, registry.register(policy, run), run, report)

    def finished(self) -> bool:
        progress, config = self.progress, self.config
        return progress.steps >= config.steps or 0 < 60 * config.minutes <= progress.seconds

    def learn(self, trainer: Any, run: str) -> None:
        progress, config = self.progress, self.config
        began, batches = time.monotonic() - progress.seconds, 0
        bar = tqdm(total=config.steps, initial=progress.steps, unit="step", mininterval=1)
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
        cost = score.cost_over(self.rival_score)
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
            "curves": {name: values[::stride] for name, values in progress.curves.items()},
        }

    def report(self, policy: Policy, run: str) -> str:
        label = "held-back" if self.held_back else "validation"
        instances = self.held_back or self.validation
        ours, theirs = Score.of(policy, instances), Score.of(self.rival, instances)
        ratio, rival = ours.work_over(theirs), getattr(self.rival, "name", self.rival)
        key = label.replace("-", "_")
        tracking.log_metrics(run, {f"final_{key}_work": ratio, f"final_{key}_solved": ours.count})
        return (
            f"on {len(instances)} {label} problems it solves {ours.count} ({rival}: {theirs.count})"
            f" with {ratio:.3f} of the work of {rival}"
        )

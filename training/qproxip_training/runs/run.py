"""What a run's stages share: its record, its minutes, its workers and its best weights so far."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

from tqdm import tqdm

from qproxip import Policy
from qproxip.policy import built_in
from qproxip_training.averaging import Layers
from qproxip_training.environment import draw_many
from qproxip_training.networks import make_policy, steered
from qproxip_training.problems import Instance, Purpose, own_problems
from qproxip_training.runs import checkpoint
from qproxip_training.runs.budget import Budget
from qproxip_training.runs.display import Bar
from qproxip_training.runs.plan import Plan
from qproxip_training.runs.validation import Validation
from qproxip_training.scoring import HAND_RULES

# Stopping Ray and registering the policy.
_CLOSING_SECONDS = 6


class Candidate(NamedTuple):
    stage: str
    label: str
    policy: Policy


class Run:
    """`id` and `workers` are set once MLflow and Ray have started."""

    id: str
    workers: int

    def __init__(self, plan: Plan, spent_seconds: float, arrays: dict[str, Any]) -> None:
        """`spent_seconds` went on the plan. `arrays` are PPO's, from a checkpoint."""
        self.plan, self.progress, self.config = plan, plan.progress, plan.config
        self.arrays = arrays
        self.budget = Budget(self.config.minutes, self.progress.seconds + spent_seconds)
        self.base = plan.rival.without_start()
        self.episodes = plan.own  # the problems to learn from, which a fit gives starts
        self.candidates: list[Candidate] = []  # one from each stage that changed anything
        self.fallback: Candidate | None = None  # which is tried if none of those passes
        self.latest_layers: Layers = []  # that were validated
        self.notes: list[str] = []  # for the last line
        self.seconds_aside = self.progress.seconds  # that say nothing of how slow a start-up is

    def network(self, layers: Layers) -> Policy:
        return make_policy(self.config, self.progress.features, layers)

    def with_weights(
        self, candidate: Candidate, layers: Layers, stage: str, label: str
    ) -> Candidate:
        """They act from the candidate's learned start, if it has one."""
        network = self.network(layers)
        has_start = candidate.policy.shape is not None
        return Candidate(stage, label, steered(candidate.policy, network) if has_start else network)

    @cached_property
    def bar(self) -> Bar:
        return Bar(self.config, self.progress)

    @cached_property
    def years(self) -> list[Instance]:
        config, is_wanted = self.config, self.progress.aim == "larger"
        return own_problems.long_runs(config.long_runs * is_wanted, config.eps_abs, config.eps_rel)

    @cached_property
    def validation(self) -> Validation:
        """The weights are chosen by the measure that the reward has."""
        progress, config, own = self.progress, self.config, self.episodes
        yardstick = self.base if own else built_in(HAND_RULES[config.method])
        instances = own[: config.validation] or draw_many(config, Purpose.validation)
        validation = Validation(instances, self.years, yardstick, self.workers)
        if own and not validation.yardstick_score.count:
            raise ValueError(f"none of the problems in {progress.problems} is solved to begin with")
        if progress.start and progress.best_cost is None:
            first = {} if own else validation.metrics(self.base, config.step_share)
            progress.best_cost = first.get("validation_cost", 1.0)
        # One more validation, and then the trial of each stage's candidate beside the rival.
        held_back = validation.seconds_an_entry * sum(each.size for each in self.plan.held_back)
        trial = (1 + len(progress.stages)) * (held_back or validation.seconds)
        self.budget.reserved += _CLOSING_SECONDS + validation.seconds / self.workers + trial
        return validation

    @cached_property
    def seconds_to_start_ppo(self) -> float:
        """That takes about as long as all that comes before the first stage that learns."""
        return self.budget.spent - self.seconds_aside

    def validate(self, layers: Layers) -> dict[str, float]:
        progress, self.latest_layers = self.progress, layers
        metrics = self.validation.metrics(self.network(layers), self.config.step_share)
        cost = metrics["validation_cost"]
        if progress.best_cost is None or cost < progress.best_cost:
            progress.best_cost, progress.best_layers = cost, layers
            progress.best_steps = progress.steps
        return metrics

    def save(self, arrays: dict[str, Any], interrupted: Callable[[], bool]) -> None:
        checkpoint.save(self.id, self.progress, arrays)
        if interrupted():
            tqdm.write(f"saved; go on with: qproxip train --resume {self.id}")
            raise KeyboardInterrupt


class Stage:
    """Takes a candidate, and gives one back. It is made before MLflow and Ray start."""

    summary: str

    def __init__(self, run: Run) -> None:
        self.run = run

    def __call__(self, candidate: Candidate) -> Candidate:
        raise NotImplementedError

    def finish(self, policy: Policy) -> Policy:
        """Gets the policy that the trial chose, before it is handed over."""
        return policy

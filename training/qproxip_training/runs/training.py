"""A training run from start to end: a fit or a search, PPO, and the verdict on what they gained."""

import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

from tqdm import tqdm

from qproxip import Policy
from qproxip.learning import for_family
from qproxip.policy import built_in
from qproxip_services import ray_cluster, registry, tracking
from qproxip_training import workers
from qproxip_training.averaging import Layers, averaged_layers, halfway
from qproxip_training.config import TrainingConfig
from qproxip_training.problems import Instance, Purpose
from qproxip_training.rl.environment import draw
from qproxip_training.rl.export import code_version, make_policy, starting_weights
from qproxip_training.runs import checkpoint, judging
from qproxip_training.runs.budget import Budget
from qproxip_training.runs.checking import Check, Choice
from qproxip_training.runs.display import Bar, deferred_interrupt
from qproxip_training.runs.plan import Plan
from qproxip_training.runs.validation import Validation
from qproxip_training.scoring import HAND_RULES
from qproxip_training.searching.search import Problems, Search, SearchState
from qproxip_training.sources import families, own_problems
from qproxip_training.sources.guesses import validation_guesses

_MOST_CURVE_POINTS = 130
# Stopping Ray and registering the policy.
_CLOSING_SECONDS = 6
_SECONDS_BETWEEN_SEARCH_CHECKPOINTS = 10
# In less time than this, PPO's few updates gain less than the search does.
_LEAST_SEARCH_SECONDS = 30
# A batch is small enough for a run to make about this many updates, but is no smaller than this.
_WANTED_UPDATES, _LEAST_BATCH = 50, 256
# A check may take this share of the time that is left at the start, even on one core.
_CHECKING_SHARE = 0.7


@dataclass(frozen=True)
class Trained:
    policy: Policy
    version: int
    run: str
    report: str


class Training:
    """One run, new or resumed. Its policy is the one that did best on the validation problems."""

    def __init__(self, plan: Plan, spent_seconds: float = 0.0) -> None:
        """`spent_seconds` went on the plan, and count against the run's minutes."""
        self.plan = plan
        progress = self.progress = plan.progress
        config = self.config = TrainingConfig.from_mapping(progress.config)
        self.budget = Budget(config.minutes, progress.seconds + spent_seconds)
        hand_rule = built_in(HAND_RULES[config.method])
        self.rival = Policy(progress.start) if progress.start else hand_rule
        # The weights are chosen by the measure that the reward has.
        self.yardstick = self.rival if progress.problems else hand_rule
        self.as_policy = partial(make_policy, config, progress.features)
        self.fitted: Policy | None = None
        self.check: Check | None = None
        self.choice: Choice | None = None
        self.latest_layers: Layers = []  # that were validated
        self.spent_earlier = progress.seconds  # before it was resumed

    def run(self, address: str | None, run: str | None, arrays: dict[str, Any]) -> Trained:
        progress, config = self.progress, self.config
        if self.plan.check:
            tqdm.write(f"solving {self.plan.check.name} with {self.rival.name}")
            self.check = Check(self.plan.check, self.rival, _CHECKING_SHARE * self.budget.left)
        registry.seed()
        start = progress.start["name"] if progress.start else ""
        parameters = {**progress.config, "from": start, "problems": progress.problems or ""}
        self.run_id = run or tracking.start_run(config.name, "train", parameters)
        tqdm.write(f"MLflow run {self.run_id}")
        if self.plan.learners_family:
            tracking.mark_as_learners(self.run_id)
        with tracking.running(self.run_id):
            with ray_cluster.connect(address, cpus=config.runners + 1 if config.runners else None):
                self.workers = config.runners or workers.free_cores()
                episodes = self.fit() if progress.family or progress.fits_too else self.plan.own
                if episodes or not progress.family:
                    self.learn(episodes, arrays)
                if self.check:
                    self.let_check_choose(self.check)
                policy = self.best_policy()
                report = self.report(policy)
            return Trained(policy, registry.register(policy, self.run_id), self.run_id, report)

    def fit(self) -> list[Instance]:
        """Fits a start to the problems that share a shape, and returns those to learn from."""
        family = families.of_commonest_shape(self.plan.own)
        self.fitted, samples = families.fit(family, self.rival, self.config.name)
        tracking.log_metrics(self.run_id, tracking.fit_metrics(self.fitted))
        tqdm.write(str(self.fitted.fit))
        if not self.progress.family:
            return self.plan.own
        episodes = families.episodes(family, samples, self.rival)
        if not episodes:
            tqdm.write("they are solved without an interior-point step, which leaves PPO nothing")
        return episodes

    def learn(self, episodes: list[Instance], arrays: dict[str, Any]) -> None:
        progress, config = self.progress, self.config
        years = []
        if progress.is_for_larger_problems:
            years = own_problems.long_runs(config.long_runs, config.eps_abs, config.eps_rel)
        with closing(Bar(config, progress)) as self.bar:
            self.prepare_validation(episodes, years)
            # Starting PPO takes about as long as all that has come before.
            self.seconds_to_start = self.budget.spent - self.spent_earlier
            if self.check:
                self.seconds_to_start -= self.check.seconds
            if config.search and config.minutes and progress.start and episodes:
                self.search()
                if self.budget.left < self.seconds_to_start and not arrays:
                    tqdm.write("there is no time left for PPO")
                    return
            self.tune(years + episodes, arrays)

    # ---- Validation, which chooses among the weights that a run passes through ----

    def prepare_validation(self, own: list[Instance], years: list[Instance]) -> None:
        progress, config = self.progress, self.config
        instances = own[: config.validation] or [
            draw(config, Purpose.validation, number) for number in range(config.validation)
        ] + validation_guesses(round(config.repeating * config.validation))
        self.validation = Validation(instances, years, self.yardstick, self.workers)
        if own and not self.validation.yardstick_score.count:
            raise ValueError(f"none of the problems in {progress.problems} is solved to begin with")
        if progress.start and progress.best_cost is None:
            if self.yardstick is self.rival:
                progress.best_cost = 1.0
            else:
                self.validate(progress.best_layers)
        self.budget.reserved = _CLOSING_SECONDS + self.seconds_to_judge()
        if self.check:
            self.budget.reserved += self.check.seconds_to_choose(self.workers)

    def seconds_to_judge(self) -> float:
        """One more validation, and three policies on the held-back problems."""
        seconds, per_entry = self.validation.seconds, self.validation.seconds_an_entry
        held_back = [per_entry * each.size for each in self.plan.held_back] or [seconds]
        return seconds / self.workers + 3 * max(sum(held_back) / self.workers, *held_back)

    def validate(self, layers: list[Any]) -> dict[str, float]:
        progress = self.progress
        self.latest_layers = layers
        metrics = self.validation.metrics(self.as_policy(layers), self.config.step_share)
        cost = metrics["validation_cost"]
        if progress.best_cost is None or cost < progress.best_cost:
            progress.best_cost, progress.best_layers = cost, layers
            progress.best_steps = progress.steps
        return metrics

    # ---- The search ----

    def search(self) -> None:
        progress, score = self.progress, self.validation.yardstick_score
        if progress.searched_layers is not None:
            return
        state = SearchState(**progress.search) if progress.search else None
        problems = Problems.among(self.validation.instances, score)
        search = Search(progress.best_layers, self.as_policy, problems, state, self.config.seed)

        end = progress.search_ends = progress.search_ends or self.end_of_search()
        saved, longest = -math.inf, 0.0
        with deferred_interrupt() as interrupted:
            while (began := self.budget.spent) + longest < end or progress.search is None:
                before, work = search.episodes, search.generation(self.workers)
                progress.episodes += search.episodes - before
                progress.search, progress.seconds = asdict(search.state), self.budget.spent
                longest = max(longest, progress.seconds - began)
                values = {"search_work": work, "episodes": progress.episodes}
                tracking.log_metrics(self.run_id, values, search.state.generations)
                self.bar.show("search", work)
                if interrupted() or progress.seconds > saved + _SECONDS_BETWEEN_SEARCH_CHECKPOINTS:
                    saved = progress.seconds
                    self.save({}, interrupted)
            tracking.log_metrics(self.run_id, self.validate(search.layers()))
            progress.searched_layers = progress.best_layers
            self.save({}, interrupted)

    def end_of_search(self) -> float:
        free = self.budget.left - self.seconds_to_start
        return self.budget.spent + max(self.config.search * free, min(free, _LEAST_SEARCH_SECONDS))

    # ---- PPO ----

    def tune(self, episodes: list[Instance], arrays: dict[str, Any]) -> None:
        from qproxip_training.rl import ppo

        progress, config, reference = self.progress, self.config, None
        if progress.is_for_larger_problems:
            reference = self.as_policy(progress.searched_layers or progress.best_layers)
            config = self.sized_for_own_problems(len(episodes))
        config = replace(config, runners=self.workers)
        # Without a search, the first batch is all that a run gains, so it may overrun for that.
        seconds = self.budget.left if progress.searched_layers else math.inf
        with ppo.trainer(progress, episodes, config, reference, seconds) as trainer:
            if arrays:
                trainer.restore(arrays)
            self.run_ppo(trainer)

    def sized_for_own_problems(self, count: int) -> TrainingConfig:
        """With a batch that suits the time of a step, and no more environments than problems."""
        config = self.config
        steps_a_second = self.workers / self.validation.seconds_a_step
        affordable = steps_a_second * self.budget.left / _WANTED_UPDATES
        batch = int(min(max(affordable, _LEAST_BATCH), config.batch))
        return replace(
            config,
            batch=batch,
            minibatch=min(config.minibatch, max(batch // 4, _LEAST_BATCH // 2)),
            environments=min(config.environments, count),
        )

    def run_ppo(self, trainer: Any) -> None:
        progress, config = self.progress, self.config
        batches, finished = 0, progress.steps >= config.steps
        average = None
        with deferred_interrupt() as interrupted:
            while not finished:
                began = self.budget.spent
                steps, episodes, values = trainer.train()
                if not steps and self.budget.left <= 0:
                    tqdm.write("the time ran out during a batch of rollouts")
                    return
                batches += 1
                progress.steps += steps
                progress.episodes += episodes
                values["episodes"] = progress.episodes
                if progress.is_for_larger_problems:
                    average = averaged_layers(average, trainer.layers(), batches)
                has_time = self.budget.spent - began <= self.budget.left
                finished = progress.steps >= config.steps or not has_time
                due = batches % config.checkpoint_every == 0 or finished or interrupted()
                if due:
                    values |= self.validate(average or trainer.layers())
                    values |= {f"steps_on/{h}": n for h, n in trainer.steps_by_host().items()}
                self.record(values)
                self.bar.show("PPO", progress.best_cost)
                if due:
                    self.save(trainer.arrays(), interrupted)

    def record(self, values: dict[str, float]) -> None:
        progress, curves = self.progress, ("value_loss", "policy_loss", "reward", "entropy")
        progress.seconds = self.budget.spent
        tracking.log_metrics(self.run_id, values, progress.steps)
        if all(name in values for name in curves):
            progress.curves.setdefault("steps", []).append(progress.steps)
            for name in curves:
                progress.curves.setdefault(name, []).append(float(f"{values[name]:.4g}"))

    def save(self, arrays: dict[str, Any], interrupted: Callable[[], bool]) -> None:
        checkpoint.save(self.run_id, self.progress, arrays)
        if interrupted():
            tqdm.write(f"saved; go on with: qproxip train --resume {self.run_id}")
            raise KeyboardInterrupt

    # ---- The result ----

    def let_check_choose(self, check: Check) -> None:
        progress = self.progress
        best = progress.best_layers
        candidates = {
            "the search's result": progress.searched_layers,
            "PPO's best": best,
            "PPO's last": self.latest_layers if progress.steps else None,
        }
        if progress.start:
            first = starting_weights(families.steering_of(self.rival), self.config.hidden)[1]
            candidates["half of the change"] = halfway(first, best)
        distinct: dict[str, Layers] = {}
        for label, layers in candidates.items():
            if layers and layers not in distinct.values():
                distinct[label] = layers
        tqdm.write(f"solving {check.instance.name} with {len(distinct)} candidates")
        policies = {label: self.as_policy(layers) for label, layers in distinct.items()}
        self.choice = check.choose(policies, self.workers)
        if math.isfinite(self.choice.work):
            progress.best_layers = distinct[self.choice.label]

    def best_policy(self) -> Policy:
        policy = self.as_policy(self.progress.best_layers, self.provenance())
        if self.fitted and self.progress.family:
            policy = families.steered(self.fitted, policy)
        elif self.fitted:
            policy = families.with_start_of(self.fitted, policy)
        if self.plan.learners_family:
            policy = for_family(policy, self.plan.learners_family)
        return policy

    def provenance(self) -> dict[str, Any]:
        progress = self.progress
        stride = -(-len(progress.curves.get("steps", [0])) // _MOST_CURVE_POINTS)
        seen_earlier = self.rival.to_dict().get("provenance", {}).get("seen", [])
        seen = own_problems.digests([*self.plan.own, *filter(None, [self.plan.check])])
        return {
            "config": progress.config,
            "seed": self.config.seed,
            "steps": progress.steps,
            "episodes": progress.episodes,
            "search": progress.search,
            "chosen_at_step": progress.best_steps,
            "chosen_by_check": self.choice and self.choice.label,
            "validation_cost": progress.best_cost,
            "seconds": round(progress.seconds),
            "from": progress.start["name"] if progress.start else None,
            **code_version(),
            "seen": list(dict.fromkeys(seen_earlier + seen)),
            "curves": {name: values[::stride] for name, values in progress.curves.items()},
        }

    def report(self, policy: Policy) -> str:
        progress, held_back = self.progress, self.plan.held_back
        if progress.family and self.fitted:
            gains = families.gains(held_back, self.fitted, policy)
            tracking.log_metrics(self.run_id, gains)
            return families.describe(gains)
        scorer = workers.Scorer(held_back, self.workers) if held_back else self.validation.scorer
        label = "held-back" if held_back else "validation"
        searched = self.as_policy(progress.searched_layers) if progress.searched_layers else None
        verdict = judging.judge(policy.without_start(), self.rival, searched, scorer, label)
        if self.choice and self.plan.check:
            verdict = judging.with_check(verdict, self.choice, self.plan.check, self.rival)
        elif held_back:
            verdict = judging.with_size(verdict, held_back)
        tracking.log_metrics(self.run_id, verdict.metrics)
        return f"{verdict.conclusion(self.rival)} ({progress.episodes} episodes)"

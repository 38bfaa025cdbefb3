"""PPO as a stage: its batches, its validations and its checkpoints."""

import math
from typing import Any

from tqdm import tqdm

from qproxip_services import tracking
from qproxip_training.averaging import averaged_layers
from qproxip_training.config import TrainingConfig
from qproxip_training.runs.display import deferred_interrupt
from qproxip_training.runs.run import Candidate, Stage

# A batch is small enough for a run to make about this many updates, but is no smaller than this.
_WANTED_UPDATES, _LEAST_BATCH = 50, 256
_CURVES = ("value_loss", "policy_loss", "reward", "entropy")


class PPO(Stage):
    summary = "train the network with PPO"

    def __call__(self, candidate: Candidate) -> Candidate:
        run, progress = self.run, self.run.progress
        if progress.problems and not run.episodes:
            tqdm.write("they are solved without an interior-point step, which leaves PPO nothing")
            return candidate
        seconds_a_step = run.validation.seconds_a_step
        was_searched = progress.searched_layers is not None
        if was_searched and run.budget.left < run.seconds_to_start_ppo and not run.arrays:
            tqdm.write("there is no time left for PPO")
            return candidate
        from qproxip_training.stages.ppo import rllib

        episodes, config, reference = run.years + run.episodes, run.config, None
        if progress.aim == "larger":
            reference = run.network(progress.searched_layers or progress.best_layers)
            config = self._sized(seconds_a_step, len(episodes))
        config = config.model_copy(update={"runners": run.workers})
        # Without a search, the first batch is all that a run gains, so it may overrun for that.
        seconds = run.budget.left if was_searched else math.inf
        with rllib.trainer(progress, episodes, config, reference, seconds) as trainer:
            if run.arrays:
                trainer.restore(run.arrays)
            self._train(trainer)
        return run.with_weights(candidate, progress.best_layers, "ppo", "PPO's result")

    def _sized(self, seconds_a_step: float, problems: int) -> TrainingConfig:
        """With a batch that suits the time of a step, and no more environments than problems."""
        run, config = self.run, self.run.config
        affordable = run.workers / seconds_a_step * run.budget.left / _WANTED_UPDATES
        batch = int(min(max(affordable, _LEAST_BATCH), config.batch))
        minibatch = min(config.minibatch, max(batch // 4, _LEAST_BATCH // 2))
        sizes = {"batch": batch, "minibatch": minibatch}
        return config.model_copy(
            update=sizes | {"environments": min(config.environments, problems)}
        )

    def _train(self, trainer: Any) -> None:
        run, progress, config, budget = (
            self.run,
            self.run.progress,
            self.run.config,
            self.run.budget,
        )
        batches, finished, average = 0, progress.steps >= config.steps, None
        with deferred_interrupt() as interrupted:
            while not finished:
                began = budget.spent
                steps, episodes, values = trainer.train()
                if not steps and budget.left <= 0:
                    tqdm.write("the time ran out during a batch of rollouts")
                    return
                batches += 1
                progress.steps += steps
                progress.episodes += episodes
                values["episodes"] = progress.episodes
                if progress.aim == "larger":
                    average = averaged_layers(average, trainer.layers(), batches)
                finished = progress.steps >= config.steps or budget.spent - began > budget.left
                due = batches % config.checkpoint_every == 0 or finished or interrupted()
                if due:
                    values |= run.validate(average or trainer.layers())
                    values |= {f"steps_on/{h}": n for h, n in trainer.steps_by_host().items()}
                self._record(values)
                run.bar.show("PPO", progress.best_cost)
                if due:
                    run.save(trainer.arrays(), interrupted)

    def _record(self, values: dict[str, float]) -> None:
        progress = self.run.progress
        progress.seconds = self.run.budget.spent
        tracking.log_metrics(self.run.id, values, progress.steps)
        if all(name in values for name in _CURVES):
            progress.curves.setdefault("steps", []).append(progress.steps)
            for name in _CURVES:
                progress.curves.setdefault(name, []).append(float(f"{values[name]:.4g}"))

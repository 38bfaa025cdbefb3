"""The search as a stage: its share of the time, its log and its checkpoints."""

import math
from dataclasses import asdict

from qproxip_services import tracking
from qproxip_training.runs.display import deferred_interrupt
from qproxip_training.runs.run import Candidate, Stage
from qproxip_training.stages.search.offsets import Problems, Search, SearchState

_SECONDS_BETWEEN_CHECKPOINTS = 10
# In less time than this, PPO's few updates gain less than the search does.
_LEAST_SECONDS = 30


class SearchStage(Stage):
    summary = "search for a constant to add to each action"

    def __call__(self, candidate: Candidate) -> Candidate:
        run, progress = self.run, self.run.progress
        if not run.episodes:
            return candidate
        if progress.searched_layers is None:
            self._search()
        assert progress.searched_layers is not None
        return run.with_weights(
            candidate, progress.searched_layers, "search", "the search's result"
        )

    def _search(self) -> None:
        run, progress, budget = self.run, self.run.progress, self.run.budget
        state = SearchState(**progress.search) if progress.search else None
        problems = Problems.among(run.validation.instances, run.validation.yardstick_score)
        search = Search(progress.best_layers, run.network, problems, state, run.config.seed)
        free = budget.left - run.seconds_to_start_ppo
        share = max(run.config.search * free, min(free, _LEAST_SECONDS))
        end = progress.search_ends = progress.search_ends or budget.spent + share
        saved, longest = -math.inf, 0.0
        with deferred_interrupt() as interrupted:
            while (began := budget.spent) + longest < end or progress.search is None:
                before, work = search.episodes, search.generation(run.workers)
                progress.episodes += search.episodes - before
                progress.search, progress.seconds = asdict(search.state), budget.spent
                longest = max(longest, progress.seconds - began)
                values = {"search_work": work, "episodes": progress.episodes}
                tracking.log_metrics(run.id, values, search.state.generations)
                run.bar.show("search", work)
                if interrupted() or progress.seconds > saved + _SECONDS_BETWEEN_CHECKPOINTS:
                    saved = progress.seconds
                    run.save({}, interrupted)
            tracking.log_metrics(run.id, run.validate(search.layers()))
            progress.searched_layers = progress.best_layers
            run.save({}, interrupted)

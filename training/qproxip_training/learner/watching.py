"""Watches the recorded families, and gives each a champion of its own.

A family's oldest problems train a candidate, and those that came after them judge it. All that the
learner knows is in the registry and in the `progress` table, so a new process can carry on.
"""

import logging
import time
from dataclasses import asdict, dataclass, replace
from typing import Any

import qproxip
from qproxip import InvalidPolicyError, Policy, ServiceError
from qproxip.learning import for_family
from qproxip.learning.trial import Trial, trials
from qproxip.policy import built_in
from qproxip_services import pruning, registry, tracking
from qproxip_services.stores.progress import Progress, problems_needed, state_of
from qproxip_services.stores.records import Recorded
from qproxip_services.stores.traffic import Traffic
from qproxip_training.learner import cases
from qproxip_training.learner.tuning import Tuning

log = logging.getLogger("qproxip")

_PAUSE_SECONDS, _TIDYING_SECONDS = 2.0, 60.0
# The gate judges on the latest problems: this share of the sample, and at most so many.
_JUDGED_SHARE, _MOST_JUDGED = 0.2, 60
# A champion is fitted again once its work has grown by this factor since it passed the gate.
_DECAY = 1.25
# After so many candidates in a row have failed, the wait for new problems stops doubling.
_MOST_DOUBLINGS = 4
_LATER = "later problems of its family"


class _OvertakenError(Exception):
    """An operator deleted or pinned the family while the learner worked on it."""


@dataclass
class _Family:
    """As it stood when a visit began."""

    key: str
    problems: list[str]
    needed: int
    version: int | None
    pinned: bool
    progress: Progress
    deleted_at: int


class Learner:
    """`limits` are the settings that cap each of its solves. It keeps `kept` versions a family."""

    def __init__(
        self, traffic: Traffic, least: int, tuning: Tuning, limits: dict[str, Any], kept: int
    ) -> None:
        self.traffic, self.least, self.tuning = traffic, least, tuning
        self.limits, self.kept = limits, kept
        self._logged: dict[str, object] = {}
        self._tidy_at, self._tidied_registry = 0.0, (0, 0)

    def run(self) -> None:
        try:
            while True:
                try:
                    self.visit_all()
                except ServiceError as error:
                    log.warning("learner: %s", error)
                time.sleep(_PAUSE_SECONDS)
        finally:
            self.tuning.stop()

    def visit_all(self) -> None:
        if time.monotonic() > self._tidy_at:
            self._tidy_at = time.monotonic() + _TIDYING_SECONDS
            self.tidy()
        families = self.traffic.families()
        self._logged = {key: state for key, state in self._logged.items() if key in families}
        if self.tuning.job and self.tuning.job.family not in families:
            self.tuning.stop()
        if not families:
            return
        standing = registry.standing()
        for key in families:
            problems, progress = self.traffic.keys(key), Progress(**self.traffic.progress(key))
            needed = problems_needed(problems, self.least, self.traffic.bounds)
            version, pinned = standing.champion_of(key), key in standing.pins
            deleted_at = self.traffic.deleted_at(key)
            self.attend(_Family(key, problems, needed, version, pinned, progress, deleted_at))

    def tidy(self) -> None:
        self.traffic.sweep()
        pruning.end_abandoned_runs()
        registry.seed()
        if (updated := registry.standing().updated) != self._tidied_registry:
            pruning.remove_files_of_deleted_versions()
            self._tidied_registry = updated

    def attend(self, family: _Family) -> None:
        """Whatever goes wrong with one family, the others are still visited."""
        progress = family.progress
        before = replace(progress)
        try:
            self.visit(family)
        except _OvertakenError:
            family.progress = progress = Progress(**self.traffic.progress(family.key))
        except ServiceError as error:
            log.warning("learner: family %s: %s", family.key, error)
        except (ValueError, MemoryError, ArithmeticError) as error:
            self.reject(family, str(error) or "out of memory")
        job = self.tuning.job
        progress.activity = "tuning" if job and job.family == family.key else ""
        if progress != before or self._logged.get(family.key) == "fitting":
            self.traffic.save_progress(family.key, asdict(progress))
        self.report(family)

    def report(self, family: _Family) -> None:
        """Logs a state that is new, but not each further problem."""
        counts = len(family.problems), family.needed
        state = state_of(family.progress, *counts, family.version, family.pinned)
        is_settled = state.name in ("serving", "rejected", "pinned")
        news = (family.version, family.progress.reason, state.name) if is_settled else state.name
        if self._logged.get(family.key) != news:
            log.warning("family %s is %s: %s", family.key, state.name, state.detail)
        self._logged[family.key] = news

    def visit(self, family: _Family) -> None:
        keys, progress = family.problems, family.progress
        self.attend_tuning(family)
        if family.pinned or len(keys) < family.needed:
            return
        if family.version and family.version != progress.version:  # an operator's choice
            progress.version, progress.ratio, progress.time_ratio = family.version, 0.0, None
            progress.fitted_on, progress.decayed, progress.tuned = len(keys), False, True
            progress.checked_at = progress.tried_at = keys[-1]
            progress.reason = ""
        unchecked = [key for key in keys if key > progress.checked_at][-_MOST_JUDGED:]
        if family.version and len(unchecked) >= min(family.needed // 2, _MOST_JUDGED):
            self.check(family, family.version, unchecked)
        if _is_fit_due(family):
            self.fit(family)
        elif family.version and not progress.tuned and not self.tuning.job:
            past, later = (self.problems(family, part) for part in _split(keys))
            held_back = cases.cases_of(later, self.limits)
            self.tuning.start(family.key, family.version, past, held_back, family.deleted_at)

    def problems(self, family: _Family, keys: list[str]) -> list[Recorded]:
        if not (problems := self.traffic.problems(family.key, keys)):
            raise _OvertakenError
        return problems

    def require_unchanged(self, family: _Family) -> None:
        standing = registry.standing()
        moved = family.key in standing.pins or standing.champion_of(family.key) != family.version
        if moved or self.traffic.deleted_at(family.key) > family.deleted_at:
            raise _OvertakenError

    def reject(self, family: _Family, reason: str) -> None:
        progress = family.progress
        progress.checked_at = progress.tried_at = max(family.problems, default="")
        progress.failures, progress.reason = progress.failures + 1, reason[:500]

    def check(self, family: _Family, version: int, keys: list[str]) -> None:
        progress = family.progress
        if (champion := _loaded(version)) is None:
            return self.withdraw(family, f"the file of version {version} is lost")
        later = cases.cases_of(self.problems(family, keys), self.limits)
        (trial,) = trials(champion, {registry.CHAMPION: _general()}, later, _LATER)
        progress.checked_at, progress.ratio = keys[-1], progress.ratio or trial.work.mean
        progress.decayed = trial.work.mean > _DECAY * progress.ratio
        progress.time_ratio = trial.time.mean
        if trial.refusal:
            self.withdraw(family, _fault(f"version {version}", trial))
        return None

    def withdraw(self, family: _Family, reason: str) -> None:
        self.require_unchanged(family)
        registry.withdraw(family.key)
        family.version, family.progress.reason = None, reason

    def fit(self, family: _Family) -> None:
        progress = family.progress
        progress.activity = "fitting"
        self.traffic.save_progress(family.key, asdict(progress))
        self.report(family)
        past, later = (self.problems(family, part) for part in _split(family.problems))
        general, settings = _general(), cases.settings_of(later, self.limits)
        base = general if general.method == "predictor_corrector" else built_in("default")
        problems = (recorded.sample.problem() for recorded in past)
        learned = qproxip.learn(problems, policy=base, name=family.key, verbose=False, **settings)
        candidate = for_family(learned, family.key)
        verdicts = self.judge(family, candidate, later)
        if (verdict := _deciding(verdicts)).refusal:
            return self.reject(family, _fault("the fitted start", verdict))
        self.require_unchanged(family)
        parameters = {"family": family.key, "problems": len(past), "judged_on": len(later)}
        run = tracking.start_run(f"family {family.key}", "learn", parameters | settings)
        tracking.mark_as_learners(run)
        with tracking.running(run):
            tracking.log_metrics(run, _figures(verdicts) | tracking.fit_metrics(candidate))
            self.crown(family, registry.register(candidate, run, verdict.to_dict()), verdicts[0])
        progress.fitted_on, progress.tuned = len(family.problems), not self.tuning.is_available
        progress.checked_at = progress.tried_at = family.problems[-1]
        return None

    def attend_tuning(self, family: _Family) -> None:
        """Stops the family's PPO if it has lost its purpose, or judges what it made."""
        if not (job := self.tuning.job) or job.family != family.key:
            return
        is_wanted = job.version == family.version and job.deleted_at >= family.deleted_at
        if is_wanted and not family.pinned and self.tuning.is_running:
            return
        tuned = self.tuning.stop()
        if family.pinned or not is_wanted:
            return
        family.progress.tuned = True
        keys = [key for key in family.problems if key > job.trained_until][-_MOST_JUDGED:]
        if tuned and keys and (candidate := _loaded(tuned)):
            verdicts = self.judge(family, candidate, self.problems(family, keys))
            tracking.log_metrics(registry.describe(tuned).run, _figures(verdicts))
            registry.keep_verdict(tuned, _deciding(verdicts).to_dict())
            if not _deciding(verdicts).refusal:
                self.crown(family, tuned, verdicts[0])
        pruning.prune(self.kept, family.key)

    def judge(self, family: _Family, candidate: Policy, later: list[Recorded]) -> list[Trial]:
        """Beside `champion`, and then beside the family's own version, if it has one."""
        rivals = {registry.CHAMPION: _general()}
        if family.version and (incumbent := _loaded(family.version)):
            rivals[f"version {family.version}"] = incumbent
        return trials(candidate, rivals, cases.cases_of(later, self.limits), _LATER)

    def crown(self, family: _Family, version: int, over_champion: Trial) -> None:
        self.require_unchanged(family)
        registry.promote(version, registry.LEARNER)
        progress = family.progress
        family.version = progress.version = version
        progress.ratio, progress.time_ratio = over_champion.work.mean, over_champion.time.mean
        progress.decayed, progress.failures, progress.reason = False, 0, ""
        pruning.prune(self.kept, family.key)


def _is_fit_due(family: _Family) -> bool:
    keys, progress = family.problems, family.progress
    new = sum(key > progress.tried_at for key in keys)
    patience = 1 << min(progress.failures, _MOST_DOUBLINGS)
    if family.version and not progress.decayed:
        # A healthy champion is fitted again only when it could learn from twice as many.
        has_doubled = len(keys) >= 2 * progress.fitted_on
        return has_doubled and new >= min(family.needed * patience, len(keys))
    return new >= min(family.needed // 2 * patience, len(keys))


def _deciding(verdicts: list[Trial]) -> Trial:
    return next((verdict for verdict in verdicts if verdict.refusal), verdicts[-1])


def _fault(subject: str, trial: Trial) -> str:
    return f"beside {trial.rival}, {subject} takes {trial.work} of the work: {trial.refusal}"


def _figures(verdicts: list[Trial]) -> dict[str, float]:
    return {
        "gate_work_over_champion": verdicts[0].work.mean,
        "gate_time_over_champion": verdicts[0].time.mean,
        "gate_work_over_incumbent": verdicts[-1].work.mean,
    }


def _split(keys: list[str]) -> tuple[list[str], list[str]]:
    judged = min(max(int(_JUDGED_SHARE * len(keys)), 1), _MOST_JUDGED)
    return keys[:-judged], keys[-judged:]


def _loaded(version: int) -> Policy | None:
    """None if its file is lost or damaged."""
    try:
        return registry.load(version)
    except (registry.LostFileError, InvalidPolicyError) as error:
        log.warning("learner: %s", error)
        return None


def _general() -> Policy:
    registry.seed()
    return _loaded(registry.version_of(registry.CHAMPION)) or built_in("default")

"""Watches the recorded families, and gives each a champion of its own.

A family's oldest problems train a candidate, and those that came after them judge it. All that the
learner knows is in the registry and in the `progress` table, so a new process can carry on.
"""

import logging
import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

import qproxip
from qproxip import Policy, ServiceError
from qproxip.policy import built_in
from qproxip_services import registry, tracking
from qproxip_services.traffic import Recorded, Traffic
from qproxip_services.tuning import Tuning

log = logging.getLogger("qproxip")

_PAUSE_SECONDS = 2.0
# The gate judges on the latest problems: this share of the sample, and at most so many.
_JUDGED_SHARE, _MOST_JUDGED = 0.2, 60
# A candidate must save this much of the work, or two equally good ones would take turns for ever.
_GATE = 0.97
# A champion is fitted again once its work has grown by this factor since it passed the gate, and
# withdrawn once it saves nothing.
_DECAY, _USELESS = 1.25, 0.99
# After so many candidates in a row have failed, the wait for new problems stops doubling.
_MOST_DOUBLINGS = 4


@dataclass
class Progress:
    """Problems are named by their keys, which sort by time."""

    version: int = 0  # the champion that the next four fields describe
    ratio: float = 0.0  # its work over the general champion's, when it was first judged
    fitted_on: int = 0
    decayed: bool = False
    tuned: bool = True
    checked_at: str = ""  # the latest problem when the champion was last judged
    tried_at: str = ""  # and when a candidate was last fitted
    failures: int = 0


class Learner:
    """`limits` are the settings that cap each of its solves."""

    def __init__(
        self, traffic: Traffic, least: int, tuning: Tuning, limits: dict[str, Any]
    ) -> None:
        self.traffic, self.least, self.tuning, self.limits = traffic, least, tuning, limits

    def run(self) -> None:
        while True:
            try:
                self.visit_all()
            except ServiceError as error:
                log.warning("learner: %s", error)
            time.sleep(_PAUSE_SECONDS)

    def visit_all(self) -> None:
        self.traffic.sweep()
        families = self.traffic.families()
        self.tuning.keep_only(families)
        for family in families:
            if len(keys := self.traffic.keys(family)) < self.least:
                continue
            progress = Progress(**self.traffic.progress(family))
            before = asdict(progress)
            try:
                self.visit(family, keys, progress)
            except (ValueError, MemoryError, ArithmeticError) as error:
                log.warning("learner: family %s: %s", family, error)
                progress.checked_at = progress.tried_at = keys[-1]
                progress.failures += 1
            finally:
                if asdict(progress) != before:
                    self.traffic.save_progress(family, asdict(progress))

    def visit(self, family: str, keys: list[str], progress: Progress) -> None:
        version = registry.champion_of(family)
        if version and version != progress.version:  # an operator's choice
            progress.version, progress.ratio, progress.fitted_on = version, 0.0, len(keys)
            progress.decayed, progress.tuned = False, True
            progress.checked_at = progress.tried_at = keys[-1]
        unchecked = [key for key in keys if key > progress.checked_at][-_MOST_JUDGED:]
        if version and len(unchecked) >= min(self.least // 2, _MOST_JUDGED):
            version = self.check(family, version, unchecked, progress)
        new = sum(key > progress.tried_at for key in keys)
        if version and not progress.decayed:
            # A healthy champion is fitted again only when it could learn from twice as many.
            due = len(keys) >= 2 * progress.fitted_on and new >= self.least
        else:
            due = new >= min(self.least // 2 << min(progress.failures, _MOST_DOUBLINGS), len(keys))
        if due:
            self.fit(family, keys, progress)
        elif version and not progress.tuned:
            self.tune(family, version, keys, progress)

    def check(self, family: str, version: int, keys: list[str], progress: Progress) -> int | None:
        problems = self.traffic.problems(family, keys)
        ratio = self.work_ratio(registry.load(version), _general(), problems)
        progress.checked_at, progress.ratio = keys[-1], progress.ratio or ratio
        progress.decayed = ratio > _DECAY * progress.ratio
        if ratio < _USELESS:
            return version
        registry.withdraw(family)
        log.warning(
            "withdrew version %d of family %s: its work ratio is %.2f", version, family, ratio
        )
        return None

    def fit(self, family: str, keys: list[str], progress: Progress) -> None:
        past, later = (self.traffic.problems(family, part) for part in _split(keys))
        if not (past and later):
            return
        general, settings = _general(), self.limits | later[-1].tolerances
        base = general if general.method == "predictor_corrector" else built_in("default")
        problems = (recorded.sample.problem() for recorded in past)
        candidate = qproxip.learn(problems, policy=base, name=family, verbose=False, **settings)
        passed, figures = self.gate(family, candidate, later)
        if passed:
            parameters = {"family": family, "problems": len(past), "judged_on": len(later)}
            run = tracking.start_run(f"family {family}", "learn", parameters | settings)
            with tracking.running(run):
                tracking.log_metrics(run, figures | tracking.fit_metrics(candidate))
                self.crown(family, registry.register(candidate, run), figures, progress)
            progress.fitted_on, progress.tuned = len(keys), not self.tuning.is_available
        progress.failures = 0 if passed else progress.failures + 1
        progress.checked_at = progress.tried_at = keys[-1]

    def tune(self, family: str, version: int, keys: list[str], progress: Progress) -> None:
        """Starts PPO on the family if none is running, or judges what it has made."""
        if self.tuning.is_idle:
            return self.tuning.start(
                family, version, self.traffic.problems(family, _split(keys)[0])
            )
        if (outcome := self.tuning.outcome(family)) is None:
            return None
        tuned, trained_until = outcome
        later = self.traffic.problems(
            family, [k for k in keys if k > trained_until][-_MOST_JUDGED:]
        )
        if tuned and later:
            passed, figures = self.gate(family, registry.load(tuned), later)
            tracking.log_metrics(registry.describe(tuned).run, figures)
            if passed:
                self.crown(family, tuned, figures, progress)
        progress.tuned = True
        return self.tuning.stop()

    def gate(
        self, family: str, candidate: Policy, later: list[Recorded]
    ) -> tuple[bool, dict[str, float]]:
        ratio = rival = self.work_ratio(candidate, _general(), later)
        if version := registry.champion_of(family):
            rival = self.work_ratio(candidate, registry.load(version), later)
        figures = {"gate_work_over_champion": ratio, "gate_work_over_incumbent": rival}
        return max(ratio, rival) < _GATE, {k: min(value, 1e9) for k, value in figures.items()}

    def crown(
        self, family: str, version: int, figures: dict[str, float], progress: Progress
    ) -> None:
        registry.promote(version)
        progress.version, progress.ratio = version, figures["gate_work_over_champion"]
        progress.decayed = False
        log.warning(
            "version %d is the champion of family %s, at %.2f of the work",
            version,
            family,
            progress.ratio,
        )

    def work_ratio(self, policy: Policy, rival: Policy, problems: Sequence[Recorded]) -> float:
        """Infinite if the policy solves fewer."""
        totals = np.zeros((2, 2))
        for sample, tolerances, _ in problems:
            for total, contender in zip(totals, (policy, rival), strict=True):
                r = qproxip.solve(sample.problem(), policy=contender, **self.limits, **tolerances)
                total += r.status == "solved", r.work + 1
        if not problems:
            raise ServiceError("the family's problems were deleted meanwhile")
        return float(totals[0, 1] / totals[1, 1]) if totals[0, 0] >= totals[1, 0] else np.inf


def _split(keys: list[str]) -> tuple[list[str], list[str]]:
    judged = min(max(int(_JUDGED_SHARE * len(keys)), 1), _MOST_JUDGED)
    return keys[:-judged], keys[-judged:]


def _general() -> Policy:
    registry.seed()
    return registry.load(registry.version_of(registry.CHAMPION))

"""What a run gained, on problems that it never trained on."""

import math
from typing import NamedTuple

from qproxip import Policy
from qproxip_training.problems import Instance
from qproxip_training.runs.checking import Choice
from qproxip_training.workers import Scorer

# A smaller saving of work is within what a change of rounding does to a few problems.
_LEAST_SAVING = 0.02


class Verdict(NamedTuple):
    words: str
    metrics: dict[str, float]
    has_gained: bool

    def conclusion(self, rival: Policy) -> str:
        if self.has_gained:
            return self.words
        return f"{self.words}; it gained nothing, so keep {rival.name}"


def judge(
    policy: Policy, rival: Policy, searched: Policy | None, scorer: Scorer, label: str
) -> Verdict:
    """`searched` is the policy as the search left it, if the run had one."""
    theirs, ours, *earlier = scorer(rival, policy, *([searched] if searched else []))
    work, time = ours.work_over(theirs), ours.time_over(theirs)
    key = label.replace("-", "_")
    metrics = {
        f"final_{key}_work": work,
        f"final_{key}_time": time,
        f"final_{key}_solved": ours.count,
    }
    words = (
        f"on {len(scorer.instances)} {label} problems it solves {ours.count} "
        f"({rival.name}: {theirs.count}) with {work:.3f} of the work of {rival.name}, "
        f"in {time:.2f} of its time"
    )
    if searched:
        (score,) = earlier
        alone = score.work_over(theirs)
        metrics[f"search_{key}_work"] = alone
        metrics[f"search_{key}_time"] = score.time_over(theirs)
        metrics[f"ppo_{key}_work"] = ours.work_over(score)
        words += f"; the search alone gave {alone:.3f} of the work"
        if score.count > ours.count or score.beats(ours):
            words += ", so this result lost to the search's on those problems"
    return Verdict(words, metrics, ours.count >= theirs.count and work < 1 - _LEAST_SAVING)


def with_check(verdict: Verdict, choice: Choice, instance: Instance, rival: Policy) -> Verdict:
    """The large instance has the last word, since it is most like the problems to come."""
    if math.isinf(choice.work):
        words = f"on {instance.name}, every candidate lost to {rival.name} by half or more"
        return Verdict(f"{verdict.words}; {words}", verdict.metrics, False)
    words = (
        f"{instance.name} chose {choice.label} among {choice.candidates} candidates, and on it "
        f"that does {choice.work:.3f} of the work of {rival.name}"
    )
    metrics = verdict.metrics | {"check_work": choice.work}
    return Verdict(f"{verdict.words}; {words}", metrics, choice.work < 1 - _LEAST_SAVING)


def with_size(verdict: Verdict, held_back: list[Instance]) -> Verdict:
    largest = max(held_back, key=lambda instance: instance.size)
    variables = len(largest.problem.q)
    words = (
        f"the largest that was checked has {variables:,} variables and "
        f"{largest.size - variables:,} non-zeros, and --check FILE tries a larger one"
    )
    return verdict._replace(words=f"{verdict.words}; {words}")

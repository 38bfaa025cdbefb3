"""What a run gained, on problems that it never trained on."""

from typing import NamedTuple

from qproxip import Policy
from qproxip_training.workers import Scorer

# A smaller saving of work is within what a change of rounding does to a few problems.
_LEAST_SAVING = 0.02


class Verdict(NamedTuple):
    words: str
    metrics: dict[str, float]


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
    if ours.count < theirs.count or not work < 1 - _LEAST_SAVING:
        words += f"; it gained nothing, so keep {rival.name}"
    return Verdict(words, metrics)

"""The one trial of a policy beside its rival, and the one gate, which says whether it is better."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import stdtrit

from qproxip.learning.turns import Case, Spent, take_turns
from qproxip.policy import Policy

# The whole interval of the work must lie below this. Less is not worth a change of policy.
_LEAST_GAIN = 0.99
_MOST_LOSS_ON_A_KIND = 1.05
# Each end of an interval is wrong in this share of trials.
_RISK = 0.05
# Neighbours in an order are alike, so the interval comes from the means of so many stretches.
_STRETCHES = 10
# Any slight change moves one solve's work by about a tenth. That counts as so many observations of
# the spread, so that a few problems which happen to agree give no narrow interval.
_USUAL_SPREAD, _WEIGHT_OF_THE_USUAL = 0.1, 2


class Ratio(NamedTuple):
    """A geometric mean, with its 90% interval."""

    mean: float
    low: float
    high: float

    @classmethod
    def of(cls, ratios: Any) -> Self:
        logs = np.log(ratios)
        means = np.array([part.mean() for part in np.array_split(logs, min(logs.size, _STRETCHES))])
        count, squares = means.size, means.size * means.var()

        def reach_with(weight: int) -> float:
            freedom = count - 1 + weight
            variance = (squares + weight * _USUAL_SPREAD**2 * count / logs.size) / freedom
            return float(stdtrit(freedom, 1 - _RISK)) * math.sqrt(variance / count)

        reach = max(reach_with(_WEIGHT_OF_THE_USUAL), reach_with(0) if count > 2 else 0)
        return cls(*(math.exp(logs.mean() + shift) for shift in (0, -reach, reach)))

    def __str__(self) -> str:
        return "{:.3f} [{:.3f}, {:.3f}]".format(*self)


@dataclass(frozen=True)
class Trial:
    """A candidate over its rival, on problems that it never saw. Registries store this.

    The ratios are of the problems that both solve. `kinds` holds the work on each named kind.
    """

    rival: str
    problems: str
    count: int
    solved: int
    rival_solved: int
    work: Ratio
    time: Ratio
    factorizations: float
    kinds: dict[str, float]

    @classmethod
    def of(
        cls, ours: Spent, theirs: Spent, rival: str, problems: str, kinds: Sequence[str] = ()
    ) -> Self:
        """`kinds` has each case's. If some cases have none, the gain must show on those alone."""
        named = np.array(kinds or [""] * ours.work.size)

        def ratios(figure: str, among: Any) -> Any:
            both = among & ours.solved & theirs.solved
            return (getattr(ours, figure) / getattr(theirs, figure))[both if both.any() else among]

        claimed = (named == "") if "" in named else (named != "")
        work, time, steps = (ratios(f, claimed) for f in ("work", "seconds", "factorizations"))
        by_kind = {k: Ratio.of(ratios("work", named == k)).mean for k in dict.fromkeys(kinds) if k}
        counts = named.size, ours.count, theirs.count
        figures = Ratio.of(work), Ratio.of(time), Ratio.of(steps).mean
        return cls(rival, problems, *counts, *figures, by_kind)

    @classmethod
    def from_dict(cls, record: Mapping[str, Any]) -> Self:
        values = {name: record[name] for name in cls.__dataclass_fields__}
        return cls(**values | {name: Ratio(**record[name]) for name in ("work", "time")})

    def to_dict(self) -> dict[str, Any]:
        ratios = {"work": self.work._asdict(), "time": self.time._asdict()}
        return asdict(self) | ratios | {"refusal": self.refusal, "summary": str(self)}

    @property
    def worst_kind(self) -> str | None:
        return max(self.kinds, key=self.kinds.__getitem__, default=None)

    @property
    def refusal(self) -> str | None:
        """The gate. None if the candidate passes, and otherwise why it does not."""
        if self.solved < max(self.rival_solved, 1):
            return "it solves fewer" if self.rival_solved else "it solves none"
        if (kind := self.worst_kind) and self.kinds[kind] > _MOST_LOSS_ON_A_KIND:
            return f"it loses {self.kinds[kind] - 1:.0%} on {kind}"
        if self.work.high >= _LEAST_GAIN:
            return "its interval shows no gain"
        if self.time.low > 1:
            return "it saves work, but takes longer"
        return None

    def __str__(self) -> str:
        words = (
            f"on {self.count} {self.problems} it solves {self.solved} ({self.rival}: "
            f"{self.rival_solved}), and over {self.rival} the work ratio is {self.work} and the "
            f"time ratio {self.time}"
        )
        if kind := self.worst_kind:
            words += f"; its worst kind is {kind}, at {self.kinds[kind]:.3f}"
        return words + (f"; refused, since {self.refusal}" if self.refusal else "")


def trials(
    candidate: Policy, rivals: Mapping[str, Policy], cases: Sequence[Case], problems: str
) -> list[Trial]:
    """One for each rival, by its name. `problems` says in words what the cases are."""
    ours, *others = take_turns([(policy, cases) for policy in (candidate, *rivals.values())])
    kinds = [case.kind for case in cases if case.is_counted]
    pairs = zip(rivals, others, strict=True)
    return [Trial.of(ours, theirs, name, problems, kinds) for name, theirs in pairs]

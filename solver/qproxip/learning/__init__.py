"""`learn`: a policy that knows where a family's solutions lie."""

import sys
import time
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, replace
from typing import Any

from qproxip.errors import InvalidPolicyError, InvalidProblemError
from qproxip.learning.regression import fit_start
from qproxip.learning.samples import Sample, Sampler
from qproxip.learning.selection import select
from qproxip.learning.trial import Trial
from qproxip.learning.turns import PREVIOUS, RUN_UP, Case, take_turns
from qproxip.policy import FORMAT_VERSION, Fit, Policy, PolicyLike, resolve
from qproxip.result import STARTS

# The gain is measured on the latest problems: this share of them, and at most so many.
_HELD_BACK, _MOST_HELD_BACK = 0.2, 100
_PROGRESS_SECONDS = 2.0


def learn(
    problems: Iterable[Any],
    *,
    policy: PolicyLike = "default",
    name: str = "learned",
    verbose: bool = True,
    **settings: Any,
) -> Policy:
    """Solves past problems, and returns `policy` with a start fitted to their commonest shape.

    Each problem is a `Problem`, a `qpsolvers.Problem` or a CVXPY problem, and the oldest comes
    first. The other keywords are the settings that they will be solved with. The result's `fit`
    holds the gain on the latest problems, by a fit that did not see them, and what was left out.
    With `verbose`, that and the progress of long work go to standard error.
    """
    sampler = Sampler(resolve(policy), settings)
    samples = sampler.solve(_with_progress(problems) if verbose else problems)
    learned = fit_policy(samples, sampler, name)
    if verbose:
        print(learned.fit, file=sys.stderr)
    return learned


def fit_policy(samples: Iterable[Sample], sampler: Sampler, name: str) -> Policy:
    selection = select(samples)
    solved = selection.samples
    if len(solved) < 2:
        total = len(solved) + selection.unsolved + len(selection.left_out)
        raise InvalidProblemError(
            f"learning needs at least two solved problems of one shape, but has {len(solved)} "
            f"of {total}"
        )
    digests = [sample.digest for sample in solved]
    if len(set(digests)) == 1:
        warnings.warn(
            f"all {len(solved)} problems are the same, which teaches nothing; if they share an "
            "array or a CVXPY problem that you change, pass a generator in place of a list",
            stacklevel=3,
        )
    fit = Fit(len(solved), selection.unsolved, 0, None, None, left_out=selection.left_out)
    choices: dict[str, Any] = {}
    cut = len(solved) - min(int(_HELD_BACK * len(solved)), _MOST_HELD_BACK)
    earlier = set(digests[:cut])
    unseen = [s for s, d in zip(solved[cut:], digests[cut:], strict=True) if d not in earlier]
    if unseen:
        fit, choices = _judged(fit, solved[:cut], unseen, sampler)
    provenance = {"fit": asdict(fit), "seen": digests}
    return with_start(sampler.policy, solved, name, choices, **provenance)


def _judged(
    fit: Fit, past: Sequence[Sample], unseen: Sequence[Sample], sampler: Sampler
) -> tuple[Fit, dict[str, Any]]:
    """With the gains of the best starts on the unseen problems, and the choice of those starts."""
    fitted = with_start(sampler.policy, past, "trial")
    plain, run_up = fitted.without_start(), past[-RUN_UP:]

    def cases(start: Any) -> list[Case]:
        uncounted = [Case(s, sampler.settings, start, is_counted=False) for s in run_up]
        return uncounted + [Case(s, sampler.settings, start) for s in unseen]

    sides = [(policy, cases(start)) for policy in (plain, fitted) for start in (None, PREVIOUS)]
    spent = dict(zip(STARTS, take_turns(sides), strict=True))
    tried = {start: Trial.of(spent[start], spent["cold"], "", "") for start in STARTS}

    def best_of(starts: Sequence[str]) -> str:
        passed = [start for start in starts if not tried[start].refusal]
        return min(passed, key=lambda start: tried[start].work.mean, default="cold")

    alone, with_previous = best_of(["learned"]), best_of(STARTS)
    judged = replace(
        fit,
        held_back=len(unseen),
        factorization_ratio=tried[alone].factorizations,
        work_ratio=tried[alone].work.mean,
        time_ratio=tried[alone].time.mean,
        warm_time_ratio=tried["warm"].time.mean,
        both_time_ratio=tried[with_previous].time.mean,
    )
    choices = {"best_alone": alone, "best_with_previous": with_previous}
    return judged, choices | {"cold_work": float(spent["cold"].work.mean())}


def with_start(
    base: Policy,
    samples: Sequence[Sample],
    name: str,
    choices: dict[str, Any] | None = None,
    **provenance: Any,
) -> Policy:
    if base.method != "predictor_corrector":
        raise InvalidPolicyError(f"{base.name} steers {base.method}, which takes no learned start")
    start = fit_start(samples) | {"family": samples[0].family} | (choices or {})
    if any(names := samples[0].names):
        start["names"] = [kind and list(kind) for kind in names]
    changes = {"format_version": FORMAT_VERSION, "name": name, "start": start}
    return Policy(base.to_dict() | changes | {"provenance": {"from": base.name, **provenance}})


def for_family(policy: Policy, key: str) -> Policy:
    """With its start under another family's key, as one that a server knows by name."""
    document = policy.to_dict()
    document["start"]["family"] = key
    return Policy(document)


def _with_progress(problems: Iterable[Any]) -> Iterator[Any]:
    total = f" of {len(problems)}" if isinstance(problems, Sequence) else ""
    due = time.monotonic() + _PROGRESS_SECONDS
    for count, problem in enumerate(problems):
        if time.monotonic() > due:
            print(f"learning: solved {count}{total}", file=sys.stderr, flush=True)
            due = time.monotonic() + _PROGRESS_SECONDS
        yield problem

"""`learn`: a policy that knows where a family's solutions lie."""

import sys
import time
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict
from typing import Any

from qproxip.errors import InvalidPolicyError, InvalidProblemError
from qproxip.learning.regression import fit_start
from qproxip.learning.samples import Sample, Sampler, require_one_shape
from qproxip.policy import FORMAT_VERSION, Fit, Policy, PolicyLike, resolve

# The most recent problems that a fit uses. More would add time, but little accuracy.
MOST_SAMPLES = 2000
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
    """Solves problems of one shape, and returns `policy` with a start fitted to their solutions.

    Each problem is a `Problem`, a `qpsolvers.Problem` or a CVXPY problem, and the oldest comes
    first. The other keywords are the settings that they will be solved with. The result's `fit`
    holds the gain on the latest problems, by a fit that did not see them. With `verbose`, that
    and the progress of long work go to standard error.
    """
    sampler = Sampler(resolve(policy), settings)
    samples = sampler.solve(_with_progress(problems) if verbose else problems)
    learned = fit_policy(deque(require_one_shape(samples), MOST_SAMPLES), sampler, name)
    if verbose:
        print(learned.fit, file=sys.stderr)
    return learned


def fit_policy(samples: Iterable[Sample], sampler: Sampler, name: str) -> Policy:
    every = list(samples)
    solved = [sample for sample in every if sample.solution is not None]
    if len(solved) < 2:
        raise InvalidProblemError(
            f"learning needs at least two solved problems, but {len(solved)} of {len(every)} are"
        )
    count = min(int(_HELD_BACK * len(solved)), _MOST_HELD_BACK)
    ratios: tuple[float | None, float | None] = None, None
    if count:
        earlier = with_start(sampler.policy, solved[:-count], name)
        ratios = sampler.gain(earlier, solved[-count:])
    fit = Fit(len(solved), len(every) - len(solved), count, *ratios)
    seen = [sample.digest for sample in every]
    return with_start(sampler.policy, solved, name, fit=asdict(fit), seen=seen)


def with_start(base: Policy, samples: Sequence[Sample], name: str, **provenance: Any) -> Policy:
    if base.method != "predictor_corrector":
        raise InvalidPolicyError(f"{base.name} steers {base.method}, which takes no learned start")
    family = Counter(sample.family for sample in samples).most_common(1)[0][0]
    start = fit_start(samples) | {"family": family}
    changes = {"format_version": FORMAT_VERSION, "name": name, "start": start}
    return Policy(base.to_dict() | changes | {"provenance": {"from": base.name, **provenance}})


def _with_progress(problems: Iterable[Any]) -> Iterator[Any]:
    total = f" of {len(problems)}" if isinstance(problems, Sequence) else ""
    due = time.monotonic() + _PROGRESS_SECONDS
    for count, problem in enumerate(problems):
        if time.monotonic() > due:
            print(f"learning: solved {count}{total}", file=sys.stderr, flush=True)
            due = time.monotonic() + _PROGRESS_SECONDS
        yield problem

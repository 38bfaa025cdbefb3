"""Puts a registered version to the gate, which is `Trial.refusal`, before it gets an alias."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from qproxip import Policy
from qproxip.formats import folders
from qproxip.learning.trial import Trial, trials
from qproxip.learning.turns import Case
from qproxip_services import registry, tracking
from qproxip_training.problems import Instance, Purpose, generate, kinds, own_problems

_CANDIDATE = "candidate"
_USUAL = {"eps_abs": 1e-8, "eps_rel": 1e-9, "warm": False}


class Grounds(NamedTuple):
    """Where the gain must show. `usage` overrides the tolerances and `warm` of its run."""

    folder: Path | None
    suite: str | None
    generated: int
    usage: dict[str, Any]


def metrics(prefix: str, trial: Trial) -> dict[str, float]:
    figures = {"solved": trial.solved, "factorizations": trial.factorizations}
    for name, (mean, low, high) in (("work", trial.work), ("time", trial.time)):
        figures |= {name: mean, f"{name}_low": low, f"{name}_high": high}
    return {f"{prefix}_{name}": value for name, value in figures.items()}


def keep_candidate(run: str, policy: Policy, verdict: Trial) -> None:
    """As it was tried, whether or not it passed."""
    with tracking.reaching_mlflow():
        tracking.client().log_dict(run, policy.to_dict(), f"{_CANDIDATE}/policy.json")
        tracking.client().set_tag(run, "verdict", json.dumps(verdict.to_dict()))


def candidate_of(run: str) -> Policy | None:
    with tracking.reaching_mlflow():
        if not (run and tracking.client().list_artifacts(run, _CANDIDATE)):
            return None
        return registry.read_policy(
            f"{tracking.client().get_run(run).info.artifact_uri}/{_CANDIDATE}"
        )


def try_version(number: int, rival: int, grounds: Grounds, for_champion: bool) -> Trial:
    """A champion answers every request, so it is also tried on all that the default is for."""
    policy, cases, words = registry.load(number), list[Case](), list[str]()
    if grounds.folder:
        policy, cases = _on_files(number, policy, grounds.folder, grounds.usage)
        words.append(f"unseen problems in {grounds.folder.resolve().name}")
    elif policy.family:
        raise ValueError(f"version {number} is for one family; judge it with --problems")
    elif grounds.suite or not for_champion:
        suite = grounds.suite or "mixed"
        cases = [generate(suite, Purpose.trial, n).cold().case() for n in range(grounds.generated)]
        words.append(f"problems of the suite {suite}")
    if for_champion:
        cases += kinds.cases_of_every_kind(grounds.generated)
        words.append("problems of every generated kind")
    rivals = {f"version {rival}": registry.load(rival)}
    (trial,) = trials(policy, rivals, cases, " and ".join(words))
    return trial


def _on_files(
    number: int, policy: Policy, folder: Path, usage: dict[str, Any]
) -> tuple[Policy, list[Case]]:
    """A run fits its start again, to the latest files too. Its candidate then stands in for it."""
    config = policy.to_dict().get("provenance", {}).get("config", {})
    usage = _USUAL | config | usage
    files = folders.problem_files(folder)
    instances = own_problems.read_instances(files, usage["eps_abs"], usage["eps_rel"])
    run = registry.describe(number).run
    if config and "seen" not in policy.to_dict()["provenance"] and _was_trained_on(run, folder):
        raise ValueError(f"version {number} does not say which of {folder} it saw; give others")
    if not (unseen := _unseen(instances, policy)) and (stand_in := candidate_of(run)):
        policy, unseen = stand_in, _unseen(instances, stand_in)
    if not unseen:
        raise ValueError(f"version {number} has seen the problems in {folder}; add later ones")
    earlier = instances[: [each.name for each in instances].index(unseen[0].name)]
    return policy, own_problems.cases_of(unseen, earlier, usage["warm"])


def _was_trained_on(run: str, folder: Path) -> bool:
    with tracking.reaching_mlflow():
        params = tracking.client().get_run(run).data.params
    return bool(params.get("problems") == str(folder.resolve()))


def _unseen(instances: Sequence[Instance], policy: Policy) -> list[Instance]:
    """A start fitted to both neighbours of a problem flatters it, so only later ones count."""
    provenance = policy.to_dict().get("provenance", {})
    seen = set(provenance.get("seen", ()))
    if policy.shape:
        instances = [each for each in instances if own_problems.shape_of(each) == policy.shape]
    is_seen = [digest in seen for digest in own_problems.digests(instances)]
    if policy.shape and any(is_seen):
        return list(instances[len(is_seen) - is_seen[::-1].index(True) :])
    return [each for each, was_seen in zip(instances, is_seen, strict=True) if not was_seen]

"""Removes versions with their files, and what the learner's runs leave behind."""

from collections import defaultdict
from typing import Any

from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

from qproxip_services import registry, tracking
from qproxip_services.registry import Version


def _is_the_learners(run: Any) -> bool:
    """The second release's learner did not mark its runs."""
    tags, problems = run.data.tags, run.data.params.get("problems", "")
    is_older = tags.get("kind") == "learn" or problems.endswith("/tuning/problems")
    return tracking.BY_LEARNER in tags or is_older


def _remove_files(run: Any) -> None:
    files = get_artifact_repository(run.info.artifact_uri, tracking_uri=tracking.tracking_uri())
    for entry in files.list_artifacts():
        files.delete_artifacts(entry.path)


def delete(version: Version) -> None:
    """Its run loses its files too, unless another version has them."""
    standing = registry.standing()
    if held := [alias for alias, number in standing.aliases.items() if number == version.number]:
        raise ValueError(f"version {version.number} has the alias {held[0]}; move that first")
    client = tracking.client()
    with tracking.reaching_mlflow():
        client.delete_model_version(registry.MODEL, str(version.number))
        if version.run and not client.search_model_versions(f"run_id = '{version.run}'"):
            _remove_files(run := client.get_run(version.run))
            if _is_the_learners(run):
                client.delete_run(version.run)


def prune(kept: int, family: str | None = None, older_too: bool = False) -> list[int]:
    """Deletes all but the latest `kept` of the learner's versions of a family, or of each.

    One with an alias stays, and so does one that the second release made, unless `older_too`.
    """
    by_family = defaultdict[str, list[Version]](list)
    for version in registry.versions(family):
        is_own = version.by_learner
        if older_too and version.family and version.run and not is_own:
            with tracking.reaching_mlflow():
                is_own = _is_the_learners(tracking.client().get_run(version.run))
        if is_own:
            by_family[version.family].append(version)
    aliased = set(registry.standing().aliases.values())
    doomed = [v for own in by_family.values() for v in own[:-kept] if v.number not in aliased]
    for version in doomed:
        delete(version)
    return [version.number for version in doomed]


def end_abandoned_runs() -> None:
    """Marks the runs of a learner that was killed."""
    for run in tracking.runs(f"attributes.status = 'RUNNING' and tags.{tracking.BY_LEARNER} = '1'"):
        if not tracking.is_alive(run):
            with tracking.reaching_mlflow():
                tracking.client().set_terminated(run.info.run_id, "KILLED")


def remove_files_of_deleted_versions() -> None:
    """MLflow keeps a deleted version's files, and a learned start reveals its problems."""
    # A run registers its version before it finishes, so the runs are read first.
    finished = tracking.runs("attributes.status = 'FINISHED'")
    used = {version.run for version in registry.versions()}
    for run in finished:
        if _is_the_learners(run) and run.info.run_id not in used:
            with tracking.reaching_mlflow():
                _remove_files(run)

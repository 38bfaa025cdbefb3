"""Registered policies: the versions of one MLflow model, and its `champion` alias.

A version's source is a folder that holds `policy.json`. Nothing in the registry is a pickle.
"""

import json
import re
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

from mlflow.exceptions import MlflowException

from qproxip import InvalidPolicyError, Policy
from qproxip.policy import BUILT_IN, built_in, resolve
from qproxip_services import tracking

MODEL = "rl-qproxip"
CHAMPION = "champion"
LAYOUT_VERSION = "1"
_FILE = "policy.json"
_HISTORY = "former_champions"
_SEEDING_SECONDS = 10


class UnknownPolicyError(InvalidPolicyError):
    """No version or alias has that name."""


@dataclass(frozen=True)
class Version:
    number: int
    name: str
    method: str
    created: float
    run: str


def _exists(error: MlflowException) -> bool:
    return bool(error.error_code == "RESOURCE_ALREADY_EXISTS")


def versions() -> list[Version]:
    found, token = [], None
    with tracking.reaching_mlflow():
        while True:
            page = tracking.client().search_model_versions(f"name = '{MODEL}'", page_token=token)
            found += [
                Version(
                    int(v.version),
                    v.tags.get("name", ""),
                    v.tags.get("method", ""),
                    v.creation_timestamp / 1000,
                    v.run_id or "",
                )
                for v in page
            ]
            if not (token := page.token):
                return sorted(found, key=lambda version: version.number)


def aliases() -> dict[str, int]:
    with tracking.reaching_mlflow():
        model = tracking.client().get_registered_model(MODEL)
    return {alias: int(version) for alias, version in model.aliases.items()}


def seed() -> None:
    """Gives an empty registry the shipped `default` as version 1 and champion."""
    client = tracking.client()
    with tracking.exclusive(), tracking.reaching_mlflow():
        if not versions():
            try:
                client.create_registered_model(MODEL, tags={"layout_version": LAYOUT_VERSION})
            except MlflowException as error:
                if not _exists(error):
                    raise
                # Another machine is seeding, unless it died halfway.
                deadline = time.monotonic() + _SEEDING_SECONDS
                while not versions() and time.monotonic() < deadline:
                    time.sleep(0.5)
        if not versions():
            run = tracking.start_run("shipped default", "seed", {})
            with tracking.running(run):
                _add(built_in("default"), run)
        if CHAMPION not in aliases():
            client.set_registered_model_alias(MODEL, CHAMPION, str(versions()[0].number))


def _add(policy: Policy, run: str) -> int:
    client = tracking.client()
    client.log_dict(run, policy.to_dict(), f"policy/{_FILE}")
    source = f"{client.get_run(run).info.artifact_uri}/policy"
    tags = {"name": policy.name, "method": policy.method}
    return int(client.create_model_version(MODEL, source, run_id=run, tags=tags).version)


def register(policy: Policy, run: str) -> int:
    """Adds a version. The champion stays where it is."""
    seed()
    with tracking.reaching_mlflow():
        return _add(policy, run)


def version_of(reference: str | int) -> int:
    """The number that a version or an alias stands for."""
    text = str(reference)
    known = aliases()
    if text in known:
        return known[text]
    if text == "latest":
        return versions()[-1].number
    if re.fullmatch(r"[0-9]{1,9}", text) and any(v.number == int(text) for v in versions()):
        return int(text)
    raise UnknownPolicyError(f"{MODEL} has no version or alias {text!r:.60}")


def load(number: int) -> Policy:
    from mlflow.artifacts import download_artifacts

    with tracking.reaching_mlflow(), tempfile.TemporaryDirectory() as folder:
        source = tracking.client().get_model_version(MODEL, str(number)).source
        path = download_artifacts(
            f"{source}/{_FILE}", dst_path=folder, tracking_uri=tracking.tracking_uri()
        )
        return Policy(Policy.load(path).to_dict(), f"{MODEL}/{number}")


def find(reference: str) -> Policy:
    """For the command line: a built-in name, a file, a version or an alias."""
    if reference in BUILT_IN or Path(reference).suffix or Path(reference).is_file():
        return resolve(reference)
    seed()
    return load(version_of(reference))


def _former_champions() -> list[int]:
    tags = tracking.client().get_registered_model(MODEL).tags
    return list(json.loads(tags.get(_HISTORY, "[]")))


def _crown(number: int, former: list[int]) -> None:
    client = tracking.client()
    client.set_registered_model_alias(MODEL, CHAMPION, str(number))
    client.set_registered_model_tag(MODEL, _HISTORY, json.dumps(former[-200:]))


def promote(number: int) -> None:
    with tracking.reaching_mlflow():
        if (current := aliases()[CHAMPION]) != number:
            _crown(number, [*_former_champions(), current])


def rollback() -> int:
    """Undoes the latest promotion, and returns the version that is champion again."""
    with tracking.reaching_mlflow():
        existing = {version.number for version in versions()}
        former = [number for number in _former_champions() if number in existing]
        if not former:
            raise UnknownPolicyError("there is no earlier champion to go back to")
        _crown(former[-1], former[:-1])
        return former[-1]

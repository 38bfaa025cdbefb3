"""Registered policies: the versions of one MLflow model, and its aliases.

`champion` serves every problem. `family-KEY` serves one family, and its version has a start.

A version's source is a folder that holds `policy.json`. Nothing in the registry is a pickle.
"""

import json
import logging
import re
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mlflow.exceptions import MlflowException

from qproxip import InvalidPolicyError, Policy, ServiceError
from qproxip.policy import BUILT_IN, built_in, resolve
from qproxip_services import tracking

MODEL = "rl-qproxip"
CHAMPION = "champion"
LAYOUT_VERSION = "1"
_FILE = "policy.json"
_FAMILY = "family-"
_SEEDING_SECONDS = 10

log = logging.getLogger("qproxip")


class UnknownPolicyError(InvalidPolicyError):
    """No version or alias has that name."""


@dataclass(frozen=True)
class Version:
    number: int
    name: str
    method: str
    created: float
    run: str
    family: str = ""
    promoted: float | None = None


def _exists(error: MlflowException) -> bool:
    return bool(error.error_code == "RESOURCE_ALREADY_EXISTS")


def _version(found: Any) -> Version:
    tags, created = found.tags, found.creation_timestamp / 1000
    named = tags.get("name", ""), tags.get("method", "")
    promoted = float(tags["promoted"]) if "promoted" in tags else None
    return Version(
        int(found.version), *named, created, found.run_id or "", tags.get("family", ""), promoted
    )


def describe(number: int) -> Version:
    with tracking.reaching_mlflow():
        return _version(tracking.client().get_model_version(MODEL, str(number)))


def alias_of(family: str) -> str:
    """The alias of a family's champion; of no family's, `champion`."""
    return _FAMILY + family if family else CHAMPION


def champion_of(family: str) -> int | None:
    seed()
    return aliases().get(alias_of(family))


def versions() -> list[Version]:
    found, token = list[Version](), None
    with tracking.reaching_mlflow():
        while True:
            page = tracking.client().search_model_versions(f"name = '{MODEL}'", page_token=token)
            found += map(_version, page)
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
        if all(version.family for version in versions()):
            run = tracking.start_run("shipped default", "seed", {})
            with tracking.running(run):
                _add(built_in("default"), run)
        if CHAMPION not in aliases():
            general = [version.number for version in versions() if not version.family]
            *earlier, heir = former_champions() or general[:1]
            _crown("", heir, earlier)
            if earlier or len(general) > 1 or heir > 1:
                log.warning("the champion's version is gone; version %d takes its place", heir)


def _add(policy: Policy, run: str) -> int:
    client = tracking.client()
    client.log_dict(run, policy.to_dict(), f"policy/{_FILE}")
    source = f"{client.get_run(run).info.artifact_uri}/policy"
    tags = {"name": policy.name, "method": policy.method, "family": policy.family or ""}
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
        try:
            path = download_artifacts(
                f"{source}/{_FILE}", dst_path=folder, tracking_uri=tracking.tracking_uri()
            )
        except OSError as error:
            raise ServiceError(f"the file of version {number} cannot be read ({error})") from None
        return Policy(Policy.load(path).to_dict(), f"{MODEL}/{number}")


def find(reference: str) -> Policy:
    """For the command line: a built-in name, a file, a version or an alias."""
    if reference in BUILT_IN or Path(reference).suffix or Path(reference).is_file():
        return resolve(reference)
    seed()
    return load(version_of(reference))


def _history_tag(family: str) -> str:
    return f"former_champions{'-' * bool(family)}{family}"


def former_champions(family: str = "") -> list[int]:
    """Those that still exist, the latest last."""
    with tracking.reaching_mlflow():
        tags = tracking.client().get_registered_model(MODEL).tags
    existing = {version.number for version in versions()}
    return [n for n in json.loads(tags.get(_history_tag(family), "[]")) if n in existing]


def _crown(family: str, number: int | None, former: list[int]) -> None:
    client = tracking.client()
    if number is None:
        client.delete_registered_model_alias(MODEL, alias_of(family))
    else:
        client.set_registered_model_alias(MODEL, alias_of(family), str(number))
    client.set_registered_model_tag(MODEL, _history_tag(family), json.dumps(former[-200:]))


def promote(number: int) -> None:
    """A version with a family becomes that family's champion, and never `champion`."""
    family = describe(number).family
    with tracking.reaching_mlflow():
        if (current := champion_of(family)) != number:
            tracking.client().set_model_version_tag(
                MODEL, str(number), "promoted", str(time.time())
            )
            _crown(family, number, [*former_champions(family), *filter(None, [current])])


def withdraw(family: str) -> None:
    """Leaves the family to `champion`."""
    with tracking.reaching_mlflow():
        _crown(family, None, [])


def rollback(family: str = "") -> int | None:
    """Undoes the latest promotion. Returns the champion, or None if a family is left with none."""
    former = former_champions(family)
    if not (former or (family and champion_of(family))):
        where = f" for the family {family!r:.40}" * bool(family)
        raise UnknownPolicyError(f"there is no earlier champion to go back to{where}")
    heir = former.pop() if former else None
    with tracking.reaching_mlflow():
        _crown(family, heir, former)
    return heir

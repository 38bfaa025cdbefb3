"""Registered policies: the versions of one MLflow model, and its aliases.

`champion` serves every problem. `family-KEY` serves one family, and its version has a start. The
model's tag `pinned-KEY` tells the learner to leave that family's alias as it is. Any other alias
is a user's name for a policy, and serves the requests that ask for it.

A version's source is a folder that holds `policy.json`. Nothing in the registry is a pickle.
"""

import json
import logging
import re
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mlflow.exceptions import MlflowException

from qproxip import InvalidPolicyError, Policy, ServiceError
from qproxip._extension.data import FAMILY_KEY
from qproxip.policy import BUILT_IN, built_in, resolve
from qproxip_services import tracking

MODEL = "rl-qproxip"
CHAMPION = "champion"
LEARNER = "the learner"
LAYOUT_VERSION = "1"
_FILE = "policy.json"
_FAMILY, _PIN = "family-", "pinned-"
_SEEDING_SECONDS = 10

log = logging.getLogger("qproxip")


class UnknownPolicyError(InvalidPolicyError):
    """No version or alias has that name."""


class LostFileError(ServiceError):
    """MLflow answers, but has no file for a version."""


@dataclass(frozen=True)
class Standing:
    """What one query tells of the registry, however many versions it has."""

    aliases: dict[str, int]
    pins: frozenset[str]  # the families
    tags: dict[str, str]
    updated: tuple[int, int]  # changes whenever a version comes or goes

    def champion_of(self, family: str) -> int | None:
        return self.aliases.get(alias_of(family))


@dataclass(frozen=True)
class Version:
    number: int
    name: str
    method: str
    created: float
    run: str
    family: str = ""
    promoted: float | None = None
    by_learner: bool = False
    promoted_before: Sequence[float] = ()
    verdict: dict[str, Any] | None = None  # its latest trial
    promoted_by: str | None = None


def _exists(error: MlflowException) -> bool:
    return bool(error.error_code == "RESOURCE_ALREADY_EXISTS")


def _version(found: Any) -> Version:
    tags = found.tags
    return Version(
        number=int(found.version),
        name=tags.get("name", ""),
        method=tags.get("method", ""),
        created=found.creation_timestamp / 1000,
        run=found.run_id or "",
        family=tags.get("family", ""),
        promoted=float(tags["promoted"]) if "promoted" in tags else None,
        by_learner=tracking.BY_LEARNER in tags,
        promoted_before=json.loads(tags.get("promoted_before", "[]")),
        verdict=json.loads(tags.get("verdict", "null")),
        promoted_by=tags.get("promoted_by"),
    )


def describe(number: int) -> Version:
    with tracking.reaching_mlflow():
        return _version(tracking.client().get_model_version(MODEL, str(number)))


def checked_family(family: str) -> str:
    if not FAMILY_KEY.fullmatch(family):
        raise UnknownPolicyError(f"{family!r:.40} is not a family's key, of 12 hexadecimal digits")
    return family


def checked_alias(name: str) -> str:
    """A user's alias must not read as a version, a file or a policy that has a meaning already."""
    if not re.fullmatch("[A-Za-z][A-Za-z0-9_-]{0,63}", name):
        raise InvalidPolicyError(
            f"the alias {name!r:.70} must begin with a letter, and have at most 64 letters, "
            "digits, hyphens and underscores"
        )
    reserved = "|".join((*BUILT_IN, CHAMPION, "latest", "v[0-9]+", f"{_FAMILY}.*"))
    if re.fullmatch(reserved, name, re.IGNORECASE):
        raise InvalidPolicyError(f"the alias {name!r} is reserved; choose another")
    return name


def alias_of(family: str) -> str:
    """The alias of a family's champion; of no family's, `champion`."""
    return _FAMILY + family if family else CHAMPION


def champion_of(family: str) -> int | None:
    seed()
    return aliases().get(alias_of(family))


def versions(family: str | None = None) -> list[Version]:
    """All of them, or those of one family."""
    found, token, condition = list[Version](), None, f"name = '{MODEL}'"
    if family is not None:
        condition += f" and tags.family = '{checked_family(family)}'"
    with tracking.reaching_mlflow():
        while True:
            page = tracking.client().search_model_versions(condition, page_token=token)
            found += map(_version, page)
            if not (token := page.token):
                return sorted(found, key=lambda version: version.number)


def standing() -> Standing:
    # Unlike get_registered_model, a search does not load every version.
    with tracking.reaching_mlflow():
        found = tracking.client().search_registered_models(f"name = '{MODEL}'", 1)
    if not found:
        return Standing({}, frozenset(), {}, (0, 0))
    model = found[0]
    return Standing(
        {alias: int(version) for alias, version in model.aliases.items()},
        frozenset(tag.removeprefix(_PIN) for tag in model.tags if tag.startswith(_PIN)),
        dict(model.tags),
        (model.creation_timestamp, model.last_updated_timestamp),
    )


def aliases() -> dict[str, int]:
    return standing().aliases


def seed() -> None:
    """Gives an empty registry the shipped `default` as version 1 and champion."""
    if CHAMPION in aliases():
        return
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
            *earlier, heir = former_holders() or general[:1]
            _move(CHAMPION, heir, earlier)
            if earlier or len(general) > 1 or heir > 1:
                log.warning("the champion's version is gone; version %d takes its place", heir)


def _add(policy: Policy, run: str) -> int:
    client = tracking.client()
    client.log_dict(run, policy.to_dict(), f"policy/{_FILE}")
    found = client.get_run(run)
    source = f"{found.info.artifact_uri}/policy"
    tags = {"name": policy.name, "method": policy.method, "family": policy.family or ""}
    if tracking.BY_LEARNER in found.data.tags:
        tags[tracking.BY_LEARNER] = "1"
    return int(client.create_model_version(MODEL, source, run_id=run, tags=tags).version)


def register(policy: Policy, run: str, verdict: dict[str, Any] | None = None) -> int:
    """Adds a version. The champion stays where it is."""
    seed()
    with tracking.reaching_mlflow():
        number = _add(policy, run)
    if verdict:
        keep_verdict(number, verdict)
    return number


def _tag(number: int, **tags: str) -> None:
    """Servers list the versions again when one of the model's own tags changes."""
    with tracking.reaching_mlflow():
        for name, value in tags.items():
            tracking.client().set_model_version_tag(MODEL, str(number), name, value)
        tracking.client().set_registered_model_tag(MODEL, "tagged", str(time.time()))


def keep_verdict(number: int, verdict: dict[str, Any]) -> None:
    """A version that has an alias keeps the verdict that won it, whatever else it is refused."""
    if verdict["refusal"] and number in aliases().values():
        return
    with tracking.reaching_mlflow():
        tracking.client().update_model_version(MODEL, str(number), verdict["summary"])
    _tag(number, verdict=json.dumps(verdict))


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


def read_policy(folder: str) -> Policy:
    """From a folder of MLflow's artifacts."""
    from mlflow.artifacts import download_artifacts

    with tempfile.TemporaryDirectory() as own:
        uri = tracking.tracking_uri()
        return Policy.load(download_artifacts(f"{folder}/{_FILE}", dst_path=own, tracking_uri=uri))


def load(number: int) -> Policy:
    from mlflow.artifacts import list_artifacts

    with tracking.reaching_mlflow():
        source, uri = (
            tracking.client().get_model_version(MODEL, str(number)).source,
            tracking.tracking_uri(),
        )
        try:
            return Policy(read_policy(str(source)).to_dict(), f"{MODEL}/{number}")
        except (OSError, MlflowException) as error:
            # A server that has just answered may be gone now, which says nothing of the file.
            is_lost = not uri.startswith("http") or not list_artifacts(source, tracking_uri=uri)
            kind = LostFileError if is_lost else ServiceError
            raise kind(f"the file of version {number} cannot be read ({error})") from None


def is_outside(reference: str) -> bool:
    """Whether it is a built-in name or a file."""
    return reference in BUILT_IN or bool(Path(reference).suffix) or Path(reference).is_file()


def find(reference: str) -> Policy:
    """For the command line: a built-in name, a file, a version or an alias."""
    if is_outside(reference):
        return resolve(reference)
    seed()
    return load(version_of(reference))


def _history_tag(alias: str) -> str:
    if alias == CHAMPION:
        return "former_champions"
    if alias.startswith(_FAMILY):
        return f"former_champions-{alias.removeprefix(_FAMILY)}"
    return f"former_holders-{alias}"


def former_holders(alias: str = CHAMPION) -> list[int]:
    """The versions that had the alias and still exist, the latest last."""
    family = alias.removeprefix(_FAMILY) if alias.startswith(_FAMILY) else None
    existing = {version.number for version in versions(family)}
    return [n for n in json.loads(standing().tags.get(_history_tag(alias), "[]")) if n in existing]


def _move(alias: str, number: int | None, former: list[int]) -> None:
    client = tracking.client()
    with tracking.reaching_mlflow():
        if number is None:
            client.delete_registered_model_alias(MODEL, alias)
        else:
            client.set_registered_model_alias(MODEL, alias, str(number))
        client.set_registered_model_tag(MODEL, _history_tag(alias), json.dumps(former[-200:]))


def _hand_over(alias: str, number: int | None) -> None:
    """Its holder is remembered, for a rollback."""
    holder = aliases().get(alias)
    if holder != number:
        _move(alias, number, [*former_holders(alias), *filter(None, [holder])])


def promote(number: int, by: str) -> None:
    """A version with a family becomes that family's champion, and never `champion`.

    `by` says who did it. The learner's promotion gives way to a pin.
    """
    version = describe(number)
    family = version.family
    if champion_of(family) == number or (by == LEARNER and family in standing().pins):
        return
    tags = {"promoted": str(time.time()), "promoted_by": by}
    if version.promoted:
        tags["promoted_before"] = json.dumps([*version.promoted_before, version.promoted][-50:])
    _tag(number, **tags)
    _hand_over(alias_of(family), number)


def give_alias(alias: str, number: int, by: str) -> None:
    _hand_over(checked_alias(alias), number)
    _tag(number, promoted_by=by)


def take_back_alias(alias: str) -> int | None:
    """Undoes its latest move. Returns its holder, or None if that leaves it with none."""
    if checked_alias(alias) not in aliases():
        raise UnknownPolicyError(f"{MODEL} has no alias {alias!r}")
    return _hand_back(alias, former_holders(alias))


def _hand_back(alias: str, former: list[int]) -> int | None:
    heir = former[-1] if former else None
    _move(alias, heir, former[:-1])
    return heir


def pin(family: str, number: int | None) -> None:
    """Holds the family to one of its versions, or to `champion`, whatever the learner finds."""
    if number is not None and number not in [v.number for v in versions(family)]:
        raise UnknownPolicyError(f"the family {family} has no version {number}")
    _hold(family)
    if number is not None:
        promote(number, "a pin")
    else:
        _hand_over(alias_of(family), None)


def _hold(family: str) -> None:
    seed()
    with tracking.reaching_mlflow():
        tracking.client().set_registered_model_tag(MODEL, _PIN + checked_family(family), "1")


def unpin(family: str) -> None:
    if checked_family(family) in standing().pins:
        with tracking.reaching_mlflow():
            tracking.client().delete_registered_model_tag(MODEL, _PIN + family)


def withdraw(family: str) -> None:
    """Leaves the family to `champion`."""
    _move(alias_of(family), None, [])


def rollback(family: str = "") -> int | None:
    """Undoes the latest promotion. Returns the champion, or None if a family is left with none.

    A family is pinned there, or the learner could promote the same again.
    """
    former = former_holders(alias_of(family))
    if not (former or (family and champion_of(family))):
        where = f" for the family {family!r:.40}" * bool(family)
        raise UnknownPolicyError(f"there is no earlier champion to go back to{where}")
    if family:
        _hold(family)
    return _hand_back(alias_of(family), former)

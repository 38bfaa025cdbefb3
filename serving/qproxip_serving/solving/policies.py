"""The policies that a process can solve with, kept in step with the registry.

Requests read memory alone. A copy on disk lets a new process start while MLflow is down.
"""

import hashlib
import json
import logging
import os
import threading
import time
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from urllib.parse import urlsplit

from qproxip import InvalidPolicyError, Policy, ServiceError
from qproxip._extension.private_files import write_privately
from qproxip.policy import BUILT_IN, built_in
from qproxip_services import registry, tracking
from qproxip_services.config import home, make_private
from qproxip_services.registry import CHAMPION, MODEL, UnknownPolicyError, Version
from qproxip_serving.api import models
from qproxip_serving.solving.choice import Choice

POLL_SECONDS = 2.0
CACHE_VERSION = 1
# A name that is not known is looked up again at most this often.
_FRESH_SECONDS = 0.2
_LONGEST_WAIT, _FIRST_CONTACT_SECONDS = 3.0, 20.0
# Versions with no alias that stay loaded. A family's can be megabytes.
_MOST_UNALIASED = 16
# `qproxip ui` and the compose file both put MLflow here.
_USUAL_MLFLOW = "http://127.0.0.1:5000"

log = logging.getLogger("qproxip")


@dataclass(frozen=True)
class View:
    """The registry as this process last saw it."""

    aliases: dict[str, int] = field(default_factory=dict)
    versions: dict[int, Version] = field(default_factory=dict)
    loaded: dict[int, Choice] = field(default_factory=dict)
    pins: frozenset[str] = frozenset()

    @cached_property
    def families(self) -> dict[str, int]:
        """Each family's champion."""
        owners = {n: v.family for n, v in self.versions.items() if v.family and n in self.loaded}
        return {f: n for n, f in owners.items() if self.aliases.get(registry.alias_of(f)) == n}

    @cached_property
    def promoted_by_hand(self) -> dict[str, float]:
        """When each family last got a version that a user made."""
        own = (v for v in self.versions.values() if not v.by_learner)
        return {family: when for when, family in sorted((v.promoted or 0, v.family) for v in own)}

    def number(self, reference: str) -> int | None:
        if reference.isascii() and reference.isdecimal() and len(reference) < 10:
            return int(reference) if int(reference) in self.versions else None
        return self.aliases.get(reference)


class Policies:
    def __init__(self, mlflow_url: str = "") -> None:
        store = urlsplit(tracking.tracking_uri())
        remote = f"{store.scheme}://{store.netloc.rpartition('@')[2]}{store.path}"
        self._mlflow = mlflow_url or (remote if store.scheme.startswith("http") else _USUAL_MLFLOW)
        self._run_url, self._broken = "", set[int]()
        self.view, self._lock = View(), threading.Lock()
        self._refreshed, self.reachable = 0.0, False
        self._stopped, self._first_try = threading.Event(), threading.Event()
        self._standing: registry.Standing | None = None  # when the versions were last listed
        digest = hashlib.sha256(tracking.tracking_uri().encode()).hexdigest()[:16]
        self._file = home() / f"policy-cache-{digest}.json"

    @property
    def ready(self) -> bool:
        return self.view.aliases.get(CHAMPION) in self.view.loaded

    def start(self) -> None:
        """Returns at once if a cached champion can serve meanwhile."""
        for cache in home().glob("policy-cache-*"):
            make_private(cache)
        self._read_cache()
        threading.Thread(target=self._follow, daemon=True).start()
        if not self.ready:
            self._first_try.wait(60)

    def stop(self) -> None:
        self._stopped.set()

    def choose(self, reference: str | None, family: str | None = None) -> Choice:
        if reference in BUILT_IN:
            return Choice(built_in(reference), reference, None)
        view = self.view
        if reference is None and family in view.families:
            return view.loaded[view.families[family]]
        reference = CHAMPION if reference is None else reference
        if (number := view.number(reference)) not in view.loaded:
            view = self._look_up(reference)
            number = view.number(reference)
        if number is None:
            raise UnknownPolicyError(
                f"policy {reference!r:.60} is not a version or an alias of {MODEL}, nor one of "
                f"{', '.join(BUILT_IN)}"
            )
        return view.loaded[number]

    def listing(self) -> models.Policies:
        view = self.view
        versions = [
            models.Version(
                version=number,
                name=version.name,
                method=version.method,
                aliases=sorted(a for a, target in view.aliases.items() if target == number),
                family=version.family or None,
                created=version.created,
                promoted=version.promoted,
                promoted_before=list(version.promoted_before),
                promoted_by=version.promoted_by,
                verdict=models.Verdict(**version.verdict) if version.verdict else None,
                run_url=self._run_url + version.run if self._run_url and version.run else None,
            )
            for number, version in view.versions.items()
        ]
        return models.Policies(
            name=MODEL,
            versions=versions,
            built_in=list(BUILT_IN),
            registry_reachable=self.reachable,
        )

    def require_registry(self) -> None:
        """A process that started from its cache may not have reached MLflow yet."""
        self._first_try.wait(_FIRST_CONTACT_SECONDS)
        if not self.reachable:
            raise ServiceError("MLflow does not answer, and it holds each family's version")
        self.refresh()

    def refresh(self) -> None:
        with self._lock:
            self._refresh()
        self.reachable = True
        self._first_try.set()

    def _look_up(self, reference: str) -> View:
        if not (self.reachable and self._lock.acquire(timeout=_LONGEST_WAIT)):
            raise ServiceError(
                f"policy {reference!r:.60} is not cached, and MLflow does not answer"
            )
        try:
            if time.monotonic() - self._refreshed > _FRESH_SECONDS:
                self._refresh()
            view = self.view
            if (number := view.number(reference)) is not None and number not in view.loaded:
                self._publish(replace(view, loaded=view.loaded | {number: _load(number)}))
            return self.view
        finally:
            self._lock.release()

    def _follow(self) -> None:
        while not self._stopped.is_set():
            try:
                self.refresh()
            except Exception as error:  # noqa: BLE001 (this thread must outlive any outage)
                if self.reachable or not self._first_try.is_set():
                    log.warning("serving cached policies; the registry failed with %r", error)
                self.reachable = False
            self._first_try.set()
            self._stopped.wait(POLL_SECONDS)

    def _refresh(self) -> None:
        if CHAMPION not in (standing := registry.standing()).aliases:
            registry.seed()
            standing = registry.standing()
        old, aliases = self.view, dict(standing.aliases)
        versions = old.versions
        if standing != self._standing:
            versions = {version.number: version for version in registry.versions()}
        # A registry that was wiped reuses numbers, so a cached version must match in full.
        loaded = {
            number: choice
            for number, choice in old.loaded.items()
            if number in versions and versions[number].created == old.versions[number].created
        }
        for alias, number in list(aliases.items()):
            if self._try_loading(number, versions, loaded):
                continue
            # The alias stays where it was. A new process has only the registry's history to go by.
            earlier = [old.aliases.get(alias, 0)]
            if alias == CHAMPION:
                earlier += [
                    *reversed(registry.former_holders()),
                    *(v.number for v in versions.values() if not v.family),
                ]
            if found := next((n for n in earlier if self._try_loading(n, versions, loaded)), None):
                aliases[alias] = found
            else:
                del aliases[alias]
        for number in [n for n in loaded if n not in aliases.values()][:-_MOST_UNALIASED]:
            del loaded[number]
        self._run_url = tracking.run_url(self._mlflow, "")
        self._refreshed = time.monotonic()
        if (view := View(aliases, versions, loaded, standing.pins)) != old:
            self._publish(view)
        self._standing = standing

    def _try_loading(
        self, number: int, versions: dict[int, Version], loaded: dict[int, Choice]
    ) -> bool:
        try:
            if number in versions and number not in loaded:
                loaded[number] = _load(number)
        except (InvalidPolicyError, ServiceError) as error:
            if number not in self._broken:
                log.warning(
                    "version %d cannot be loaded, so no alias moves to it: %s", number, error
                )
            self._broken.add(number)
        return number in loaded

    def _publish(self, view: View) -> None:
        self.view = view
        record = {
            "format_version": CACHE_VERSION,
            "aliases": view.aliases,
            "pins": sorted(view.pins),
            "versions": [asdict(version) for version in view.versions.values()],
            "policies": {number: choice.policy.to_dict() for number, choice in view.loaded.items()},
        }
        temporary = self._file.with_suffix(f".{os.urandom(4).hex()}")
        try:
            write_privately(temporary, json.dumps(record).encode())
            temporary.replace(self._file)
        except OSError as error:
            with suppress(OSError):
                temporary.unlink()
            log.warning("cannot write the policy cache: %s", error)

    def _read_cache(self) -> None:
        try:
            record = json.loads(self._file.read_bytes())
            if record["format_version"] == CACHE_VERSION:
                loaded = {
                    int(number): Choice(Policy(document), MODEL, int(number))
                    for number, document in record["policies"].items()
                }
                versions = {entry["number"]: Version(**entry) for entry in record["versions"]}
                aliases = {str(alias): int(number) for alias, number in record["aliases"].items()}
                if not loaded.keys() <= versions.keys():
                    raise KeyError("a policy has no version")
                self.view = View(aliases, versions, loaded, frozenset(record.get("pins", ())))
        except FileNotFoundError:
            pass
        except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
            log.warning("ignoring the policy cache: %r", error)


def _load(number: int) -> Choice:
    return Choice(registry.load(number), MODEL, number)

"""The policies that a process can solve with, kept in step with the registry.

Requests read memory alone. A copy on disk lets a new process start while MLflow is down.
"""

import hashlib
import json
import logging
import os
import threading
import time
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from qproxip import InvalidPolicyError, Policy, ServiceError
from qproxip.policy import BUILT_IN, built_in
from qproxip_services import registry, tracking
from qproxip_services.config import home
from qproxip_services.registry import CHAMPION, MODEL, UnknownPolicyError, Version

POLL_SECONDS = 2.0
CACHE_VERSION = 1
# A name that is not known is looked up again at most this often.
_FRESH_SECONDS = 0.2
_LONGEST_WAIT = 3.0

log = logging.getLogger("qproxip")


@dataclass(frozen=True)
class Choice:
    """A policy with its name. Answers take both from here, so the two cannot disagree."""

    policy: Policy
    name: str
    version: int | None


@dataclass(frozen=True)
class _View:
    aliases: dict[str, int] = field(default_factory=dict)
    versions: dict[int, Version] = field(default_factory=dict)
    loaded: dict[int, Choice] = field(default_factory=dict)

    def number(self, reference: str) -> int | None:
        if reference.isascii() and reference.isdecimal() and len(reference) < 10:
            return int(reference) if int(reference) in self.versions else None
        return self.aliases.get(reference)


class Policies:
    def __init__(self) -> None:
        self._view, self._lock = _View(), threading.Lock()
        self._refreshed, self.reachable = 0.0, False
        self._stopped = threading.Event()
        store = hashlib.sha256(tracking.tracking_uri().encode()).hexdigest()[:16]
        self._file = home() / f"policy-cache-{store}.json"

    @property
    def ready(self) -> bool:
        return self._view.aliases.get(CHAMPION) in self._view.loaded

    def start(self) -> None:
        """Returns at once if a cached champion can serve meanwhile."""
        self._read_cache()
        first_try = threading.Event()
        threading.Thread(target=self._follow, args=(first_try,), daemon=True).start()
        if not self.ready:
            first_try.wait(60)

    def stop(self) -> None:
        self._stopped.set()

    def choose(self, reference: str | None) -> Choice:
        if reference in BUILT_IN:
            return Choice(built_in(reference), reference, None)
        reference = CHAMPION if reference is None else reference
        view = self._view
        if (number := view.number(reference)) not in view.loaded:
            view = self._look_up(reference)
            number = view.number(reference)
        if number is None:
            raise UnknownPolicyError(
                f"policy {reference!r:.60} is not a version or an alias of {MODEL}, nor one of "
                f"{', '.join(BUILT_IN)}"
            )
        return view.loaded[number]

    def listing(self) -> dict[str, Any]:
        view = self._view
        versions = [
            {
                "version": number,
                "name": version.name,
                "method": version.method,
                "aliases": sorted(a for a, target in view.aliases.items() if target == number),
            }
            for number, version in view.versions.items()
        ]
        return {
            "name": MODEL,
            "versions": versions,
            "built_in": list(BUILT_IN),
            "registry_reachable": self.reachable,
        }

    def _look_up(self, reference: str) -> _View:
        if not (self.reachable and self._lock.acquire(timeout=_LONGEST_WAIT)):
            raise ServiceError(
                f"policy {reference!r:.60} is not cached, and MLflow does not answer"
            )
        try:
            if time.monotonic() - self._refreshed > _FRESH_SECONDS:
                self._refresh()
            view = self._view
            if (number := view.number(reference)) is not None and number not in view.loaded:
                self._publish(replace(view, loaded=view.loaded | {number: _load(number)}))
            return self._view
        finally:
            self._lock.release()

    def _follow(self, first_try: threading.Event) -> None:
        while not self._stopped.is_set():
            try:
                with self._lock:
                    self._refresh()
                self.reachable = True
            except Exception as error:  # noqa: BLE001 (this thread must outlive any outage)
                if self.reachable or not first_try.is_set():
                    log.warning("serving cached policies; the registry failed with %r", error)
                self.reachable = False
            first_try.set()
            self._stopped.wait(POLL_SECONDS)

    def _refresh(self) -> None:
        if not (listed := registry.versions()) or CHAMPION not in (aliases := registry.aliases()):
            registry.seed()
            listed, aliases = registry.versions(), registry.aliases()
        old, versions = self._view, {version.number: version for version in listed}
        # A registry that was wiped reuses numbers, so a cached version must match in full.
        loaded = {n: c for n, c in old.loaded.items() if versions.get(n) == old.versions[n]}
        for alias, number in list(aliases.items()):
            try:
                if number not in versions:
                    raise UnknownPolicyError(f"version {number} is not listed yet")
                loaded[number] = loaded.get(number) or _load(number)
            except InvalidPolicyError as error:
                log.warning("the alias %s stays where it was: %s", alias, error)
                del aliases[alias]
                if old.aliases.get(alias) in loaded:
                    aliases[alias] = old.aliases[alias]
        self._refreshed = time.monotonic()
        if (view := _View(aliases, versions, loaded)) != old:
            self._publish(view)

    def _publish(self, view: _View) -> None:
        self._view = view
        record = {
            "format_version": CACHE_VERSION,
            "aliases": view.aliases,
            "versions": [asdict(version) for version in view.versions.values()],
            "policies": {number: choice.policy.to_dict() for number, choice in view.loaded.items()},
        }
        temporary = self._file.with_suffix(f".{os.urandom(4).hex()}")
        try:
            temporary.write_text(json.dumps(record))
            temporary.replace(self._file)
        except OSError as error:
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
                self._view = _View(record["aliases"], versions, loaded)
        except FileNotFoundError:
            pass
        except (OSError, ValueError, KeyError, TypeError) as error:
            log.warning("ignoring the policy cache: %r", error)


def _load(number: int) -> Choice:
    return Choice(registry.load(number), MODEL, number)

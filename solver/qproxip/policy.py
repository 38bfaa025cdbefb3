"""Policies, and the JSON files that hold them. docs/policies.md describes the format."""

import copy
import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qproxip import _core
from qproxip._bridge import start_tables
from qproxip._bridge.convert import Vector
from qproxip._bridge.order import Names, places
from qproxip._extension.private_files import write_privately
from qproxip.errors import InvalidPolicyError
from qproxip.formats.text import parse_json, read_bytes
from qproxip.settings import unknown_name

FORMAT = "qproxip-policy"
FORMAT_VERSION = 3
BUILT_IN = ("default", "mehrotra", "paper", "fixed")
METHODS = tuple(_core.Method.__members__)
NETWORK = ("features", "feature_limit", "layers", "actions")
ActionLike = ArrayLike | Mapping[str, float]

# The core multiplies eight outputs at a time.
_LANES = 8
_LARGEST_NUMBER = 1e6
_MOST_NAMED = 10


@dataclass(frozen=True)
class Fit:
    """What a start was fitted on, and its gain on the latest problems by a fit without them.

    The ratios are over solving with no start, and are None if there were too few to hold back.
    The first three are of the policy alone. `warm_time_ratio` is of the previous answer alone,
    and `both_time_ratio` of the two together. `left_out` names each problem that was solved but
    not used, with the reason.
    """

    problems: int
    unsolved: int
    held_back: int
    factorization_ratio: float | None
    work_ratio: float | None
    time_ratio: float | None = None
    warm_time_ratio: float | None = None
    both_time_ratio: float | None = None
    left_out: dict[str, str] = field(default_factory=dict)

    def __str__(self) -> str:
        lines = [f"learned a start from {self.problems} problems{self._unsolved()}{self._gain()}"]
        for reason in dict.fromkeys(self.left_out.values()):
            labels = [label for label, own in self.left_out.items() if own == reason]
            more = len(labels) - _MOST_NAMED
            named = ", ".join(labels[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")
            lines.append(f"left out, for {reason}: {named}")
        return "\n".join(lines)

    def _unsolved(self) -> str:
        return f" ({self.unsolved} more were not solved)" if self.unsolved else ""

    def _gain(self) -> str:
        if not self.held_back:
            return ", of which too few differ to measure its gain"
        held_back = f"; on {self.held_back} held back, it"
        if self.time_ratio is None:  # an older file
            return (
                f"{held_back} takes {self.factorization_ratio:.2f} of the factorisations and "
                f"{self.work_ratio:.2f} of the work"
            )
        alone = f"takes {self.time_ratio:.2f} of the time of no start"
        if self.time_ratio == 1:
            alone = "gained nothing by itself"
        together = f"takes {self.both_time_ratio:.2f}, where a warm start alone takes"
        if self.both_time_ratio in (1, self.warm_time_ratio):
            together = "gained nothing, and a warm start takes"
        together += f" {self.warm_time_ratio:.2f}"
        return f"{held_back} {alone}; given the previous answer, it {together}"


class Policy:
    """A map from a method's state to its next action, and perhaps a start for one family."""

    def __init__(self, document: Mapping[str, Any], name: str | None = None) -> None:
        """Takes the contents of a policy file. `name` overrides the one in it."""
        try:
            self._native = _compile(document)
            self._names = start_tables.names_in(document.get("start"))
        except (KeyError, TypeError) as error:
            reason = f"lacks {error}" if isinstance(error, KeyError) else f"is malformed ({error})"
            raise InvalidPolicyError(f"the policy {reason}") from None
        self._document = copy.deepcopy(dict(document))
        self.method: str = document["method"]
        self.name: str = name or str(document.get("name", "unnamed"))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        try:
            document = parse_json(read_bytes(Path(path)))
            return cls(document, name=str(path))
        except ValueError as error:
            raise InvalidPolicyError(f"{path}: {error}") from None

    @classmethod
    def constant(cls, method: str, action: ActionLike, name: str = "constant") -> Self:
        """The policy that always takes `action`."""
        names = [entry[0] for entry in interface(method)[1]]
        actions = [
            {"name": key, "low": float(value), "high": float(value)}
            for key, value in zip(names, whole_action(method, action), strict=True)
        ]
        return cls(make_document(name, method, [], [], actions))

    @property
    def shape(self) -> tuple[int, ...] | None:
        """The variables, equalities and inequalities of the problems that it has a start for."""
        start = self._document.get("start")
        return None if start is None else start_tables.shape_of(start)

    @property
    def family(self) -> str | None:
        """The key under which a server groups those problems."""
        return (self._document.get("start") or {}).get("family")

    @property
    def fit(self) -> Fit | None:
        record = self._document.get("provenance", {}).get("fit")
        return None if record is None else Fit(**record)

    def _native_for(self, names: Names) -> _core.Policy:
        """With its start in the order of a problem that has these names."""
        if not (any(names) and any(self._names)):
            return self._native
        moved = places(self._names, names, self.shape or ())
        return self._native.reordered(*moved) if moved else self._native

    def without_start(self) -> Self:
        return (
            self if self.shape is None else type(self)(self._document | {"start": None}, self.name)
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """A start reveals its owner's data, so a file with one is for this user alone to read."""
        write = write_privately if self._document.get("start") else Path.write_bytes
        write(Path(path), (json.dumps(self._document, indent=1) + "\n").encode())

    def to_dict(self) -> dict[str, Any]:
        return copy.deepcopy(self._document)

    def act(self, features: ArrayLike) -> Vector:
        """The action for a `Stepper`'s features, as the core computes it."""
        return np.array(self._native.act(np.asarray(features, dtype=float).tolist()))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._document, self.name)

    def __repr__(self) -> str:
        return f"<Policy {self.name!r} for the {self.method} method>"


PolicyLike = str | os.PathLike[str] | Policy


@cache
def interface(method: str) -> tuple[list[str], list[tuple[str, float, float, float]]]:
    """A method's feature names, and its actions as (name, low, high, the hand rule's value)."""
    if method not in METHODS:
        raise InvalidPolicyError(unknown_name("method", method, METHODS))
    return _core.interface(_core.Method[method])


def whole_action(method: str, action: ActionLike) -> list[float]:
    """From its first few values, or from some by name. The others are the hand rule's."""
    usual = {name: value for name, _, _, value in interface(method)[1]}
    if not isinstance(action, Mapping):
        given: list[float] = np.asarray(action, dtype=float).tolist()
        return given + list(usual.values())[len(given) :]
    for name in action:
        if name not in usual:
            raise InvalidPolicyError(unknown_name("action", name, list(usual)))
    return [float(action.get(name, value)) for name, value in usual.items()]


def make_document(
    name: str, method: str, features: list[Any], layers: list[Any], actions: list[Any]
) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "name": name,
        "method": method,
        "features": features,
        "feature_limit": 5.0,
        "layers": layers,
        "actions": actions,
        "provenance": {},
    }


@cache
def built_in(name: str) -> Policy:
    path = Path(__file__).parent / "policies" / f"{name}.json"
    return Policy(json.loads(path.read_bytes()), name)


def resolve(policy: PolicyLike) -> Policy:
    if isinstance(policy, str) and policy in BUILT_IN:
        return built_in(policy)
    if isinstance(policy, Policy):
        return policy
    if not isinstance(policy, str | os.PathLike):
        raise InvalidPolicyError(f"policy must be a name, a path or a Policy, not {policy!r:.40}")
    if isinstance(policy, str) and not os.path.exists(policy):  # noqa: PTH110 (never raises)
        raise InvalidPolicyError(
            f"{unknown_name('policy', policy, BUILT_IN)} (no such file either)"
        )
    try:
        status = Path(policy).stat()
    except (OSError, ValueError):
        return Policy.load(policy)  # which names the cause
    return _loaded(Path(policy).absolute(), status.st_ino, status.st_size, status.st_mtime_ns)


@lru_cache(maxsize=8)
def _loaded(path: Path, *_signs_of_change: int) -> Policy:
    """Reading a file can take longer than the solve that names it."""
    return Policy.load(path)


def _numbers(values: Any, what: str, dimensions: int) -> NDArray[np.float64]:
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "fi" or array.ndim != dimensions:
        shape = ("a number", "a list of numbers", "a rectangular table of numbers")[dimensions]
        raise InvalidPolicyError(f"{what} must be {shape}")
    if not (np.abs(array) <= _LARGEST_NUMBER).all():
        raise InvalidPolicyError(f"{what} must be finite, and at most {_LARGEST_NUMBER:g} in size")
    return array.astype(float)


def _positions(entries: Any, what: str, known: list[str]) -> list[int]:
    """Files name their inputs and outputs, so they outlive additions to a method's lists."""
    names = [entry["name"] for entry in entries]
    for name in names:
        if name not in known:
            raise InvalidPolicyError(unknown_name(what, name, known))
        if names.count(name) > 1:
            raise InvalidPolicyError(f"the {what} {name!r} is listed twice")
    return [known.index(name) for name in names]


def _compile(document: Mapping[str, Any]) -> _core.Policy:
    if not isinstance(document, Mapping) or document.get("format") != FORMAT:
        raise InvalidPolicyError(f'not a policy: "format" must be "{FORMAT}"')
    if document["format_version"] not in range(1, FORMAT_VERSION + 1):
        raise InvalidPolicyError(
            f"format_version is {document['format_version']!r:.20}, but this release reads "
            f"up to version {FORMAT_VERSION}; upgrade qproxip"
        )
    feature_names, ranges = interface(document["method"])
    features, actions = document["features"], document["actions"]
    inputs = _positions(features, "feature", feature_names)
    outputs = _positions(actions, "action", [entry[0] for entry in ranges])
    offset, scale = np.zeros((2, len(feature_names)))
    low, high = np.array([[entry[3] for entry in ranges]] * 2)
    for target, slots, entries, key in (
        (offset, inputs, features, "offset"),
        (scale, inputs, features, "scale"),
        (low, outputs, actions, "low"),
        (high, outputs, actions, "high"),
    ):
        target[slots] = [_numbers(e[key], f"{key} of {e['name']}", 0) for e in entries]
    limit = float(_numbers(document["feature_limit"], "feature_limit", 0))
    if limit <= 0:
        raise InvalidPolicyError("feature_limit must be positive")

    layers, width = [], len(feature_names)
    for number, layer in enumerate(document["layers"]):
        weights = _numbers(layer["weights"], f"layers[{number}].weights", 2)
        bias = _numbers(layer["bias"], f"layers[{number}].bias", 1)
        last = number == len(document["layers"]) - 1
        slots = outputs if last else list(range(bias.size))
        if weights.shape != (len(slots), len(inputs)) or bias.size != len(slots):
            raise InvalidPolicyError(
                f"layers[{number}] has weights of shape {weights.shape} and {bias.size} biases, "
                f"but maps {len(inputs)} inputs to {len(slots)} outputs"
            )
        if bias.size > _core.WIDEST_LAYER:
            raise InvalidPolicyError(f"layers[{number}] is wider than {_core.WIDEST_LAYER}")
        padded = -(-(len(ranges) if last else bias.size) // _LANES) * _LANES
        table, shift = np.zeros((width, padded)), np.zeros(padded)
        table[np.ix_(inputs, slots)], shift[slots] = weights.T, bias
        layers.append(_core.Layer(table.ravel().tolist(), shift.tolist()))
        inputs, width = slots, padded
    method = _core.Method[document["method"]]
    native = _core.Policy(
        method, offset.tolist(), scale.tolist(), limit, layers, low.tolist(), high.tolist()
    )
    if document.get("start") is not None:
        start_tables.install(document["start"], native)
        if (steering := document["start"].get("steering")) is not None:
            network = {key: steering[key] for key in NETWORK}
            native.set_steering(_compile({**document, **network, "start": None}))
    return native

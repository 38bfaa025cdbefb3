"""A learned start as a policy file holds it: little-endian arrays, in base 64."""

import base64
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from qproxip import _core
from qproxip._bridge.order import NO_NAMES, Names, names_from_json
from qproxip.errors import InvalidPolicyError
from qproxip.result import STARTS

FAMILY_KEY = re.compile("[0-9a-f]{12}")
_SIZES = ("variables", "equalities", "inequalities")
_NUMBERS = ("bandwidth", "usual_distance")
# The core's Predictor says what each table is. Format 2 has the first group alone.
_PROBES = {"part": "<i4", "row": "<i4", "column": "<i4", "offset": "<f8", "scale": "<f8"}
_REGRESSION = {
    **_PROBES,
    **dict.fromkeys(("components", "centres", "weights", "basis"), "<f4"),
    "targets": "<i4",
    **dict.fromkeys(("mean", "spread"), "<f8"),
}
_SENTINELS = {f"sentinel_{name}": kind for name, kind in _PROBES.items()}
_FOLLOWING = {
    "sources": "<i4",
    **dict.fromkeys(("regression_share", "previous_share"), "<f4"),
    **dict.fromkeys(("intercept", "following_spread"), "<f8"),
}
# What format 3 added, with the values under which an older file starts as it did.
_LATER_NUMBERS = {"far": math.inf, "largest_input": math.inf, "cold_work": 0.0}
_CHOICES = {"best_alone": ("learned", "cold"), "best_with_previous": ("both", *STARTS[:3])}
_LARGEST_SINGLE = 1e30


def encode(shape: tuple[int, int, int], fitted: Mapping[str, Any]) -> dict[str, Any]:
    """`fitted` holds numbers and arrays, by name."""
    kinds = _REGRESSION | _SENTINELS | _FOLLOWING

    def text(name: str) -> str:
        values = np.clip(fitted[name], -_LARGEST_SINGLE, _LARGEST_SINGLE)
        # Subnormal numbers would slow every product that they are in.
        values = np.where(np.abs(values) > 1 / _LARGEST_SINGLE, values, 0)
        return base64.b64encode(values.astype(kinds[name]).tobytes()).decode()

    entries = {name: text(name) if name in kinds else float(fitted[name]) for name in fitted}
    return dict(zip(_SIZES, shape, strict=True)) | entries


def shape_of(start: Mapping[str, Any]) -> tuple[int, ...]:
    return tuple(start[name] for name in _SIZES)


def names_in(start: Mapping[str, Any] | None) -> Names:
    if start is None or start.get("names") is None:
        return NO_NAMES
    return names_from_json(start["names"], shape_of(start))


def _table(start: Mapping[str, Any], name: str, kind: str) -> bytes:
    try:
        values = np.frombuffer(base64.b64decode(start[name], validate=True), kind)
    except ValueError:
        raise InvalidPolicyError(f"start.{name} must be an array in base 64") from None
    if not np.isfinite(values).all():
        raise InvalidPolicyError(f"start.{name} must be finite")
    return values.astype(kind[1:]).tobytes()


def install(start: Mapping[str, Any], native: _core.Policy) -> None:
    if not FAMILY_KEY.fullmatch(start["family"]):
        raise InvalidPolicyError("start.family must be twelve hexadecimal digits")
    entries = {name: start[name] for name in (*_SIZES, *_NUMBERS)}
    entries |= {name: start.get(name, usual) for name, usual in _LATER_NUMBERS.items()}
    for name, value in entries.items():
        is_size = name in _SIZES
        valid = type(value) is int and value < 2**31 if is_size else type(value) in (int, float)
        if not (valid and value >= 0):
            raise InvalidPolicyError(f"start.{name} must be a number that is not negative")
    for name, choices in _CHOICES.items():
        if (choice := start.get(name, choices[0])) not in choices:
            raise InvalidPolicyError(f"start.{name} must be one of {', '.join(choices)}")
        entries[name] = STARTS.index(choice)
    for group in (_REGRESSION, _SENTINELS, _FOLLOWING):
        if group is _REGRESSION or group.keys() & start.keys():
            entries |= {name: _table(start, name, kind) for name, kind in group.items()}
    try:
        native.set_start(entries)
    except ValueError as error:
        raise InvalidPolicyError(f"the policy's start is damaged: {error}") from None

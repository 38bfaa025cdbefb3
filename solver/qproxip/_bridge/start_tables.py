"""A learned start as a policy file holds it: little-endian arrays, in base 64."""

import base64
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from qproxip import _core
from qproxip.errors import InvalidPolicyError

_SIZES = ("variables", "equalities", "inequalities")
_NUMBERS = ("bandwidth", "usual_distance")
# The core's Predictor says what each one is.
_TABLES = {
    **dict.fromkeys(("part", "row", "column"), "<i4"),
    **dict.fromkeys(("offset", "scale"), "<f8"),
    **dict.fromkeys(("components", "centres", "weights", "basis"), "<f4"),
    "targets": "<i4",
    **dict.fromkeys(("mean", "spread"), "<f8"),
}
_LARGEST_SINGLE = 1e30


def encode(
    shape: tuple[int, int, int], numbers: Mapping[str, float], tables: Mapping[str, Any]
) -> dict[str, Any]:
    def text(name: str, kind: str) -> str:
        values = np.clip(tables[name], -_LARGEST_SINGLE, _LARGEST_SINGLE)
        # Subnormal numbers would slow every product that they are in.
        values = np.where(np.abs(values) > 1 / _LARGEST_SINGLE, values, 0)
        return base64.b64encode(values.astype(kind).tobytes()).decode()

    return {
        **dict(zip(_SIZES, shape, strict=True)),
        **{name: float(numbers[name]) for name in _NUMBERS},
        **{name: text(name, kind) for name, kind in _TABLES.items()},
    }


def shape_of(start: Mapping[str, Any]) -> tuple[int, ...]:
    return tuple(start[name] for name in _SIZES)


def install(start: Mapping[str, Any], native: _core.Policy) -> None:
    tables = {}
    if not re.fullmatch("[0-9a-f]{12}", start["family"]):
        raise InvalidPolicyError("start.family must be twelve hexadecimal digits")
    for name in (*_SIZES, *_NUMBERS):
        if type(start[name]) not in (int, float) or not 0 <= start[name] < 2**31:
            raise InvalidPolicyError(f"start.{name} must be a number that is not negative")
    for name, kind in _TABLES.items():
        try:
            values = np.frombuffer(base64.b64decode(start[name], validate=True), kind)
        except ValueError:
            raise InvalidPolicyError(f"start.{name} must be an array in base 64") from None
        if not np.isfinite(values).all():
            raise InvalidPolicyError(f"start.{name} must be finite")
        tables[name] = values.astype(kind[1:]).tobytes()
    try:
        native.set_start(*(start[name] for name in (*_SIZES, *_NUMBERS)), tables)
    except ValueError as error:
        raise InvalidPolicyError(f"the policy's start is damaged: {error}") from None

"""The JSON form of a result. Vectors stay NumPy arrays, for the encoder to write."""

import math
from dataclasses import fields
from typing import Any

import numpy as np

from qproxip.result import Point, Result, Status, Times

_FIELDS = tuple(field.name for field in fields(Result))
_SCALARS = ("objective", "primal_residual", "dual_residual", "duality_gap", "work")
_OF_SERVERS = ("solve_seconds", "explanation", "solution", "family", "answer_id", "limited_by")
ANSWER_KEYS = (*_FIELDS, *_OF_SERVERS)


def result_to_json(result: Result) -> dict[str, Any]:
    """Strict JSON has no infinity, so a figure that is not finite becomes null."""
    answer = {name: getattr(result, name) for name in _FIELDS}
    for name in _SCALARS:
        if not math.isfinite(answer[name]):
            answer[name] = None
    answer["times"] = result.times._asdict()
    answer["certificate"] = result.certificate and result.certificate._asdict()
    return answer


def result_from_json(answer: dict[str, Any], maximize: bool) -> Result:
    def point(parts: dict[str, Any]) -> Point:
        return Point(*(np.asarray(parts[name], dtype=float) for name in Point._fields))

    values = {name: answer[name] for name in _FIELDS if name in answer} | point(answer)._asdict()
    values |= {name: math.inf for name in _SCALARS if answer[name] is None}
    values["status"] = Status(answer["status"])
    times = answer.get("times", {})
    values["times"] = Times(*(times.get(phase, 0.0) for phase in Times._fields))
    if answer["certificate"]:
        values["certificate"] = point(answer["certificate"])
        if (values["status"] is Status.dual_infeasible) != maximize:
            values["objective"] = -math.inf
    name, version = answer["policy"]["name"], answer["policy"]["version"]
    values["policy"] = name if version is None else f"{name}/{version}"
    return Result(**values)

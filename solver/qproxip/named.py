"""A solution by name: each variable and each row as the problem's file stated it."""

import csv
import json
import math
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from qproxip.errors import InvalidProblemError
from qproxip.problem import Problem
from qproxip.result import Result


class Variable(NamedTuple):
    name: str
    value: float
    reduced_cost: float


class Row(NamedTuple):
    name: str
    activity: float
    multiplier: float


@dataclass(frozen=True)
class Solution:
    """A reduced cost or a multiplier is the objective's rate of change as its limit rises."""

    status: str
    objective: float
    variables: list[Variable]
    rows: list[Row]

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON, with null for a figure that is not finite."""

        def entry(values: dict[str, Any]) -> dict[str, Any]:
            return {
                k: v if isinstance(v, str) or math.isfinite(v) else None for k, v in values.items()
            }

        return {
            **entry({"status": self.status, "objective": self.objective}),
            "variables": [entry(variable._asdict()) for variable in self.variables],
            "rows": [entry(row._asdict()) for row in self.rows],
        }

    def write(self, path: str | os.PathLike[str]) -> None:
        """As .json, or as .csv with the columns kind, name, value and marginal."""
        target = checked_target(Path(path))
        if target.suffix.lower() == ".json":
            target.write_text(json.dumps(self.to_dict(), indent=1) + "\n", encoding="utf-8")
            return
        # Without the mark, Excel reads names in its own code page.
        marked = not all(name.isascii() for name, *_ in (*self.variables, *self.rows))
        encoding = "utf-8-sig" if marked else "utf-8"
        with target.open("w", newline="", encoding=encoding) as file:
            writer = csv.writer(file)
            writer.writerow(["kind", "name", "value", "marginal"])
            writer.writerow(["objective", self.status, self.objective, ""])
            for kind, entries in (("variable", self.variables), ("row", self.rows)):
                writer.writerows(
                    [kind, as_cell(_printable(name)), *numbers] for name, *numbers in entries
                )


def checked_target(path: Path) -> Path:
    if path.suffix.lower() not in (".csv", ".json") or not path.parent.is_dir():
        raise InvalidProblemError(f"{path} must end in .csv or .json, in a folder that exists")
    return path


def _printable(name: str) -> str:
    """A byte of a legacy code page is written like \\xf6, so that two names never become one."""
    if name.isascii():
        return name
    return (
        re.sub("[\udc80-\udcff]", lambda byte: f"\\x{ord(byte[0]) & 0xFF:02x}", name)
        .encode(errors="backslashreplace")
        .decode()
    )


def as_cell(text: str) -> str:
    """A spreadsheet runs what starts like a formula, and rewrites what looks like a number."""
    first = text.lstrip(" ")[:1]
    return f"'{text}" if first and first in "=+-@\t\r\n'.0123456789" else text


def by_name(problem: Problem, result: Result) -> Solution:
    """A row with two limits appears once. What has no name is called like x[0], A[0] or G[0]."""
    p = problem.checked()
    if (result.x.size, result.y.size, result.z.size) != (p.q.size, p.b.size, p.h.size):
        raise InvalidProblemError("the result is of a problem of another shape")

    def names(given: tuple[str, ...] | None, letter: str, count: int) -> list[str]:
        return list(given or (f"{letter}[{i}]" for i in range(count)))

    labels = np.array(
        names(p.equality_names, "A", p.b.size) + names(p.inequality_names, "G", p.h.size), object
    )
    activity, multiplier = np.append(p.A @ result.x, p.G @ result.x), np.append(result.y, result.z)
    if p.rows is not None and p.rows.describes(p.b.size, p.h.size):
        origin, sign = p.rows.origins()
        kept, first = np.unique(origin, return_index=True)
        activity, multiplier = (sign * activity)[first], p.rows.join(result.y, result.z)[kept]
        labels = (
            labels[first]
            if p.equality_names or p.inequality_names
            else np.char.mod("row[%d]", kept)
        )
    sense = 1 if p.maximize else -1
    columns = result.x.tolist(), (sense * result.z_box + 0.0).tolist()
    rows = (activity + 0.0).tolist(), (sense * multiplier + 0.0).tolist()
    return Solution(
        str(result.status),
        result.objective,
        list(map(Variable, names(p.variable_names, "x", p.q.size), *columns)),
        list(map(Row, labels.tolist(), *rows)),
    )

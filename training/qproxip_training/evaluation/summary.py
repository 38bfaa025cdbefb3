"""Counts and ratios from the rows of an evaluation."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from qproxip_training.evaluation.measurement import Row

RATIOS = {"time": "seconds", "steps": "iterations", "work": "work"}
SLOWEST = 15
_RESAMPLES = 2000


class Ratio(NamedTuple):
    """A geometric mean over the problems that both solve, with a 95% bootstrap interval."""

    mean: float
    low: float
    high: float

    def __str__(self) -> str:
        return "-" if math.isnan(self.mean) else "{:.3f} [{:.3f}, {:.3f}]".format(*self)


class Table:
    """The last solver is the baseline of every ratio."""

    def __init__(self, rows: Sequence[Row]) -> None:
        self.rows = list(rows)
        self.problems = list(dict.fromkeys(row.problem for row in rows))
        self.solvers = list(dict.fromkeys(row.solver for row in rows))
        self._cells = {(row.problem, row.solver): row for row in rows}

    def column(self, solver: str, field: str) -> Any:
        return np.array([getattr(self._cells[problem, solver], field) for problem in self.problems])

    def times(self, solver: str) -> Any:
        """Infinite where the solver failed."""
        return np.where(self.column(solver, "solved"), self.column(solver, "seconds"), np.inf)

    def subset(self, keep: Any) -> "Table":
        kept = {problem for problem, wanted in zip(self.problems, keep, strict=True) if wanted}
        return Table([row for row in self.rows if row.problem in kept])

    def ratio(self, solver: str, baseline: str, field: str, among: Any = True) -> Ratio:
        ours, theirs = (self.column(name, field) for name in (solver, baseline))
        both = self.column(solver, "solved") & self.column(baseline, "solved") & among
        both &= (ours > 0) & (theirs > 0)
        if not both.any():
            return Ratio(math.nan, math.nan, math.nan)
        logs, rng = np.log(ours[both] / theirs[both]), np.random.default_rng(0)
        means = [rng.choice(logs, logs.size).mean() for _ in range(_RESAMPLES)]
        return Ratio(*np.exp([logs.mean(), *np.percentile(means, [2.5, 97.5])]).tolist())

    def summary(self, solver: str) -> dict[str, Any]:
        baseline, solved = self.solvers[-1], self.column(solver, "solved")

        def middle(values: Any, average: Any = np.median) -> float:
            values = values[solved & np.isfinite(values)]
            return float(average(values)) if values.size else math.nan

        seconds, rival = self.column(solver, "seconds"), self.times(baseline)
        slowest = rival >= np.sort(np.append(rival[np.isfinite(rival)], 0))[-SLOWEST:][0]
        both = np.where(np.isfinite(rival), rival, np.nan)
        rival_work = np.where(np.isfinite(rival), self.column(baseline, "work"), np.nan)
        inference = middle(self.column(solver, "inference_seconds") / seconds)
        return {
            "solved": int(solved.sum()),
            "false_claims": int(self.column(solver, "false_claim").sum()),
            "said_infeasible": sum(s.endswith("infeasible") for s in self.column(solver, "status")),
            "proved": int(self.column(solver, "proved").sum()),
            "median_ms": 1e3 * middle(seconds),
            "slowest_ms": 1e3 * middle(seconds, np.max),
            "mean_steps": middle(self.column(solver, "iterations"), np.mean),
            "mean_factorizations": middle(self.column(solver, "factorizations"), np.mean),
            "inference_percent": 100 * inference,
            "total_time_ratio": middle(seconds + 0 * both, np.sum) / middle(both, np.sum),
            **{f"{name}_ratio": self.ratio(solver, baseline, f) for name, f in RATIOS.items()},
            "worst_time_ratio": middle(seconds / both, np.max),
            "worst_work_ratio": middle(self.column(solver, "work") / rival_work, np.max),
            f"time_ratio_slowest_{SLOWEST}": self.ratio(solver, baseline, "seconds", slowest),
        }

    def summary_cells(self) -> list[list[str]]:
        """One column for each solver, under a header row."""
        summaries = [self.summary(solver) for solver in self.solvers]
        header = [f"{len(self.problems)} problems; ratios over {self.solvers[-1]}", *self.solvers]
        lines = (
            [key.replace("_", " "), *(show(s[key]) for s in summaries)] for key in summaries[0]
        )
        return [header, *lines]


def show(value: Any) -> str:
    if isinstance(value, float):
        return "-" if math.isnan(value) else f"{value:.4g}"
    return str(value)


def as_text(cells: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in cells)

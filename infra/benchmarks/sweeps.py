"""Counts wrong answers and failures on problems with planted outcomes, for `make sweeps`."""

from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from fractions import Fraction
from itertools import repeat
from typing import Literal

import numpy as np
import typer

import qproxip
from infra.benchmarks import hard, reducible
from qproxip.policy import BUILT_IN, built_in
from qproxip_training.evaluation import verification
from qproxip_training.evaluation.contenders import Contender, peer
from qproxip_training.evaluation.summary import as_text
from qproxip_training.problems import Instance

Verdict = Literal["right", "wrong", "gave up"]
_OBJECTIVE_TOLERANCE = 1e-6
_ROW_TOLERANCE = 1e-6
_CLAIMS = ("solved", "primal_infeasible", "dual_infeasible")
_exact = np.vectorize(Fraction, otypes=[object])


def verdict(case: hard.Case, contender: Contender) -> Verdict:
    """At our default tolerances. The objective is that of the returned x, without rounding."""
    p = case.problem.checked()
    answer = contender.prepare(Instance("", p, 1e-8, 1e-9))()()
    if answer.status not in _CLAIMS:
        return "gave up"
    if answer.status != case.status:
        return "wrong"
    if answer.status != "solved":
        return "right"
    if case.objective is None:
        excess = verification.excess(p, answer.point, _OBJECTIVE_TOLERANCE, _OBJECTIVE_TOLERANCE)
        return "right" if excess <= 1 else "wrong"
    x, P, q = (_exact(part) for part in (answer.point.x, p.P.toarray(), p.q))
    error = abs(x @ (P @ x) / 2 + q @ x - Fraction(case.objective))
    allowed = _OBJECTIVE_TOLERANCE * (abs(case.objective) + max(case.unit, 1))
    return "right" if error <= allowed else "wrong"


def sweep(kind: str, contender: Contender, count: int) -> Counter[Verdict]:
    return Counter(verdict(hard.case(kind, number), contender) for number in range(count))


def large_verdict(case: hard.Case, result: qproxip.Result) -> Verdict:
    """A row's tolerance goes by its terms at the planted solution, so no huge x can widen it."""
    p = case.problem.checked()
    if result.status not in _CLAIMS:
        return "gave up"
    if result.status != case.status:
        return "wrong"
    if result.certificate is not None:
        return "right" if verification.proves(p, result.status, result.certificate) else "wrong"
    assert case.objective is not None
    x = result.x.astype(np.longdouble)
    misses = ((p.A, np.abs(p.A @ x - p.b)), (p.G, p.G @ x - p.h))
    checks = [(miss <= _ROW_TOLERANCE * (1 + abs(M) @ case.size)).all() for M, miss in misses]
    checks.append(((p.lb <= x) & (x <= p.ub)).all())
    error = abs(x @ (p.P @ x) / 2 + p.q @ x - case.objective)
    checks.append(error <= _OBJECTIVE_TOLERANCE * (abs(case.objective) + 1))
    return "right" if all(checks) else "wrong"


def reduction_tally(kind: str, number: int) -> Counter[str]:
    """What one large problem adds to each count. An exception ends the sweep."""
    case = reducible.case(kind, number)
    usual, plain = (qproxip.solve(case.problem, presolve=on) for on in (True, False))
    found, without = large_verdict(case, usual), large_verdict(case, plain)
    facts = {
        "reduced": usual.times.reducing > 0,
        "wrong": found == "wrong",
        "gave up": found == "gave up",
        "wrong without presolve": without == "wrong",
        "right without presolve": without == "right",
        "of those, lost": without == "right" and found != "right",
        "of those, three times the steps": without == "right"
        and usual.iterations > 3 * plain.iterations,
    }
    return Counter({name: int(holds) for name, holds in facts.items()})


def _small_table(count: int, names: list[str]) -> str:
    chosen = [Contender(name, built_in(name)) if name in BUILT_IN else peer(name) for name in names]
    cells = [[f"of {count}: wrong, gave up", *names]]
    for kind in hard.KINDS:
        tallies = (sweep(kind, contender, count) for contender in chosen)
        cells.append([kind, *(f"{tally['wrong']}, {tally['gave up']}" for tally in tallies)])
    return as_text(cells)


def _large_table(count: int) -> str:
    totals: dict[str, Counter[str]] = {kind: Counter() for kind in (*reducible.KINDS, "all")}
    with ProcessPoolExecutor() as pool:
        for kind in reducible.KINDS:
            for tally in pool.map(reduction_tally, repeat(kind), range(count)):
                totals[kind].update(tally)
                totals["all"].update(tally)
    rows = [[name, *(str(tally[name]) for tally in totals.values())] for name in totals["all"]]
    return as_text([[f"of {count} each", *totals], *rows])


def main(small: int = 2000, large: int = 500, solvers: str = "default,piqp,clarabel") -> None:
    """Draws so many small and large problems of each kind. The peers get the small ones."""
    typer.echo(_small_table(small, solvers.split(",")))
    typer.echo(_large_table(large))

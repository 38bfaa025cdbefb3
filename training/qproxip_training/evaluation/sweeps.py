"""Counts wrong answers and failures on problems in bad units. `make sweeps` runs this module."""

from collections import Counter
from fractions import Fraction
from typing import Literal

import numpy as np
import typer

from qproxip.policy import BUILT_IN, built_in
from qproxip_training.evaluation import verification
from qproxip_training.evaluation.contenders import Contender, peer
from qproxip_training.evaluation.summary import as_text
from qproxip_training.problems import Instance, hard

Verdict = Literal["right", "wrong", "gave up"]
_OBJECTIVE_TOLERANCE = 1e-6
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


def main(count: int = 2000, solvers: str = "default,piqp,clarabel") -> None:
    names = solvers.split(",")
    chosen = [Contender(name, built_in(name)) if name in BUILT_IN else peer(name) for name in names]
    cells = [[f"of {count}: wrong, gave up", *names]]
    for kind in hard.KINDS:
        tallies = (sweep(kind, contender, count) for contender in chosen)
        cells.append([kind, *(f"{tally['wrong']}, {tally['gave up']}" for tally in tallies)])
    typer.echo(as_text(cells))


if __name__ == "__main__":
    typer.run(main)

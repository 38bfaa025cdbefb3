"""OSQP's form of a problem: l <= Ax <= u."""

from dataclasses import replace
from typing import Any

import numpy as np

from qproxip._bridge import convert
from qproxip.errors import InvalidProblemError
from qproxip.problem import Problem
from qproxip.result import Point, Result
from qproxip.rows import split_rows
from qproxip.solver import solve, start_parts


def solve_osqp(
    P: Any,
    q: Any,
    A: Any = None,
    l: Any = None,  # noqa: E741 (OSQP's name)
    u: Any = None,
    *,
    warm_start: Any = None,
    **options: Any,
) -> Result:
    """Minimises x'Px/2 + q'x subject to l <= Ax <= u. Takes the keywords of `solve`.

    As in OSQP, P may be its upper triangle, and `y` holds one multiplier for each row of A, so
    that Px + q + A'y = 0. So does a certificate's `y`.
    """
    parts, rows = split_rows([] if A is None else A, l, u)
    if (start := start_parts(warm_start)) is not None:
        y, z = None, None
        if start[1] is not None:
            joined = convert.vector(start[1], "warm_start.y")
            if joined.size != rows.equal.size:
                raise InvalidProblemError(f"warm_start.y needs {rows.equal.size} entries")
            y, z = rows.split(joined)
        warm_start = {"x": start[0], "y": y, "z": z}
    result = solve(Problem(convert.mirrored(P), q, **parts), warm_start=warm_start, **options)
    proof, none = result.certificate, np.zeros(0)
    return replace(
        result,
        y=rows.join(result.y, result.z),
        z=none,
        certificate=proof and Point(proof.x, rows.join(proof.y, proof.z), none, proof.z_box),
    )

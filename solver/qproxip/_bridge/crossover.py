"""Crossover by HiGHS, from a point inside an LP's optimal face to a vertex of that face.

It cannot be interrupted, overruns its time limit and needs a scheduler that is shared by the whole
process, so it gets a process of its own. This file is that program, and imports nothing of QProxIP.

The LP is `matrix @ x = rhs` with bounds on x, and its cost is the interior answer's reduced costs.
"""

import sys
from typing import Any

# HiGHS's own 1e-7 would miss our default tolerance.
_TOLERANCE = 1e-9


def _check(status: Any) -> None:
    if status.name == "kError":
        raise RuntimeError("HiGHS refused the problem")


def _find_vertex(lp: Any) -> dict[str, Any]:
    import highspy
    import numpy as np

    highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)
    highs.setOptionValue("solver", "simplex")
    highs.setOptionValue("primal_feasibility_tolerance", _TOLERANCE)
    highs.setOptionValue("dual_feasibility_tolerance", _TOLERANCE)
    # Crossover crashes unless some run has started the scheduler.
    highs.addVar(0, 1)
    highs.run()

    # With the pressed variables held and no cost, crossover has only x to move, and only within
    # the face. That is many times quicker than moving the multipliers too.
    x, rhs, cost, pressed = lp["x"], lp["rhs"], lp["cost"], lp["pressed"]
    lb, ub = (np.where(pressed, x, lp[side]) for side in ("lb", "ub"))
    sizes = x.size, rhs.size, lp["data"].size
    layout = int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize), 0.0
    matrix = lp["indptr"], lp["indices"], lp["data"]
    continuous = np.zeros(x.size, np.int32)
    _check(highs.passModel(*sizes, *layout, 0 * x, lb, ub, rhs, rhs, *matrix, continuous))
    start = highspy.HighsSolution()
    start.col_value, start.row_value, start.value_valid = x, rhs, True
    highs.crossover(start)

    # The other variables' costs are small but not zero, so the simplex method finishes.
    every = np.arange(x.size, dtype=np.int32)
    highs.changeColsCost(x.size, every, np.where(pressed, 0, cost))
    highs.run()
    is_optimal = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    if not is_optimal or (cost * (cost + highs.getSolution().col_dual) < 0)[pressed].any():
        # The face was guessed wrongly: some variable that was held must move.
        highs.changeColsBounds(x.size, every, lp["lb"], lp["ub"])
        highs.changeColsCost(x.size, every, cost)
        highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        raise RuntimeError(f"HiGHS ended as {highs.modelStatusToString(highs.getModelStatus())!r}")
    solution = highs.getSolution()
    return {"x": solution.col_value, "row_dual": solution.row_dual}


def _main() -> None:
    import io
    import os

    import numpy as np

    # Crossover prints its banner whatever the options say.
    answer = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    try:
        vertex = _find_vertex(dict(np.load(io.BytesIO(sys.stdin.buffer.read()))))
    except RuntimeError as error:
        sys.exit(str(error))
    with answer:
        np.savez(answer, **vertex)


if __name__ == "__main__":
    _main()

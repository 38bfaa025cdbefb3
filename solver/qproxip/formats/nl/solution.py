"""The .sol file with which a solver answers an NL file. AMPL reads it as text after either kind."""

import numpy as np

from qproxip._tools.backend import ToolAnswer
from qproxip.formats.nl.header import Header
from qproxip.result import Status

# AMPL's ranges of `solve_result_num`.
_FAILURE = 500
_CODES = {
    Status.solved: 0,
    Status.solved_inaccurate: 100,
    Status.primal_infeasible: 200,
    Status.dual_infeasible: 300,
    Status.max_iterations: 400,
    Status.time_limit: 401,
    Status.numerical_error: _FAILURE,
}
# With this as the second option, the header has a tolerance after its options.
_HAS_TOLERANCE = "3"
_REAL_SUFFIX_OF_VARIABLES = 4


def solution_text(message: str, header: Header, answer: ToolAnswer | None) -> str:
    """Without an answer, it reports a failure."""
    # A blank line would end the message.
    lines = [line for line in message.splitlines() if line.strip()]
    count = int(header.options[0])
    options = header.options[1 : count + 1]
    tolerance = header.options[count + 1 : count + 2] if options[1:2] == (_HAS_TOLERANCE,) else ()
    lines += ["", "Options", str(len(options) + 2 * len(tolerance)), *options]

    duals = answer.duals.tolist() if answer and answer.point else []
    x = answer.point.x.tolist() if answer and answer.point else []
    lines += map(str, (header.rows, len(duals), header.variables, len(x), *tolerance))
    lines += map(repr, duals + x)
    lines.append(f"objno 0 {_CODES[answer.status] if answer else _FAILURE}")
    if answer and answer.point and x:
        # AMPL and Pyomo read `rc`, and JuMP the other two.
        costs = answer.reduced_costs
        on_lower = np.where(answer.point.z_box < 0, costs, 0)
        for name, values in (
            ("rc", costs),
            ("lower_bound_duals", on_lower),
            ("upper_bound_duals", costs - on_lower),
        ):
            lines += [f"suffix {_REAL_SUFFIX_OF_VARIABLES} {len(x)} {len(name) + 1} 0 0", name]
            lines += (f"{j} {value!r}" for j, value in enumerate(values.tolist()))
    return "\n".join(lines) + "\n"

"""What training and the benchmarks read from a solver that has solved."""

from typing import Any

from qproxip.problem import reduced_data_of
from qproxip.result import Guess
from qproxip.solver import Solver, start_parts


def last_guess(solver: Solver) -> Guess | None:
    made = solver._native.guess()
    return None if made is None else Guess(*made)


def shared_seconds(solver: Solver) -> float:
    """In which its threads worked together."""
    return solver._native.shared_seconds


def reduced_variables(solver: Solver) -> int:
    return len(reduced_data_of(solver._native)["q"])


def policy_seconds(solver: Solver, start: Any) -> float:
    """Solves once more, with a clock on the policy."""
    solver._native.solve(solver._steering, "", start_parts(start), None, None, True, None)
    return solver._native.policy_seconds

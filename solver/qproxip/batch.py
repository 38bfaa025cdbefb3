"""Many problems at once. The core takes them in runs, and keeps its set-up within each."""

import copy
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from qproxip import _core
from qproxip._bridge.machine import usable_cores
from qproxip.errors import InvalidProblemError
from qproxip.policy import resolve
from qproxip.problem import PARTS, Problem, is_plain, named_parts, parts_of
from qproxip.result import Result
from qproxip.settings import make_settings
from qproxip.solver import Solver

# Runs are long enough to spare tiny problems the GIL, and many enough to keep every thread busy.
_LONGEST_RUN, _RUNS_PER_THREAD = 64, 8


def _copied(problem: Any) -> Any:
    """Its parts are copied, but not checked: a refusal must name the problem's position."""
    if not all(hasattr(problem, name) for name in PARTS):
        return problem
    parts = {name: copy.deepcopy(part) for name, part in named_parts(problem).items()}
    return replace(problem, **parts) if isinstance(problem, Problem) else Problem(**parts)


def solve_batch(
    problems: Iterable[Any], *, threads: int | None = None, **options: Any
) -> list[Result]:
    """Solves each `Problem` on one of `threads` threads (unset, one per core), in order.

    `options` are those of `Solver`. Bad data raises an error that names the problem's position.
    """
    from concurrent.futures import ThreadPoolExecutor

    workers = make_settings({"threads": usable_cores() if threads is None else threads})
    policy, verbose = resolve(options.pop("policy", "default")), options.pop("verbose", False)
    save_to = options.pop("save_to", None)
    settings, cancellation = make_settings(options), _core.Cancellation()
    # A generator may write its next problem into the arrays of the last.
    is_held = isinstance(problems, list | tuple)
    listed = list(problems if is_held else map(_copied, problems))
    length = min(len(listed) // (_RUNS_PER_THREAD * workers.threads) + 1, _LONGEST_RUN)
    has_sequel = settings.polish or settings.vertex or settings.log_file
    in_core = not (verbose or has_sequel or save_to or any(policy._names))

    def alone(position: int) -> Result:
        try:
            solver = Solver(
                listed[position], policy=policy, verbose=verbose, save_to=save_to, **options
            )
            return solver.solve(cancellation=cancellation)
        except (InvalidProblemError, MemoryError) as error:
            raise type(error)(f"problems[{position}]: {error}") from None

    def solve_run(first: int) -> list[Result]:
        parts = [
            parts_of(p) if in_core and type(p) is Problem and is_plain(p) else None
            for p in listed[first : first + length]
        ]
        # The core gives None for whatever it did not simply solve.
        found = _core.solve_run(parts, settings._native, policy._native, policy.name, cancellation)
        return [result or alone(position) for position, result in enumerate(found, first)]

    with ThreadPoolExecutor(workers.threads) as pool:
        try:
            return [r for run in pool.map(solve_run, range(0, len(listed), length)) for r in run]
        finally:
            cancellation.request()

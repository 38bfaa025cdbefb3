"""From a parsed problem to its answer. This runs on a worker thread, or in a job's worker."""

import time
from collections.abc import Callable
from typing import Any

from qproxip import InvalidProblemError, MemoryLimitError, Solver, _core
from qproxip.explanation import explain_within
from qproxip.formats.answers import explanation_to_json, result_to_json
from qproxip.formats.request import Request, parse_request, require_object
from qproxip_serving.limits import Limits
from qproxip_serving.policies import Choice
from qproxip_serving.refusals import too_large

Answer = dict[str, Any]


def parse_problem(document: Any, limits: Limits) -> Request:
    def check_size(name: str, size: int) -> None:
        if size > limits.max_dimension:
            raise too_large(f"the size of {name}", "max_dimension", limits.max_dimension)

    return parse_request(document, check_size)


def capped(settings: dict[str, Any], limits: Limits, seconds: float) -> dict[str, Any]:
    """A request may ask for less than the server allows, but not for more."""
    most = {"time_limit": seconds, "max_memory": limits.max_factor_bytes}
    if "threads" in settings:
        most["threads"] = limits.max_threads
    return settings | {
        name: limit if settings.get(name) is None else min(settings[name], limit)
        for name, limit in most.items()
    }


def answer(
    request: Request,
    choice: Choice,
    limits: Limits,
    seconds: float,
    cancellation: _core.Cancellation,
) -> Answer:
    settings, problem = capped(request.settings, limits, seconds), request.problem
    if problem.variable_names or problem.inequality_names or problem.equality_names:
        problem = problem.checked()
    started = time.perf_counter()
    try:
        solver = Solver(problem, policy=choice.policy, **settings)
        result = solver.solve(request.warm_start, cancellation=cancellation)
    except MemoryLimitError as error:
        raise MemoryLimitError(
            f"{error} (this server allows max_factor_bytes = {limits.max_factor_bytes})"
        ) from None
    elapsed = time.perf_counter() - started
    document = result_to_json(result)
    document["policy"] = {"name": choice.name, "version": choice.version}
    document["solve_seconds"] = elapsed
    if request.explain:
        left = max(settings["time_limit"] - elapsed, 0)
        found = explain_within(problem, result, left, settings["max_memory"], cancellation)
        document["explanation"] = explanation_to_json(found if result.certificate else None)
    return document


def batch_items(document: Any, limits: Limits) -> list[Any]:
    """A batch's problems, each with the batch's policy and settings unless it has its own."""
    require_object(document, "the batch", ("problems", "policy", "settings"))
    shared = {key: value for key, value in document.items() if key != "problems"}
    parse_request({"q": [], **shared})
    if not isinstance(items := document.get("problems"), list):
        raise InvalidProblemError("problems must be a list of problems")
    if len(items) > limits.max_batch:
        raise too_large("the number of problems", "max_batch", limits.max_batch)

    def merged(item: Any) -> Any:
        if not (shared and isinstance(item, dict)):
            return item
        own = {key: value for key, value in item.items() if value is not None}
        if isinstance(own.get("settings"), dict):
            own["settings"] = (shared.get("settings") or {}) | own["settings"]
        return item | shared | own

    return [merged(item) for item in items]


def countdown(seconds: float) -> Callable[[], float]:
    """The time left, in steps of a tenth of a second so that checked settings can be reused."""
    started = time.monotonic()
    return lambda: max(seconds - int(10 * (time.monotonic() - started)) / 10, 0)

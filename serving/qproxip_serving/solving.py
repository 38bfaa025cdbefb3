"""From an order to its answer. This runs on a worker thread, or in a job's worker."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from qproxip import Cancellation, MemoryLimitError, Problem
from qproxip._extension.hosting import Session
from qproxip.explanation import explain_within
from qproxip.formats.answers import explanation_to_json, result_to_json
from qproxip.named import by_name
from qproxip_serving.intake import Order
from qproxip_serving.limits import Limits
from qproxip_serving.policies import Choice

Answer = dict[str, Any]


def capped(
    settings: dict[str, Any], limits: Limits, seconds: float | None = None
) -> dict[str, Any]:
    """A request may ask for less than the server allows, but not for more."""
    most = {
        "time_limit": seconds or limits.max_solve_seconds,
        "max_memory": limits.max_factor_bytes,
    }
    if "threads" in settings:
        most["threads"] = limits.max_threads
    return settings | {
        name: limit if settings.get(name) is None else min(settings[name], limit)
        for name, limit in most.items()
    }


def session_for(order: Order, limits: Limits, last: Session | None = None) -> Session:
    """`last` is used again if it can be."""
    problem, settings = order.request.problem, capped(order.request.settings, limits)
    if problem.variable_names or problem.inequality_names or problem.equality_names:
        problem = problem.checked()
    if last and last.settings == settings and last.reload(problem):
        return last
    return Session(problem, settings)


def answer(
    order: Order,
    session: Session,
    choice: Choice,
    seconds: float,
    cancellation: Cancellation,
    described: Problem | None = None,
) -> Answer:
    """`described` has the names and the sense, if the order's own problem does not."""
    request, started = order.request, time.perf_counter()
    seconds, memory = min(seconds, session.settings["time_limit"]), session.settings["max_memory"]
    try:
        result = session.solve_with(choice.policy, request.warm_start, seconds, cancellation)
    except MemoryLimitError as error:
        if "max_memory" not in str(error):
            raise
        raise MemoryLimitError(f"{error} (this server's max_factor_bytes caps it)") from None
    elapsed = time.perf_counter() - started
    document = result_to_json(result)
    document["policy"] = {"name": choice.name, "version": choice.version}
    document["solve_seconds"] = elapsed
    if not (request.explain or order.named):
        return document
    problem = replace(described, **session.parts()) if described else request.problem
    if request.explain:
        found = explain_within(problem, result, max(seconds - elapsed, 0), memory, cancellation)
        document["explanation"] = explanation_to_json(found if result.certificate else None)
    if order.named:
        document["solution"] = by_name(problem, result).to_dict()
    return document


def countdown(seconds: float) -> Callable[[], float]:
    deadline = time.monotonic() + seconds
    return lambda: max(deadline - time.monotonic(), 0)

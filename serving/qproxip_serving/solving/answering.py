"""From an order to its answer. This runs on a worker thread, or in a job's worker."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from qproxip import Cancellation, Problem
from qproxip._extension.hosting import Listener, Session
from qproxip.errors import FactorLimitError
from qproxip.explanation import explain_within, explanation_to_json
from qproxip.formats.answers import result_to_json
from qproxip.named import by_name
from qproxip_serving.api.budget import expect
from qproxip_serving.api.intake import Order
from qproxip_serving.solving.caps import Caps, acted, is_cut, ran_out_of_time
from qproxip_serving.solving.choice import Choice

Answer = dict[str, Any]
# The solution by name holds a tuple and a dictionary for each variable and row.
NAMED_BYTES_PER_LINE = 700


class Terms(NamedTuple):
    """What a solve is held to. `seconds` are what is left of the cap on time."""

    caps: Caps
    seconds: float
    cancellation: Cancellation
    listener: Listener | None = None


def session_with(order: Order, settings: dict[str, Any], last: Session | None = None) -> Session:
    """`last` is used again if it can be."""
    problem = order.request.problem
    if problem.variable_names or problem.inequality_names or problem.equality_names:
        problem = problem.checked()
    if last and last.settings == settings and last.reload(problem):
        return last
    return Session(problem, settings)


def answer(
    order: Order, session: Session, choice: Choice, terms: Terms, described: Problem | None = None
) -> Answer:
    """`described` has the names and the sense, if the order's own problem does not."""
    request, started = order.request, time.perf_counter()
    asked, cancellation = request.settings, terms.cancellation
    seconds = min(terms.seconds, session.settings["time_limit"])
    try:
        result = session.solve_with(
            choice.policy, request.warm_start, seconds, cancellation, terms.listener
        )
    except FactorLimitError as error:
        if not is_cut("max_memory", asked, terms.caps):
            raise
        raise FactorLimitError(f"{error} ({terms.caps['max_memory']} caps it)") from None
    elapsed = time.perf_counter() - started
    document = result_to_json(result)
    document["policy"] = {"name": choice.name, "version": choice.version}
    document["solve_seconds"] = elapsed
    time_ran_out = ran_out_of_time(result, asked, elapsed >= seconds)
    if limited_by := acted(asked, terms.caps, time_ran_out and not cancellation.requested):
        document["limited_by"] = limited_by
        document["warnings"] += limited_by.values()
    if not (request.explain or order.named):
        return document
    problem = replace(described, **session.parts()) if described else request.problem
    if request.explain:
        left, memory = max(seconds - elapsed, 0), session.settings.get("max_memory")
        found = explain_within(problem, result, left, memory, cancellation)
        document["explanation"] = explanation_to_json(found if result.certificate else None)
    if order.named:
        expect("names", NAMED_BYTES_PER_LINE * (result.x.size + result.y.size + result.z.size))
        document["solution"] = by_name(problem, result).to_dict()
    return document


def countdown(seconds: float) -> Callable[[], float]:
    deadline = time.monotonic() + seconds
    return lambda: max(deadline - time.monotonic(), 0)

"""The server's limits on a solve's settings. An answer names each one that acted."""

from typing import Any, NamedTuple

from qproxip import Result, Status
from qproxip_services.limits import Limits


class Cap(NamedTuple):
    limit: str  # its name in `Limits`
    value: float

    def __str__(self) -> str:
        return f"this server's limit {self.limit} = {self.value:.12g}"


# By the name of the setting.
Caps = dict[str, Cap]


def of_requests(limits: Limits) -> Caps:
    return {
        "time_limit": Cap("max_solve_seconds", limits.max_solve_seconds),
        "max_memory": Cap("max_factor_bytes", limits.max_factor_bytes),
        "threads": Cap("max_threads", limits.max_threads),
    }


def of_jobs(limits: Limits, cores: int) -> Caps:
    return {
        "time_limit": Cap("max_job_seconds", limits.max_job_seconds),
        "threads": Cap("job_cores", cores),
    }


def is_cut(setting: str, asked: dict[str, Any], caps: Caps) -> bool:
    """Left out, `threads` is one, and the other two have no limit."""
    if setting not in caps:
        return False
    if asked.get(setting) is None:
        return setting != "threads"
    return bool(asked[setting] > caps[setting].value)


def capped(asked: dict[str, Any], caps: Caps) -> dict[str, Any]:
    """A request may ask for less than the server allows, but not for more."""
    return asked | {name: cap.value for name, cap in caps.items() if is_cut(name, asked, caps)}


def ran_out_of_time(result: Result, asked: dict[str, Any], is_time_up: bool) -> bool:
    """The status does not show it where time ran out in what follows the steps."""
    had_more_to_do = result.status is not Status.solved or bool(asked.get("vertex"))
    return result.status is Status.time_limit or (is_time_up and had_more_to_do)


def acted(asked: dict[str, Any], caps: Caps, time_ran_out: bool) -> dict[str, str]:
    """A warning for each limit that changed this solve, by the limit's name."""
    warnings = {}
    if time_ran_out and is_cut("time_limit", asked, caps):
        cap = caps["time_limit"]
        warnings[cap.limit] = f"{cap} ended the solve before it was finished"
    if is_cut("threads", asked, caps):
        cap = caps["threads"]
        warnings[cap.limit] = f"{cap} cut the {asked['threads']:.0f} threads that were asked for"
    return warnings

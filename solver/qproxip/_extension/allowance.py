"""Holds a server's solves to their share of the memory."""

from collections.abc import Callable

from qproxip import _core
from qproxip._bridge import machine
from qproxip._bridge.machine import usable_cores
from qproxip._reporting.units import size_text

__all__ = [
    "Allowance",
    "ask_before_growing",
    "free_memory",
    "guess_memory",
    "size_text",
    "usable_cores",
]


def guess_memory(variables: int, rows: int, entries: int) -> float:
    """The bytes that a solve adds, if its factor fills in as much as a planning model's."""
    return _core.guess_memory(variables, rows, entries)


def free_memory() -> float:
    """Under the tightest of this process's limits."""
    room = machine.tightest()
    return room.limit - room.used


def ask_before_growing(refusal: Callable[[float], str]) -> None:
    """Each solve of this process then also needs the leave of `refusal`, for so many more bytes."""

    def gauge(next_bytes: float, all_bytes: float, is_guess: bool, threads: int) -> str:
        return machine.refusal(next_bytes, all_bytes, is_guess, threads) or refusal(next_bytes)

    _core.set_memory_gauge(gauge)


class Allowance:
    """Once made, it refuses any solve that would take this process beyond `limit` bytes.

    After such a refusal, `wanted` is a limit that would have been enough. Where other processes
    have taken some of those bytes, it calls `wait`, until they are back or that returns false.
    """

    def __init__(self, limit: float, source: str, wait: Callable[[], bool]) -> None:
        self._limit = limit
        self._source = source
        self._wait = wait
        self.wanted: float | None = None
        _core.set_memory_gauge(self._refusal)

    def _refusal(self, next_bytes: float, all_bytes: float, is_guess: bool, threads: int) -> str:
        def is_crowded() -> bool:
            room = machine.tightest()
            return room.is_shared and machine.needed(room.used, next_bytes) > room.limit

        used = machine.resident_bytes()
        if machine.needed(used, next_bytes) > self._limit:
            self.wanted = machine.enough(used, all_bytes)
        else:
            while is_crowded() and self._wait():
                pass
        own = machine.Room(self._source, self._limit, used)
        return machine.refusal(next_bytes, all_bytes, is_guess, threads, own)

"""Holds the solves of a process that exists for one job to that job's share of the memory."""

from qproxip import _core
from qproxip._bridge import machine


def guess_memory(variables: int, rows: int, entries: int) -> float:
    """The bytes that a solve adds, if its factor fills in as much as a planning model's."""
    return _core.guess_memory(variables, rows, entries)


def free_memory() -> float:
    """Under the tightest of this process's limits."""
    return min(room.limit - room.used for room in machine.rooms())


class Allowance:
    """Once made, it refuses any solve that would take this process beyond `limit` bytes.

    After such a refusal, `wanted` is a limit that would have been enough.
    """

    def __init__(self, limit: float, source: str) -> None:
        self._limit = limit
        self._source = source
        self.wanted: float | None = None
        _core.set_memory_gauge(self._refusal)

    def _refusal(self, next_bytes: float, all_bytes: float, is_guess: bool) -> str:
        used = machine.resident_bytes()
        if machine.needed(used, next_bytes) > self._limit:
            self.wanted = machine.enough(used, all_bytes)
        own = machine.Room(self._source, self._limit, used)
        return machine.refusal(next_bytes, all_bytes, is_guess, own)

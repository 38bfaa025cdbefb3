"""The memory that one process's requests share. Each says what it expects before it takes it."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from qproxip import MemoryLimitError
from qproxip._extension.allowance import ask_before_growing, free_memory
from qproxip_serving.api.refusals import Refusal, too_large

# Less than this is not counted, so that a small request pays nothing for the budget.
_LEAST_COUNTED_BYTES = 1 << 19
# Asking the system takes a fifth of a millisecond, which only a request of this size can spare.
_LEAST_ASKED_BYTES = 8e6

_current: ContextVar["Claim | None"] = ContextVar("claim", default=None)


class Budget:
    def __init__(self, total: float) -> None:
        self.total, self.claimed = total, 0.0
        self.lock = threading.Lock()
        ask_before_growing(_refusal_of_solve)


class Claim:
    """One request's part of the budget, by what it is for."""

    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self._parts: dict[str, float] = {}
        self.refusal: Refusal | None = None  # of its solve, which the core words as its own error

    def expect(self, part: str, size: float) -> None:
        """Replaces what was expected for that part."""
        if size < _LEAST_COUNTED_BYTES and part not in self._parts:
            return
        budget, growth = self._budget, size - self._parts.get(part, 0)
        with budget.lock:
            if sum(self._parts.values()) + growth > budget.total:
                raise too_large("the memory that it needs", "request_memory_bytes", budget.total)
            if budget.claimed + growth > budget.total:
                detail = f"other requests hold the most of request_memory_bytes = {budget.total}"
                raise Refusal(429, "memory_busy", detail)
            budget.claimed += growth
            self._parts[part] = size

    def release(self) -> None:
        if self._parts:
            with self._budget.lock:
                self._budget.claimed -= sum(self._parts.values())
                self._parts.clear()

    @contextmanager
    def working(self) -> Iterator[None]:
        """Within the block, `expect` and the solver's guard speak for this claim."""
        token = _current.set(self)
        try:
            yield
        except MemoryLimitError as error:
            if self.refusal and str(self.refusal) == str(error):
                raise self.refusal from None
            raise
        finally:
            _current.reset(token)
            self.release()


def expect(part: str, size: float) -> None:
    """For the request that this thread works on, if there is one."""
    if (claim := _current.get()) is None:
        return
    claim.expect(part, size)
    # A parser may end the process where it finds no memory.
    if size > _LEAST_ASKED_BYTES and size > free_memory():
        raise MemoryLimitError(f"this server does not have the {size:.0f} bytes free that it needs")


def _refusal_of_solve(size: float) -> str:
    if (claim := _current.get()) is None:
        return ""
    try:
        claim.expect("solve", size)
    except Refusal as refusal:
        claim.refusal = refusal
        return str(refusal)
    return ""

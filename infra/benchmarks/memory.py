"""Runs a measurement in a process of its own, and measures its memory. This needs Linux."""

import ctypes
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from qproxip_services.processes import Child

T = TypeVar("T")


def alone(function: Callable[[], T]) -> T:
    """In a new interpreter. A fork would inherit a heap that earlier models have shaped."""
    return Child(function, "benchmark").result()


def megabytes(field: str) -> float:
    status = Path("/proc/self/status").read_text()
    return int(status.partition(f"{field}:")[2].split()[0]) * 1024 / 1e6


def with_memory(work: Callable[[], T]) -> tuple[T, float]:
    """Also gives the megabytes by which the work raises the process's peak."""
    # Heap that was freed earlier would hold a small model without showing as growth.
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")  # forgets the peak so far
    before = megabytes("VmRSS")
    outcome = work()
    return outcome, megabytes("VmHWM") - before

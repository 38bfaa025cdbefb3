"""Runs a command's solve so that a person can see that it is alive, and can stop it."""

import math
import shutil
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait

from qproxip import _core
from qproxip.result import Result

# The line is redrawn this often. A quicker solve never shows it.
_REDRAW_SECONDS = 0.25
_ERASE_LINE = "\r\x1b[K"


def watch(solve: Callable[[_core.Cancellation], Result], show: bool) -> tuple[Result, bool]:
    """Gives the result, and whether Ctrl-C cut it short. `show` keeps a line on standard error.

    The solve runs on another thread, so the clock goes on through a long factorisation.
    """
    monitor, started = _core.Monitor(), time.monotonic()
    drawn = False
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(solve, monitor)
        while not running.done():
            try:
                if wait([running], _REDRAW_SECONDS).not_done and show:
                    drawn = True
                    _draw(_describe(monitor, time.monotonic() - started))
            except KeyboardInterrupt:
                monitor.request()
    if drawn:
        _draw("")
    return running.result(), monitor.requested


def _describe(monitor: _core.Monitor, seconds: float) -> str:
    parts = ["stopping" if monitor.requested else monitor.phase]
    if math.isfinite(monitor.gap):
        parts += [f"step {monitor.step}", f"gap {monitor.gap:.1e}"]
    return ", ".join([*parts, f"{seconds:.1f} s"])


def _draw(text: str) -> None:
    # A line that wraps could not be erased.
    sys.stderr.write(_ERASE_LINE + text[: shutil.get_terminal_size().columns - 1])
    sys.stderr.flush()

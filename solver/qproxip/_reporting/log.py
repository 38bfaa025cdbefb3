"""The log of one solve, on standard output, in a file, or both."""

import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Self, TextIO

from qproxip import _core
from qproxip._bridge.machine import resident_bytes
from qproxip._reporting.units import seconds_text, size_text
from qproxip.errors import InvalidProblemError
from qproxip.result import Result
from qproxip.settings import Settings

Listener = Callable[[str], None]
# In the order of the core's `describe`.
_RANGES = ("matrix", "cost", "quadratic cost", "right-hand sides", "bounds")
_TITLES = (
    f"{'step':>5} {'seconds':>9} {'objective':>16} {'primal res':>10} {'dual res':>10} "
    f"{'gap':>10} {'mu':>10} {'primal step':>11} {'dual step':>9}"
)


def print_line(line: str) -> None:
    print(line, flush=True)


@cache
def _version() -> str:
    return version("qproxip")


def _sizes(variables: int, rows: int, entries: int) -> str:
    return f"{variables:,} variables, {rows:,} rows, {entries:,} non-zeros"


class Log:
    """The core calls `model`, `factor` and `step`.

    `sign` and `constant` turn the core's objective into the caller's. A listener gets each line.
    """

    def __init__(
        self, listener: Listener | None, path: str | None, sign: float, constant: float
    ) -> None:
        self._listener = listener
        self._sign = sign
        self._constant = constant
        self._started = time.perf_counter()
        self._phase: str | None = None
        self._step: int | None = None
        self._failure: str | None = None
        self._file: TextIO | None = None
        if path is None:
            return
        try:
            self._file = Path(path).open("a", encoding="utf-8", errors="backslashreplace")  # noqa: SIM115
        except OSError as error:
            raise InvalidProblemError(f"log_file {path!r}: {error.strerror}") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if error is not None:
            self._write_to_file(f"stopped by {type(error).__name__}: {error}")
        self._close()

    def begin(self, native: _core.Solver, policy: str, settings: Settings) -> None:
        variables, rows, entries, ranges = native.describe()
        threads = "1 thread" if settings.threads == 1 else f"{settings.threads} threads"
        tolerances = f"eps_abs {settings.eps_abs:g}, eps_rel {settings.eps_rel:g}"
        self.write(f"QProxIP {_version()}, policy {policy}, {threads}, {tolerances}")
        self._entry("problem", _sizes(variables, rows, entries))
        for name, (smallest, largest) in zip(_RANGES, ranges, strict=True):
            if largest:
                self._entry(f"  {name}", f"{smallest:.0e} to {largest:.0e}")

    def model(self, variables: int, rows: int, entries: int) -> None:
        self._entry("reduced", f"{_sizes(variables, rows, entries)}, {self._when()}")

    def factor(self, kind: str, numbers: float, size: float, to_come: float) -> None:
        self._entry("factor", f"{kind}, {numbers:,.0f} numbers, {size_text(size)}, {self._when()}")
        self._entry("expected memory", f"{size_text(resident_bytes() + to_come)} for the process")

    def step(self, phase: str, step: int, objective: float, *figures: float) -> None:
        """The figures are the two residuals, the gap, mu, and the two step lengths."""
        if self._phase is None:
            self.write(_TITLES)
        elif phase != self._phase:
            self.write(f"{phase}:")
        elif step == self._step:
            return
        self._phase = phase
        self._step = step
        *residuals, primal, dual = figures
        cells = [f"{step:5}", f"{self._elapsed():9.2f}"]
        cells.append(f"{self._sign * objective + self._constant:16.8e}")
        cells += [f"{residual:10.2e}" for residual in residuals]
        if primal or dual:
            cells += [f"{primal:11.3g}", f"{dual:9.3g}"]
        self.write(" ".join(cells))

    def end(self, result: Result) -> None:
        """Adds a warning to the result if the file could not be written."""
        for warning in result.warnings:
            self._entry("warning", warning)
        self._entry("status", f"{result.status}, in {result.iterations} steps")
        self._entry("objective", f"{result.objective:.10g}")
        self._entry("time", seconds_text(sum(result.times)))
        for phase, seconds in result.times._asdict().items():
            if seconds:
                self._entry(f"  {phase.replace('_', ' ')}", seconds_text(seconds))
        if self._failure:
            result.warnings.append(f"the log_file is incomplete: {self._failure}")

    def write(self, line: str) -> None:
        if self._listener:
            self._listener(line)
        self._write_to_file(line)

    def _entry(self, label: str, text: str) -> None:
        self.write(f"{label:<19}{text}")

    def _elapsed(self) -> float:
        return time.perf_counter() - self._started

    def _when(self) -> str:
        return f"at {seconds_text(self._elapsed())}"

    def _write_to_file(self, line: str) -> None:
        """A full disk must not end a solve of hours."""
        if self._file is None:
            return
        try:
            print(line, file=self._file, flush=True)
        except OSError as error:
            self._failure = error.strerror
            self._close()

    def _close(self) -> None:
        if self._file is not None:
            with suppress(OSError):
                self._file.close()
        self._file = None

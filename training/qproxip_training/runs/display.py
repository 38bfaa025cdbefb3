"""A training run at the terminal: its progress bar, and Ctrl-C."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

from qproxip_training.config import NO_LIMIT, TrainingConfig
from qproxip_training.runs.checkpoint import Progress


class Bar:
    """Counts a run's seconds if it has no limit on its steps, and otherwise its steps."""

    def __init__(self, config: TrainingConfig, progress: Progress) -> None:
        self._progress, self._by_time = progress, config.steps == NO_LIMIT
        self._total = round(60 * config.minutes) if self._by_time else config.steps
        layout = "{l_bar}{bar}| {n_fmt}/{total_fmt} s{postfix}" if self._by_time else None
        self._bar = tqdm(
            total=self._total, initial=self._done(), unit="step", bar_format=layout, mininterval=1
        )

    def _done(self) -> int:
        done = round(self._progress.seconds) if self._by_time else self._progress.steps
        return min(done, self._total)

    def show(self, stage: str, work: float | None) -> None:
        """`work` is over that of the policy that the run is to beat."""
        note = f"{self._progress.episodes} episodes"
        if work is not None:
            note += f", work {work:.3f}"
        self._bar.set_description(stage, refresh=False)
        self._bar.set_postfix_str(note, refresh=False)
        self._bar.update(self._done() - self._bar.n)

    def close(self) -> None:
        self._bar.close()


@contextmanager
def deferred_interrupt() -> Iterator[Callable[[], bool]]:
    """Notes Ctrl-C and SIGTERM, so that the batch in hand is saved. A second one stops at once."""
    seen: list[int] = []

    def note(number: int, _: object) -> None:
        if seen:
            raise KeyboardInterrupt
        seen.append(number)
        tqdm.write("stopping after this batch")

    previous = {number: signal.signal(number, note) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield lambda: bool(seen)
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)

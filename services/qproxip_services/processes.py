"""Child processes that end with their parent, however that ends: each watches its input close.

Run as a module, this is the `qproxip` command with that behaviour, or after `--`, any command.
"""

import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

# A child that keeps dying is not started again faster than this.
_RESTART_SECONDS = 0.2
# One that is told to end is killed after this long. That leaves PPO time to close its run.
_TIDYING_SECONDS = 30


def module_command(module: str, *arguments: str) -> list[str]:
    """Without -P, a file in the working folder would be imported in place of a library."""
    return [sys.executable, "-P", "-m", module, *arguments]


class Supervised:
    """Runs a command, and starts it again whenever it ends."""

    def __init__(self, command: Sequence[str], pause: float = _RESTART_SECONDS) -> None:
        self.command, self.pause, self.stopped = command, pause, threading.Event()
        self.thread = threading.Thread(target=self._supervise, daemon=True)
        self.thread.start()

    def _supervise(self) -> None:
        while not self.stopped.is_set():
            with subprocess.Popen(self.command, stdin=subprocess.PIPE) as child:
                while not self.stopped.wait(self.pause) and child.poll() is None:
                    pass

    def stop(self) -> None:
        self.stopped.set()
        self.thread.join(5)


def when_input_closes(action: Callable[[], object]) -> None:
    def watch() -> None:
        while os.read(0, 1):
            pass
        action()

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def tethered() -> Iterator[None]:
    """SIGTERM, or the end of this process's input, interrupts the block so that it can tidy up.

    The process gets a group of its own, so that whatever it has started ends with it.
    """

    def interrupt(*_: object) -> None:
        raise KeyboardInterrupt

    def end() -> None:
        # Python drops an interrupt that arrives in a finaliser, and a library may swallow one.
        for _ in range(2):
            os.kill(os.getpid(), signal.SIGTERM)
            time.sleep(_TIDYING_SECONDS / 2)
        os.killpg(0, signal.SIGKILL)

    if os.getpgrp() != os.getpid():
        os.setpgid(0, 0)
    signal.signal(signal.SIGTERM, interrupt)
    when_input_closes(end)
    try:
        yield
    except KeyboardInterrupt:
        os.killpg(0, signal.SIGKILL)


def _run_other(command: Sequence[str]) -> None:
    with subprocess.Popen(command, stdin=subprocess.DEVNULL) as child:
        try:
            sys.exit(child.wait())
        except KeyboardInterrupt:
            child.terminate()
            child.wait()
            raise


if __name__ == "__main__":
    with tethered():
        if sys.argv[1] == "--":
            _run_other(sys.argv[2:])
        from qproxip.cli import main

        main()

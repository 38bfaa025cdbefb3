"""Child processes that end with their parent, however that ends: each watches its input close.

Run as a module, this is the `qproxip` command with that behaviour.
"""

import os
import signal
import subprocess
import threading
from collections.abc import Callable, Sequence

# A child that keeps dying is not started again faster than this.
_RESTART_SECONDS = 0.2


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


if __name__ == "__main__":
    from qproxip.cli import main

    # In a group of its own, so that the Ray that it may start ends with it.
    os.setpgid(0, 0)
    when_input_closes(lambda: os.killpg(0, signal.SIGKILL))
    main()

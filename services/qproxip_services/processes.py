"""The one way to run a child process. A child ends with its parent, however that ends.

Each child has a line to its parent, which brings its call and takes back what that returns.
"""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from multiprocessing import connection
from multiprocessing.connection import Connection
from typing import IO, Any, Generic, TypeVar

T = TypeVar("T")
# A child that keeps dying is not started again faster than this.
_RESTART_SECONDS = 0.2
# One that is told to end is killed after this long. That leaves PPO time to close its run.
_TIDYING_SECONDS = 30
# With the usual size, a fork's thread would take over the stack and the id of one of its parent's,
# which a library such as HiGHS still takes for its own.
_WATCHERS_STACK_BYTES = 1 << 18


class ChildError(Exception):
    """A child gave no result. The message is `timeout`, `crashed`, or what it raised."""


def module_command(module: str, *arguments: str) -> list[str]:
    """Without -P, a file in the working folder would be imported in place of a library."""
    return [sys.executable, "-P", "-m", module, *arguments]


class Child(Generic[T]):
    """Makes a call in a new interpreter, which `ps` shows with this title.

    With no title it is a fork, which starts at once and takes any closure, but is safe only in a
    parent with no other busy thread. `files` are descriptors that the call uses.
    """

    def __init__(
        self,
        call: Callable[[], T],
        title: str = "",
        output: IO[bytes] | None = None,
        files: Sequence[int] = (),
    ) -> None:
        self._line, theirs = multiprocessing.Pipe()
        self._process: Any
        self.exit_code: Callable[[], int | None]
        with theirs:
            if not title:
                forked = multiprocessing.get_context("fork").Process(
                    target=_attend, args=(theirs, call, self._line)
                )
                forked.start()
                self._process, self.exit_code = forked, lambda: forked.exitcode
                self._join: Callable[[], object] = forked.join
                return
            self._process = subprocess.Popen(
                module_command(__name__, str(theirs.fileno()), title),
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                pass_fds=[theirs.fileno(), *files],
            )
            self.exit_code, self._join = self._process.poll, self._process.wait
        with suppress(ConnectionError):  # it died at once, which `result` reports
            self._line.send(sys.path)
            self._line.send(call)

    def result(self, seconds: float | None = None) -> T:
        """Waits for it, and then ends the child."""
        try:
            if not self._line.poll(seconds):
                raise ChildError("timeout")
            value: T = self._line.recv()
        except (EOFError, ConnectionError):
            raise ChildError("crashed") from None
        finally:
            self.kill()
            self.stop()
        if isinstance(value, ChildError):
            raise value
        return value

    def kill(self) -> None:
        self._process.kill()

    def stop(self) -> None:
        """Asks it to end, and waits until it has."""
        self._line.close()
        self._join()

    def fileno(self) -> int:
        return self._line.fileno()


def wait_for_any(children: Sequence[Child[Any]], seconds: float) -> list[Child[Any]]:
    """Those whose calls have ended."""
    ready = connection.wait([child.fileno() for child in children], seconds)
    return [child for child in children if child.fileno() in ready]


class Supervised:
    """Runs a child, and starts it again whenever it ends."""

    def __init__(
        self, call: Callable[[], object], title: str, pause: float = _RESTART_SECONDS
    ) -> None:
        self._start, self._pause = partial(Child, call, title), pause
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._supervise, daemon=True)
        self._thread.start()

    def _supervise(self) -> None:
        while not self._stopped.is_set():
            child = self._start()
            while not self._stopped.wait(self._pause) and child.exit_code() is None:
                pass
            child.stop()

    def stop(self) -> None:
        self._stopped.set()
        self._thread.join(5)


def _end_with_parent(line: Connection) -> None:
    with suppress(EOFError, OSError):
        line.recv_bytes()
    # Python drops an interrupt that arrives in a finaliser, and a library may swallow one.
    for _ in range(2):
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(_TIDYING_SECONDS / 2)
    os.kill(0 if os.getpgrp() == os.getpid() else os.getpid(), signal.SIGKILL)


def _attend(line: Connection, call: Callable[[], object], parents_end: Connection | None) -> None:
    if parents_end:
        parents_end.close()
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    usual = threading.stack_size(_WATCHERS_STACK_BYTES)
    threading.Thread(target=_end_with_parent, args=(line,), daemon=True).start()
    threading.stack_size(usual)
    try:
        outcome = call()
    except Exception as error:
        with suppress(ConnectionError):
            line.send(ChildError(f"raised {error!r:.300}"))
        raise
    with suppress(ConnectionError):
        line.send(outcome)


@contextmanager
def tidily() -> Iterator[None]:
    """For a child: being told to end interrupts the block, so that it can tidy up.

    The child gets a group of its own. So Ctrl-C reaches its parent alone, and whatever it has
    started ends with it.
    """
    os.setpgid(0, 0)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    except KeyboardInterrupt:
        os.killpg(0, signal.SIGKILL)


def run_command(*arguments: str) -> None:
    """For a child: one of `qproxip`'s commands, by its name."""
    from qproxip.cli import main

    sys.argv[1:] = arguments
    with tidily():
        main()


def run_program(command: Sequence[str], environment: dict[str, str]) -> None:
    """For a child: any other program."""
    with tidily(), subprocess.Popen(command, env=os.environ | environment) as program:
        try:
            program.wait()
        finally:
            program.terminate()
            program.wait()


if __name__ == "__main__":
    # By its own name, the module is the one that the parent's calls and errors refer to.
    from qproxip_services import processes

    os.set_inheritable(descriptor := int(sys.argv[1]), False)
    own_end: Connection = Connection(descriptor)
    sys.path[:] = own_end.recv()
    processes._attend(own_end, own_end.recv(), None)

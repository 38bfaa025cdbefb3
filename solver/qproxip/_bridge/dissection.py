"""Nested dissection by METIS, which the core asks for when a factor is very expensive.

METIS installs signal handlers, leaves them by longjmp and holds the GIL, so it gets a process of
its own. This file is also that process's program, and imports nothing of QProxIP.
"""

import sys
from array import array
from collections.abc import Callable

_POLL_SECONDS = 0.02


def order(starts: bytes, neighbours: bytes, expired: Callable[[], bool]) -> list[int]:
    """Takes a graph's adjacency lists as C ints. Gives nothing if stopped, or if METIS fails."""
    import os
    import subprocess
    import tempfile
    from contextlib import suppress

    command = [sys.executable, "-I", "-S", __file__, str(len(starts)), *map(os.fspath, sys.path)]
    with suppress(OSError), tempfile.TemporaryFile() as graph:
        graph.write(starts + neighbours)
        graph.seek(0)
        # In a session of its own, so that Ctrl-C reaches this process alone.
        with subprocess.Popen(
            command,
            stdin=graph,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        ) as child:
            try:
                while not expired():
                    with suppress(subprocess.TimeoutExpired):
                        written = child.communicate(timeout=_POLL_SECONDS)[0]
                        return array("i", written).tolist() if child.returncode == 0 else []
            finally:
                child.kill()
    return []


def _main(split: int, path: list[str]) -> None:
    sys.path[:] = path
    import pymetis

    data = sys.stdin.buffer.read()
    graph = pymetis.CSRAdjacency(*(array("i", p).tolist() for p in (data[:split], data[split:])))
    sys.stdout.buffer.write(array("i", pymetis.nested_dissection(graph)[0]))


if __name__ == "__main__":
    _main(int(sys.argv[1]), sys.argv[2:])

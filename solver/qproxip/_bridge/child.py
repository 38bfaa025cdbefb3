"""Runs a library that cannot be interrupted, or that alters its whole process, in a child."""

import os
import re
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

_POLL_SECONDS = 0.02


class ChildError(Exception):
    """The child could not start, failed or was stopped. The message says which."""


def _interpreter() -> str:
    """In a frozen or an embedding application, `sys.executable` would start that application."""
    path = sys.executable or ""
    is_python = re.match("python|pypy|platform-python", Path(path).name, re.IGNORECASE)
    if getattr(sys, "frozen", False) or not is_python:
        raise ChildError("this application has no Python interpreter to run it in")
    return path


def run_child(program: str, data: bytes, expired: Callable[[], bool]) -> bytes:
    """What `program`, a file in this folder, writes for this input. It imports from our path."""
    launcher, file = (Path(__file__).with_name(name) for name in ("child_main.py", program))
    arguments = [str(os.getpid()), str(file), *map(os.fspath, sys.path)]
    command = [_interpreter(), "-I", "-S", str(launcher), *arguments]
    try:
        with tempfile.TemporaryFile() as source:
            source.write(data)
            source.seek(0)
            # In a session of its own, so that Ctrl-C reaches this process alone.
            with subprocess.Popen(
                command,
                stdin=source,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                start_new_session=True,
                # NumPy would start a thread for each core, which nothing here uses.
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            ) as child:
                try:
                    return _output_of(child, expired)
                finally:
                    child.kill()
    except OSError as error:
        raise ChildError(f"no process could be started ({error})") from None


def _output_of(child: "subprocess.Popen[bytes]", expired: Callable[[], bool]) -> bytes:
    while not expired():
        with suppress(subprocess.TimeoutExpired):
            output, complaint = child.communicate(timeout=_POLL_SECONDS)
            if child.returncode == 0:
                return output
            if child.returncode < 0:
                raise ChildError(f"its process was ended ({signal.strsignal(-child.returncode)})")
            lines = complaint.decode(errors="replace").splitlines()
            raise ChildError(lines[-1] if lines else f"its process ended with {child.returncode}")
    raise ChildError("time ran out")

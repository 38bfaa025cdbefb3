"""What a child process runs first: `child_main.py PARENT_ID PROGRAM PATH...`.

It imports nothing of QProxIP, which would take longer than most of the programs do.
"""

import ctypes
import os
import runpy
import signal
import sys

_PR_SET_PDEATHSIG = 1


def _end_with(parent: int) -> None:
    """A parent that is killed cannot stop its child, which might then compute for hours.

    A watching thread would not do, since the libraries hold the GIL. Only Linux offers this.
    """
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
        if os.getppid() != parent:
            sys.exit("its parent has ended")


if __name__ == "__main__":
    _, parent, program, *path = sys.argv
    _end_with(int(parent))
    sys.path[:] = path
    runpy.run_path(program, run_name="__main__")

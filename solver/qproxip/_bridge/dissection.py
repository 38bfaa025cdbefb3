"""Nested dissection by METIS, which the core asks for when a factor is very expensive.

METIS installs signal handlers, leaves them by longjmp and holds the GIL, so it gets a process of
its own. This file is also that process's program, which imports nothing of QProxIP.
"""

import sys
from array import array
from collections.abc import Callable


def order(starts: bytes, neighbours: bytes, expired: Callable[[], bool]) -> tuple[list[int], str]:
    """Takes a graph's adjacency lists as C ints. Gives an order, or else none and a warning."""
    from qproxip._bridge.child import ChildError, run_child

    count = array("i", [len(starts) // array("i").itemsize]).tobytes()
    try:
        found = run_child("dissection.py", count + starts + neighbours, expired)
    except ChildError as error:
        return [], f"the steps may be several times slower, since METIS gave no ordering: {error}"
    return array("i", found).tolist(), ""


def _main() -> None:
    import pymetis

    # In METIS's own 64 bits, the lists need no copy.
    numbers = array("q", array("i", sys.stdin.buffer.read()))
    end_of_starts = 1 + numbers[0]
    graph = pymetis.CSRAdjacency(numbers[1:end_of_starts], numbers[end_of_starts:])
    sys.stdout.buffer.write(array("i", pymetis.nested_dissection(graph)[0]))


if __name__ == "__main__":
    _main()

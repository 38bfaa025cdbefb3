"""Nested dissection by METIS, which the core asks for when a factor is very expensive."""

import threading

import numpy as np

# METIS keeps one random state for the process, and its answers must be repeatable.
_ONE_AT_A_TIME = threading.Lock()


def order(starts: bytes, neighbours: bytes) -> list[int]:
    """Takes a graph's adjacency lists as C ints."""
    import pymetis

    graph = (np.frombuffer(part, dtype=np.intc).tolist() for part in (starts, neighbours))
    with _ONE_AT_A_TIME:
        return list(pymetis.nested_dissection(pymetis.CSRAdjacency(*graph))[0])

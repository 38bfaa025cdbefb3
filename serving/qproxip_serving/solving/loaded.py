"""A stored problem in one process's memory: its set-ups, and its latest answers."""

import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from qproxip import Problem
from qproxip._extension.hosting import Session
from qproxip.problem import PARTS
from qproxip.result import Point
from qproxip_serving.api.intake import PREVIOUS
from qproxip_serving.api.refusals import Refusal

# What a set-up holds beside its factor, for each row and entry of the data.
_BYTES_PER_ENTRY = 300
# So many clients can share one id, and each still start from its own last answer.
_MOST_ANSWERS = 16


class _SetUp(NamedTuple):
    session: Session
    replaced: set[str]  # the parts that its last request gave


class Loaded:
    """Each request in hand has a set-up to itself. Up to `most_idle` are kept between requests."""

    def __init__(self, problem: Problem, options: dict[str, Any], most_idle: int) -> None:
        self.problem, self.options, self._most_idle = problem, options, most_idle
        self.confirmed = time.monotonic()  # when the store last had it
        self._idle: list[_SetUp] = []
        self._answers: dict[str, Point] = {}
        self._lock = threading.Lock()

    def size(self) -> float:
        p = self.problem
        entries = p.P.nnz + p.G.nnz + p.A.nnz + p.q.size + p.h.size + p.b.size
        with self._lock:
            factors = sum(set_up.session.factor_bytes for set_up in self._idle)
            return float(_BYTES_PER_ENTRY * entries * max(len(self._idle), 1) + factors)

    @contextmanager
    def session(self, changes: Problem, settings: dict[str, Any]) -> Iterator[Session]:
        """It holds the stored problem, with those parts that `changes` has."""
        session, replaced = self._take(settings)
        try:
            given = {n: part for n in PARTS if (part := getattr(changes, n)) is not None}
            restored = {name: getattr(self.problem, name) for name in replaced}
            session.update(**restored | given)
            replaced = set(given)
            yield session
        finally:
            with self._lock:
                self._idle.append(_SetUp(session, replaced))
                del self._idle[: -self._most_idle]

    def _take(self, settings: dict[str, Any]) -> _SetUp:
        with self._lock:
            for position in reversed(range(len(self._idle))):
                if self._idle[position].session.settings == settings:
                    return self._idle.pop(position)
            del self._idle[:1]  # or requests with ever new settings would fill the list
        return _SetUp(Session(self.problem, settings), set())

    def remember(self, answer: Point) -> str:
        """Returns the answer's id."""
        key = os.urandom(8).hex()
        with self._lock:
            self._answers[key] = answer
            if len(self._answers) > _MOST_ANSWERS:
                del self._answers[next(iter(self._answers))]
        return key

    def answer(self, key: str, changes: Problem) -> Point | None:
        """For PREVIOUS, the latest answer that has the rows of the changed problem, if any has."""
        with self._lock:
            answers = dict(self._answers)
        if key in answers:
            return answers[key]
        if key != PREVIOUS:
            detail = f"this process no longer has the answer {key!r:.40}; send the answer itself"
            raise Refusal(404, "unknown_answer", detail)
        equalities = np.size(self.problem.b if changes.b is None else changes.b)
        inequalities = np.size(self.problem.h if changes.h is None else changes.h)
        fitting = [
            a for a in answers.values() if (a.y.size, a.z.size) == (equalities, inequalities)
        ]
        return fitting[-1] if fitting else None

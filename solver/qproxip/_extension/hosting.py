"""What a server needs of the solver beyond `Solver`. It serves this project's other packages."""

from collections.abc import Mapping
from typing import Any

from qproxip._analysis import vertex
from qproxip._bridge.order import names_of
from qproxip._core import Monitor
from qproxip._reporting.log import Listener
from qproxip.learning.samples import Sample
from qproxip.policy import Policy
from qproxip.problem import Problem, is_plain, parts_of
from qproxip.result import Result
from qproxip.settings import make_settings
from qproxip.solver import Cancellation, Solver

__all__ = ["Listener", "Monitor", "Session"]


class Session(Solver):
    """A solver whose policy and time limit are chosen for each solve."""

    def __init__(self, problem: Problem, settings: Mapping[str, Any]) -> None:
        self._set_up((problem, *[None] * 7), "mehrotra", False, make_settings(settings))
        self.settings = settings

    def reload(self, problem: Problem) -> bool:
        """Takes another problem, keeping the factors' layouts. Returns false if it cannot."""
        if not (self._plain and is_plain(problem)):
            return False
        self._native.reload(parts_of(problem))
        self._names = names_of(problem)
        self._steering = self._policy._native_for(self._names)
        return True

    @property
    def factor_bytes(self) -> float:
        return self._native.factor_bytes

    def snapshot(self) -> Sample:
        return Sample("", self._native.data(), names=self._names)

    def parts(self) -> dict[str, Any]:
        return self._parts()

    def solve_with(
        self,
        policy: Policy,
        warm_start: Any,
        seconds: float,
        cancellation: Cancellation,
        listener: Listener | None = None,
    ) -> Result:
        """The listener gets each line of the log."""
        if policy is not self._policy:
            self._policy, self._steering = policy, policy._native_for(self._names)
        self._native.set_time_limit(seconds)
        if listener is None:
            return self.solve(warm_start, cancellation=cancellation)
        if self._settings.vertex:
            vertex.require_lp(self._native)
        return self._solve_logged(warm_start, cancellation, listener)

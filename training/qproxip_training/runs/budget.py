"""A run's minutes, which cover all of it: reading, starting Ray, learning and judging."""

import math
import time


class Budget:
    def __init__(self, minutes: float, spent_seconds: float) -> None:
        """With no minutes, there is no limit."""
        self.total = 60 * minutes or math.inf
        self.reserved = 0.0  # for what follows the learning
        self._began = time.monotonic() - spent_seconds

    @property
    def spent(self) -> float:
        return time.monotonic() - self._began

    @property
    def left(self) -> float:
        """For learning."""
        return self.total - self.reserved - self.spent

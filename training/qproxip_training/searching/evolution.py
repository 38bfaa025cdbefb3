"""CMA-ES, which both searches use."""

import warnings
from typing import Any


def strategy(mean: Any, spread: float, **options: Any) -> Any:
    """It prints nothing. The options are those of the cma package."""
    with warnings.catch_warnings(action="ignore"):  # of plots that it cannot draw
        import cma

    return cma.CMAEvolutionStrategy(mean, spread, {"verbose": -9, **options})

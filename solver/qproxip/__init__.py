"""QProxIP: a convex quadratic programming solver steered by a learned policy.

The names in `__all__`, with the modules `cvxpy`, `linopy`, `pulp`, `pyomo`, `qpsolvers`, `torch`
and `reference`, are the public interface.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from qproxip import _bridge, _core
from qproxip.batch import solve_batch
from qproxip.errors import (
    InvalidPolicyError,
    InvalidProblemError,
    MemoryLimitError,
    NonConvexError,
    ServiceError,
)
from qproxip.formats import read, write
from qproxip.policy import Policy
from qproxip.problem import Problem
from qproxip.result import STARTS, Point, Result, Status, Times
from qproxip.settings import Settings
from qproxip.solver import Cancellation, Solver, solve
from qproxip.stepper import Stepper

if TYPE_CHECKING:
    from qproxip._tools.linprog import linprog
    from qproxip.client import Client
    from qproxip.explanation import Explanation, explain
    from qproxip.learning import learn
    from qproxip.named import by_name
    from qproxip.two_sided import solve_osqp

__all__ = [
    "Cancellation",
    "Client",
    "Explanation",
    "InvalidPolicyError",
    "InvalidProblemError",
    "MemoryLimitError",
    "NonConvexError",
    "Point",
    "Policy",
    "Problem",
    "Result",
    "ServiceError",
    "Settings",
    "Solver",
    "Status",
    "Stepper",
    "Times",
    "by_name",
    "explain",
    "learn",
    "linprog",
    "read",
    "solve",
    "solve_batch",
    "solve_osqp",
    "write",
]

_bridge.equip_core()
_core.set_types(Result, Point, Times, tuple(Status), STARTS)

# Loaded on first use, which keeps `import qproxip` quick.
_LAZY = {
    "Client": "client",
    "Explanation": "explanation",
    "by_name": "named",
    "explain": "explanation",
    "learn": "learning",
    "linprog": "_tools.linprog",
    "solve_osqp": "two_sided",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("qproxip")
    if name in ("cvxpy", "linopy", "pulp", "pyomo", "qpsolvers", "reference", "torch"):
        return import_module(f"qproxip.{name}")
    if name not in _LAZY:
        raise AttributeError(f"module 'qproxip' has no attribute {name!r}")
    return getattr(import_module(f"qproxip.{_LAZY[name]}"), name)

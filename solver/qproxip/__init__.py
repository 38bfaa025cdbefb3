"""QProxIP: a convex quadratic programming solver steered by a learned policy."""

from qproxip import _blas, _convert, _core
from qproxip.errors import (
    InvalidPolicyError,
    InvalidProblemError,
    MemoryLimitError,
    NonConvexError,
)
from qproxip.policy import Policy
from qproxip.problem import Problem
from qproxip.result import Point, Result, Status
from qproxip.settings import Settings
from qproxip.solver import Solver, solve, solve_batch

_core.install_blas(*_blas.routines())
_core.set_converters(_convert.vector, _convert.matrix)

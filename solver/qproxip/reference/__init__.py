"""The solver's methods in plain NumPy and SciPy, for reading.

    minimize  x'Px/2 + q'x   subject to   Ax = b,   Gx + s = h,   s >= 0

Bounds become rows of G. There is no presolve, scaling or active-set phase, and each Newton system
is solved by LU with pivoting. With those three turned off, the core takes the same steps.
`iterates` is the paper's method, and `predictor_corrector.iterates` is the default one.
`dual_active_set.iterates` is the method that solves small problems in the default one's place.
"""

from qproxip.reference import dual_active_set, predictor_corrector
from qproxip.reference.form import Data, Iterate
from qproxip.reference.two_loop import Subproblem, boundary_length, iterates

__all__ = [
    "Data",
    "Iterate",
    "Subproblem",
    "boundary_length",
    "dual_active_set",
    "iterates",
    "predictor_corrector",
]

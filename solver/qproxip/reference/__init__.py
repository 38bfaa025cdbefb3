"""Both methods in plain NumPy and SciPy, for reading.

    minimize  x'Px/2 + q'x   subject to   Ax = b,   Gx + s = h,   s >= 0

Bounds become rows of G. There is no presolve, scaling or active-set phase, and each Newton system
is solved by LU with pivoting. With those three turned off, the core takes the same steps.
`iterates` is the paper's method, and `predictor_corrector.iterates` is the default one.
"""

from qproxip.reference import predictor_corrector
from qproxip.reference.form import Data, Iterate
from qproxip.reference.two_loop import Subproblem, boundary_length, iterates

__all__ = ["Data", "Iterate", "Subproblem", "boundary_length", "iterates", "predictor_corrector"]

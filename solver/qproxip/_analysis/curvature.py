"""Says how far from convex a refused P is, and lifts it."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lobpcg

# A dense eigenvalue of this many variables takes a fraction of a second.
_LARGEST_EXACT = 1000
_MOST_ITERATIONS = 100


def lowest_eigenvalue(P: Any) -> float:
    """Of a large matrix, an estimate from above."""
    used = np.unique(P.indices)
    size = np.abs(P.data).max()
    block = P[used][:, used] / size
    if used.size <= _LARGEST_EXACT:
        return float(size * np.linalg.eigvalsh(block.toarray())[0])
    guess = np.random.default_rng(0).standard_normal((used.size, 1))
    with warnings.catch_warnings(action="ignore"):
        found = lobpcg(block, guess, largest=False, maxiter=_MOST_ITERATIONS)[0]
    return float(size * min(found[0], block.diagonal().min()))


def refusal(P: Any, maximize: bool, diagonal: Callable[[int], str] = "P[{0}, {0}]".format) -> str:
    """`P` is the matrix to be minimised, so it is negated already for a maximisation.

    `diagonal` names a variable's entry of it.
    """
    lowest, j = lowest_eigenvalue(P), int(P.diagonal().argmin())
    sign, kind, end = (-1, "negative", "highest") if maximize else (1, "positive", "lowest")
    facts = [f"{diagonal(j)} is {sign * P[j, j]:.6g}"] * int(P[j, j] < 0)
    facts += [f"its {end} eigenvalue is {sign * lowest:.3g}"] * (lowest < 0)
    return (
        f"P is not {kind} semidefinite{', which it must be to maximise' * maximize}: "
        f"{' and '.join(facts) or 'its factorisation fails'}; if rounding caused that, set "
        "convexify=True (--convexify), which shifts its diagonal and warns by how much"
    )


def lifted(P: Any, shift: float) -> Any:
    """Variables that P does not touch stay linear."""
    return sp.csc_matrix(P + sp.diags(shift * (np.diff(P.indptr) > 0)))

"""The paper's random problems. docs/paper.md says where and why they differ from its text."""

from typing import Any

import numpy as np

from qproxip import Point, Problem
from qproxip_training.problems.planting import Instance, Rng, log_uniform, planted

REGIMES = ("standard", "lp_like", "high_p", "equality_heavy")
SMALLEST, LARGEST = 5, 50
NEARLY_ZERO_HESSIAN = 1e-8


def row_counts(rng: Rng, regime: str, n: int) -> tuple[int, int]:
    """Equalities and inequalities, before half of each are duplicated."""
    if regime == "standard":
        return int(n / rng.uniform(1, 3)), int(n * rng.uniform(1, 3))
    if regime == "lp_like":
        return int(rng.integers(2)), int(n * rng.uniform(1, 4))
    if regime == "high_p":
        return int(rng.integers(3)), int(n * rng.uniform(3, 33))
    return int(n * rng.uniform(0.4, 0.9)), 0


def spectrum(rng: Rng, n: int, base: float = 10) -> Any:
    """Eigenvalues of rank below n, half of them near 1 and half near the condition number."""
    exponent = rng.uniform(1, 14)
    condition = base ** (exponent if exponent <= 4 else exponent + 8)
    rank = int(rng.integers(max(2, n // 2), n))
    small = rng.uniform(1, min(10, condition**0.25), rank - rank // 2)
    large = rng.uniform(0.1, 1, rank // 2) * condition
    return rng.permutation(np.concatenate([small, large, np.zeros(n - rank)]))


def hessian(rng: Rng, eigenvalues: Any, density: float) -> Any:
    """Rotates a diagonal matrix in random planes until it has the density; the spectrum stays."""
    n = eigenvalues.size
    P, planes = np.diag(eigenvalues), max(1, n // 16)
    while np.count_nonzero(P) < density * n * n:
        i, j = rng.permutation(n)[: 2 * planes].reshape(2, planes)
        angle = rng.uniform(0, 2 * np.pi, (planes, 1))
        cos, sin = np.cos(angle), np.sin(angle)
        for view in (P, P.T):
            view[i], view[j] = cos * view[i] - sin * view[j], sin * view[i] + cos * view[j]
    return (P + P.T) / 2


def dependent_rows(rng: Rng, rows: int, n: int, density: float) -> Any:
    """Random rows, then copies of half of them, every other copy slightly perturbed."""
    pattern = rng.random((rows, n)) < density
    pattern[np.arange(rows), rng.integers(n, size=rows)] = True
    matrix = rng.standard_normal((rows, n)) * pattern
    copies = matrix[rng.permutation(rows)[: rows // 2]]
    copies[::2] *= 1 + log_uniform(rng, 1e-10, 1e-6) * rng.standard_normal(copies[::2].shape)
    return np.vstack([matrix, copies])


def start_near(rng: Rng, problem: Problem, solution: Point) -> Point:
    """A point whose residuals are drawn log-uniformly from 1e-2 to 1e2.

    x moves until the primal residual is on target. The multipliers then fit the dual target by
    least squares and are projected onto z >= 0, as in the paper; an ill-conditioned P leaves them
    well above it.
    """
    primal, dual = 10 ** rng.uniform(-2, 2, 2)
    P, G, A, n = problem.P, problem.G, problem.A, solution.x.size
    direction = rng.standard_normal(n)
    rates = np.concatenate([np.abs(A @ direction), G @ direction])
    room = np.concatenate([np.zeros(A.shape[0]), problem.h - G @ solution.x]) + primal
    rising = rates > 0
    x = solution.x + direction * (np.min(room[rising] / rates[rising]) if rising.any() else primal)
    wanted = rng.uniform(-1, 1, n)
    change = dual * wanted / np.abs(wanted).max() - P @ (x - solution.x)
    rows = np.vstack([A, G])
    gram = rows.T @ rows
    shift = rows @ np.linalg.solve(gram + 1e-8 * np.trace(gram) / n * np.eye(n), change)
    y, z = solution.y + shift[: A.shape[0]], solution.z + shift[A.shape[0] :]
    return Point(x, y, np.maximum(z, 0), np.zeros(n))


def generate(rng: Rng, regime: str | None = None, scale: int = 1, base: float = 10) -> Instance:
    """The paper gives the log of the condition number, and `base` is how that log is read."""
    regime = regime or REGIMES[rng.integers(len(REGIMES))]
    n = int(rng.integers(scale * SMALLEST, scale * LARGEST + 1))
    equalities, inequalities = row_counts(rng, regime, n)
    density, eigenvalues = rng.uniform(0.15, 0.45), spectrum(rng, n, base)
    if regime == "lp_like":
        eigenvalues *= NEARLY_ZERO_HESSIAN / eigenvalues.max()
    P = hessian(rng, eigenvalues, density)
    A, G = (dependent_rows(rng, rows, n, density) for rows in (equalities, inequalities))
    active = min(0.5, rng.uniform(0.3, 1.2) * n / max(G.shape[0], 1))
    problem, solution = planted(rng, P, G, A, active=active)
    return Instance(regime, problem, start=start_near(rng, problem, solution), solution=solution)

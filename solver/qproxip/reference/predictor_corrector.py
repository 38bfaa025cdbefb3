"""The predictor-corrector method from a cold start, under its hand rule, `mehrotra`.

A policy's actions multiply the centring, the margin, the deltas and the start's shifts, and add
correctors. Left out are the guards against rounding, which act only in the last few iterations of
a hard problem: the core refines its solves, lowers its deltas and puts a floor under the target.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from qproxip._bridge.convert import Vector
from qproxip.problem import Problem
from qproxip.reference.form import Data, Iterate, norm
from qproxip.result import Point

# The core's sources give the reason for each of these.
DELTA, START_DELTA = 3e-8, 1e-7
LIMIT_WEIGHT, SMALLEST_SHIFT = 0.1, 1e-6
BAND_WIDTH, LONG_ENOUGH, USEFUL_GAIN = 10.0, 0.95, 0.05
BLOCKING_SHARE, WIDEST_MARGIN, NARROWEST_MARGIN = 0.01, 0.1, 1e-6

# From what each equation is off by, to the step that would mend it.
Newton = Callable[[Iterate], Iterate]


def factor(d: Data, s: Vector, z: Vector, delta: float, delta_z: float) -> Newton:
    """The proximal centre is the iterate, so the deltas appear in the matrix alone."""
    n, p, m = d.q.size, s.size, d.b.size
    blocks: Any = [
        [d.P + delta * sp.eye(n), None, d.A.T, d.G.T],
        [None, sp.diags(z, shape=(p, p)), None, sp.diags(s, shape=(p, p))],
        [d.A, None, -delta * sp.eye(m), None],
        [d.G, sp.eye(p), None, -delta_z * sp.eye(p)],
    ]
    lu = splu(sp.bmat(blocks, format="csc"))
    return lambda off: Iterate(*np.split(lu.solve(-np.concatenate(off)), [n, n + p, n + p + m]))


def starting_point(d: Data) -> Iterate:
    """Fits x to the limits and the multipliers to the gradient there, then shifts both inside."""
    ones = np.ones(d.h.size)
    newton = factor(d, ones, LIMIT_WEIGHT * ones, START_DELTA, 0)
    x, s, _, _ = newton(Iterate(0 * d.q, 0 * ones, -d.b, -d.h))
    _, _, y, z = newton(Iterate(d.P @ x + d.q, 0 * ones, 0 * d.b, 0 * ones))
    if not s.size:
        return Iterate(x, s, y, z)
    primal = max(-1.5 * s.min(), SMALLEST_SHIFT)
    dual = max(-1.5 * z.min(), SMALLEST_SHIFT, 0.5 * d.P.diagonal().mean() * primal)
    half = 0.5 * (s + primal) @ (z + dual)
    primal, dual = primal + half / (z + dual).sum(), dual + half / (s + primal).sum()
    return Iterate(x, np.maximum(s + primal, 0.3 * primal), y, np.maximum(z + dual, 0.3 * dual))


def reach(values: Vector, step: Vector) -> float:
    """The length at which the first of them hits zero."""
    return float(1 / np.max(-step / values, initial=1e-300))


def full_lengths(at: Iterate, step: Iterate) -> Vector:
    return np.minimum([reach(at.s, step.s), reach(at.z, step.z)], 1)


def products(at: Iterate, step: Iterate, lengths: Vector) -> Any:
    return (at.s + lengths[0] * step.s) * (at.z + lengths[1] * step.z)


def direction(d: Data, at: Iterate, correctors: int) -> Iterate:
    """One factorisation serves the predictor, Mehrotra's corrector and those of Gondzio."""
    newton = factor(d, at.s, at.z, DELTA, DELTA)
    off = Iterate(d.dual_residual(at), at.s * at.z, d.A @ at.x - d.b, d.G @ at.x + at.s - d.h)
    step = newton(off)
    if not at.s.size:
        return step
    mu = off.s.mean()
    target = mu * np.clip(products(at, step, full_lengths(at, step)).mean() / mu, 0, 1) ** 3
    off = off._replace(s=off.s - target + step.s * step.z)
    step = newton(off)
    for _ in range(correctors):
        if (before := full_lengths(at, step)).min() > LONG_ENOUGH:
            break
        # The products of a longer step are pulled back into a band around the target.
        ahead, high = products(at, step, np.minimum(1.5 * before + 0.2, 1)), target * BAND_WIDTH
        pull = np.maximum(np.clip(ahead, target / BAND_WIDTH, high) - ahead, -high)
        trial = newton(off := off._replace(s=off.s - pull))
        gain = full_lengths(at, trial).sum() - before.sum()
        step = trial if gain >= 0 else step
        if gain <= USEFUL_GAIN * min(before.sum(), 2 - before.sum()):
            break
    return step


def step_lengths(at: Iterate, step: Iterate) -> tuple[float, float]:
    """The pair that blocks a step keeps a share of the coming mu."""
    full = full_lengths(at, step)

    def shortened(values: Vector, change: Vector, partners: Vector) -> float:
        if (longest := reach(values, change)) * (1 - WIDEST_MARGIN) >= 1:
            return 1.0
        product = (values * partners)[np.argmax(-change / values)]
        kept = BLOCKING_SHARE * products(at, step, full).mean()
        margin = min(kept / product, WIDEST_MARGIN) if product > 0 else WIDEST_MARGIN
        return float(min(longest * (1 - max(margin, NARROWEST_MARGIN)), 1))

    return (
        shortened(at.s, step.s, at.z + full[1] * step.z),
        shortened(at.z, step.z, at.s + full[0] * step.s),
    )


def iterates(
    problem: Problem, correctors: int = 0, eps: float = 1e-8, most: int = 100
) -> Iterator[Point]:
    """The start and then each iterate. The core's `correctors` grow with a factorisation's cost."""
    d = Data(problem)
    at = starting_point(d)
    for _ in range(most):
        yield d.point(at)
        if norm(*d.residuals(at), at.s @ at.z) <= eps:
            return
        step = direction(d, at, correctors)
        primal, dual = step_lengths(at, step)
        lengths = primal, primal, dual, dual
        at = Iterate(*(v + length * dv for v, dv, length in zip(at, step, lengths, strict=True)))

"""The predictor-corrector method from a cold start, under its hand rule, `mehrotra`.

A policy's actions multiply the centring, the margin, the deltas and the start's shifts, and add
correctors. The rules for slow and for long runs are here. Left out are the guards against rounding:
the core refines its solves, lowers its deltas so that they hold nothing back, and aims at no less
than the tolerance needs. So are its rules for size, which act from 2,000 limits on, for far limits,
and for a QP whose dual residual lags.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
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
LATEST_SHARE, BRISK, SLOW, CRAWLING = 0.4, 0.7, 0.5, 0.2
SLOW_BLOCKING_FACTOR, SLOW_WIDEST_MARGIN, SLOW_CORRECTORS, SLOW_CENTRING = 12.0, 0.25, 2, 0.6
SHORT_PREDICTOR, LIFTED_SHARE = 0.1, 0.3
LONG_RUN, SHRINKING_PER_STEP, MOST_SHRINKING, RESIDUAL_SHARE = 10, 0.25, 10.0, 0.03
MOST_UNEQUAL_STEPS = 20

# From what each equation is off by, to the step that would mend it.
Newton = Callable[[Iterate], Iterate]


@dataclass
class Run:
    """What the method remembers: how many steps it has taken, and how long the last few were."""

    steps: int = 0
    pace: float = 1.0

    def record(self, primal: float, dual: float) -> None:
        self.steps += 1
        self.pace += LATEST_SHARE * (np.sqrt(primal * dual) - self.pace)

    def when_slow(self, usual: float, slow: float) -> float:
        return float(np.interp(self.pace, [SLOW, BRISK], [slow, usual]))

    def when_crawling(self, usual: float, crawling: float) -> float:
        return float(np.interp(self.pace, [CRAWLING, SLOW], [crawling, usual]))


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


def target_and_relaxation(d: Data, at: Iterate, predictor: Iterate, run: Run) -> tuple[Any, Any]:
    """The product that each pair aims at, and how far outwards every limit is moved."""
    mu = (at.s * at.z).mean()
    fall = np.clip(products(at, predictor, full_lengths(at, predictor)).mean() / mu, 0, 1)
    mehrotras = fall**3 * mu
    target = mehrotras * run.when_crawling(run.when_slow(1, SLOW_CENTRING), 1)
    if run.steps < LONG_RUN:
        return target, 0.0
    # mu must not fall far below what the residuals add to the gap.
    gap = at.x @ (d.P @ at.x + d.q) + d.b @ at.y + d.h @ at.z
    target = min(max(target, RESIDUAL_SHARE * abs(gap / at.s.size - mu)), mu)
    # With that much room, the largest multiplier shrinks unless it is needed.
    shrinking = min(SHRINKING_PER_STEP * run.steps, MOST_SHRINKING)
    return target, shrinking * max(target, mehrotras) / d.largest_multiplier(at)


def direction(d: Data, at: Iterate, correctors: float, run: Run | None = None) -> Iterate:
    """One factorisation serves the predictor, Mehrotra's corrector and those of Gondzio."""
    run = run or Run()
    newton = factor(d, at.s, at.z, DELTA, DELTA)
    off = Iterate(d.dual_residual(at), at.s * at.z, d.A @ at.x - d.b, d.G @ at.x + at.s - d.h)
    step = newton(off)
    if not at.s.size:
        return step
    target, relaxation = target_and_relaxation(d, at, step, run)
    weight = run.when_slow(1, min(full_lengths(at, step).min() / SHORT_PREDICTOR, 1))
    off = off._replace(s=off.s - target + weight * step.s * step.z, z=off.z - relaxation)
    step = newton(off)
    for _ in range(int(correctors + run.when_slow(0, SLOW_CORRECTORS))):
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


def step_lengths(at: Iterate, step: Iterate, run: Run | None = None) -> tuple[float, float]:
    """The pair that blocks a step keeps a share of the coming mu."""
    run = run or Run()
    full = full_lengths(at, step)
    widest = run.when_slow(WIDEST_MARGIN, SLOW_WIDEST_MARGIN)
    share = BLOCKING_SHARE * run.when_slow(1, SLOW_BLOCKING_FACTOR)

    def shortened(values: Vector, change: Vector, partners: Vector) -> float:
        if (longest := reach(values, change)) * (1 - widest) >= 1:
            return 1.0
        product = (values * partners)[np.argmax(-change / values)]
        kept = share * products(at, step, full).mean()
        margin = min(kept / product, widest) if product > 0 else widest
        return float(min(longest * (1 - max(margin, NARROWEST_MARGIN)), 1))

    return (
        shortened(at.s, step.s, at.z + full[1] * step.z),
        shortened(at.z, step.z, at.s + full[0] * step.s),
    )


def lifted(at: Iterate, least: float) -> Iterate:
    """Each product is raised to `least`, mostly by the smaller of its pair."""
    usual_ratio = np.exp(np.log(at.s / at.z).mean())
    difference = at.s - usual_ratio * at.z
    root = (np.abs(difference) + np.sqrt(difference**2 + 4 * least * usual_ratio)) / 2
    s = np.where(difference > 0, root, least * usual_ratio / root)
    is_low = at.s * at.z < least
    return at._replace(s=np.where(is_low, s, at.s), z=np.where(is_low, least / s, at.z))


def iterates(
    problem: Problem, correctors: float = 0, eps: float = 1e-8, most: int = 100
) -> Iterator[Point]:
    """The start and then each iterate. The core's `correctors` grow with a factorisation's cost."""
    d, run = Data(problem), Run()
    at = starting_point(d)
    for _ in range(most):
        yield d.point(at)
        if norm(*d.residuals(at), at.s @ at.z) <= eps:
            return
        step = direction(d, at, correctors, run)
        primal, dual = step_lengths(at, step, run)
        if run.steps >= MOST_UNEQUAL_STEPS and d.P.nnz:
            primal = dual = min(primal, dual)
        run.record(primal, dual)
        lengths, products_before = (primal, primal, dual, dual), at.s * at.z
        at = Iterate(*(v + length * dv for v, dv, length in zip(at, step, lengths, strict=True)))
        if run.pace <= CRAWLING:
            at = lifted(at, LIFTED_SHARE * products_before.mean())
            run.pace += LATEST_SHARE * (1 - run.pace)

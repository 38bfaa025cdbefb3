"""Our policies and the peers behind one interface.

`prepare` does what a user of that solver would have done already, such as stacking the
constraints. The function that it returns is what gets timed: set-up and solve.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from importlib import import_module
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

import qproxip
from qproxip import Point, Policy, Problem
from qproxip.problem import parts_of
from qproxip_training.problems import Instance

PEERS = {
    "piqp": "piqp",
    "piqp:dense": "piqp",
    "clarabel": "clarabel",
    "osqp": "osqp",
    "proxqp": "proxsuite",
    "proxqp:dense": "proxsuite",
}


class Answer(NamedTuple):
    status: str
    iterations: int
    point: Point
    work: float | None = None
    certificate: Point | None = None


# Calling it solves; calling what it returns turns the solver's output into ours, untimed.
Run = Callable[[], Callable[[], Answer]]


@dataclass(frozen=True)
class Contender:
    name: str
    policy: Policy | None = None
    settings: dict[str, Any] = field(default_factory=dict)

    def load(self) -> None:
        """Imports a peer, so that no timing includes that."""
        if self.policy is None:
            import_module(PEERS[self.name])

    def options(self, instance: Instance) -> dict[str, Any]:
        tolerances = {"eps_abs": instance.eps_abs, "eps_rel": instance.eps_rel}
        return {"policy": self.policy, **tolerances, **self.settings}

    def start(self, instance: Instance) -> Point | None:
        """The paper's starting points are for its own method; the others choose their own."""
        return instance.start if self.policy and self.policy.method == "two_loop" else None

    def prepare(self, instance: Instance) -> Run:
        if self.policy is None:
            peer, _, variant = self.name.partition(":")
            adapter = {"piqp": _piqp, "clarabel": _clarabel, "osqp": _osqp, "proxqp": _proxqp}[peer]
            return adapter(instance, variant == "dense")
        parts, options = parts_of(instance.problem), self.options(instance)
        options["warm_start"] = self.start(instance)

        def run() -> Callable[[], Answer]:
            result = qproxip.solve(*parts, **options)
            return lambda: our_answer(result)

        return run


def peer(name: str) -> Contender:
    if find_spec(PEERS[name]) is None:
        raise ValueError(f"{name} is not installed; install it with: pip install {PEERS[name]}")
    return Contender(name)


def our_answer(r: qproxip.Result) -> Answer:
    return Answer(str(r.status), r.iterations, Point(r.x, r.y, r.z, r.z_box), r.work, r.certificate)


def piqp_solver(instance: Instance, dense: bool) -> Any:
    import piqp

    solver = (piqp.DenseSolver if dense else piqp.SparseSolver)()
    settings = solver.settings
    settings.eps_abs, settings.eps_duality_gap_abs = instance.eps_abs, instance.eps_abs
    settings.eps_rel, settings.eps_duality_gap_rel = instance.eps_rel, instance.eps_rel
    return solver


def piqp_data(p: Problem, dense: bool) -> dict[str, Any]:
    matrices = {name: getattr(p, name) for name in "PAG"}
    if dense:
        matrices = {name: np.asfortranarray(m.toarray()) for name, m in matrices.items()}
    return {**matrices, "c": p.q, "b": p.b, "h_u": p.h, "x_l": p.lb, "x_u": p.ub}


def piqp_answer(solver: Any) -> Answer:
    r = solver.result
    point = Point(np.array(r.x), np.array(r.y), r.z_u - r.z_l, r.z_bu - r.z_bl)
    return Answer(r.info.status.name.lower().removeprefix("piqp_"), r.info.iter, point)


def _piqp(instance: Instance, dense: bool) -> Run:
    data = piqp_data(instance.problem, dense)

    def run() -> Callable[[], Answer]:
        solver = piqp_solver(instance, dense)
        solver.setup(**data)
        solver.solve()
        return lambda: piqp_answer(solver)

    return run


class _Rows:
    """Every finite limit as a row, below the equalities, for solvers that have no bounds."""

    def __init__(self, p: Problem) -> None:
        self.n, self.m = p.q.size, p.b.size
        limits, identity = np.concatenate([p.b, p.h, -p.lb, p.ub]), sp.eye(self.n)
        self.kept = np.isfinite(limits)
        self.matrix = sp.vstack([p.A, p.G, -identity, identity], format="csr")[self.kept].tocsc()
        self.upper = limits[self.kept]
        self.lower = np.where(np.arange(self.upper.size) < self.m, self.upper, -np.inf)
        self.triangle = sp.triu(p.P, format="csc")

    def point(self, x: Any, multipliers: Any) -> Point:
        every = np.zeros(self.kept.size)
        every[self.kept] = np.asarray(multipliers, dtype=float)
        y, z, lower, upper = np.split(every, [self.m, -2 * self.n, -self.n])
        return Point(np.asarray(x, dtype=float), y, z, upper - lower)


def _clarabel(instance: Instance, _: bool) -> Run:
    import clarabel

    rows, q = _Rows(instance.problem), instance.problem.q
    cones = [clarabel.ZeroConeT(rows.m), clarabel.NonnegativeConeT(rows.upper.size - rows.m)]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_gap_abs, settings.tol_gap_rel = instance.eps_abs, instance.eps_rel
    # It has only a relative test of feasibility, which must be tighter to meet an absolute one.
    settings.tol_feas = 0.01 * instance.eps_abs

    def run() -> Callable[[], Answer]:
        r = clarabel.DefaultSolver(
            rows.triangle, q, rows.matrix, rows.upper, cones, settings
        ).solve()
        status = str(r.status).replace("Infeasible", "_infeasible").lower()
        return lambda: Answer(status, r.iterations, rows.point(r.x, r.z))

    return run


def _osqp(instance: Instance, _: bool) -> Run:
    import osqp

    rows, q = _Rows(instance.problem), instance.problem.q
    options = {"eps_abs": instance.eps_abs, "eps_rel": instance.eps_rel, "max_iter": 100_000}

    def run() -> Callable[[], Answer]:
        solver = osqp.OSQP()
        solver.setup(
            rows.triangle, q, rows.matrix, rows.lower, rows.upper, verbose=False, **options
        )
        r = solver.solve(raise_error=False)
        return lambda: Answer(r.info.status.replace(" ", "_"), r.info.iter, rows.point(r.x, r.y))

    return run


def _proxqp(instance: Instance, dense: bool) -> Run:
    from proxsuite import proxqp

    p = instance.problem
    rows, backend = _Rows(p), proxqp.dense if dense else proxqp.sparse
    P, A, C = (m.toarray() if dense else m.tocsc() for m in (p.P, p.A, rows.matrix[rows.m :]))
    data = P, p.q, A, p.b, C, rows.lower[rows.m :], rows.upper[rows.m :]
    options = {"eps_abs": instance.eps_abs, "eps_rel": instance.eps_rel}
    options |= {name.replace("eps", "eps_duality_gap"): value for name, value in options.items()}

    def run() -> Callable[[], Answer]:
        r = backend.solve(*data, check_duality_gap=True, **options)
        status = r.info.status.name.lower().removeprefix("proxqp_")
        return lambda: Answer(status, r.info.iter, rows.point(r.x, np.concatenate([r.y, r.z])))

    return run

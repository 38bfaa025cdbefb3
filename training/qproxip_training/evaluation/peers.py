"""Other solvers, each given its data in the layout that it wants."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from qproxip import Point, Problem
from qproxip_training.problems import Instance

# Each one's package.
PEERS = {
    **dict.fromkeys(("piqp", "piqp:dense", "piqp:multistage"), "piqp"),
    **dict.fromkeys(("proxqp", "proxqp:dense"), "proxsuite"),
    **dict.fromkeys(("highs", "highs:ipx", "highs:hipo", "highs:vertex"), "highspy"),
    **{name: name for name in ("daqp", "clarabel", "osqp")},
}
_HIGHS_STATUSES = {
    "Optimal": "solved",
    "Infeasible": "primal_infeasible",
    "Unbounded": "dual_infeasible",
}
_DAQP_INFINITY, _DAQP_EQUALITY = 1e30, 5


class Answer(NamedTuple):
    status: str
    iterations: int
    point: Point
    work: float | None = None
    certificate: Point | None = None
    factorizations: float = math.nan


# Calling it solves; calling what it returns turns the solver's output into ours, untimed.
Run = Callable[[], Callable[[], Answer]]


def piqp_solver(instance: Instance, variant: str) -> Any:
    import piqp

    solver = (piqp.DenseSolver if variant == "dense" else piqp.SparseSolver)()
    settings = solver.settings
    if variant == "multistage":
        settings.kkt_solver = piqp.KKTSolver.sparse_multistage
    settings.eps_abs, settings.eps_duality_gap_abs = instance.eps_abs, instance.eps_abs
    settings.eps_rel, settings.eps_duality_gap_rel = instance.eps_rel, instance.eps_rel
    return solver


def piqp_data(p: Problem, variant: str) -> dict[str, Any]:
    matrices = {name: getattr(p, name) for name in "PAG"}
    if variant == "dense":
        matrices = {name: np.asfortranarray(m.toarray()) for name, m in matrices.items()}
    return {**matrices, "c": p.q, "b": p.b, "h_u": p.h, "x_l": p.lb, "x_u": p.ub}


def piqp_answer(solver: Any) -> Answer:
    r = solver.result
    point = Point(np.array(r.x), np.array(r.y), r.z_u - r.z_l, r.z_bu - r.z_bl)
    return Answer(r.info.status.name.lower().removeprefix("piqp_"), r.info.iter, point)


def _piqp(instance: Instance, variant: str) -> Run:
    data = piqp_data(instance.problem, variant)

    def run() -> Callable[[], Answer]:
        solver = piqp_solver(instance, variant)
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


def _clarabel(instance: Instance, _: str) -> Run:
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


def _osqp(instance: Instance, _: str) -> Run:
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


def _proxqp(instance: Instance, variant: str) -> Run:
    from proxsuite import proxqp

    p, dense = instance.problem, variant == "dense"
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


def daqp_data(p: Problem) -> dict[str, Any]:
    """Its limits list the variables' first, and then the rows'."""
    upper = np.concatenate([p.ub, p.b, p.h])
    lower = np.concatenate([p.lb, p.b, np.full(p.h.size, -np.inf)])
    sense = np.zeros(upper.size, dtype=np.intc)
    sense[p.q.size : p.q.size + p.b.size] = _DAQP_EQUALITY
    return {
        "H": p.P.toarray(order="C"),
        "f": p.q,
        "A": sp.vstack([p.A, p.G]).toarray(order="C"),
        "bupper": np.minimum(upper, _DAQP_INFINITY),
        "blower": np.maximum(lower, -_DAQP_INFINITY),
        "sense": sense,
    }


def daqp_settings(instance: Instance) -> dict[str, Any]:
    return {"primal_tol": instance.eps_abs / 10, "iter_limit": 100_000}


def daqp_answer(p: Problem, output: Any) -> Answer:
    x, _, flag, info = output
    z_box, y, z = np.split(np.array(info["lam"]), [p.q.size, p.q.size + p.b.size])
    status = {1: "solved", -1: "primal_infeasible"}.get(flag, f"flag {flag}")
    return Answer(status, info["iterations"], Point(np.array(x), y, z, z_box))


def _daqp(instance: Instance, _: str) -> Run:
    import daqp

    data, settings = tuple(daqp_data(instance.problem).values()), daqp_settings(instance)

    def run() -> Callable[[], Answer]:
        output = daqp.solve(*data, **settings)
        return lambda: daqp_answer(instance.problem, output)

    return run


def _highs(instance: Instance, variant: str) -> Run:
    """Its dual simplex method, an interior-point method alone, or IPX with crossover."""
    import highspy

    p = instance.problem
    if p.P.nnz:
        raise ValueError("HiGHS is a peer for LPs only")
    rows = sp.vstack([p.A, p.G], format="csc")
    low, up = np.append(p.b, np.full(p.h.size, -np.inf)), np.append(p.b, p.h)
    sizes = p.q.size, rows.shape[0], rows.nnz
    layout = int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize), 0.0
    matrix = rows.indptr, rows.indices, rows.data
    continuous = np.zeros(p.q.size, np.int32)
    # This is a forked child. A scheduler that its parent started has lost its threads, and would
    # refuse a run with another number of them.
    highspy.Highs.resetGlobalScheduler(False)
    options: dict[str, Any] = {
        "output_flag": False,
        "threads": 1,
        "solver": {"": "simplex", "vertex": "ipx"}.get(variant, variant),
        "run_crossover": "on" if variant == "vertex" else "off",
        # Its gap is measured on the presolved problem, and needs a digit more to pass on this one.
        "ipm_optimality_tolerance": max(instance.eps_abs, instance.eps_rel) / 10,
    }

    def answer(solver: Any) -> Answer:
        solution, info = solver.getSolution(), solver.getInfo()
        said = solver.modelStatusToString(solver.getModelStatus())
        y, z = np.split(-np.array(solution.row_dual), [p.b.size])
        point = Point(np.array(solution.col_value), y, z, -np.array(solution.col_dual))
        steps = max(info.ipm_iteration_count, info.simplex_iteration_count)
        return Answer(_HIGHS_STATUSES.get(said, said.lower()), steps, point)

    def run() -> Callable[[], Answer]:
        solver: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        for name, value in options.items():
            if solver.setOptionValue(name, value) != highspy.HighsStatus.kOk:
                raise ValueError(f"HiGHS refuses {name}={value}")
        solver.passModel(*sizes, *layout, p.q, p.lb, p.ub, low, up, *matrix, continuous)
        solver.run()
        return lambda: answer(solver)

    return run


ADAPTERS = {
    "highs": _highs,
    "piqp": _piqp,
    "daqp": _daqp,
    "clarabel": _clarabel,
    "osqp": _osqp,
    "proxqp": _proxqp,
}

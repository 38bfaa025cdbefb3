"""Why a problem has no solution: the constraints that conflict, or the variables that run away."""

import math
import time
from dataclasses import asdict, dataclass
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp

from qproxip import _core
from qproxip.problem import Problem, negated
from qproxip.result import Point, Result, Status
from qproxip.solver import Solver, as_problem

Kind = Literal["equality", "inequality", "lower_bound", "upper_bound", "rises", "falls"]
_KINDS: tuple[Kind, ...] = ("equality", "inequality", "lower_bound", "upper_bound")
_WORDS = {
    "equality": "equality {}",
    "inequality": "inequality {}",
    "lower_bound": "the lower bound of {}",
    "upper_bound": "the upper bound of {}",
    "rises": "{} rises",
    "falls": "{} falls",
}
_MOST_SHOWN = 50
# An explanation that nobody asked for stops after this long, with the set that it has.
_UNASKED_SECONDS = 10.0


@dataclass(frozen=True)
class Culprit:
    """A row of A or G, a bound, or a variable. Without a name in the file, it is like "G[3]"."""

    kind: Kind
    index: int
    name: str


@dataclass(frozen=True)
class Explanation:
    """For `primal_infeasible`, constraints that cannot hold together; for `dual_infeasible`,
    variables that improve the objective without end. There are no culprits for other statuses.

    `irreducible` says that none can be left out. It is false if time ran out first.
    """

    status: Status
    culprits: tuple[Culprit, ...]
    irreducible: bool

    def __str__(self) -> str:
        if not self.culprits:
            return f"nothing to explain: the status is {self.status}"
        title = (
            "these cannot all hold"
            if self.status is Status.primal_infeasible
            else "the objective improves without end as"
        )
        shown = [_WORDS[c.kind].format(repr(c.name)) for c in self.culprits[:_MOST_SHOWN]]
        if len(self.culprits) > _MOST_SHOWN:
            shown.append(f"and {len(self.culprits) - _MOST_SHOWN} more")
        note = "" if self.irreducible else " (some may not be needed)"
        return "\n  ".join([f"{title}{note}:", *shown])


def explain(
    problem: Any, result: Result | None = None, *, time_limit: float | None = None
) -> Explanation:
    """Explains an infeasible or unbounded problem. Pass its `result` to save solving it again."""
    return explain_within(as_problem((problem, *[None] * 7)), result, time_limit, None, None)


def explaining_seconds(time_limit: float | None, spent: float) -> float:
    """For an explanation that follows a solve unasked, and so counts against its time limit."""
    left = math.inf if time_limit is None else time_limit - spent
    return max(min(left, _UNASKED_SECONDS), 0)


def explain_within(
    problem: Problem,
    result: Result | None,
    time_limit: float | None,
    max_memory: float | None,
    cancellation: _core.Cancellation | None,
) -> Explanation:
    deadline = time.monotonic() + (math.inf if time_limit is None else time_limit)

    def solve(candidate: Problem) -> Result:
        left = max(deadline - time.monotonic(), 0)
        solver = Solver(candidate, policy="mehrotra", time_limit=left, max_memory=max_memory)
        return solver.solve(cancellation=cancellation)

    result = result or solve(problem)
    if result.certificate is None:
        return Explanation(result.status, (), False)
    search = _conflict if result.status is Status.primal_infeasible else _runaway
    return Explanation(result.status, *search(problem.checked(), result.certificate, solve))


def _reduce(weights: Any, test: Any) -> tuple[Any, bool]:
    """Shrinks the set of items with weight to one from which none can be dropped.

    `test(items)` gives new weights for them if they still suffice, None if they do not, and
    raises TimeoutError if it cannot tell. An interior-point ray gives a little weight to every
    item that could take part, so the heaviest are tried alone first.
    """
    items = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights)]
    decided = True

    def suffices(trial: Any) -> Any:
        nonlocal decided
        try:
            return test(trial)
        except ArithmeticError:
            decided = False
            return None

    try:
        count = 1
        while count < items.size and suffices(items[:count]) is None:
            count *= 2
        items, needed, step = items[:count], 0, max(min(count, items.size) // 2, 1)
        decided = True
        # The first `needed` items are known to be; runs of the lightest are dropped at once.
        while needed < items.size:
            step = min(step, items.size - needed)
            if (found := suffices(items[:-step])) is not None:
                items = items[:-step][(found > 0) | (np.arange(found.size) < needed)]
                step *= 2
            elif step > 1:
                step //= 2
            else:
                items, needed = np.insert(items[:-1], needed, items[-1]), needed + 1
    except TimeoutError:
        decided = False
    return np.sort(items), decided


def _verdict(result: Result, wanted: Status) -> Point | None:
    if result.status is Status.time_limit:
        raise TimeoutError
    if result.status not in (wanted, Status.solved):
        raise ArithmeticError
    return result.certificate


def _name(names: tuple[str, ...] | None, letter: str, index: int) -> str:
    return names[index] if names else f"{letter}[{index}]"


def _conflict(p: Problem, proof: Point, solve: Any) -> tuple[tuple[Culprit, ...], bool]:
    m, k, n = p.b.size, p.h.size, p.q.size
    rows = sp.vstack([p.A, p.G, -sp.eye(n), sp.eye(n)], format="csr")
    limits = np.concatenate([p.b, p.h, -p.lb, p.ub])
    norms = abs(rows).max(axis=1).toarray().ravel()
    bounds = np.maximum(-proof.z_box, 0), np.maximum(proof.z_box, 0)
    weights = np.concatenate([np.abs(proof.y), proof.z, *bounds]) * np.where(norms > 0, norms, 1)

    def test(items: Any) -> Any:
        equal, chosen = items < m, rows[items]
        chosen = chosen[:, np.union1d(chosen.indices, [0])]
        G, h, A, b = chosen[~equal], limits[items[~equal]], chosen[equal], limits[items[equal]]
        found = solve(Problem(None, np.zeros(chosen.shape[1]), G, h, A, b))
        if (ray := _verdict(found, Status.primal_infeasible)) is None:
            return None
        used = np.zeros(items.size)
        used[equal], used[~equal] = np.abs(ray.y), ray.z
        return used

    items, irreducible = _reduce(weights, test)
    starts = (0, m, m + k, m + k + n)
    names = (p.equality_names, p.inequality_names, p.variable_names, p.variable_names)
    culprits = []
    for item in items.tolist():
        part = int(np.searchsorted(starts, item, side="right")) - 1
        index = item - starts[part]
        culprits.append(Culprit(_KINDS[part], index, _name(names[part], "AGxx"[part], index)))
    return tuple(culprits), irreducible


def _runaway(p: Problem, proof: Point, solve: Any) -> tuple[tuple[Culprit, ...], bool]:
    q = negated(p.q, "q") if p.maximize else p.q
    flat, G = sp.vstack([p.P, p.A], format="csc"), p.G[np.isfinite(p.h)].tocsc()

    def test(items: Any) -> Any:
        rising = proof.x[items] > 0
        lb, ub = np.where(rising, 0, -np.inf), np.where(rising, np.inf, 0)
        if not items.size:
            return None
        zeros = np.zeros(G.shape[0]), np.zeros(flat.shape[0])
        found = solve(
            Problem(None, q[items], G[:, items], zeros[0], flat[:, items], zeros[1], lb, ub)
        )
        ray = _verdict(found, Status.dual_infeasible)
        return None if ray is None else np.abs(ray.x)

    items, irreducible = _reduce(np.abs(proof.x), test)
    return tuple(
        Culprit("rises" if proof.x[j] > 0 else "falls", j, _name(p.variable_names, "x", j))
        for j in items.tolist()
    ), irreducible


def explanation_to_json(explanation: Explanation | None) -> dict[str, Any] | None:
    return None if explanation is None else asdict(explanation)

"""A QP's solution as a differentiable function of its data.

With the active limits as equalities, the solution solves one linear system K (x, w) = (-q, b).
If K (dx, dw) = (-g, 0) for the loss's gradient g in x, then the loss's gradient is dx in q, -dw in
b, the symmetric part of dx x' in P, and dw x' + w dx' in the active rows.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from qproxip.errors import InvalidProblemError, require_extra
from qproxip.problem import PARTS
from qproxip.result import Point, Result, Status
from qproxip.solver import Solver

require_extra("train", "torch")

import torch  # noqa: E402
from torch.autograd.function import once_differentiable  # noqa: E402

_RANKS = dict(zip(PARTS, (2, 1, 2, 1, 2, 1, 1, 1), strict=True))


class QPLayer(torch.nn.Module):
    """x = argmin x'Px/2 + q'x subject to Gx <= h, Ax = b, lb <= x <= ub, on dense tensors.

    Any part may have one leading batch dimension, and those without are shared. Only P's
    symmetric part counts. The keywords are those of `qproxip.solve`. A problem that is not solved
    raises `ArithmeticError`. Where a limit is active with a zero multiplier, x has no derivative,
    and the result is a one-sided one.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__()
        # Presolve's reductions hold for the data as it is, not for its neighbours.
        self.options = {**options, "presolve": False}

    def forward(
        self,
        P: torch.Tensor | None,
        q: torch.Tensor,
        G: torch.Tensor | None = None,
        h: torch.Tensor | None = None,
        A: torch.Tensor | None = None,
        b: torch.Tensor | None = None,
        lb: torch.Tensor | None = None,
        ub: torch.Tensor | None = None,
    ) -> torch.Tensor:
        if P is not None and P.dim() >= 2 and P.shape[-1] == P.shape[-2]:
            P = (P + P.mT) / 2
        parts = dict(zip(PARTS, (P, q, G, h, A, b, lb, ub), strict=True))
        batched = {n: p for n, p in parts.items() if p is not None and p.dim() > _RANKS[n]}
        sizes = {name: len(part) for name, part in batched.items()}
        if len(set(sizes.values())) > 1:
            raise InvalidProblemError(f"the batch sizes differ: {sizes}")
        apply: Any = _Solve.apply
        if not batched:
            x: torch.Tensor = apply(self.options, *parts.values())
            return x
        items = zip(*(part.unbind() for part in batched.values()), strict=True)
        each = (parts | dict(zip(batched, item, strict=True)) for item in items)
        return torch.stack([apply(self.options, *one.values()) for one in each])


class _Solve(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, options: dict[str, Any], *parts: Any) -> torch.Tensor:
        arrays = (None if part is None else part.detach().cpu().double().numpy() for part in parts)
        ctx.solver = Solver(*arrays, **options)
        ctx.result = ctx.solver.solve()
        if ctx.result.status not in (Status.solved, Status.solved_inaccurate):
            raise ArithmeticError(f"the layer's problem was not solved: {ctx.result.status}")
        ctx.like = [
            None if part is None else (part.shape, part.dtype, part.device) for part in parts
        ]
        kind = parts[1].dtype if parts[1].is_floating_point() else torch.float64
        return torch.tensor(ctx.result.x, dtype=kind, device=parts[1].device)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: torch.Tensor) -> tuple[Any, ...]:
        at: Result = ctx.result
        point = (at.x, at.y, at.z, at.z_box)
        d = Point(*ctx.solver._native.adjoint(point, gradient.cpu().double().numpy()))
        formulas: tuple[Callable[[], Any], ...] = (
            lambda: np.outer(d.x, at.x),  # autograd takes the symmetric part
            lambda: d.x,
            lambda: np.outer(d.z, at.x) + np.outer(at.z, d.x),
            lambda: -d.z,
            lambda: np.outer(d.y, at.x) + np.outer(at.y, d.x),
            lambda: -d.y,
            lambda: -d.z_box * (at.z_box < 0),
            lambda: -d.z_box * (at.z_box > 0),
        )
        return None, *(
            torch.tensor(formula(), dtype=like[1], device=like[2]).reshape(like[0])
            if needed
            else None
            for formula, like, needed in zip(
                formulas, ctx.like, ctx.needs_input_grad[1:], strict=True
            )
        )

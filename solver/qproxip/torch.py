"""A QP's solution as a differentiable function of its data. The formulas are in _analysis.."""

import warnings
from typing import Any

from qproxip._analysis.sensitivity import Sensitivity
from qproxip.errors import InvalidProblemError, require_extra
from qproxip.problem import PARTS, Problem, data_of
from qproxip.result import Status
from qproxip.solver import Solver

require_extra("train", "torch")

import torch  # noqa: E402
from torch.autograd.function import once_differentiable  # noqa: E402

_RANKS = dict(zip(PARTS, (2, 1, 2, 1, 2, 1, 1, 1), strict=True))


class QPLayer(torch.nn.Module):
    """x = argmin x'Px/2 + q'x subject to Gx <= h, Ax = b, lb <= x <= ub, on dense tensors.

    Any part may have one leading batch dimension, and those without are shared. Only P's
    symmetric part counts. The keywords are those of `qproxip.solve`. A problem that is not solved
    raises `ArithmeticError`. Where x has no derivative, the backward pass gives a
    `RuntimeWarning` that says why.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__()
        self.options = options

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
        lb, ub = (v.expand(q.shape[-1]) if v is not None and v.dim() == 0 else v for v in (lb, ub))
        parts = dict(zip(PARTS, (P, q, G, h, A, b, lb, ub), strict=True))
        batched = {n: p for n, p in parts.items() if p is not None and p.dim() > _RANKS[n]}
        sizes = {name: len(part) for name, part in batched.items()}
        if len(set(sizes.values())) > 1:
            raise InvalidProblemError(f"the batch sizes differ: {sizes}")
        apply: Any = _Solve.apply
        if not batched:
            x: torch.Tensor = apply(self.options, "", *parts.values())
            return x
        items = zip(*(part.unbind() for part in batched.values()), strict=True)
        each = (parts | dict(zip(batched, item, strict=True)) for item in items)
        return torch.stack(
            [apply(self.options, f"batch item {i}: ", *one.values()) for i, one in enumerate(each)]
        )


class _Solve(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, options: dict[str, Any], label: str, *parts: Any) -> torch.Tensor:
        arrays = (None if part is None else part.detach().cpu().double().numpy() for part in parts)
        ctx.label, ctx.sensitivity = label, None
        try:
            ctx.solver = Solver(*arrays, **options)
            ctx.result = ctx.solver.solve()
        except InvalidProblemError as error:
            raise type(error)(f"{label}{error}") from None
        if ctx.result.status not in (Status.solved, Status.solved_inaccurate):
            raise ArithmeticError(f"{label}the layer's problem was not solved: {ctx.result.status}")
        ctx.like = [
            None if part is None else (part.shape, part.dtype, part.device) for part in parts
        ]
        kind = parts[1].dtype if parts[1].is_floating_point() else torch.float64
        return torch.tensor(ctx.result.x, dtype=kind, device=parts[1].device)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: torch.Tensor) -> tuple[Any, ...]:
        native, needed = ctx.solver._native, ctx.needs_input_grad[2:]
        if ctx.sensitivity is None:
            ctx.sensitivity = Sensitivity(Problem(**data_of(native)), ctx.result, *native.balance())
        values, doubts = ctx.sensitivity.gradients(gradient.cpu().double().numpy(), any(needed[2:]))
        for doubt in doubts:
            message = f"{ctx.label}the gradient is not defined here: {doubt}"
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        return (
            None,
            None,
            *(
                torch.tensor(value, dtype=like[1], device=like[2]).reshape(like[0])
                if wanted
                else None
                for value, like, wanted in zip(values, ctx.like, needed, strict=True)
            ),
        )

"""The paper's figures other than the profiles."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from qproxip import Policy, Stepper
from qproxip_training.evaluation.verification import largest
from qproxip_training.problems import Instance

_VOXEL = 2.0


def training_curves(policies: Mapping[str, Policy]) -> Figure:
    """One row for each policy, from the curves in its provenance."""
    figure = Figure(figsize=(12, 2.7 * len(policies)), layout="constrained")
    rows = figure.subplots(len(policies), 4, squeeze=False)
    for row, (label, policy) in zip(rows, policies.items(), strict=True):
        curves = policy.to_dict()["provenance"]["curves"]
        steps = np.array(curves["steps"]) / 1e6
        for axes, name in zip(row, ("value_loss", "policy_loss", "reward", "entropy"), strict=True):
            values = np.array(curves[name])
            average = [values[max(i - 9, 0) : i + 1].mean() for i in range(values.size)]
            axes.plot(steps, values, color="lightsteelblue")
            axes.plot(steps, average, color="navy")
            axes.set(title=name.replace("_", " "), xlabel="million steps")
        row[0].set(ylabel=label, yscale="log")
    return figure


def state_action_maps(policy: Policy, instances: Sequence[Instance], **settings: Any) -> Figure:
    """Each factor's mean over the states in a voxel; a marker grows with their number."""
    visited = []
    for instance in instances:
        stepper = Stepper(instance.problem, "two_loop", **settings)
        state = stepper.reset(instance.start)
        while not state.done:
            action = policy.act(state.features)
            visited.append([*state.features[[0, 1, 3]], *action])
            state = stepper.step(action)
    table = np.array(visited)
    voxels, which, counts = np.unique(
        np.floor(table[:, :3] / _VOXEL), axis=0, return_inverse=True, return_counts=True
    )
    figure = Figure(figsize=(13, 7.5), layout="constrained")
    for k, name in enumerate(stepper.action_names):
        axes: Any = figure.add_subplot(2, 3, k + 1, projection="3d")
        means = np.bincount(which.ravel(), table[:, 3 + k]) / counts
        sizes = 8 + 150 * counts / counts.max()
        dots = axes.scatter(*(_VOXEL * (voxels.T + 0.5)), c=means, s=sizes, vmin=0.05, vmax=0.95)
        axes.set(xlabel="sigma_prim", ylabel="sigma_dual", zlabel="sigma_eps")
        axes.set_title(f"{name} (mean {table[:, 3 + k].mean():.2f})")
        axes.set_box_aspect(None, zoom=0.85)
    figure.colorbar(dots, ax=figure.axes, shrink=0.6, label="factor")
    return figure


def _condition(P: Any) -> float:
    """Of the eigenvalues that double precision can tell from zero."""
    used = np.unique(P.indices)
    if not 0 < used.size <= 2000:
        return np.nan
    eigenvalues = np.linalg.eigvalsh(P[used][:, used].toarray())
    resolved = eigenvalues[eigenvalues > 4 * np.finfo(float).eps * eigenvalues[-1]]
    return float(resolved[-1] / resolved[0])


def statistics(instance: Instance) -> list[float]:
    """Nonzeros and density of P and of the rows, the condition number, the first residuals."""
    p = instance.problem.checked()
    n, rows = p.q.size, p.A.nnz + p.G.nnz
    x, y, z, _ = instance.start or (0 * p.q, 0 * p.b, np.zeros(p.h.size), None)
    primal = largest(p.A @ x - p.b, np.maximum(p.G @ x - p.h, 0))
    dual = largest(p.P @ x + p.q + p.A.T @ y + p.G.T @ z)
    densities = p.P.nnz / n**2, rows / max(n * (p.b.size + p.h.size), 1)
    return [p.P.nnz, rows, *densities, _condition(p.P), primal, dual]


def problem_plots(sets: Mapping[str, Any]) -> Figure:
    """`sets` holds the `statistics` of each set's problems."""
    figure = Figure(figsize=(10, 7.5), layout="constrained")
    size, density, condition, residuals = figure.subplots(2, 2).ravel()
    for label, rows in sets.items():
        values = np.array(rows).T
        for axes, first in ((size, 0), (density, 2), (residuals, 5)):
            axes.scatter(*values[first : first + 2], s=9, alpha=0.6, label=label)
            axes.set(xscale="log", yscale="log")
        condition.ecdf(values[4][np.isfinite(values[4])], label=label)
    size.set(title="Size", xlabel="nonzeros in P", ylabel="nonzeros in A and G")
    density.set(title="Density", xlabel="of P", ylabel="of A and G")
    condition.set(title="Effective condition number of P", xscale="log", ylabel="share of problems")
    residuals.set(title="Initial residuals", xlabel="primal", ylabel="dual")
    size.legend()
    return figure

"""Predictive control of a cart: set up once, then update and warm start. Writes control.png."""

import numpy as np
import scipy.sparse as sp
from matplotlib.figure import Figure

import qproxip

HORIZON, STEP = 30, 0.1
F, B = np.array([[1, STEP], [0, 1]]), np.array([[STEP**2 / 2], [STEP]])

# Each stage holds a force, then the position and the speed that it leads to.
A = sp.kron(sp.eye(HORIZON), np.hstack([-B, np.eye(2)]))
A = A + sp.kron(sp.eye(HORIZON, k=-1), np.hstack([0 * B, -F]))
P, limits = sp.diags(np.tile([0.1, 10, 1], HORIZON)), np.tile([1, np.inf, 1.5], HORIZON)
b = np.zeros(2 * HORIZON)
solver = qproxip.Solver(P, np.zeros(3 * HORIZON), A=A, b=b, lb=-limits, ub=limits)

state, result, history = np.array([5.0, 0.0]), None, []
for _ in range(80):
    b[:2] = F @ state
    solver.update(b=b)
    result = solver.solve(warm_start=result)
    assert result.status == "solved"
    history.append([*state, result.x[0], result.iterations])
    state = F @ state + B @ result.x[:1]
history = np.array(history)
print(f"final position {state[0]:.3f}")
print(f"Newton steps: {history[0, 3]:.0f} at first, then {history[1:, 3].mean():.1f} on average")

figure = Figure(figsize=(6, 3.5), layout="constrained")
axes = figure.subplots()
axes.plot(STEP * np.arange(len(history)), history[:, :3], label=["position", "speed", "force"])
axes.set(xlabel="seconds", title="A cart brought to rest within its limits")
axes.legend()
figure.savefig("control.png")

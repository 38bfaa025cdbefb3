"""A long-only portfolio's efficient frontier, solved as one batch. Writes frontier.png."""

import time

import numpy as np
from matplotlib.figure import Figure

import qproxip

ASSETS, FACTORS, POINTS = 200, 10, 200

rng = np.random.default_rng(0)
loadings = 0.06 * rng.standard_normal((ASSETS, FACTORS))
covariance = loadings @ loadings.T + np.diag(rng.uniform(0.1, 0.3, ASSETS) ** 2)
returns = 0.3 * np.sqrt(np.diag(covariance)) + 0.02 * rng.standard_normal(ASSETS)
budget = {"A": np.ones((1, ASSETS)), "b": [1], "lb": np.zeros(ASSETS), "ub": np.full(ASSETS, 0.1)}
problems = [
    qproxip.Problem(aversion * covariance, -returns, **budget)
    for aversion in np.geomspace(1, 1000, POINTS)
]

seconds = {1: np.inf, 2: np.inf}
for threads in (1, 2) * 3:
    started = time.perf_counter()
    results = qproxip.solve_batch(problems, threads=threads)
    seconds[threads] = min(seconds[threads], time.perf_counter() - started)
solved = sum(result.status == "solved" for result in results)
print(f"{solved} of {POINTS} solved in {seconds[1]:.2f} s on one thread")
print(f"two threads are {seconds[1] / seconds[2]:.2f} times as fast")

figure = Figure(figsize=(5, 3.5), layout="constrained")
axes = figure.subplots()
axes.plot([np.sqrt(r.x @ covariance @ r.x) for r in results], [returns @ r.x for r in results])
axes.set(xlabel="standard deviation", ylabel="expected return", title="Efficient frontier")
figure.savefig("frontier.png")

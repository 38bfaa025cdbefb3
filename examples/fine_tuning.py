"""Fine-tunes `default` on a folder of similar problems. Writes fine_tuning/.

Arguments go on to `qproxip train`, such as `--minutes 2`.
"""

import subprocess
import sys
from pathlib import Path

import numpy as np

import qproxip

ASSETS = 60
rng = np.random.default_rng(0)
loadings = 0.06 * rng.standard_normal((ASSETS, 10))
covariance = loadings @ loadings.T + np.diag(rng.uniform(0.1, 0.3, ASSETS) ** 2)
budget = {"A": np.ones((1, ASSETS)), "b": [1], "lb": np.zeros(ASSETS), "ub": np.full(ASSETS, 0.1)}


def todays_portfolio():
    return qproxip.Problem(5 * covariance, -rng.normal(0.05, 0.03, ASSETS), **budget)


folder = Path("fine_tuning/problems")
folder.mkdir(parents=True, exist_ok=True)
for day in range(400):  # your own problems go here
    qproxip.write(todays_portfolio(), folder / f"{day}.json")

command = [Path(sys.executable).with_name("qproxip"), "train", "--from", "default"]
command += ["--problems", folder, "--output", "fine_tuning/policy.json"]
subprocess.run([*command, "--steps", "1000000", "--minutes", "5", *sys.argv[1:]], check=True)

new = todays_portfolio()
for policy in ("default", "fine_tuning/policy.json"):
    result = qproxip.solve(new, policy=policy)
    print(f"{policy}: {result.status} in {result.iterations} Newton steps")

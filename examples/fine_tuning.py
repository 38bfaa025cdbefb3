"""Fine-tunes `default` on a folder of similar problems. Writes fine_tuning/.

Arguments go on to `qproxip train`, such as `--minutes 2`.
"""

import subprocess
import sys
from pathlib import Path

import numpy as np

import qproxip
from qproxip_training.problems.controllers import STATES, controller

folder = Path("fine_tuning/problems")
folder.mkdir(parents=True, exist_ok=True)
rng = np.random.default_rng(0)
for number in range(200):  # one controller in many states; your own problems go here
    qproxip.write(controller(20, rng.uniform(-1, 1, STATES)), folder / f"{number}.json")

command = [Path(sys.executable).with_name("qproxip"), "train", "--from", "default"]
command += ["--problems", folder, "--output", "fine_tuning/policy.json"]
subprocess.run([*command, "--steps", "1000000", "--minutes", "5", *sys.argv[1:]], check=True)

new = controller(20, rng.uniform(-1, 1, STATES))
for policy in ("default", "fine_tuning/policy.json"):
    result = qproxip.solve(new, policy=policy)
    print(f"{policy}: {result.status} in {result.iterations} Newton steps")

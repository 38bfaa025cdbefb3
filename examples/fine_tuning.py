"""Fine-tunes `default` on a folder of similar problems. Writes fine_tuning/.

Arguments go on to `qproxip train`, such as `--minutes 2`.
"""

import subprocess
import sys
from pathlib import Path

import qproxip
from qproxip_training.problems import Purpose, generate

folder = Path("fine_tuning/problems")
folder.mkdir(parents=True, exist_ok=True)
for number in range(200):  # your own problems go here
    qproxip.write(generate("shape_fit", Purpose.train, number).problem, folder / f"{number}.json")

command = [Path(sys.executable).with_name("qproxip"), "train", "--from", "default"]
command += ["--problems", folder, "--output", "fine_tuning/policy.json"]
subprocess.run([*command, "--steps", "1000000", "--minutes", "8", *sys.argv[1:]], check=True)

new = generate("shape_fit", Purpose.test, 0).problem
for policy in ("default", "fine_tuning/policy.json"):
    result = qproxip.solve(new, policy=policy)
    print(f"{policy}: {result.status} in {result.iterations} Newton steps")

"""Checks an installed qproxip: its command solves a file, and it learns a family."""

import subprocess
import sys
from pathlib import Path

import numpy as np

import qproxip

EXAMPLE = Path(__file__).parents[2] / "examples" / "blend.mps"

assert "site-packages" in qproxip.__file__, qproxip.__file__
subprocess.run([Path(sys.executable).with_name("qproxip"), "solve", EXAMPLE], check=True)
rng = np.random.default_rng(0)
A, q = rng.random((20, 60)), rng.random(60)
*past, new = (qproxip.Problem(None, q, A=A, b=A @ rng.uniform(1, 2, 60), lb=0) for _ in range(41))
result = qproxip.solve(new, policy=qproxip.learn(past))
assert (result.status, result.start) == ("solved", "learned"), result

"""write_models.py KIND FOLDER writes small generated models, and others ten times as long.

They go to FOLDER/small and FOLDER/large, and each is of a different power system.
"""

import sys
from pathlib import Path

import numpy as np

import qproxip
from qproxip_training.problems.energy import ENERGY

BUSES = 5
SMALL_HOURS = {"capacity_expansion": range(40, 64, 2), "unit_commitment": range(18, 30)}

kind, folder = sys.argv[1], Path(sys.argv[2])
rng, hours = np.random.default_rng(1), SMALL_HOURS[kind]
for name, horizons in (("small", hours), ("large", [10 * each for each in hours[1::2]])):
    (folder / name).mkdir(parents=True, exist_ok=True)
    for horizon in horizons:
        qproxip.write(ENERGY[kind](rng, horizon, BUSES), folder / name / f"{horizon}.json")

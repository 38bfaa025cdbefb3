"""unpack_family.py FILE FOLDER writes each problem of a family's .npz as a file of its own.

The file holds `count` and the first problem's parts, a matrix as the arrays of its compressed
columns. `PART_varying` lists the entries that change, and `PART_values` holds them by problem.
"""

import sys
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse as sp

from qproxip.problem import PARTS

arrays, folder = dict(np.load(sys.argv[1])), Path(sys.argv[2])
folder.mkdir(parents=True, exist_ok=True)
for number in range(arrays["count"]):
    parts = {name: arrays[name].copy() for name in PARTS}
    for name, values in parts.items():
        values[arrays[f"{name}_varying"]] = arrays[f"{name}_values"][:, number]
    for name in "PGA":
        pattern = arrays[f"{name}_indices"], arrays[f"{name}_indptr"]
        parts[name] = sp.csc_matrix((parts[name], *pattern), arrays[f"{name}_shape"])
    scipy.io.savemat(folder / f"{number}.mat", parts)

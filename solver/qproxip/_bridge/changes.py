"""Finds the parts in which a problem differs from the one before, for a solver to update."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp


def changed_parts(before: Mapping[str, Any], after: Mapping[str, Any]) -> dict[str, Any]:
    """Parts are arrays, sparse matrices of SciPy or those of the core."""
    return {name: part for name, part in after.items() if not _is_same(before[name], part)}


def _is_same(old: Any, new: Any) -> bool:
    if old is new:
        return True
    if all(map(sp.issparse, (old, new))):
        return bool(old.shape == new.shape and (old != new).nnz == 0)
    if isinstance(old, tuple) and isinstance(new, tuple):
        *old_pattern, old_values = old
        *new_pattern, new_values = new
        return old_pattern == new_pattern and np.array_equal(old_values, new_values)
    return type(old) is type(new) and np.array_equal(old, new)

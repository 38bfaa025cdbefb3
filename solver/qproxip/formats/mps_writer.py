"""Writes MPS, with a QUADOBJ section for a QP."""

import math
import re
from collections.abc import Iterator, Sequence

import numpy as np
import scipy.sparse as sp

from qproxip.formats.mps_lines import FIELDS
from qproxip.problem import Problem

_NAME_WIDTH, _NUMBER_WIDTH = 8, 12
_NO_LIMIT = 1e30


def _usable_names(wanted: Sequence[str], prefix: str, fixed: bool) -> list[str]:
    """Each name as it is if the format can hold it, else as near to that as is unique."""
    cleaned = [re.sub(r"[\s\x00-\x1f\x7f]|^[*$'\"]", "_", name) for name in wanted]
    reserved, used, names, number = set(cleaned), set(), [], 0
    for name in cleaned:
        if not name or name in used or (fixed and (len(name) > _NAME_WIDTH or not name.isascii())):
            while (name := f"{prefix}{number}") in reserved:
                number += 1
            reserved.add(name)
        used.add(name)
        names.append(name)
    return names


def _format(value: float, fixed: bool) -> str:
    text, digits = repr(float(value)).removesuffix(".0"), _NUMBER_WIDTH
    while fixed and len(text) > _NUMBER_WIDTH:
        text = re.sub(r"^(-?)0\.", r"\1.", re.sub(r"e\+?(-?)0*", r"e\1", f"{value:.{digits}g}"))
        digits -= 1
    return text


def _bounds(low: float, up: float) -> Iterator[tuple[str, float | None]]:
    if low == up:
        yield "FX", low
    elif math.isinf(low) and math.isinf(up):
        yield "FR", None
    else:
        if low != 0:
            yield ("MI", None) if math.isinf(low) else ("LO", low)
        if math.isfinite(up):
            yield "UP", up


def write_mps(p: Problem, fixed: bool) -> str:
    """`p` has been checked. The two sides of a range are written as two rows."""
    n, m, k = p.q.size, p.b.size, p.h.size
    columns = _usable_names(p.variable_names or [""] * n, "X", fixed)
    given = [*(p.equality_names or [""] * m), *(p.inequality_names or [""] * k), "OBJ"]
    rows = _usable_names(given, "R", fixed)

    def line(kind: str, first: str, second: str = "", value: float | None = None) -> str:
        text = ""
        fields = (kind, first, second, "" if value is None else _format(value, fixed))
        for field, (start, _) in zip(fields, FIELDS, strict=False):
            text = f"{text} ".ljust(start) + field
        return text.rstrip()

    title = " ".join(re.sub(r"[\x00-\x1f]", " ", p.name).split())
    lines = [f"NAME          {title}".rstrip(), *(["OBJSENSE", "    MAX"] * p.maximize)]
    lines += ["ROWS", line("N", rows[-1])]
    lines += [line("E" if i < m else "L", name) for i, name in enumerate(rows[:-1])]
    lines.append("COLUMNS")
    matrix = sp.vstack([p.A, p.G], format="csc")
    for j, column in enumerate(columns):
        entries = slice(matrix.indptr[j], matrix.indptr[j + 1])
        if p.q[j] != 0 or entries.start == entries.stop:
            lines.append(line("", column, rows[-1], p.q[j]))
        for i, value in zip(matrix.indices[entries], matrix.data[entries], strict=True):
            lines.append(line("", column, rows[i], value))
    rhs = np.concatenate([p.b, np.minimum(p.h, _NO_LIMIT), [-p.constant]])
    lines += ["RHS", *(line("", "RHS", rows[i], rhs[i]) for i in np.flatnonzero(rhs)), "BOUNDS"]
    for column, low, up in zip(columns, p.lb, p.ub, strict=True):
        lines += [line(kind, "BND", column, value) for kind, value in _bounds(low, up)]
    if p.P.nnz:
        lower = sp.tril(p.P).tocoo()
        lines.append("QUADOBJ")
        for i, j, value in zip(lower.row, lower.col, lower.data, strict=True):
            lines.append(line("", columns[j], columns[i], value))
    return "\n".join([*lines, "ENDATA", ""])

"""Keeps each problem that is solved as a file, for learning and training."""

import os
import secrets
import time
from pathlib import Path

from qproxip.formats.request import Request, write_json
from qproxip.problem import Problem


def save_problem(problem: Problem, folder: str | os.PathLike[str]) -> None:
    """The names sort by time and are never used twice. No reader sees half of a file."""
    text = write_json(Request(problem))
    target = Path(folder) / f"{time.time_ns()}-{secrets.token_hex(3)}.json"
    target.parent.mkdir(parents=True, exist_ok=True)
    unfinished = target.with_suffix(".part")
    unfinished.write_text(text, encoding="ascii")
    unfinished.replace(target)

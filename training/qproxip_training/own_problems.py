"""A user's folder of problem files, as instances."""

import hashlib
import sys
from collections.abc import Iterable
from pathlib import Path

import qproxip
from qproxip.formats import is_problem_file
from qproxip_training.problems import Instance


def problem_files(folder: Path) -> list[Path]:
    if not folder.exists():
        raise ValueError(f"{folder} does not exist")
    files = [folder] if folder.is_file() else sorted(filter(is_problem_file, folder.iterdir()))
    if not files:
        raise ValueError(f"{folder} holds no problem file (.json, .mat, .npz, .mps or .qps)")
    return files


def read_instances(files: Iterable[Path], eps_abs: float, eps_rel: float) -> list[Instance]:
    """Names each file that is unreadable, or holds no convex problem, and goes on."""
    instances: list[Instance] = []
    for file in files:
        try:
            problem = qproxip.read(file)
            qproxip.solve(problem, max_iter=0, policy="mehrotra", time_limit=1)
            taken = any(instance.name == file.name for instance in instances)
            instances.append(Instance(str(file) if taken else file.name, problem, eps_abs, eps_rel))
        except (qproxip.InvalidProblemError, MemoryError) as error:
            print(f"skipping {file.name}: {str(error).removeprefix(f'{file}: ')}", file=sys.stderr)
    return instances


def split(instances: list[Instance], held_back: float) -> tuple[list[Instance], list[Instance]]:
    """The part to train on and the part held back, shuffled by name and so the same each time."""
    if len(instances) < 2:
        raise ValueError("training needs at least two readable problems, to hold one back")
    shuffled = sorted(instances, key=lambda i: hashlib.sha256(ascii(i.name).encode()).digest())
    count = min(max(1, round(held_back * len(shuffled))), len(shuffled) - 1)
    return shuffled[count:], shuffled[:count]

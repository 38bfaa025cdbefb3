"""A folder of problem files, in the order of their names."""

import re
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

from qproxip.errors import InvalidProblemError
from qproxip.formats import EXTENSIONS, is_problem_file, read
from qproxip.problem import Problem


def natural_order(file: Path) -> str:
    """A key under which step10 follows step9."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), str(file))


def problem_files(folder: Path) -> list[Path]:
    if not folder.exists():
        raise ValueError(f"{folder} does not exist")
    files = [folder] if folder.is_file() else list(filter(is_problem_file, folder.iterdir()))
    if not files:
        raise ValueError(f"{folder} holds no problem file ({', '.join(EXTENSIONS)})")
    return sorted(files, key=natural_order)


def skip(file: Path, error: Exception) -> None:
    print(f"skipping {file.name}: {str(error).removeprefix(f'{file}: ')}", file=sys.stderr)


def read_each(
    files: Iterable[Path], relax_integers: bool = False
) -> Iterator[tuple[Path, Problem]]:
    """Names each file that is unreadable, and goes on."""
    for file in files:
        try:
            problem = read(file, relax_integers=relax_integers)
        except (InvalidProblemError, MemoryError) as error:
            skip(file, error)
        else:
            yield file, problem

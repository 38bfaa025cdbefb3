"""Problem files, read and written by their extension. docs/files.md describes each format."""

import gzip
import os
from dataclasses import replace
from pathlib import Path

from qproxip.errors import InvalidProblemError
from qproxip.formats.request import Request, parse_request, write_json
from qproxip.formats.text import decode, parse_json, read_bytes
from qproxip.problem import Problem

EXTENSIONS = (".json", ".mat", ".npz", ".mps", ".qps")


def _extension(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


def is_problem_file(path: Path) -> bool:
    return _extension(path) in EXTENSIONS and not path.is_dir()


def read_request(file: str | os.PathLike[str]) -> Request:
    """A file's problem, with the settings, policy and warm start that a JSON file may hold."""
    path = Path(file)
    try:
        request = _parse(read_bytes(path), _extension(path))
        problem = request.problem.checked()
    except InvalidProblemError as error:
        raise type(error)(f"{path}: {error}") from None
    return replace(request, problem=replace(problem, name=problem.name or path.name.split(".")[0]))


def _parse(data: bytes, extension: str) -> Request:
    if extension == ".mat" or data.startswith(b"MATLAB"):
        from qproxip.formats.arrays import read_mat

        return Request(read_mat(data))
    if extension == ".npz" or data.startswith(b"PK\x03\x04"):
        from qproxip.formats.arrays import read_npz

        return Request(read_npz(data))
    if extension not in EXTENSIONS:
        extension = ".json" if decode(data, "replace").lstrip().startswith("{") else ".mps"
    if extension == ".json":
        return parse_request(parse_json(data))
    from qproxip.formats.mps_reader import read_mps

    return Request(read_mps(data))


def read(path: str | os.PathLike[str]) -> Problem:
    """Reads a .json, .mat, .npz, .mps or .qps file, gzipped or not."""
    return read_request(path).problem


def write(problem: Problem, path: str | os.PathLike[str], *, fixed: bool = False) -> None:
    """Writes a .json, .mps or .qps file, gzipped if its name ends in .gz.

    `fixed` writes MPS in fixed columns, which hold 8 characters of a name and 12 of a number.
    """
    target = Path(path)
    extension = _extension(target)
    if extension == ".json" and not fixed:
        text = write_json(problem)
    elif extension in (".mps", ".qps"):
        from qproxip.formats.mps_writer import write_mps

        text = write_mps(problem.checked(), fixed)
    else:
        choices = ".mps or .qps" if fixed else ".json, .mps or .qps"
        raise InvalidProblemError(f"{target}: the name must end in {choices}, with or without .gz")
    data = text.encode(errors="surrogateescape")
    target.write_bytes(gzip.compress(data, mtime=0) if target.suffix.lower() == ".gz" else data)

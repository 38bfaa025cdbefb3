"""Problem files, told apart by their names and contents. docs/files.md describes each format."""

import gzip
import json
import os
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from qproxip.errors import InvalidProblemError
from qproxip.formats.packing import SUFFIXES
from qproxip.formats.request import Request, parse_request, write_json
from qproxip.formats.text import parse_json, read_named_bytes
from qproxip.problem import Problem

EXTENSIONS = (".json", ".mat", ".npz", ".mps", ".qps", ".lp", ".nl")
_OTHER_FORMATS = {
    ".qplib": "QPLIB",
    ".cbf": "the Conic Benchmark Format (CBF)",
    ".osil": "OSiL",
    ".gms": "GAMS",
    ".mod": "AMPL or MathProg",
    ".sif": "SIF",
    ".dat-s": "SDPA",
}
# How a text begins, once blank lines and comments are passed.
_BEGINNINGS = {
    ".json": r"[{\[]",
    ".lp": r"(min|max)(imi[sz]e|imum)?\b(?![ \t]+\w+\s+ROWS\b)",
    ".mps": r"(NAME|ROWS|OBJSENSE?)\b",
    ".nl": r"[gb]\d+[ \t]+\d",
    ".cbf": r"VER\s+\d",
    ".qplib": r"\S+.*\s+[LDCQ][CBMIG][NBLDCQ]\b.*\s+(min|max)imize",
}
_SNIFFED_BYTES = 1 << 16


def _extension(name: str) -> str:
    path = Path(name.lower())
    return Path(path.stem).suffix if path.suffix in SUFFIXES else path.suffix


def is_problem_file(path: Path) -> bool:
    return (_extension(path.name) in EXTENSIONS or path.suffix == ".zip") and not path.is_dir()


def format_of(data: bytes, name: str = "") -> str:
    """An extension. The contents decide where they are clear, and otherwise the name does."""
    if data.startswith((b"MATLAB", b"PK\x03\x04")):
        return ".mat" if data.startswith(b"MATLAB") else ".npz"
    extension = _extension(name)
    if extension not in (".mat", ".npz", *_OTHER_FORMATS):
        head = data[:_SNIFFED_BYTES].decode(json.detect_encoding(data), "replace")
        head = re.sub(r"\A(?>[\s\ufeff]|[*\\#$][^\r\n]*+)*+", "", head)[:400]
        found = (key for key, start in _BEGINNINGS.items() if re.match(start, head, re.I))
        extension = next(found, extension)
    if extension in _OTHER_FORMATS:
        raise InvalidProblemError(
            f"this is a file of {_OTHER_FORMATS[extension]}, which is not supported; "
            "write the problem as MPS, LP or NL"
        )
    return extension if extension in EXTENSIONS else ""


def scan_text(
    data: bytes, extension: str, relax_integers: bool = False, path: Path | None = None
) -> Callable[[], Problem]:
    """Of an NL or an LP file, or else an MPS file. What it returns builds the problem without the
    text. An NL file's names lie beside its `path`.
    """
    if extension == ".nl":
        from qproxip.formats.nl import Names, names_beside, scan_nl

        return scan_nl(data, names_beside(path) if path else Names(), relax_integers)
    from qproxip.formats.lp_reader import scan_lp
    from qproxip.formats.mps_reader import scan_mps

    return (scan_lp if extension == ".lp" else scan_mps)(data, relax_integers)


def _parse(path: Path, relax_integers: bool) -> Request:
    data, name = read_named_bytes(path)
    extension = format_of(data, name)
    if extension == ".json":
        return parse_request(parse_json(data))
    if extension not in (".mat", ".npz"):
        build = scan_text(data, extension, relax_integers, path)
        del data
        return Request(build())
    from qproxip.formats import arrays, layouts

    found = (arrays.read_mat if extension == ".mat" else arrays.read_npz)(data)
    return Request(layouts.to_problem(found, relax_integers))


def read_request(file: str | os.PathLike[str], relax_integers: bool = False) -> Request:
    """A file's problem, with the settings, policy and warm start that a JSON file may hold."""
    path = Path(file)
    try:
        request = _parse(path, relax_integers)
        problem = request.problem.checked()
    except InvalidProblemError as error:
        raise InvalidProblemError(f"{path}: {error}") from None
    return replace(request, problem=replace(problem, name=problem.name or path.name.split(".")[0]))


def read(path: str | os.PathLike[str], *, relax_integers: bool = False) -> Problem:
    """Reads a .json, .mat, .npz, .mps, .qps, .lp or .nl file, packed or not, or "-" for stdin.

    Integer and binary variables are refused, unless `relax_integers` makes them continuous.
    """
    return read_request(path, relax_integers).problem


def write(problem: Problem, path: str | os.PathLike[str], *, fixed: bool = False) -> None:
    """Writes a .json, .mps or .qps file, gzipped if its name ends in .gz.

    `fixed` writes MPS in fixed columns, which hold 8 characters of a name and 12 of a number.
    """
    write_request(Request(problem), Path(path), fixed)


def write_request(request: Request, target: Path, fixed: bool) -> None:
    """Of these formats, only JSON holds more than the problem."""
    extension = Path(target.name.lower().removesuffix(".gz")).suffix
    if extension == ".json" and not fixed:
        text = write_json(request)
    elif extension in (".mps", ".qps"):
        from qproxip.formats.mps_writer import write_mps

        text = write_mps(request.problem.checked(), fixed)
    else:
        choices = ".mps or .qps" if fixed else ".json, .mps or .qps"
        raise InvalidProblemError(f"{target}: the name must end in {choices}, with or without .gz")
    data = text.encode(errors="surrogateescape")
    target.write_bytes(gzip.compress(data, mtime=0) if target.suffix.lower() == ".gz" else data)

"""An answer: its vectors as arrays, its solution by name as one text, and the rest as another."""

from collections.abc import Mapping
from typing import IO, Any

import numpy as np

from qproxip.errors import ServiceError
from qproxip.formats.transport.archive import Archive, write_archive
from qproxip.result import Point

FORMAT_VERSION = 1
CERTIFICATE = "certificate_"


def write_answer(file: IO[bytes], answer: Mapping[str, Any]) -> None:
    """Takes it as `result_to_json` gives it."""
    rest = dict(answer)
    vectors = {name: rest.pop(name) for name in Point._fields}
    vectors |= {CERTIFICATE + name: ray for name, ray in (rest.pop("certificate") or {}).items()}
    texts = {"solution": rest.pop("solution")} if "solution" in rest else {}
    texts["answer"] = {"format_version": FORMAT_VERSION, **rest}
    write_archive(file, {name: np.asarray(v, float) for name, v in vectors.items()}, texts)


def figures_of(archive: Archive) -> dict[str, Any]:
    """All but the vectors and the solution by name."""
    figures = archive.document("answer")
    if figures.pop("format_version", None) != FORMAT_VERSION:
        raise ServiceError("a newer release wrote this answer; upgrade qproxip")
    return figures


def has_certificate(archive: Archive) -> bool:
    return f"{CERTIFICATE}x" in archive.vectors


def read_answer(file: IO[bytes]) -> dict[str, Any]:
    """Without the solution by name."""
    archive = Archive(file)

    def point(prefix: str) -> dict[str, Any]:
        return {name: archive.vector(prefix + name) for name in Point._fields}

    certificate = point(CERTIFICATE) if has_certificate(archive) else None
    return figures_of(archive) | point("") | {"certificate": certificate}

"""Jobs and their answers as JSON. An answer is written piece by piece, since it may be large."""

from collections.abc import Iterator
from dataclasses import replace
from typing import IO, Any

import numpy as np

from qproxip.formats.transport.answers import CERTIFICATE, figures_of, has_certificate
from qproxip.formats.transport.archive import Archive
from qproxip.result import Point
from qproxip_services.stores.queue import Job
from qproxip_serving.api.refusals import encode

_PLAIN = ("id", "state", "attempts", "name", "size", "maximize")
_TIMES = ("submitted", "started", "ended", "expires")


def job_document(job: Job, place: int | None, with_gaps: bool = True) -> dict[str, Any]:
    document = {name: getattr(job, name) for name in (*_PLAIN, *_TIMES)}
    document["private"] = job.is_private
    document["place"] = place
    document["progress"] = job.progress
    if job.progress and not with_gaps:
        document["progress"] = job.progress | {"gaps": []}
    if job.outcome:
        document["summary" if job.state == "done" else "failure"] = job.outcome
    return document


def for_others(job: Job) -> Job:
    """What anyone but its sender may see of a job."""
    return replace(job, name="", outcome=None, progress=None) if job.is_private else job


def _vector(archive: Archive, name: str) -> Iterator[bytes]:
    separator = b""
    yield b"["
    for piece in archive.pieces(name):
        yield separator + encode(np.frombuffer(piece, archive.vectors[name].dtype))[1:-1]
        separator = b","
    yield b"]"


def _point(archive: Archive, prefix: str) -> Iterator[bytes]:
    """Without its braces."""
    for position, name in enumerate(Point._fields):
        yield b'%s"%s":' % (b"," if position else b"", name.encode())
        yield from _vector(archive, prefix + name)


def answer_pieces(file: IO[bytes]) -> Iterator[bytes]:
    """Closes the file."""
    with file:
        archive = Archive(file)
        yield encode(figures_of(archive))[:-1] + b","
        yield from _point(archive, "")
        if has_certificate(archive):
            yield b',"certificate":{'
            yield from _point(archive, CERTIFICATE)
            yield b"}"
        else:
            yield b',"certificate":null'
        if "solution" in archive.texts:
            yield b',"solution":'
            yield from archive.pieces("solution")
        yield b"}"


def with_result(document: dict[str, Any], answer: IO[bytes]) -> Iterator[bytes]:
    yield encode(document)[:-1] + b',"result":'
    yield from answer_pieces(answer)
    yield b"}"

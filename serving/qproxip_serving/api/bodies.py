"""From a request's bytes to a file or a JSON document, within the limits at every stage."""

import asyncio
import json
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
import orjson
from starlette.requests import Request

from qproxip.formats.packing import TooLargeError, unpack
from qproxip.formats.text import decode, parse_json
from qproxip.formats.transport.archive import is_npz
from qproxip_services.limits import MIB, Limits
from qproxip_services.stores.files import on_disk, scratch_file
from qproxip_serving.api.budget import Claim, expect
from qproxip_serving.api.refusals import Refusal, too_large

# A spooled body is written in pieces of this size, so that handing them to a thread costs little.
_WRITTEN_BYTES = 2 * MIB
_SNIFFED_BYTES = 256
_LEAST_BYTES_PER_SECOND = 1000
# What a byte of text takes while it is parsed, and afterwards, as a byte of arrays does. JSON's
# lists of one digit take 37, and usual numbers 15.
_PARSING_BYTES, _HELD_BYTES = 40, 4
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}":'))
# +1 for an opening bracket and -1 for a closing one.
_STEPS = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")


async def _chunks(request: Request, limits: Limits, limit: str) -> AsyncIterator[bytes]:
    """`limit` names the one on their size."""
    encoding = request.headers.get("content-encoding", "identity").strip().lower()
    if encoding not in ("identity", "gzip", "x-gzip", ""):
        raise Refusal(415, "unsupported_encoding", "Content-Encoding must be gzip, or absent")
    declared, most, size = request.headers.get("content-length", ""), getattr(limits, limit), 0
    if declared.isdecimal() and float(declared) > most:
        raise too_large("the body", limit, most)
    patience, has_more = limits.max_silence_seconds, True
    while has_more:
        began = time.monotonic()
        chunk, has_more = await _next_chunk(request, patience, limits)
        if (size := size + len(chunk)) > most:
            raise too_large("the body", limit, most)
        # Bytes earn back the time that was waited for them, so that a trickle runs out too.
        earned = len(chunk) / _LEAST_BYTES_PER_SECOND - (time.monotonic() - began)
        patience = min(patience + earned, limits.max_silence_seconds)
        yield chunk


async def _next_chunk(request: Request, seconds: float, limits: Limits) -> tuple[bytes, bool]:
    """Also says whether more will come."""
    try:
        async with asyncio.timeout(seconds):
            message = await request.receive()
    except TimeoutError:
        limit = f"max_silence_seconds = {limits.max_silence_seconds:g}"
        raise Refusal(408, "timeout", f"the body stopped coming, for {limit}") from None
    if message["type"] == "http.disconnect":
        raise Refusal(400, "disconnected", "the body was cut short")
    return message.get("body", b""), message.get("more_body", False)


async def read(request: Request, limits: Limits, claim: Claim) -> bytes:
    chunks, size = [], 0
    async for chunk in _chunks(request, limits, "max_body_bytes"):
        chunks.append(chunk)
        size += len(chunk)
        claim.expect("body", 2 * size)  # the chunks, and their join
    return b"".join(chunks)


@dataclass(frozen=True)
class Spooled:
    """A body that is too large to be held, with what the request said of it."""

    file: IO[bytes]
    size: int
    content_type: str
    query: dict[str, str]

    def head(self, count: int = -1) -> bytes:
        self.file.seek(0)
        return self.file.read(count)

    @property
    def is_npz(self) -> bool:
        return is_npz(self.head(_SNIFFED_BYTES))


@asynccontextmanager
async def spooled(request: Request, limits: Limits) -> AsyncIterator[Spooled]:
    def write(piece: bytearray) -> None:
        with on_disk():
            file.write(piece)
            file.flush()

    with scratch_file() as file:
        waiting = bytearray()
        async for chunk in _chunks(request, limits, "max_job_bytes"):
            waiting += chunk
            if len(waiting) >= _WRITTEN_BYTES:
                await asyncio.to_thread(write, waiting)
                waiting.clear()
        write(waiting)
        content_type = request.headers.get("content-type", "")
        yield Spooled(file, file.tell(), content_type, dict(request.query_params))


def unpacked(body: bytes, limits: Limits) -> tuple[bytes, str]:
    """Packed data is known by its first bytes, which no problem's text starts with."""
    try:
        return unpack(body, limits.max_unpacked_bytes)
    except TooLargeError:
        raise too_large(
            "the unpacked body", "max_unpacked_bytes", limits.max_unpacked_bytes
        ) from None


def _structure(text: bytes) -> bytes:
    """The brackets and colons that lie outside strings."""
    if b"\\" in text:
        text = text.replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = text.translate(None, _NOT_STRUCTURE).replace(b'""', b"")
    if b'"' not in marks:
        return marks
    codes = np.frombuffer(marks, dtype=np.uint8)
    quotes = codes == ord('"')
    return bytes(codes[~(np.logical_xor.accumulate(quotes) | quotes)])


def _is_deeper(structure: bytes, most: int) -> bool:
    steps = structure.translate(_STEPS, b":")
    # Innermost pairs add one level at most, and a single problem has few other brackets.
    if steps.count(b"\x01") - steps.count(b"\x01\xff") < most:
        return False
    return bool(np.frombuffer(steps, dtype=np.int8).cumsum(dtype=np.int32).max() > most)


def _count_keys(value: Any) -> int:
    if type(value) is dict:
        return len(value) + sum(map(_count_keys, value.values()))
    if type(value) is list and value and type(value[0]) is dict:
        return sum(map(_count_keys, value))
    return 0


def expect_to_parse(text: bytes) -> None:
    expect("problem", _PARSING_BYTES * len(text))


def expect_to_hold(data: bytes) -> None:
    expect("problem", _HELD_BYTES * len(data))


def parse(body: bytes, limits: Limits) -> Any:
    return parse_json_text(unpacked(body, limits)[0], limits)


def parse_json_text(text: bytes, limits: Limits) -> Any:
    if json.detect_encoding(text) != "utf-8":
        text = decode(text).encode()
    structure = _structure(text)
    # An empty list is three bytes as text and twenty times that once parsed.
    if len(structure) > 8 * limits.max_dimension + 10_000 * limits.max_batch:
        raise too_large("the number of lists and objects", "max_dimension", limits.max_dimension)
    if _is_deeper(structure, limits.max_nesting):
        raise too_large("the depth of nesting", "max_nesting", limits.max_nesting)
    expect_to_parse(text)
    # orjson is several times faster, but refuses a bare Infinity and hides a repeated key.
    try:
        document = orjson.loads(text)
        if _count_keys(document) == structure.count(b":"):
            return document
    except orjson.JSONDecodeError:
        pass
    return parse_json(text)

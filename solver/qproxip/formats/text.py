"""The one place where bytes become text, whichever editor or platform saved them."""

import json
import re
import sys
from pathlib import Path
from typing import Any

from qproxip._bridge.machine import physical_memory
from qproxip.errors import InvalidProblemError
from qproxip.formats.packing import unpack


def read_named_bytes(path: Path) -> tuple[bytes, str]:
    """A file's contents, unpacked, with its name or that of the one file in it."""
    try:
        data = sys.stdin.buffer.read() if str(path) == "-" else path.read_bytes()
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InvalidProblemError(f"cannot read the file ({reason})") from None
    # Reading takes several times the text's size, so more than this could not end well.
    data, inner = unpack(data, physical_memory() // 4)
    return data, inner or path.name


def read_bytes(path: Path) -> bytes:
    return read_named_bytes(path)[0]


def decode(data: bytes, errors: str = "strict") -> str:
    encoding = json.detect_encoding(data)
    try:
        text = data.decode(encoding, errors)
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise InvalidProblemError(
            f"line {line} is not {error.encoding.upper()} text "
            f"(byte {error.object[error.start]:#04x}); save the file as UTF-8"
        ) from None
    # DOS tools end a file with Ctrl-Z.
    return text.lstrip("\ufeff").rstrip("\x1a")


def as_utf8_lines(data: bytes) -> bytes:
    """With plain spaces and line feeds. Old files' comments in any code page stay as bytes."""
    if not data.isascii() or json.detect_encoding(data) != "utf-8":
        text = re.sub(r"[^\S\x00-\x7f]", " ", decode(data, "surrogateescape"))
        data = text.encode(errors="surrogateescape")
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.rstrip(b"\x1a")


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    document: dict[str, Any] = {}
    for key, value in pairs:
        if key in document:
            raise ValueError(f"the key {key!r:.60} appears twice")
        document[key] = value
    return document


def parse_json(data: bytes) -> Any:
    text = decode(data)
    try:
        return json.loads(text, object_pairs_hook=_unique)
    except RecursionError:
        raise InvalidProblemError("malformed JSON: it is nested too deeply") from None
    except ValueError as error:
        raise InvalidProblemError(f"malformed JSON: {error}") from None

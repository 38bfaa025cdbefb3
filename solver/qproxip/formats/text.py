"""The one place where bytes become text, whichever editor or platform saved them."""

import codecs
import gzip
import json
import zlib
from pathlib import Path
from typing import Any

from qproxip.errors import InvalidProblemError

# UTF-32's marks come first because one of them starts with one of UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path) -> bytes:
    """A file's contents, unpacked if it is gzipped."""
    try:
        data = path.read_bytes()
        return gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InvalidProblemError(f"the gzip data is damaged ({error})") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InvalidProblemError(f"cannot read the file ({reason})") from None


def encoding_of(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Every format here begins with ASCII, so a zero byte gives unmarked UTF-16 away.
    if len(data) >= 2 and 0 in data[:2]:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8"


def decode(data: bytes, errors: str = "strict") -> str:
    encoding = encoding_of(data)
    try:
        text = data.decode(encoding, errors)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InvalidProblemError(
            f"line {line} is not {encoding.upper()} text (byte {data[error.start]:#04x}); "
            "save the file as UTF-8"
        ) from None
    # DOS tools end a file with Ctrl-Z.
    return text.lstrip("\ufeff").rstrip("\x1a")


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

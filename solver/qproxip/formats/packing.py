"""Compressed data, known by its first bytes and unpacked within a limit."""

import bz2
import io
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Callable
from pathlib import PurePosixPath
from typing import Any

from qproxip.errors import InvalidProblemError

SUFFIXES = (".gz", ".bz2", ".xz", ".zip")
_TAR_MARK = slice(257, 263)
_ZIP = b"PK\x03\x04"
# An xz header can ask for gigabytes of dictionary; the tools' highest setting needs 65 MiB.
_MOST_XZ_MEMORY = 2**27
_MOST_STREAMS = 1000
# As in a zip archive of a gzipped tar archive of a gzipped file.
_MOST_LAYERS = 3
_STREAMS: dict[bytes, tuple[str, Callable[[], Any]]] = {
    b"\x1f\x8b": ("gzip", lambda: zlib.decompressobj(16 + zlib.MAX_WBITS)),
    b"BZh": ("bzip2", bz2.BZ2Decompressor),
    b"\xfd7zXZ": ("xz", lambda: lzma.LZMADecompressor(memlimit=_MOST_XZ_MEMORY)),
}


class TooLargeError(InvalidProblemError):
    """The data unpacks to more than the limit."""


def is_packed(data: bytes) -> bool:
    return data.startswith((_ZIP, *_STREAMS))


def unpack(data: bytes, most: int) -> tuple[bytes, str]:
    """The contents, and their name if an archive gives one. An .npz file is left as it is."""
    name = ""
    for _ in range(_MOST_LAYERS + 1):
        contents, inner = _unpack_layer(data, most)
        if contents is data:
            return data, name
        data, name = contents, inner or name
    raise InvalidProblemError(f"the data is packed more than {_MOST_LAYERS} times over")


def _unpack_layer(data: bytes, most: int) -> tuple[bytes, str]:
    if not is_packed(data):
        return _out_of_tar(data)
    if data.startswith(_ZIP):
        return _only_member(data, most)
    parts, left = list[bytes](), most
    while found := [stream for mark, stream in _STREAMS.items() if data.startswith(mark)]:
        kind, unpacker = found[0][0], found[0][1]()
        try:
            parts.append(unpacker.decompress(data, left + 1))
        except (zlib.error, lzma.LZMAError, OSError) as error:
            raise InvalidProblemError(f"the {kind} data is damaged ({error})") from None
        if (left := left - len(parts[-1])) < 0:
            raise TooLargeError(f"the {kind} data unpacks to more than {most} bytes")
        if not unpacker.eof:
            raise InvalidProblemError(f"the {kind} data is cut short")
        if len(parts) > _MOST_STREAMS * (1 + (most - left) // 2**24):
            raise InvalidProblemError(f"the {kind} data is in too many pieces")
        data = unpacker.unused_data.lstrip(b"\0")
    return _out_of_tar(b"".join([*parts, data] if data else parts))


def _out_of_tar(data: bytes) -> tuple[bytes, str]:
    """Anything but a tar archive is passed on."""
    if data[_TAR_MARK] not in (b"ustar\0", b"ustar ") or b"\0" not in data[: _TAR_MARK.start]:
        return data, ""
    try:
        with tarfile.open(fileobj=io.BytesIO(data), mode="r:") as archive:
            # macOS adds a hidden file beside each one.
            files = [
                m for m in archive if m.isfile() and not PurePosixPath(m.name).name.startswith("._")
            ]
    except (tarfile.TarError, ValueError, OverflowError) as error:
        raise InvalidProblemError(f"not a readable tar archive ({error})") from None
    if len(files) != 1 or files[0].issparse():
        names = ", ".join(repr(member.name) for member in files) or "none"
        raise InvalidProblemError(f"the tar archive must hold one plain file, not {names:.200}")
    return data[files[0].offset_data : files[0].offset_data + files[0].size], files[0].name


def _only_member(data: bytes, most: int) -> tuple[bytes, str]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            # macOS adds a folder of its own to every archive.
            files = [
                member
                for member in archive.infolist()
                if not (member.is_dir() or member.filename.startswith("__MACOSX/"))
            ]
            if sum(member.file_size for member in files) > most:
                raise TooLargeError(f"the zip data unpacks to more than {most} bytes")
            if not files or any(member.filename.endswith(".npy") for member in files):
                return data, ""
            if len(files) > 1:
                names = ", ".join(member.filename for member in files)
                raise InvalidProblemError(f"the zip archive must hold one file, not {names:.200}")
            # The other methods unpack a whole block before its size can be checked.
            if files[0].compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise InvalidProblemError("the zip archive must use the usual method, deflate")
            with archive.open(files[0]) as member:
                return member.read(most + 1), files[0].filename
    except InvalidProblemError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError) as error:
        raise InvalidProblemError(f"not a readable zip archive ({error})") from None

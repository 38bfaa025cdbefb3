"""A zip archive of vectors and JSON texts. None of its sizes is believed before it is checked."""

import io
import json
import math
import tokenize
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.lib import format as npy

from qproxip.errors import InvalidProblemError
from qproxip.formats.packing import TooLargeError
from qproxip.formats.text import parse_json

PIECE_BYTES = 1 << 20
# Where a zip archive gives the length of its first member's name, and then that name.
_NAME_LENGTH, _NAME = slice(26, 28), 30
_LONGEST_NAME = 100
_FIRST_NAMES = (b".npy", b"options.json")
# Deflate packs no tighter than this.
_BEST_RATIO = 1032
_HEADER_READERS = {(1, 0): npy.read_array_header_1_0, (2, 0): npy.read_array_header_2_0}
_LONGEST_HEADER = 4096
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OverflowError)
# NumPy evaluates a header as a Python literal.
_BAD_HEADER = (tokenize.TokenError, SyntaxError, TypeError)


def is_npz(head: bytes) -> bool:
    """By its first few hundred bytes."""
    length = min(int.from_bytes(head[_NAME_LENGTH], "little"), _LONGEST_NAME)
    return head.startswith(b"PK\x03\x04") and head[_NAME : _NAME + length].endswith(_FIRST_NAMES)


def write_archive(file: IO[bytes], vectors: Mapping[str, Any], texts: Mapping[str, Any]) -> None:
    """Nothing is packed, which would take longer than a local network does. Ends at the start."""
    with zipfile.ZipFile(file, "w") as archive:
        for name, values in vectors.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                npy.write_array(member, np.asarray(values), allow_pickle=False)
        for name, document in texts.items():
            archive.writestr(f"{name}.json", json.dumps(document, separators=(",", ":")))
    file.seek(0)


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except InvalidProblemError:
        raise
    except (*_DAMAGE, *_BAD_HEADER) as error:
        raise InvalidProblemError(f"not a readable .npz file ({error!s:.200})") from None


class _ShortReads(io.RawIOBase):
    """`zipfile` reads an archive's whole directory at once, however long that claims to be."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if whence == io.SEEK_SET and not 0 <= offset < 2**48:
            raise ValueError("a member lies outside the file")
        return self._file.seek(offset, whence)

    def read(self, size: int | None = -1) -> bytes:
        if size is not None and size > PIECE_BYTES:
            raise ValueError("its directory is too long")
        return self._file.read(-1 if size is None else size)


class Layout(NamedTuple):
    """Of a vector, or with an empty shape, of one number."""

    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    header_bytes: int


class Archive:
    """`vectors` has the layout of each NAME.npy, and `texts` the size of each NAME.json."""

    def __init__(self, file: IO[bytes], most_bytes: float = math.inf) -> None:
        length = file.seek(0, io.SEEK_END)
        self.vectors: dict[str, Layout] = {}
        self.texts: dict[str, int] = {}
        with _reading():
            self._zip = zipfile.ZipFile(_ShortReads(file))
            members = self._zip.infolist()
            self.size = sum(member.file_size for member in members)
            if self.size > most_bytes:
                raise TooLargeError(f"the .npz file unpacks to more than {most_bytes} bytes")
            if sum(member.compress_size for member in members) > length:
                raise ValueError("its members claim more bytes than it has")
            for member in members:
                self._add(member)

    def fingerprint(self) -> bytes:
        """The same for any archive of the same members, without their being read."""
        members = sorted((m.filename, m.file_size, m.CRC) for m in self._zip.infolist())
        return repr(members).encode()

    def _add(self, member: zipfile.ZipInfo) -> None:
        name, _, kind = member.filename.rpartition(".")
        ratio = {zipfile.ZIP_STORED: 1, zipfile.ZIP_DEFLATED: _BEST_RATIO}.get(member.compress_type)
        if ratio is None:
            raise ValueError("its members must be stored or deflated")
        if member.file_size > ratio * member.compress_size:
            raise ValueError(f"{member.filename!r:.40} claims more bytes than it has")
        if name in self.vectors or name in self.texts:
            raise ValueError(f"it holds {name!r:.40} twice")
        if kind == "npy":
            self.vectors[name] = self._layout(member)
        elif kind == "json":
            self.texts[name] = member.file_size
        else:
            raise ValueError(f"{member.filename!r:.40} is neither .npy nor .json")

    def _layout(self, member: zipfile.ZipInfo) -> Layout:
        label = f"{member.filename!r:.40}"
        with self._zip.open(member) as stream:
            head = io.BytesIO(stream.read(_LONGEST_HEADER))
        if (read_header := _HEADER_READERS.get(npy.read_magic(head))) is None:
            raise ValueError(f"{label} has an unknown version")
        shape, _, dtype = read_header(head)
        if dtype.kind not in "fiub" or len(shape) > 1:
            raise InvalidProblemError(
                f"{label} must be a vector of real numbers; a matrix A goes in compressed columns, "
                "as A_shape, A_indptr, A_indices and A_data"
            )
        if head.tell() + math.prod(shape) * dtype.itemsize != member.file_size:
            raise ValueError(f"{label} does not hold the {math.prod(shape)} numbers that it claims")
        return Layout(dtype, shape, head.tell())

    def _pieces(self, filename: str, skipped: int) -> Iterator[bytes]:
        """Its checksum is tested as the last piece is read."""
        left = self._zip.getinfo(filename).file_size - skipped
        with _reading(), self._zip.open(filename) as stream:
            stream.read(skipped)
            while piece := stream.read(PIECE_BYTES):
                left -= len(piece)
                yield piece
            if left:
                raise ValueError(f"{filename!r:.40} claims more bytes than it has")

    def pieces(self, name: str) -> Iterator[bytes]:
        """Of a text, or of a vector's numbers. Each holds whole numbers."""
        if name in self.texts:
            return self._pieces(f"{name}.json", 0)
        return self._pieces(f"{name}.npy", self.vectors[name].header_bytes)

    def vector(self, name: str) -> Any:
        dtype, shape, _ = self.vectors[name]
        raw = np.empty(math.prod(shape) * dtype.itemsize, np.uint8)
        filled = 0
        for piece in self.pieces(name):
            raw[filled : filled + len(piece)] = np.frombuffer(piece, np.uint8)
            filled += len(piece)
        values = raw.view(dtype).astype(dtype.newbyteorder("="), copy=False)
        return values if shape else values[0]

    def document(self, name: str) -> dict[str, Any]:
        """Empty if the archive has no such text."""
        if name not in self.texts:
            return {}
        document = parse_json(b"".join(self.pieces(name)))
        if not isinstance(document, dict):
            raise InvalidProblemError(f"{name}.json must be a JSON object")
        return document

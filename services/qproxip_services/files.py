"""Large files that several processes share, in named folders. None is ever held whole in memory.

They lie where QPROXIP_FILES_URL says. Without that they lie in Redis if there is one, since every
machine reaches it, and otherwise under QPROXIP_HOME.
"""

import os
import secrets
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO, Any, Protocol

import fsspec
from fsspec.implementations.local import LocalFileSystem

from qproxip.errors import ServiceError
from qproxip_services.config import home
from qproxip_services.redis_client import connect, reaching_redis, redis_url

# Redis can be set to refuse a value of 1 MiB, but no shorter one.
PIECE_BYTES = 1 << 19
# The v1 in both is the version of the layout, which their users describe.
_PREFIX = "qproxip:v1:files:"
_FOLDER = "files-v1"


class MissingFileError(ServiceError):
    """The store answers, and has no such file."""


class Files(Protocol):
    def write(self, folder: str, name: str, pieces: Iterable[bytes]) -> None:
        """No reader sees part of it, and it survives a crash once this returns."""

    def read(self, folder: str, name: str) -> Iterator[bytes]: ...

    def copy(self, source: tuple[str, str], target: tuple[str, str]) -> None:
        """Each is a folder and a name."""

    def delete(self, folder: str) -> None: ...

    def folders(self) -> list[str]: ...


def open_files() -> Files:
    if url := os.environ.get("QPROXIP_FILES_URL"):
        try:
            system, root = fsspec.url_to_fs(url, use_listings_cache=False)
        except (ValueError, ImportError) as error:
            raise ValueError(f"QPROXIP_FILES_URL: {error}") from None
        if isinstance(system, LocalFileSystem):
            return _Disk(Path(root) / _FOLDER)
        return _Objects(system, f"{root.rstrip('/')}/{_FOLDER}")
    return _Redis(url) if (url := redis_url()) else _Disk(home() / _FOLDER)


def scratch_file() -> IO[bytes]:
    """It has no name, so no crash leaves it behind. /tmp would often be memory."""
    with on_disk():
        # Unlike one from `tempfile`, such a file of Linux's can be given a name later.
        with suppress(AttributeError, OSError):
            return os.fdopen(os.open(home(), os.O_TMPFILE | os.O_RDWR, 0o600), "w+b")
        return tempfile.TemporaryFile(dir=home())


@contextmanager
def on_disk() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ServiceError(f"cannot write under QPROXIP_HOME ({error.strerror})") from None


def pieces_of(file: IO[bytes]) -> Iterator[bytes]:
    file.seek(0)
    return iter(partial(file.read, PIECE_BYTES), b"")


def keep(files: Files, folder: str, name: str, scratch: IO[bytes]) -> None:
    """Stores a scratch file, which must not be written to again."""
    if not (isinstance(files, _Disk) and files.adopt(folder, name, scratch)):
        files.write(folder, name, pieces_of(scratch))


def fetch(files: Files, folder: str, name: str) -> IO[bytes]:
    """The caller closes it. From any store but a disk, it is a copy in a scratch file."""
    if isinstance(files, _Disk):
        return files.open(folder, name)
    copy = scratch_file()
    try:
        with on_disk():
            copy.writelines(files.read(folder, name))
            copy.seek(0)
    except BaseException:
        copy.close()
        raise
    return copy


class _Objects:
    """Any of fsspec's stores. An object store shows a file only once it is whole."""

    def __init__(self, system: Any, root: str) -> None:
        self._system, self._root = system, root

    def _path(self, *names: str) -> str:
        return "/".join((self._root, *names))

    @contextmanager
    def _reaching(self) -> Iterator[None]:
        try:
            yield
        except FileNotFoundError:
            raise MissingFileError("the store of files does not have what was asked for") from None
        except ServiceError:
            raise
        except Exception as error:  # noqa: BLE001 (each store raises its own; the cause is kept)
            raise ServiceError(f"cannot use the store of files ({error})") from None

    def write(self, folder: str, name: str, pieces: Iterable[bytes]) -> None:
        with self._reaching(), self._system.open(self._path(folder, name), "wb") as file:
            for piece in pieces:
                file.write(piece)

    def read(self, folder: str, name: str) -> Iterator[bytes]:
        with self._reaching(), self._system.open(self._path(folder, name), "rb") as file:
            yield from pieces_of(file)

    def copy(self, source: tuple[str, str], target: tuple[str, str]) -> None:
        with self._reaching():
            self._system.cp_file(self._path(*source), self._path(*target))

    def delete(self, folder: str) -> None:
        with suppress(MissingFileError), self._reaching():
            self._system.rm(self._path(folder), recursive=True)

    def folders(self) -> list[str]:
        with suppress(MissingFileError), self._reaching():
            paths = self._system.ls(self._root, detail=False)
            return [path.rstrip("/").rpartition("/")[2] for path in paths]
        return []


class _Disk(_Objects):
    """A local or a mounted folder, where a file must be renamed into its place."""

    def __init__(self, root: Path) -> None:
        super().__init__(LocalFileSystem(), str(root))

    def _made(self, folder: str) -> Path:
        # Users' problems are for this user alone to read.
        Path(self._root).mkdir(0o700, parents=True, exist_ok=True)
        path = Path(self._path(folder))
        path.mkdir(exist_ok=True)
        return path

    def write(self, folder: str, name: str, pieces: Iterable[bytes]) -> None:
        with self._reaching():
            unfinished = self._made(folder) / f"{secrets.token_hex(8)}.part"
            try:
                with unfinished.open("wb") as file:
                    file.writelines(pieces)
                    file.flush()
                    os.fsync(file.fileno())
                unfinished.replace(unfinished.with_name(name))
            finally:
                unfinished.unlink(missing_ok=True)
            _sync(unfinished.parent)

    def adopt(self, folder: str, name: str, scratch: IO[bytes]) -> bool:
        """Gives it that name, which spares a copy. False where the system cannot."""
        try:
            scratch.flush()
            os.fsync(scratch.fileno())
            target = self._made(folder) / name
            # Only with a folder's descriptor does `os.link` follow /proc's link to the file.
            with _descriptor_of(Path("/proc/self/fd")) as descriptors:
                os.link(str(scratch.fileno()), target, src_dir_fd=descriptors)
            _sync(target.parent)
        except OSError:
            return False
        return True

    def open(self, folder: str, name: str) -> IO[bytes]:
        """It stays readable if it is then deleted."""
        with self._reaching():
            return Path(self._path(folder, name)).open("rb")

    def copy(self, source: tuple[str, str], target: tuple[str, str]) -> None:
        """No file is changed in its place, so a link serves where the file system has them."""
        try:
            folder = self._made(target[0])
            (folder / target[1]).hardlink_to(self._path(*source))
            _sync(folder)
        except OSError:
            self.write(*target, self.read(*source))


@contextmanager
def _descriptor_of(folder: Path) -> Iterator[int]:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def _sync(folder: Path) -> None:
    for path in (folder, folder.parent):
        with _descriptor_of(path) as descriptor:
            os.fsync(descriptor)


class _Redis:
    """A hash for each folder. A file's own field holds "MARK COUNT", and its pieces' are MARK:N."""

    def __init__(self, url: str) -> None:
        self._redis: Any = connect(url)

    def _fields(self, key: str, name: str) -> list[str] | None:
        if (listed := self._redis.hget(key, name)) is None:
            return None
        mark, count = listed.decode().split()
        return [f"{mark}:{number}" for number in range(int(count))]

    def write(self, folder: str, name: str, pieces: Iterable[bytes]) -> None:
        key, mark = _PREFIX + folder, secrets.token_hex(8)
        written: list[str] = []
        with reaching_redis():
            unused = written
            try:
                for piece in pieces:
                    for first in range(0, len(piece), PIECE_BYTES):
                        written.append(f"{mark}:{len(written)}")
                        self._redis.hset(key, written[-1], piece[first : first + PIECE_BYTES])
                replaced = self._fields(key, name) or []
                self._redis.hset(key, name, f"{mark} {len(written)}")
                unused = replaced
            finally:
                if unused:
                    self._redis.hdel(key, *unused)

    def read(self, folder: str, name: str) -> Iterator[bytes]:
        missing = MissingFileError("Redis does not have the file that was asked for")
        with reaching_redis():
            if (fields := self._fields(_PREFIX + folder, name)) is None:
                raise missing
            for field in fields:
                if (piece := self._redis.hget(_PREFIX + folder, field)) is None:
                    raise missing
                yield piece

    def copy(self, source: tuple[str, str], target: tuple[str, str]) -> None:
        self.write(*target, self.read(*source))

    def delete(self, folder: str) -> None:
        with reaching_redis():
            self._redis.delete(_PREFIX + folder)

    def folders(self) -> list[str]:
        with reaching_redis():
            found = self._redis.scan_iter(f"{_PREFIX}*", count=1000)
            return sorted({name.decode().removeprefix(_PREFIX) for name in found})

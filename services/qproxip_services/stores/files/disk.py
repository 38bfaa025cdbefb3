"""Files in a folder of this machine's."""

import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from fsspec.implementations.local import LocalFileSystem

from qproxip_services.stores.files.interface import Space
from qproxip_services.stores.files.objects import Objects


class Disk(Objects):
    """A local or a mounted folder, where each file is synced too."""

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
            super().copy(source, target)

    def space(self) -> Space:
        with self._reaching():
            usage = shutil.disk_usage(self._made(""))
        return Space(usage.free, usage.total)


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

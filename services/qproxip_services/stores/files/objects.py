"""Any of fsspec's stores."""

import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from fsspec import AbstractFileSystem

from qproxip.errors import ServiceError
from qproxip_services.stores.files.interface import MissingFileError, Space
from qproxip_services.stores.files.scratch import error_for, pieces_of


class Objects:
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
            raise error_for(error, f"cannot use the store of files ({error})") from None

    def write(self, folder: str, name: str, pieces: Iterable[bytes]) -> None:
        """A store that can rename shows a file from its first byte. The others only once whole."""
        target = self._path(folder, name)
        can_rename = type(self._system).mv is not AbstractFileSystem.mv
        unfinished = self._path(folder, f"{secrets.token_hex(8)}.part") if can_rename else target
        with self._reaching():
            self._system.makedirs(self._path(folder), exist_ok=True)
            try:
                with self._system.open(unfinished, "wb") as file:
                    for piece in pieces:
                        file.write(piece)
                if can_rename:
                    self._system.mv(unfinished, target)
            except BaseException:
                with suppress(OSError):
                    self._system.rm(unfinished)
                raise

    def read(self, folder: str, name: str) -> Iterator[bytes]:
        with self._reaching(), self._system.open(self._path(folder, name), "rb") as file:
            yield from pieces_of(file)

    def copy(self, source: tuple[str, str], target: tuple[str, str]) -> None:
        self.write(*target, self.read(*source))

    def delete(self, folder: str) -> None:
        """S3 answers a refused deletion with success, so what is left is looked at."""
        with suppress(MissingFileError), self._reaching():
            self._system.rm(self._path(folder), recursive=True)
        with suppress(MissingFileError), self._reaching():
            for left in self._system.find(self._path(folder)):
                if not left.rstrip("/").endswith(folder):  # which only marks the folder
                    raise ServiceError(f"the store of files did not delete {left}")

    def folders(self) -> list[str]:
        with suppress(MissingFileError), self._reaching():
            paths = self._system.ls(self._root, detail=False)
            return [path.rstrip("/").rpartition("/")[2] for path in paths]
        return []

    def space(self) -> Space:
        return Space()

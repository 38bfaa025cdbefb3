"""What every store of files does."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple, Protocol

from qproxip.errors import ServiceError


class MissingFileError(ServiceError):
    """The store answers, and has no such file."""


class StoreFullError(ServiceError):
    """The store answers, and has no room."""

    def __init__(self, cause: str) -> None:
        cure = "make room there, or fetch and remove the answers of ended jobs"
        super().__init__(f"{cause}; {cure}")


class Space(NamedTuple):
    """In bytes. An object store has no end."""

    free: float = math.inf
    total: float = math.inf


class Files(Protocol):
    def write(self, folder: str, name: str, pieces: Iterable[bytes]) -> None:
        """No reader sees part of it, and it survives a crash once this returns."""

    def read(self, folder: str, name: str) -> Iterator[bytes]: ...

    def copy(self, source: tuple[str, str], target: tuple[str, str]) -> None:
        """Each is a folder and a name."""

    def delete(self, folder: str) -> None:
        """Raises if any of it is left."""

    def folders(self) -> list[str]: ...

    def space(self) -> Space: ...

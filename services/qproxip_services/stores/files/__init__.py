"""Large files that several processes share, in named folders. None is ever held whole in memory.

They lie where QPROXIP_FILES_URL says. Without that they lie in Redis if there is one, since every
machine reaches it, and otherwise under QPROXIP_HOME.
"""

import logging
import os
from functools import lru_cache
from pathlib import Path
from typing import IO

import fsspec
from fsspec.implementations.local import LocalFileSystem

from qproxip._extension.allowance import size_text
from qproxip.errors import ServiceError
from qproxip_services.config import home
from qproxip_services.stores.files.disk import Disk
from qproxip_services.stores.files.in_redis import InRedis
from qproxip_services.stores.files.interface import Files, MissingFileError, StoreFullError
from qproxip_services.stores.files.objects import Objects
from qproxip_services.stores.files.s3 import S3
from qproxip_services.stores.files.scratch import on_disk, pieces_of, scratch_file
from qproxip_services.stores.redis_client import redis_url

__all__ = [
    "Files",
    "MissingFileError",
    "StoreFullError",
    "discard",
    "fetch",
    "keep",
    "on_disk",
    "open_files",
    "pieces_of",
    "require_space",
    "scratch_file",
]

# The v1 is the version of the layout, which its users describe.
_FOLDER = "files-v1"
# This much of a store stays free, since the queue may lie there too and must go on.
_SPARE_SHARE, _MOST_SPARE_BYTES = 0.01, 100e6


def open_files() -> Files:
    if url := os.environ.get("QPROXIP_FILES_URL"):
        try:
            system, root = fsspec.url_to_fs(url, use_listings_cache=False)
        except (ValueError, ImportError) as error:
            raise ValueError(f"QPROXIP_FILES_URL: {error}") from None
        if isinstance(system, LocalFileSystem):
            return Disk(Path(root) / _FOLDER)
        kind = S3 if "s3" in system.protocol else Objects
        return kind(system, f"{root.rstrip('/')}/{_FOLDER}")
    return InRedis(url) if (url := redis_url()) else Disk(home() / _FOLDER)


def require_space(files: Files, size: float) -> None:
    free, total = files.space()
    if size + min(_SPARE_SHARE * total, _MOST_SPARE_BYTES) > free:
        left, needed = size_text(max(free, 0)), size_text(size)
        raise StoreFullError(f"the store of files is full: {left} is left, and {needed} is needed")


def keep(files: Files, folder: str, name: str, scratch: IO[bytes]) -> None:
    """Stores a scratch file, which must not be written to again."""
    with on_disk():
        scratch.flush()
    if isinstance(files, Disk) and files.adopt(folder, name, scratch):
        return
    require_space(files, scratch.seek(0, os.SEEK_END))
    files.write(folder, name, pieces_of(scratch))


def fetch(files: Files, folder: str, name: str) -> IO[bytes]:
    """The caller closes it. From any store but a disk, it is a copy in a scratch file."""
    if isinstance(files, Disk):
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


@lru_cache(maxsize=1024)
def _warn_once(folder: str, cause: str) -> None:
    logging.getLogger("qproxip").warning("%s could not be deleted yet: %s", folder, cause)


def discard(files: Files, folder: str) -> bool:
    """Deletes a folder for a caller who must go on if that fails, and who tries again later."""
    try:
        files.delete(folder)
    except ServiceError as error:
        _warn_once(folder, str(error))
        return False
    return True

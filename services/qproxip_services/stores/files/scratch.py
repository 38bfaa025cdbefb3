"""Files with no name under QPROXIP_HOME, which no crash leaves behind. /tmp is often memory."""

import errno
import io
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import IO

from qproxip.errors import ServiceError
from qproxip_services.config import home
from qproxip_services.stores.files.interface import StoreFullError

# Redis can be set to refuse a value of 1 MiB, but no shorter one.
PIECE_BYTES = 1 << 19


class _Scratch(io.BufferedRandom):
    def close(self) -> None:
        """What a full disk did not take is of no use to anyone now."""
        with suppress(OSError):
            super().close()


def scratch_file() -> IO[bytes]:
    with on_disk():
        # Unlike one from `tempfile`, such a file of Linux's can be given a name later.
        with suppress(AttributeError, OSError):
            return _Scratch(io.FileIO(os.open(home(), os.O_TMPFILE | os.O_RDWR, 0o600), "w+"))
        return _Scratch(tempfile.TemporaryFile(buffering=0, dir=home()))


def error_for(cause: Exception, message: str) -> ServiceError:
    is_full = getattr(cause, "errno", None) in (errno.ENOSPC, errno.EDQUOT)
    return StoreFullError(message) if is_full else ServiceError(message)


@contextmanager
def on_disk() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise error_for(error, f"cannot write under QPROXIP_HOME ({error.strerror})") from None


def pieces_of(file: IO[bytes]) -> Iterator[bytes]:
    file.seek(0)
    return iter(partial(file.read, PIECE_BYTES), b"")

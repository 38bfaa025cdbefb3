"""Where state lives."""

import os
from contextlib import suppress
from pathlib import Path

import platformdirs

from qproxip.errors import ServiceError


def home() -> Path:
    """It holds users' problems, and policies that reveal them, so it is for this user alone."""
    chosen = os.environ.get("QPROXIP_HOME")
    path = Path(chosen or platformdirs.user_data_dir("qproxip")).expanduser().resolve()
    try:
        path.mkdir(0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise ServiceError(f"cannot use {path} as QPROXIP_HOME ({error.strerror})") from None
    # A folder that the user chose may hold other things, so there only our own are closed.
    if not chosen:
        make_private(path)
    return path


def make_private(path: Path) -> None:
    """Of one that exists, and that this user may change."""
    with suppress(OSError):
        if (mode := path.stat().st_mode) & 0o077:
            path.chmod(mode & ~0o077)

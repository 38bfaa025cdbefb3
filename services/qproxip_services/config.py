"""Where state lives."""

import os
from pathlib import Path

import platformdirs

from qproxip.errors import ServiceError


def home() -> Path:
    path = Path(os.environ.get("QPROXIP_HOME") or platformdirs.user_data_dir("qproxip"))
    path = path.expanduser().resolve()
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ServiceError(f"cannot use {path} as QPROXIP_HOME ({error.strerror})") from None
    return path

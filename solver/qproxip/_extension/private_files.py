"""Files that only their owner may read, whatever the umask."""

from pathlib import Path


def write_privately(path: Path, data: bytes) -> None:
    """One that is there already is closed to others before it gets the data."""
    if path.is_file():
        path.chmod(0o600)
    elif not path.exists():
        path.touch(0o600)
    path.write_bytes(data)

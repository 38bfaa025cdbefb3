"""Files in Redis, in pieces."""

import secrets
from collections.abc import Iterable, Iterator
from typing import Any

from qproxip_services.stores.files.interface import MissingFileError, Space
from qproxip_services.stores.files.scratch import PIECE_BYTES
from qproxip_services.stores.redis_client import connect, reaching_redis, time_to_live

# The v1 is the version of the layout, which its users describe.
_PREFIX = "qproxip:v1:files:"
# Without a limit of its own, Redis may fill this share of its machine. Saving can double that.
_MACHINES_SHARE = 0.4


class InRedis:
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
        """A file that is replaced before its first piece is read, as a log may be, is read anew."""
        key, missing = _PREFIX + folder, MissingFileError("Redis does not have the file")
        with reaching_redis():
            fields = self._fields(key, name)
            while fields and (first := self._redis.hget(key, fields[0])) is None:
                earlier, fields = fields, self._fields(key, name)
                if fields == earlier:
                    raise missing
            if fields is None:
                raise missing
            for number, field in enumerate(fields):
                if (piece := self._redis.hget(key, field) if number else first) is None:
                    raise missing
                yield piece

    def copy(self, source: tuple[str, str], target: tuple[str, str]) -> None:
        self.write(*target, self.read(*source))

    def delete(self, folder: str) -> None:
        with reaching_redis():
            self._redis.delete(_PREFIX + folder)

    def expire(self, folder: str, seconds: float) -> None:
        """Redis deletes it then, even if no server is left to."""
        with reaching_redis():
            self._redis.expire(_PREFIX + folder, time_to_live(seconds))

    def folders(self) -> list[str]:
        with reaching_redis():
            found = self._redis.scan_iter(f"{_PREFIX}*", count=1000)
            return sorted({name.decode().removeprefix(_PREFIX) for name in found})

    def space(self) -> Space:
        with reaching_redis():
            memory = self._redis.info("memory")
        total = memory.get("maxmemory") or _MACHINES_SHARE * memory.get("total_system_memory", 0)
        return Space(total - memory["used_memory"], total) if total else Space()

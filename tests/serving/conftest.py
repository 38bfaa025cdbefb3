from pathlib import Path
from typing import NamedTuple

import pytest


class Store(NamedTuple):
    environment: dict
    home: Path
    redis: object

    def holds(self, mark):
        """Whether these bytes lie anywhere in it."""
        found = [file.read_bytes() for file in self.home.rglob("*") if file.is_file()]
        if self.redis:
            client = self.redis.client
            hashes = [client.hgetall(key) for key in client.scan_iter(_type="hash")]
            found += [text for fields in hashes for pair in fields.items() for text in pair]
        return any(mark in data for data in found)


@pytest.fixture(scope="module", params=["embedded", "redis"])
def store(request, home):
    if request.param == "embedded":
        return Store({}, home, None)
    redis = request.getfixturevalue("redis_server")
    return Store({"QPROXIP_REDIS_URL": f"{redis.url}?protocol=3"}, home, redis)

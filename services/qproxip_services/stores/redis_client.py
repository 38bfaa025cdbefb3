"""The way to Redis."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import redis

from qproxip.errors import ServiceError


class EvictingError(ServiceError):
    """Redis is set to drop keys once it is full."""


def redis_url() -> str | None:
    return os.environ.get("QPROXIP_REDIS_URL") or None


@contextmanager
def reaching_redis() -> Iterator[None]:
    try:
        yield
    except redis.ResponseError as error:
        raise ServiceError(f"Redis refused the request ({error})") from None
    except redis.RedisError as error:
        raise ServiceError(f"Redis is not available ({error})") from None


def connect(url: str) -> redis.Redis:
    """A URL's choice of protocol would change the shape of the answers, and so is left out."""
    address, _, query = url.partition("?")
    options = "&".join(part for part in query.split("&") if not part.startswith("protocol="))
    try:
        return redis.Redis.from_url(
            f"{address}?{options}", socket_timeout=10, socket_connect_timeout=2
        )
    except ValueError as error:
        raise ValueError(f"QPROXIP_REDIS_URL: {error}") from None


def require_no_eviction(client: Any) -> None:
    """Redis evicts whole keys, and one key holds every job."""
    with reaching_redis():
        policy = client.info("memory").get("maxmemory_policy", "noeviction")
    if policy != "noeviction":
        raise EvictingError(
            f"Redis has maxmemory-policy {policy}, so it may drop every job at once; set that to "
            "noeviction"
        )


def rewrite_history(client: Any) -> None:
    """The append-only file holds deleted values until it is rewritten. A Redis may forbid that."""
    with reaching_redis(), suppress(redis.ResponseError):
        figures = client.info("persistence")
        if figures.get("aof_current_size", 0) > figures.get("aof_base_size", 0):
            client.bgrewriteaof()


def time_to_live(seconds: float) -> int:
    """Redis refuses one near the largest integer."""
    return math.ceil(min(seconds, 1e12))

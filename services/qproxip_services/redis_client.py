"""The way to Redis."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

import redis

from qproxip.errors import ServiceError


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

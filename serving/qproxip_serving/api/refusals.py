"""Every way that a request can fail, as a status code and a small JSON body."""

import json
from typing import Any

import orjson
from starlette.responses import Response

from qproxip import InvalidPolicyError, InvalidProblemError, NonConvexError, ServiceError
from qproxip_services.stores.files import StoreFullError
from qproxip_services.stores.redis_client import EvictingError


class Refusal(Exception):
    """`limit` names the one that was exceeded, if any."""

    def __init__(self, status: int, kind: str, detail: str, limit: str = "") -> None:
        super().__init__(detail)
        self.status, self.kind, self.limit = status, kind, limit


def too_large(what: str, limit: str, value: float) -> Refusal:
    detail = f"{what} exceeds this server's limit {limit} = {value} (QPROXIP_{limit.upper()})"
    return Refusal(413, "too_large", detail, limit)


_KINDS = (
    (NonConvexError, 422, "nonconvex"),
    (InvalidProblemError, 422, "invalid_problem"),
    (ModuleNotFoundError, 422, "missing_extra"),
    (InvalidPolicyError, 404, "unknown_policy"),
    (MemoryError, 413, "memory_limit"),
    (StoreFullError, 503, "store_full"),
    (EvictingError, 503, "store_unsafe"),
    (ServiceError, 503, "unavailable"),
)
EXPECTED = (Refusal, *(kind[0] for kind in _KINDS))


def describe(error: Exception) -> dict[str, Any]:
    """For one of the `EXPECTED` errors."""
    if isinstance(error, Refusal):
        return {"error": error.kind, "detail": str(error), "code": error.status}
    _, status, kind = next(entry for entry in _KINDS if isinstance(error, entry[0]))
    return {"error": kind, "detail": str(error) or "out of memory", "code": status}


def encode(document: Any) -> bytes:
    try:
        return orjson.dumps(document, option=orjson.OPT_SERIALIZE_NUMPY)
    except orjson.JSONEncodeError:  # a name with half a surrogate pair, which only \u can write
        return json.dumps(document, default=lambda array: array.tolist()).encode()


def respond(body: bytes, status: int = 200, **headers: str) -> Response:
    return Response(body, status, headers or None, "application/json")


def refuse(error: Exception) -> Response:
    body = describe(error)
    response = respond(encode(body), body["code"])
    if body["code"] in (429, 503):
        response.headers["Retry-After"] = "1"
    if body["code"] == 408:
        response.headers["Connection"] = "close"
    if body["code"] == 401:
        response.headers["WWW-Authenticate"] = "Bearer"
    return response

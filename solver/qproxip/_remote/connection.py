"""Requests to one server, and its refusals as exceptions."""

import http.client
import io
import json
import os
import ssl
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from typing import IO, Any, TypeVar
from urllib.parse import parse_qsl, urlencode, urlsplit

from qproxip.errors import (
    InvalidPolicyError,
    InvalidProblemError,
    MemoryLimitError,
    NonConvexError,
    ServiceError,
)

Value = TypeVar("Value")
PIECE_BYTES = 1 << 20
_RETRY_SECONDS = 0.5
# A proxy in front of the server gives these while it restarts.
_AWAY = (502, 503, 504)
# Ray Serve's proxy gives these, in its own words, while it has no app and when it loses a replica.
_AWAY_IF_FOREIGN = (404, 500)
_FOREIGN = "the answer is not a QProxIP server's"


class AwayError(ServiceError):
    """The server did not answer, or cannot for now."""


class TooLargeError(ServiceError):
    """The request is beyond one of the route's limits."""


class ExpiredError(ServiceError):
    """The server no longer has a stored problem."""


class ForgottenError(ServiceError):
    """The process that answered does not have an earlier answer."""


class JobsOffError(ServiceError):
    """The server has no queue."""


ERRORS: dict[str, type[Exception]] = {
    "jobs_off": JobsOffError,
    "store_full": ServiceError,
    "store_unsafe": ServiceError,
    "memory_busy": TooLargeError,
    "unknown_problem": ExpiredError,
    "unknown_answer": ForgottenError,
    "invalid_problem": InvalidProblemError,
    "nonconvex": NonConvexError,
    "unknown_policy": InvalidPolicyError,
    "memory_limit": MemoryLimitError,
}


class Connection:
    """The URL's own query goes with each problem, whose options it holds."""

    def __init__(self, url: str, api_key: str | None, timeout: float) -> None:
        self._url, self._timeout = urlsplit(url), timeout
        if self._url.scheme not in ("http", "https") or not self._url.hostname:
            raise ValueError(f"the server's URL must be like http://127.0.0.1:8000, not {url!r}")
        self._key = (os.environ.get("QPROXIP_API_KEY", "") if api_key is None else api_key).strip()
        if not (self._key.isascii() and self._key.isprintable()):
            raise ValueError("the API key may hold printable ASCII characters only")
        self._options = parse_qsl(self._url.query, keep_blank_values=True)
        self._has_been_reached = False
        self._has_succeeded = False

    @property
    def _where(self) -> str:
        return f"{self._url.hostname}:{self._url.port or self._url.scheme}"

    def _connect(self) -> http.client.HTTPConnection:
        host, port = self._url.hostname or "", self._url.port
        options: dict[str, Any] = {"timeout": self._timeout, "blocksize": PIECE_BYTES}
        if self._url.scheme == "http":
            return http.client.HTTPConnection(host, port, **options)
        return http.client.HTTPSConnection(
            host, port, context=ssl.create_default_context(), **options
        )

    @contextmanager
    def _talking(self) -> Iterator[None]:
        try:
            yield
        except ssl.SSLCertVerificationError as error:
            raise ServiceError(f"no answer from {self._where} ({error})") from None
        except (OSError, http.client.HTTPException) as error:
            raise AwayError(f"no answer from {self._where} ({error})") from None

    def exchange(
        self,
        method: str,
        route: str,
        target: IO[bytes],
        body: IO[bytes] | None = None,
        headers: Mapping[str, str] | None = None,
    ) -> None:
        """The answer replaces the contents of `target`, which is then read from its start."""
        sent = dict(headers or {})
        if self._key:
            sent["Authorization"] = f"Bearer {self._key}"
        if body is not None:
            sent["Content-Length"] = str(body.seek(0, io.SEEK_END))
            body.seek(0)
            route += f"?{urlencode(self._options)}" if self._options else ""
        with closing(self._connect()) as connection:
            with self._talking():
                connection.connect()
                self._has_been_reached = True
                # A server that refuses a body may hang up before the end of it.
                with suppress(BrokenPipeError, ConnectionResetError):
                    connection.request(method, self._url.path.rstrip("/") + route, body, sent)
                response = self._response(connection)
            self._receive(response, target)

    def _response(self, connection: http.client.HTTPConnection) -> http.client.HTTPResponse:
        response = connection.getresponse()
        if response.status in (200, 201, 202):
            self._has_succeeded = True
            return response
        try:
            refusal = json.loads(response.read(PIECE_BYTES))
            kind, detail = str(refusal["error"]), refusal["detail"]
        except (ValueError, KeyError, TypeError):
            kind, detail = "", _FOREIGN
        if kind in ERRORS:
            raise ERRORS[kind](detail)
        message = f"{self._where} answered {response.status}: {detail}"
        was_ours = self._has_succeeded and not kind
        if response.status in _AWAY or (was_ours and response.status in _AWAY_IF_FOREIGN):
            raise AwayError(message)
        raise TooLargeError(message) if response.status == 413 else ServiceError(message)

    def _receive(self, response: http.client.HTTPResponse, target: IO[bytes]) -> None:
        target.seek(0)
        target.truncate()
        while True:
            with self._talking():
                piece = response.read(PIECE_BYTES)
                if not piece and response.length:
                    raise http.client.IncompleteRead(b"", response.length)
            if not piece:
                break
            target.write(piece)
        target.seek(0)

    def document(
        self,
        method: str,
        route: str,
        body: IO[bytes] | None = None,
        headers: Mapping[str, str] | None = None,
    ) -> Any:
        self.exchange(method, route, answer := io.BytesIO(), body, headers)
        with suppress(ValueError, AttributeError):
            document = json.load(answer)
            if document.keys() & {"status", "id", "jobs"}:
                return document
        raise ServiceError(f"{self._where} answered 200: {_FOREIGN}")

    def patiently(self, request: Callable[[], Value]) -> Value:
        """Outlasts a restart. A server that was never reached is more likely a wrong URL."""
        deadline = None
        while True:
            try:
                return request()
            except AwayError:
                deadline = deadline or time.monotonic() + self._timeout
                if not self._has_been_reached or time.monotonic() >= deadline:
                    raise
            time.sleep(_RETRY_SECONDS)

"""Who may call: anyone with QPROXIP_API_KEY, or with no key set, anyone but another site's page."""

import hmac
import ipaddress
import os
import socket
from collections.abc import Awaitable, Callable
from functools import lru_cache
from urllib.parse import urlsplit

from starlette.requests import Request
from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send

from qproxip_serving.api.refusals import Refusal

_HEALTH = ("/healthz", "/readyz")
# A browser cannot send the key for these. They hold no data, and each has a field for the key.
_PAGES = ("/", "/docs", "/openapi.json")
_FILES = ("/static/", "/static-offline-docs/")
# No other site can point these at this server. The second is the compose file's service.
_OWN_NAMES = ("localhost", "ray-head", "host.docker.internal")
_CURE = "list its name in QPROXIP_ALLOWED_HOSTS, or set QPROXIP_API_KEY"


def api_key() -> str:
    return os.environ.get("QPROXIP_API_KEY", "").strip()


def _name_in(url: str) -> str:
    try:
        return (urlsplit(url).hostname or "").rstrip(".")
    except ValueError:
        return ""


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True


class Guard:
    def __init__(
        self,
        app: ASGIApp,
        key: str,
        allowed_hosts: str,
        on_refusal: Callable[[Request, Exception], Awaitable[Response]],
    ) -> None:
        self.app, self.key, self.on_refusal = app, os.fsencode(key), on_refusal
        entries = (entry.strip() for entry in allowed_hosts.split(","))
        self.allowed = {_name_in(e if "//" in e else f"//{e}") for e in entries} - {""}
        self.own = {*_OWN_NAMES, socket.gethostname().lower(), *self.allowed}
        self.foreign = lru_cache(256)(self._foreign)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        guarded = scope["type"] == "http" and scope["path"] not in _HEALTH
        if guarded and (refusal := self._refusal(scope)):
            return await (await self.on_refusal(Request(scope), refusal))(scope, receive, send)
        return await self.app(scope, receive, send)

    def _refusal(self, scope: Scope) -> Refusal | None:
        headers = dict(scope["headers"])
        if not self.key:
            if fault := self.foreign(headers.get(b"host", b"localhost"), headers.get(b"origin")):
                detail = f"{fault} is not this server's; {_CURE}"
                return Refusal(403, "foreign_request", detail)
            return None
        scheme, _, token = headers.get(b"authorization", b"").partition(b" ")
        given = token.strip() if scheme.lower() == b"bearer" else headers.get(b"x-api-key", b"")
        is_page = scope["path"] in _PAGES or scope["path"].startswith(_FILES)
        if hmac.compare_digest(given, self.key) or (is_page and not given):
            return None
        detail = "send the API key as 'Authorization: Bearer KEY' or 'X-API-Key: KEY'"
        return Refusal(401, "unauthorized", detail)

    def _foreign(self, raw_host: bytes, raw_origin: bytes | None) -> str:
        """A page elsewhere sends its Origin, or by pointing its own name here, its Host."""
        host = raw_host.decode("latin-1").lower()
        name = _name_in(f"//{host}")
        if not (name in self.own or name.endswith(".localhost") or _is_address(name)):
            return f"the Host {host!r:.80}"
        origin = (raw_origin or b"").decode("latin-1").lower()
        is_own = origin.partition("://")[2] == host or _name_in(origin) in self.allowed
        return "" if raw_origin is None or is_own else f"the Origin {origin!r:.80}"

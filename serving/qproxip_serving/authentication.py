"""QPROXIP_API_KEY, asked of every route but the two that report health."""

import hmac
import os

from starlette.types import ASGIApp, Receive, Scope, Send

from qproxip_serving.refusals import Refusal, refuse

OPEN_ROUTES = ("/healthz", "/readyz")


def api_key() -> str:
    return os.environ.get("QPROXIP_API_KEY", "").strip()


class RequireKey:
    def __init__(self, app: ASGIApp, key: str) -> None:
        self.app, self.key = app, os.fsencode(key)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http" and scope["path"] not in OPEN_ROUTES:
            headers = dict(scope["headers"])
            scheme, _, token = headers.get(b"authorization", b"").partition(b" ")
            given = token.strip() if scheme.lower() == b"bearer" else headers.get(b"x-api-key", b"")
            if not hmac.compare_digest(given, self.key):
                detail = "send the API key as 'Authorization: Bearer KEY' or 'X-API-Key: KEY'"
                return await refuse(Refusal(401, "unauthorized", detail))(scope, receive, send)
        return await self.app(scope, receive, send)

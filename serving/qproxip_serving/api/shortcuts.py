"""Spares a small solve the fixed cost of FastAPI's router."""

from collections.abc import Awaitable, Callable, Mapping

from starlette.requests import Request
from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send

from qproxip_serving.api.refusals import EXPECTED

Endpoint = Callable[[Request], Awaitable[Response]]


class DirectPosts:
    """Calls these endpoints without FastAPI's router, which costs as much as a small solve."""

    def __init__(
        self,
        app: ASGIApp,
        endpoints: Mapping[str, Endpoint],
        on_refusal: Callable[[Request, Exception], Awaitable[Response]],
    ) -> None:
        self.app, self.endpoints, self.on_refusal = app, endpoints, on_refusal

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") != "POST" or not (endpoint := self.endpoints.get(scope["path"])):
            return await self.app(scope, receive, send)
        request = Request(scope, receive)
        try:
            response = await endpoint(request)
        except EXPECTED as error:
            response = await self.on_refusal(request, error)
        return await response(scope, receive, send)

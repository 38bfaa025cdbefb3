"""Spares a small solve the fixed costs of its hosts."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping
from typing import Any

from starlette.requests import Request
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from qproxip_serving.refusals import EXPECTED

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
        request = Request(scope, on_demand(receive))
        try:
            response = await endpoint(request)
        except EXPECTED as error:
            response = await self.on_refusal(request, error)
        return await response(scope, receive, send)


def on_demand(receive: Receive) -> Receive:
    """Makes a Ray Serve replica ask its proxy for a message only when the app wants one.

    Otherwise it asks again as soon as the body is in, and that call costs several small solves.
    Ray has no setting for this. Any other host's `receive` is returned as it is.
    """
    channel: Any = receive
    if (fetch := getattr(channel, "_receive_asgi_messages", None)) is None:
        return receive
    wanted = asyncio.Event()

    async def fetch_when_wanted(request: object) -> object:
        await wanted.wait()
        messages = await fetch(request)
        wanted.clear()
        return messages

    async def demand() -> Message:
        if channel.queue.empty():
            wanted.set()
        return await receive()

    channel._receive_asgi_messages = fetch_when_wanted
    return demand

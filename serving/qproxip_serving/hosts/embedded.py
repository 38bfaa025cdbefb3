"""The app on uvicorn, with the jobs' dispatcher beside it."""

import asyncio
import socket

import uvicorn

from qproxip_services.limits import Limits
from qproxip_serving.api.app import create_app
from qproxip_serving.jobs import local

# After the drain, stopped solves need a moment to answer.
_LAST_ANSWER_SECONDS = 10


def host(limits: Limits, learn: bool, listener: socket.socket) -> None:
    limits = local.with_own_capacity(limits)
    app = create_app(limits, learn)

    class DrainingServer(uvicorn.Server):
        async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
            asyncio.get_running_loop().call_later(limits.drain_seconds, app.state.pool.stop_all)
            # uvicorn ends the process with the signal that stopped it, so no `finally` would run.
            await asyncio.gather(asyncio.to_thread(dispatcher.stop), super().shutdown(sockets))

    patience = round(limits.drain_seconds) + _LAST_ANSWER_SECONDS
    config = uvicorn.Config(
        app, access_log=False, log_level="warning", timeout_graceful_shutdown=patience
    )
    dispatcher = local.start_dispatcher(limits)
    print("serving on http://{}:{}".format(*listener.getsockname()), flush=True)
    try:
        DrainingServer(config).run([listener])
    finally:
        dispatcher.stop()

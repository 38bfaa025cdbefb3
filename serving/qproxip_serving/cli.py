"""`qproxip serve`."""

import ipaddress
import os
import socket
from typing import Annotated, Any

import typer

from qproxip.errors import require_extra
from qproxip.options import options_from
from qproxip_serving.limits import Limits

_PASSED_ON = ("QPROXIP_API_KEY", "QPROXIP_REDIS_URL", "MLFLOW_TRACKING_")


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        raise OSError(f"cannot listen on {host}:{port} ({error.strerror})") from None


@options_from(Limits)
def serve(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535)] = 8000,
    allow_unauthenticated: Annotated[
        bool, typer.Option("--allow-unauthenticated", help="Listen beyond loopback with no key.")
    ] = False,
    on_ray: Annotated[bool, typer.Option("--ray", help="Host the app on Ray Serve.")] = False,
    address: Annotated[
        str | None, typer.Option(help="Deploy to this Ray cluster, which implies --ray.")
    ] = None,
    min_replicas: Annotated[int, typer.Option(min=1, help="On Ray; also the job workers.")] = 1,
    max_replicas: Annotated[int, typer.Option(min=1, help="On Ray.")] = 4,
    **options: Any,
) -> None:
    """Serve POST /solve with the registered policies."""
    modules = "fastapi", "fastapi_offline", "uvicorn", "mlflow", "orjson", "redis", "platformdirs"
    require_extra("serve", *modules, "prometheus_client", "ray")
    from qproxip_services.queue import redis_url
    from qproxip_serving.authentication import api_key

    limits = Limits.from_environment(**options)
    if not (_is_loopback(host) or api_key() or allow_unauthenticated):
        raise ValueError(
            f"--host {host} is open to the network: set QPROXIP_API_KEY, or pass "
            "--allow-unauthenticated"
        )
    if not redis_url():
        typer.echo("/jobs is off, because QPROXIP_REDIS_URL is not set", err=True)
    if not (on_ray or address):
        return _host_on_uvicorn(limits, _listen(host, port))
    if address is None:
        with _listen(host, port) as probe:
            port = probe.getsockname()[1]
    from qproxip_services import ray_cluster

    with ray_cluster.connect(address):
        from qproxip_serving import deployment

        environment = {k: v for k, v in os.environ.items() if k.startswith(_PASSED_ON)}
        replicas = min_replicas, max(min_replicas, max_replicas)
        deployment.host(limits, (host, port), environment, replicas)


def _host_on_uvicorn(limits: Limits, listener: socket.socket) -> None:
    import uvicorn

    from qproxip_services.queue import redis_url
    from qproxip_serving.app import create_app
    from qproxip_serving.jobs import WorkerProcess

    config = uvicorn.Config(
        create_app(limits), access_log=False, log_level="warning", timeout_graceful_shutdown=5
    )
    worker = WorkerProcess(limits) if redis_url() else None
    typer.echo("serving on http://{}:{}".format(*listener.getsockname()))
    try:
        uvicorn.Server(config).run([listener])
    finally:
        if worker:
            worker.stop()

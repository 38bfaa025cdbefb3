"""`qproxip serve`."""

import ipaddress
import os
import socket
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from qproxip._extension.options import with_options
from qproxip.errors import ServiceError, require_extra
from qproxip_services.options import limit_options

# How the names of the variables begin that replicas and jobs get: ours, and the object stores'.
_PASSED_ON = (
    *("QPROXIP_API_KEY", "QPROXIP_REDIS_URL", "QPROXIP_FILES_URL", "MLFLOW_TRACKING_"),
    *("FSSPEC_", "AWS_", "AZURE_STORAGE_", "GOOGLE_APPLICATION_CREDENTIALS"),
)
_MODULES = ("fastapi", "fastapi_offline", "uvicorn", "mlflow", "orjson", "redis", "platformdirs")
# The learner is not started again in a tight loop.
_LEARNER_PAUSE = 2.0


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _passed_on() -> dict[str, str]:
    """Ray's processes work in another folder, so paths are made absolute."""
    from qproxip_services.tracking import tracking_uri

    environment = {k: v for k, v in os.environ.items() if k.startswith(_PASSED_ON) and v}
    if "MLFLOW_TRACKING_URI" in environment:
        environment["MLFLOW_TRACKING_URI"] = tracking_uri()
    if "://" not in (files := environment.get("QPROXIP_FILES_URL", "://")):
        environment["QPROXIP_FILES_URL"] = str(Path(files).expanduser().absolute())
    return environment


def _require_safe_queue() -> None:
    """A Redis that is away for now is asked again with each job."""
    from qproxip_services.stores.job_records import open_records
    from qproxip_services.stores.redis_client import EvictingError

    try:
        open_records().require_safe()
    except EvictingError:
        raise
    except ServiceError:
        pass


def _listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        raise OSError(f"cannot listen on {host}:{port} ({error.strerror})") from None


@with_options(limit_options())
def serve(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535)] = 8000,
    allow_unauthenticated: Annotated[
        bool, typer.Option("--allow-unauthenticated", help="Listen beyond loopback with no key.")
    ] = False,
    learn: Annotated[
        bool,
        typer.Option(
            "--learn",
            envvar="QPROXIP_LEARN",
            help="Record the problems that are posted, and learn each family.",
        ),
    ] = False,
    own_learner: Annotated[
        bool,
        typer.Option(help="With --learn, start a learner; or run `qproxip learner` elsewhere."),
    ] = True,
    on_ray: Annotated[bool, typer.Option("--ray", help="Host the app on Ray Serve.")] = False,
    address: Annotated[
        str | None, typer.Option(help="Deploy to this Ray cluster, which implies --ray.")
    ] = None,
    min_replicas: Annotated[int, typer.Option(min=1, help="On Ray.")] = 1,
    max_replicas: Annotated[int, typer.Option(min=1, help="On Ray.")] = 4,
    **options: Any,
) -> None:
    """Serve POST /solve with the registered policies."""
    require_extra("serve", *_MODULES, "prometheus_client", "python_multipart", "ray", "fsspec")
    from qproxip_services import processes, ray_cluster
    from qproxip_services.limits import Limits
    from qproxip_services.stores.redis_client import redis_url
    from qproxip_serving.api.access import api_key

    limits = Limits.from_environment(**options)
    may_be_open = bool(api_key()) or allow_unauthenticated
    if not (_is_loopback(host) or may_be_open):
        raise ValueError(
            f"--host {host} is open to the network: set QPROXIP_API_KEY, or pass "
            "--allow-unauthenticated"
        )
    if learn and address and not redis_url():
        raise ValueError("--learn on a cluster needs QPROXIP_REDIS_URL, for its machines to share")
    _require_safe_queue()
    takes_jobs = bool(redis_url()) or not address
    if not takes_jobs:
        typer.echo("/jobs is off, because a cluster needs QPROXIP_REDIS_URL for it", err=True)
    with ExitStack() as stack:
        listener = None if address else stack.enter_context(_listen(host, port))
        if learn and own_learner:
            given = {**options, "address": address}
            flags = [f"--{k.replace('_', '-')}={v}" for k, v in given.items() if v is not None]
            command = partial(processes.run_command, "learner", *flags)
            stack.callback(processes.Supervised(command, "learner", _LEARNER_PAUSE).stop)
        if listener and not on_ray:
            from qproxip_serving.hosts import embedded

            return embedded.host(limits, learn, listener)
        environment = _passed_on()
        if listener:
            port = listener.getsockname()[1]
            listener.close()
            # Replicas look for MLflow's credentials there, and Ray has another home.
            environment["HOME"] = os.environ.get("HOME", "")
        stack.enter_context(ray_cluster.connect(address))
        from qproxip_serving.hosts import deployment

        plan = deployment.Plan(
            limits, learn, takes_jobs, environment, min_replicas, max(min_replicas, max_replicas)
        )
        return deployment.host(plan, (host, port), may_be_open)

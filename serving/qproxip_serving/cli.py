"""`qproxip serve` and `qproxip learner`."""

import fcntl
import ipaddress
import os
import signal
import socket
from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qproxip._extension.options import Option, with_options
from qproxip.errors import ServiceError, require_extra

if TYPE_CHECKING:
    from qproxip_serving.limits import Limits

# How the names of the variables begin that replicas and jobs get: ours, and the object stores'.
_PASSED_ON = (
    *("QPROXIP_API_KEY", "QPROXIP_REDIS_URL", "QPROXIP_FILES_URL", "MLFLOW_TRACKING_"),
    *("FSSPEC_", "AWS_", "AZURE_STORAGE_", "GOOGLE_APPLICATION_CREDENTIALS"),
)
_MODULES = ("fastapi", "fastapi_offline", "uvicorn", "mlflow", "orjson", "redis", "platformdirs")
# The learner yields the processor to requests, and is not started again in a tight loop.
_LEARNER_NICENESS, _LEARNER_PAUSE = 10, 2.0


def _limit_options() -> list[Option]:
    """The base install lists these commands too, and has no Pydantic."""
    if find_spec("pydantic") is None:
        return []
    from qproxip_serving.limits import Limits

    return Limits.options()


def _limits(options: dict[str, Any]) -> "Limits":
    require_extra("serve", *_MODULES, "prometheus_client", "python_multipart", "ray", "fsspec")
    from qproxip_serving.limits import Limits

    return Limits.from_environment(**options)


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
    from qproxip_services.job_records import open_records
    from qproxip_services.redis_client import EvictingError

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


@with_options(_limit_options())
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
    limits = _limits(options)
    from qproxip_services import processes, ray_cluster
    from qproxip_services.redis_client import redis_url
    from qproxip_serving.access import api_key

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
            command = processes.module_command(processes.__name__, "learner", *flags)
            stack.callback(processes.Supervised(command, _LEARNER_PAUSE).stop)
        if listener and not on_ray:
            from qproxip_serving import embedded

            return embedded.host(limits, learn, listener)
        environment = _passed_on()
        if listener:
            port = listener.getsockname()[1]
            listener.close()
            # Replicas look for MLflow's credentials there, and Ray has another home.
            environment["HOME"] = os.environ.get("HOME", "")
        stack.enter_context(ray_cluster.connect(address))
        from qproxip_serving import deployment

        plan = deployment.Plan(
            limits, learn, takes_jobs, environment, min_replicas, max(min_replicas, max_replicas)
        )
        return deployment.host(plan, (host, port), may_be_open)


@with_options(_limit_options())
def learner(
    address: Annotated[
        str | None, typer.Option(help="Run PPO on this Ray cluster. Unset, on a local one.")
    ] = None,
    **options: Any,
) -> None:
    """Learn the families that a server with --learn records. `serve --learn` starts one itself."""
    limits = _limits(options)
    from qproxip_services.config import home
    from qproxip_services.learner import Learner
    from qproxip_services.tables import open_tables
    from qproxip_services.traffic import Traffic
    from qproxip_services.tuning import Tuning
    from qproxip_serving import caps
    from qproxip_serving.recording import bounds_of

    os.nice(_LEARNER_NICENESS)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that it closes PPO's run
    # A second learner of one home waits here, to take over from the first.
    with (home() / "learner.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        traffic = Traffic(open_tables(), bounds_of(limits))
        tuning = Tuning(limits.tune_minutes, address)
        settings = caps.capped({}, caps.of_requests(limits))
        Learner(traffic, limits.learn_after, tuning, settings, limits.keep_versions).run()

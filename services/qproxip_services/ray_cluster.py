"""Joins a Ray cluster, or starts a private one.

A private cluster listens on loopback, but for one port in each Ray Serve replica that Ray always
opens on every interface. docs/deployment.md says what guards it.
"""

import logging
import os
import secrets
import site
import socket
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, chdir, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from qproxip.errors import ServiceError
from qproxip_services import processes
from qproxip_services.config import home

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"), "1")
# At Ray's own low priority, any other work on the machine leaves a worker a thirtieth of its core.
_USUAL_PRIORITY = {"RAY_worker_niceness": "0"}


def _own_folder() -> Path:
    folder = home() / "ray"
    folder.mkdir(0o700, exist_ok=True)
    return folder


def quiet_environment() -> dict[str, str]:
    """Ray asks cloud metadata addresses at start-up unless its home holds this file."""
    folder = _own_folder()
    (folder / "ray_bootstrap_config.yaml").write_text("{}\n")
    return {
        "HOME": str(folder),
        "PYTHONUSERBASE": site.getuserbase(),
        "QPROXIP_HOME": str(home()),
    }


@contextmanager
def _environment(values: dict[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in values}
    os.environ.update(values)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value


@contextmanager
def connect(address: str | None = None, cpus: int | None = None) -> Iterator[None]:
    """Ray for the length of the block. Call it once in a process, before anything imports Ray."""
    if address is None:
        os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"
        # Only this process and its children know the token, which each of Ray's ports asks for.
        if "RAY_AUTH_MODE" not in os.environ:
            os.environ.update(RAY_AUTH_MODE="token", RAY_AUTH_TOKEN=secrets.token_hex(32))
    import ray

    if ray.is_initialized():
        yield
        return
    with ExitStack() as stack:
        options: dict[str, Any] = {"address": address}
        at_start: dict[str, str] = {}
        if address is None:
            stack.enter_context(_environment(_ONE_THREAD))
            at_start = quiet_environment() | _USUAL_PRIORITY
            options = {
                "address": "local",
                "num_cpus": cpus,
                "include_dashboard": False,
                "object_store_memory": 2**30,
                "_node_ip_address": "127.0.0.1",
            }
        elif address != "auto":
            options["_node_ip_address"] = stack.enter_context(_joined(address))
        try:
            # Ray's own processes keep that home. This one takes its own back, with its credentials.
            # Its workers import from the folder that it was started in, before their libraries.
            with _environment(at_start), chdir(_own_folder()):
                ray.init(**options, logging_level=logging.ERROR, log_to_driver=False)
        except (ConnectionError, ValueError, ray.exceptions.RayError) as error:
            raise ServiceError(f"cannot use Ray at {address or 'this machine'}: {error}") from None
        stack.callback(ray.shutdown)
        yield


@contextmanager
def _joined(address: str) -> Iterator[str]:
    """A driver needs a node beside it, so this machine joins the cluster with no CPUs to offer.

    Yields this machine's address, as the head sees it.
    """
    host, _, port = address.rpartition(":")
    if "://" in address or not (host and port.isdecimal()):
        raise ValueError(f"--address must be the head's HOST:PORT, or auto, not {address!r}")
    try:
        with socket.create_connection((host, int(port)), timeout=10) as probe:
            own_address = probe.getsockname()[0]
    except (OSError, OverflowError) as error:
        raise ServiceError(f"cannot reach Ray at {address} ({error})") from None
    command = processes.module_command("ray.scripts.scripts", "start", "--block", "--num-cpus=0")
    command += [f"--address={address}", f"--node-ip-address={own_address}"]
    command.append(f"--object-store-memory={2**29}")
    with tempfile.NamedTemporaryFile() as log:
        start = partial(processes.run_program, command, {"PYTHONUNBUFFERED": "1"})
        node = processes.Child(start, "ray", log)
        try:
            while "Ray runtime started" not in (said := Path(log.name).read_text(errors="replace")):
                if node.exit_code() is not None:
                    raise ServiceError(f"cannot join Ray at {address}: {said.strip()[-400:]}")
                time.sleep(0.2)
            yield own_address
        finally:
            node.stop()

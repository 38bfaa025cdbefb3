"""Joins a Ray cluster, or starts a private one that stays on loopback."""

import logging
import os
import site
from collections.abc import Iterator
from contextlib import contextmanager

from qproxip.errors import ServiceError
from qproxip_services.config import home

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"), "1")


def quiet_environment() -> dict[str, str]:
    """Ray asks cloud metadata addresses at start-up unless its home holds this file."""
    folder = home() / "ray"
    folder.mkdir(exist_ok=True)
    (folder / "ray_bootstrap_config.yaml").write_text("{}\n")
    return {
        "HOME": str(folder),
        "PYTHONUSERBASE": site.getuserbase(),
        "QPROXIP_HOME": str(home()),
        **_ONE_THREAD,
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
    """Ray for the length of the block. Call it before anything else imports Ray."""
    if address is None:
        os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"
    import ray

    if ray.is_initialized():
        yield
        return
    # A client of someone else's cluster keeps its own home, which may hold the cluster's token.
    with _environment(quiet_environment() if address is None else {}):
        try:
            if address is None:
                ray.init(
                    address="local",
                    num_cpus=cpus,
                    include_dashboard=False,
                    object_store_memory=2**30,
                    _node_ip_address="127.0.0.1",
                    logging_level=logging.ERROR,
                    log_to_driver=False,
                )
            else:
                ray.init(address=address, logging_level=logging.ERROR, log_to_driver=False)
        except (ConnectionError, ValueError) as error:
            raise ServiceError(f"cannot reach Ray at {address or 'this machine'}: {error}") from None
        try:
            yield
        finally:
            ray.shutdown()

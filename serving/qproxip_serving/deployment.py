"""The app on Ray Serve: replicas that scale with load, and job workers beside them."""

import asyncio
import signal
import threading
import time
import uuid
from collections import Counter
from typing import Any

import ray
from fastapi import FastAPI
from ray import serve

from qproxip_services.queue import redis_url
from qproxip_serving.app import create_app
from qproxip_serving.jobs import WorkerProcess
from qproxip_serving.limits import Limits
from qproxip_serving.metrics import Counts

APPLICATION = "qproxip"
_GAUGES = (("pending",), ("replicas",))
_SILENT_SECONDS = 5


class Tally:
    """Adds up the replicas' metrics, since a scrape reaches only one of them."""

    def __init__(self) -> None:
        self.latest: dict[str, tuple[float, Counts]] = {}

    def share(self, replica: str, counts: Counts) -> Counts:
        now, total = time.monotonic(), Counter[Any]()
        self.latest[replica] = now, counts
        for seen, each in self.latest.values():
            # A replica that is gone keeps its counters, which must never fall.
            gone = now - seen > _SILENT_SECONDS
            total.update({k: v for k, v in each.items() if not (gone and k in _GAUGES)})
        return dict(total)


def _replica_app(limits: Limits, tally: Any) -> FastAPI:
    replica = uuid.uuid4().hex

    async def share(counts: Counts) -> Counts:
        try:
            total: Counts = await asyncio.wait_for(tally.share.remote(replica, counts), 2)
        except (TimeoutError, ray.exceptions.RayError):
            return counts
        return total

    return create_app(limits, share)


def deploy(limits: Limits, environment: dict[str, str], replicas: tuple[int, int]) -> None:
    """`environment` carries this process's settings to the cluster's."""
    # Any share of a CPU keeps replicas off the head and off the nodes that drivers join with.
    actor = {"num_cpus": 0.2, "runtime_env": {"env_vars": environment}}
    quiet = {"enable_access_log": False, "log_level": "WARNING"}
    remote_tally: Any = ray.remote(Tally)
    tally = remote_tally.options(
        name="qproxip-tally", get_if_exists=True, lifetime="detached", max_restarts=-1, num_cpus=0
    ).remote()

    def build() -> FastAPI:
        return _replica_app(limits, tally)

    api: Any = serve.deployment(
        serve.ingress(build)(),
        name="api",
        ray_actor_options=actor,
        logging_config=quiet,
        # Above max_pending, so that the app itself answers an overload, with 429.
        max_ongoing_requests=2 * limits.max_pending + 16,
        health_check_period_s=2,
        graceful_shutdown_timeout_s=limits.max_solve_seconds,
        autoscaling_config={
            "min_replicas": replicas[0],
            "max_replicas": replicas[1],
            "target_ongoing_requests": 4,
            "upscale_delay_s": 3,
            "downscale_delay_s": 120,
            "look_back_period_s": 15,
        },
    )
    serve.run(api.bind(), name=APPLICATION, route_prefix="/")
    if redis_url():
        workers: Any = serve.deployment(
            JobWorker,
            name="jobs",
            num_replicas=replicas[0],
            ray_actor_options=actor,
            logging_config=quiet,
            health_check_period_s=2,
        )
        serve.run(workers.bind(limits), name=f"{APPLICATION}-jobs", route_prefix=None)


class JobWorker:
    def __init__(self, limits: Limits) -> None:
        self.process = WorkerProcess(limits)

    def __del__(self) -> None:
        self.process.stop()


def host(
    limits: Limits, address: tuple[str, int], environment: dict[str, str], replicas: tuple[int, int]
) -> None:
    """Serves until a signal comes, or the cluster goes away."""
    stopped = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stopped.set())
    serve.start(proxy_location="HeadOnly", http_options={"host": address[0], "port": address[1]})
    deploy(limits, environment, replicas)
    print(f"serving on http://{address[0]}:{address[1]} (Ray Serve)", flush=True)
    while not stopped.wait(5):
        serve.status()
    for name in (APPLICATION, f"{APPLICATION}-jobs"):
        serve.delete(name)

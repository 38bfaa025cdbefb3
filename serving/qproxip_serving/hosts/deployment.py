"""The app on Ray Serve: replicas that scale with load, and jobs as tasks beside them."""

import asyncio
import math
import signal
import threading
import time
import uuid
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import ray
from fastapi import FastAPI
from ray import serve

from qproxip import ServiceError
from qproxip_services.limits import Limits
from qproxip_serving.api.app import create_app
from qproxip_serving.api.metrics import Counts
from qproxip_serving.jobs.dispatcher import Dispatcher
from qproxip_serving.jobs.on_ray import SLIVER_OF_A_CPU, RayPlaces

APPLICATION = "qproxip"
_GAUGES = (("pending",), ("replicas",))
_SILENT_SECONDS = _STATUS_SECONDS = 5
# A server renews its hold on the app this often, and loses it after this long.
_RENEW_SECONDS, _HOLD_SECONDS = 2, 15


@dataclass(frozen=True)
class Plan:
    """`environment` carries this process's settings to the cluster's."""

    limits: Limits
    learn: bool
    takes_jobs: bool
    environment: dict[str, str]
    min_replicas: int
    max_replicas: int


class Ledger:
    """Which server the app belongs to, and the address that Ray Serve was started with."""

    def __init__(self) -> None:
        self.owner, self.renewed = "", -math.inf
        self.address: tuple[str, int] | None = None

    def hold(self, owner: str) -> bool:
        if owner == self.owner or time.monotonic() - self.renewed > _HOLD_SECONDS:
            self.owner, self.renewed = owner, time.monotonic()
        return owner == self.owner

    def release(self, owner: str) -> None:
        if owner == self.owner:
            self.renewed = -math.inf

    def started_at(self, address: tuple[str, int] | None = None) -> tuple[str, int] | None:
        self.address = address or self.address
        return self.address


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


def _shared(kind: type) -> Any:
    """The cluster's one actor of this class, which outlives the servers that use it."""
    remote: Any = ray.remote(kind)
    named = {"name": kind.__name__.lower(), "namespace": APPLICATION, "get_if_exists": True}
    return remote.options(
        **named, lifetime="detached", max_restarts=-1, max_task_retries=-1, num_cpus=0
    ).remote()


def _replica_app(plan: Plan, tally: Any) -> FastAPI:
    replica = uuid.uuid4().hex

    async def share(counts: Counts) -> Counts:
        try:
            total: Counts = await asyncio.wait_for(tally.share.remote(replica, counts), 2)
        except (TimeoutError, ray.exceptions.RayError):
            return counts
        return total

    return create_app(plan.limits, plan.learn, share, plan.takes_jobs)


def deploy(plan: Plan) -> None:
    limits, tally = plan.limits, _shared(Tally)
    actor = {"num_cpus": SLIVER_OF_A_CPU, "runtime_env": {"env_vars": plan.environment}}
    quiet = {"enable_access_log": False, "log_level": "WARNING"}

    def build() -> FastAPI:
        return _replica_app(plan, tally)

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
            "min_replicas": plan.min_replicas,
            "max_replicas": plan.max_replicas,
            "target_ongoing_requests": 4,
            "upscale_delay_s": 3,
            "downscale_delay_s": 120,
            "look_back_period_s": 15,
        },
    )
    serve.run(api.bind(), name=APPLICATION, route_prefix="/")


def _start_serve(ledger: Any, address: tuple[str, int], may_be_open: bool) -> str:
    """Returns where it listens. A Ray Serve that runs already keeps its own address."""
    url = "http://{}:{} (Ray Serve)".format(*address)
    if not serve.status().proxies:
        serve.start(
            proxy_location="HeadOnly", http_options={"host": address[0], "port": address[1]}
        )
        ray.get(ledger.started_at.remote(address))
        return url
    if (known := ray.get(ledger.started_at.remote())) == address:
        return url
    if known:
        raise ServiceError(
            f"Ray Serve already listens on {known[0]}:{known[1]}; pass that --host and --port, or "
            "stop it with `serve shutdown`"
        )
    if not may_be_open:
        raise ServiceError(
            "Ray Serve runs already, at an address that may be open to the network: set "
            "QPROXIP_API_KEY, or pass --allow-unauthenticated"
        )
    return "the address of the Ray Serve that was running; --host and --port do not apply"


def host(plan: Plan, address: tuple[str, int], may_be_open: bool) -> None:
    """Serves until a signal comes, or the cluster goes away."""
    ledger, owner, stopped = _shared(Ledger), uuid.uuid4().hex, threading.Event()

    def hold() -> bool:
        return bool(ray.get(ledger.hold.remote(owner)))

    # A server that was killed has stopped renewing its hold, which then runs out.
    deadline = time.monotonic() + _HOLD_SECONDS + _RENEW_SECONDS
    while not hold():
        if time.monotonic() > deadline:
            raise ServiceError("another `qproxip serve` is serving on this cluster; stop it first")
        time.sleep(0.5)

    def renew() -> None:
        with suppress(ray.exceptions.RayError):
            while not stopped.wait(_RENEW_SECONDS) and hold():
                pass
        stopped.set()

    checked = time.monotonic()

    def is_stopped_after(seconds: float) -> bool:
        nonlocal checked
        if stopped.wait(seconds):
            return True
        if time.monotonic() - checked >= _STATUS_SECONDS:
            serve.status()  # which raises once the cluster has gone
            checked = time.monotonic()
        return False

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stopped.set())
    renewing = threading.Thread(target=renew, daemon=True)
    renewing.start()
    try:
        where = _start_serve(ledger, address, may_be_open)
        deploy(plan)
        print(f"serving on {where}", flush=True)
        if plan.takes_jobs:
            Dispatcher(RayPlaces(plan.limits, plan.environment), plan.limits).run(is_stopped_after)
        while not is_stopped_after(_STATUS_SECONDS):
            pass
        if hold():
            serve.delete(APPLICATION)
    finally:
        stopped.set()
        renewing.join(_RENEW_SECONDS)
        ray.get(ledger.release.remote(owner))

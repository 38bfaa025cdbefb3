"""The routes."""

import asyncio
import gc
import re
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from importlib.metadata import version
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi_offline import FastAPIOffline
from prometheus_client import CONTENT_TYPE_LATEST

from qproxip import ServiceError, _core
from qproxip_services.queue import Job, JobQueue
from qproxip_serving import bodies, jobs, schemas, solving
from qproxip_serving.authentication import RequireKey, api_key
from qproxip_serving.limits import Limits
from qproxip_serving.metrics import Counts, Metrics, exposition
from qproxip_serving.policies import Policies
from qproxip_serving.pool import Pool
from qproxip_serving.refusals import EXPECTED, Refusal, describe, encode, refuse, respond
from qproxip_serving.shortcuts import DirectPosts, Endpoint

# Hands this process's counts to its host, and gets back those of the whole deployment.
ShareCounts = Callable[[Counts], Awaitable[Counts]]


class Service:
    """One process's state, and the work that its routes send to a thread."""

    def __init__(self, limits: Limits) -> None:
        self.limits, self.pool = limits, Pool(limits)
        self.policies, self.metrics = Policies(), Metrics()
        self._queue = jobs.open_queue(limits)

    @property
    def queue(self) -> JobQueue:
        if self._queue is None:
            raise Refusal(503, "jobs_off", "jobs are off: start the server with QPROXIP_REDIS_URL")
        return self._queue

    def counts(self) -> Counts:
        return self.metrics.snapshot() | {("pending",): self.pool.pending, ("replicas",): 1}

    def answer(self, document: Any, seconds: float, stop: _core.Cancellation) -> solving.Answer:
        request = solving.parse_problem(document, self.limits)
        choice = self.policies.choose(request.policy)
        answer = solving.answer(request, choice, self.limits, seconds, stop)
        self.metrics.solved(answer)
        return answer

    def solve(self, body: bytes, stop: _core.Cancellation) -> bytes:
        document = bodies.parse(body, self.limits)
        return encode(self.answer(document, self.limits.max_solve_seconds, stop))

    def solve_batch(self, body: bytes, stop: _core.Cancellation) -> bytes:
        left, results = solving.countdown(self.limits.max_solve_seconds), []
        for item in solving.batch_items(bodies.parse(body, self.limits), self.limits):
            try:
                results.append(self.answer(item, left(), stop))
            except EXPECTED as error:
                results.append(describe(error))
        return encode({"results": results})

    def find_job(self, job: str, cancel: bool) -> Job:
        queue, found = self.queue, None
        if re.fullmatch("[0-9a-f]{32}", job):
            if cancel:
                queue.end(job, "cancelled")
            found = queue.get(job)
        if found is None:
            raise Refusal(404, "unknown_job", f"there is no job {job!r:.40}, or it has expired")
        return found


def create_app(limits: Limits, share_counts: ShareCounts | None = None) -> FastAPI:
    service = Service(limits)

    async def keep_sharing() -> None:
        while share_counts:
            await share_counts(service.counts())
            await asyncio.sleep(1)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        await asyncio.to_thread(service.policies.start)
        # MLflow leaves so many objects that each full collection would stall every request.
        gc.freeze()
        # A dense matrix is a list for each row, and these would set off a collection every time.
        gc.set_threshold(20_000)
        sharing = asyncio.create_task(keep_sharing())
        yield
        sharing.cancel()
        service.policies.stop()
        service.pool.close()

    async def on_refusal(_: Request, error: Exception) -> Response:
        response = refuse(error)
        service.metrics.refused(response.status_code)
        return response

    app = FastAPIOffline(
        title="QProxIP",
        version=version("qproxip"),
        description="Minimise x'Px/2 + q'x subject to Gx <= h, Ax = b and lb <= x <= ub.",
        redoc_url=None,
        lifespan=lifespan,
        exception_handlers=dict.fromkeys(EXPECTED, on_refusal),
        swagger_ui_parameters={"validatorUrl": None},
        telemetry={"auto_configure": False, "tracing": False, "metrics": False, "logs": False},
    )
    app.add_middleware(DirectPosts, endpoints=_add_solving(app, service), on_refusal=on_refusal)
    _add_jobs(app, service)
    _add_monitoring(app, service, share_counts)
    app.openapi().setdefault("components", {}).setdefault("schemas", {}).update(
        schemas.components()
    )
    if key := api_key():
        app.add_middleware(RequireKey, key=key)
    return app


def _add_solving(app: FastAPI, service: Service) -> dict[str, Endpoint]:
    @app.post("/solve", **schemas.route("Problem", "Answer"))
    async def solve(request: Request) -> Response:
        """Solves one problem. Every solver status comes back as 200."""
        return respond(await service.pool.run(request, service.solve))

    @app.post("/solve/batch", **schemas.route("Batch", "Answers"))
    async def solve_batch(request: Request) -> Response:
        """Solves problems in order. A bad one gets a refusal in its place."""
        return respond(await service.pool.run(request, service.solve_batch))

    @app.get("/policies", **schemas.route(None, "Policies"))
    async def policies() -> Response:
        """The registered versions with their aliases, and the built-in names."""
        return respond(encode(service.policies.listing()))

    return {"/solve": solve, "/solve/batch": solve_batch}


def _add_jobs(app: FastAPI, service: Service) -> None:
    @app.post("/jobs", **schemas.route("Problem", "Job", status=202))
    async def submit_job(request: Request) -> Response:
        """Queues a long solve. It is stored before this answers."""
        accepted = []

        def submit(body: bytes, _: object) -> bytes:
            accepted.append(jobs.submit(service.queue, body, service.policies, service.limits))
            return jobs.to_json(accepted[0])

        body = await service.pool.run(request, submit)
        return respond(body, 202, Location=f"/jobs/{accepted[0].id}")

    @app.get("/jobs/{id}", **schemas.route(None, "Job", 404, 503))
    def read_job(id: str) -> Response:
        """A job's state, with its result once it is done."""
        return respond(jobs.to_json(service.find_job(id, cancel=False)))

    @app.delete("/jobs/{id}", **schemas.route(None, "Job", 404, 503))
    def cancel_job(id: str) -> Response:
        """Cancels a job that has not ended, and returns its state."""
        return respond(jobs.to_json(service.find_job(id, cancel=True)))


def _add_monitoring(app: FastAPI, service: Service, share_counts: ShareCounts | None) -> None:
    @app.get("/healthz")
    async def alive() -> Response:
        """200 while the process answers."""
        return respond(b'{"status":"alive"}')

    @app.get("/readyz", responses={503: {"description": "No champion is loaded yet."}})
    async def ready() -> Response:
        """200 once the champion can solve."""
        if not service.policies.ready:
            raise ServiceError("no champion is loaded yet; MLflow does not answer")
        return respond(b'{"status":"ready"}')

    @app.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
    async def metrics() -> Response:
        """Prometheus metrics, by policy version and status, over all replicas."""
        counts = await share_counts(service.counts()) if share_counts else service.counts()
        return Response(exposition(counts), media_type=CONTENT_TYPE_LATEST)

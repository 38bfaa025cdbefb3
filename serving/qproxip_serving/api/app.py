"""The routes."""

import asyncio
import gc
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from pathlib import Path

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles
from fastapi_offline import FastAPIOffline
from prometheus_client import CONTENT_TYPE_LATEST

import qproxip
from qproxip import Cancellation, InvalidProblemError, ServiceError
from qproxip.formats.transport import MEDIA_TYPE
from qproxip_services.limits import Limits
from qproxip_serving.api import bodies, description, intake, models
from qproxip_serving.api.access import Guard, api_key
from qproxip_serving.api.budget import Claim
from qproxip_serving.api.description import route
from qproxip_serving.api.metrics import Counts, SlowCounts, added, exposition
from qproxip_serving.api.refusals import EXPECTED, Refusal, encode, refuse, respond
from qproxip_serving.api.shortcuts import DirectPosts, Endpoint
from qproxip_serving.jobs.desk import Desk
from qproxip_serving.jobs.routes import add_jobs
from qproxip_serving.migrations import migrate
from qproxip_serving.solving.service import Service

# Hands this process's counts to its host, and gets back those of the whole deployment.
ShareCounts = Callable[[Counts], Awaitable[Counts]]
_STATIC = Path(__file__).parents[1] / "static"
_OWN_FILES_ONLY = {"Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'"}


def create_app(
    limits: Limits, learn: bool, share_counts: ShareCounts | None = None, takes_jobs: bool = True
) -> FastAPI:
    limits = limits.fitted_to_memory()
    service = Service(limits, learn)

    async def keep_sharing() -> None:
        while share_counts:
            await share_counts(service.counts())
            await asyncio.sleep(1)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        await asyncio.to_thread(migrate, limits)
        await asyncio.to_thread(service.policies.start)
        await asyncio.to_thread(service.recorder.start)
        # MLflow leaves so many objects that each full collection would stall every request.
        gc.freeze()
        # A dense matrix is a list for each row, and these would set off a collection every time.
        gc.set_threshold(20_000)
        sharing = asyncio.create_task(keep_sharing())
        yield
        sharing.cancel()
        service.recorder.stop()
        service.policies.stop()
        service.pool.close()

    async def on_refusal(_: Request, error: Exception) -> Response:
        if isinstance(error, RequestValidationError):
            fault = error.errors()[0]
            error = InvalidProblemError(f"{fault['loc'][-1]}: {fault['msg'].lower()}")
        response = refuse(error)
        service.metrics.refused(response.status_code)
        return response

    app = FastAPIOffline(
        title="QProxIP",
        version=qproxip.__version__,
        description="Minimise x'Px/2 + q'x subject to Gx <= h, Ax = b and lb <= x <= ub.",
        redoc_url=None,
        lifespan=lifespan,
        exception_handlers=dict.fromkeys((*EXPECTED, RequestValidationError), on_refusal),
        swagger_ui_parameters={"validatorUrl": None},
        telemetry={"auto_configure": False, "tracing": False, "metrics": False, "logs": False},
    )
    app.state.pool = service.pool
    app.add_middleware(DirectPosts, endpoints=_add_solving(app, service), on_refusal=on_refusal)
    app.add_middleware(
        Guard, key=api_key(), allowed_hosts=limits.allowed_hosts, on_refusal=on_refusal
    )
    desk = Desk(service, takes_jobs)
    add_jobs(app, service, desk)
    _add_learning(app, service)
    _add_monitoring(app, service, desk, share_counts)
    description.complete(app, bool(api_key()))
    return app


async def _run(
    service: Service, request: Request, work: Callable[[intake.Upload, Cancellation], bytes]
) -> bytes:
    kind = request.headers.get("content-type", "")
    query = request.query_params if request.scope["query_string"] else {}
    return await service.pool.run(
        request, lambda body, stop: work(intake.upload_of(body, kind, query), stop)
    )


def _add_solving(app: FastAPI, service: Service) -> dict[str, Endpoint]:
    storing = asyncio.Semaphore(service.limits.solver_threads)

    @app.post("/solve", **route(models.Problem, models.Answer))
    async def solve(request: Request) -> Response:
        """Solves one problem. Every solver status comes back as 200, as JSON or as .npz."""
        if request.headers.get("accept") == MEDIA_TYPE:
            return Response(
                await _run(service, request, service.solve_to_npz), media_type=MEDIA_TYPE
            )
        return respond(await _run(service, request, service.solve))

    @app.post("/solve/batch", **route(models.Batch, models.Answers))
    async def solve_batch(request: Request) -> Response:
        """Solves problems in order. A bad one gets a refusal in its place."""
        return respond(await _run(service, request, service.solve_batch))

    @app.post("/problems", **route(models.Problem, models.Stored, status=201))
    async def store_problem(request: Request) -> Response:
        """Stores a problem, so that a solve or a job needs only its id and what changes."""
        with service.pool.place():
            async with bodies.spooled(request, service.limits) as body, storing:
                with Claim(service.pool.budget).working():
                    return respond(await asyncio.to_thread(service.store_spooled, body), 201)

    @app.delete("/problems/{id}", **route(None, None, 404, 503, status=204))
    def delete_problem(id: str) -> None:
        """Deletes a stored problem."""
        service.stored.delete(id)

    return {"/solve": solve, "/solve/batch": solve_batch}


def _add_learning(app: FastAPI, service: Service) -> None:
    @app.get("/policies", **route(None, models.Policies))
    async def policies() -> Response:
        """The registered versions with their aliases, and the built-in names."""
        return respond(encode(service.policies.listing().model_dump()))

    @app.get("/families", **route(None, models.Families, 503))
    def families() -> models.Families:
        """Each family's state, with its steps and seconds over time."""
        listed = service.families.listing(with_plots=True)
        return models.Families(learning=service.learn, families=listed)

    no_content = route(None, None, 404, 503, status=204)

    @app.delete("/families/{family}", **no_content)
    def delete_family(family: str) -> None:
        """Deletes a family's recorded problems. Its registered versions stay."""
        service.families.delete(family)

    @app.put("/families/{family}/pin/{version}", **no_content)
    def pin_family(family: str, version: str) -> None:
        """Holds a family to one of its versions, or with `none`, to `champion`."""
        service.families.pin(family, version)

    @app.delete("/families/{family}/pin", **no_content)
    def unpin_family(family: str) -> None:
        """Lets the learner replace the family's version again."""
        service.families.unpin(family)

    @app.post("/families/{family}/rollback", **no_content)
    def roll_back_family(family: str) -> None:
        """Undoes the family's latest promotion, and pins it there."""
        service.families.roll_back(family)


def _add_monitoring(
    app: FastAPI, service: Service, desk: Desk, share_counts: ShareCounts | None
) -> None:
    app.mount("/static", StaticFiles(directory=_STATIC, follow_symlink=True))
    shared = SlowCounts(lambda: desk.counts() | service.family_counts())

    @app.get("/", include_in_schema=False)
    def page() -> Response:
        return FileResponse(_STATIC / "index.html", headers=_OWN_FILES_ONLY)

    @app.get("/healthz")
    async def alive() -> Response:
        """200 while the process answers."""
        return respond(b'{"status":"alive"}')

    @app.get("/readyz", responses={503: {"description": "It cannot solve now."}})
    async def ready() -> Response:
        """200 while the champion is loaded, and there is a place for a request."""
        if not service.policies.ready:
            raise ServiceError("no champion is loaded yet; MLflow does not answer")
        try:
            service.pool.require_place()
        except Refusal as refusal:
            raise ServiceError(str(refusal)) from None
        return respond(b'{"status":"ready"}')

    @app.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
    async def metrics() -> Response:
        """Prometheus metrics, by policy version and status, over all replicas."""
        counts = await share_counts(service.counts()) if share_counts else service.counts()
        counts = added(counts, await shared.fetch())
        return Response(exposition(counts), media_type=CONTENT_TYPE_LATEST)

"""The routes of jobs."""

from collections.abc import Iterator
from typing import IO, Annotated, Any, Literal

from fastapi import FastAPI, Header, Query, Request, Response
from fastapi.responses import StreamingResponse

from qproxip.formats.transport import MEDIA_TYPE
from qproxip_services.stores.files import pieces_of
from qproxip_services.stores.queue import Job
from qproxip_serving.api import bodies, models
from qproxip_serving.api.description import BINARY, route
from qproxip_serving.api.refusals import encode, respond
from qproxip_serving.jobs import documents
from qproxip_serving.jobs.desk import Desk
from qproxip_serving.solving.service import Service

_JSON = "application/json"
# Both stores number their jobs exactly up to here.
_LAST_NUMBER = 2**53
WithResult = Annotated[bool, Query(description="False leaves a done job's `result` out.")]


def _closing_pieces(file: IO[bytes]) -> Iterator[bytes]:
    with file:
        yield from pieces_of(file)


def _giving(arguments: dict[str, Any], media_type: str, schema: dict[str, str]) -> dict[str, Any]:
    arguments["responses"][200] = {"content": {media_type: {"schema": schema}}}
    return arguments


def add_jobs(app: FastAPI, service: Service, desk: Desk) -> None:
    def delivering(job: Job, pieces: Iterator[bytes]) -> Iterator[bytes]:
        """An answer counts as fetched once its last piece has gone."""
        yield from pieces
        desk.mark_fetched(job)

    @app.post("/jobs", **route(models.Problem, models.Job, status=202))
    async def submit_job(
        request: Request,
        idempotency_key: Annotated[
            str | None,
            Header(description="Sent again with the same problem, it gets the same job."),
        ] = None,
        private_job: Annotated[
            bool, Header(description="Only the id in this answer can then read the job.")
        ] = False,
    ) -> Response:
        """Queues a long solve. It is stored before this answers."""
        with service.pool.place():
            async with bodies.spooled(request, service.limits) as body:
                job = await desk.submit(body, idempotency_key, private_job)
        return respond(encode(job), 202, Location=f"/jobs/{job['id']}")

    @app.get("/jobs", **route(None, models.Jobs, 422, 503))
    def list_jobs(
        limit: Annotated[int, Query(ge=1, le=1000, description="Most jobs on a page.")] = 100,
        before: Annotated[
            int, Query(ge=0, le=_LAST_NUMBER, description="The `next` of the page before.")
        ] = _LAST_NUMBER,
    ) -> Response:
        """A page of the jobs, newest first."""
        return respond(encode(desk.page(before, limit)))

    @app.get("/jobs/{id}", **route(None, models.Job, 404, 422, 503))
    def read_job(id: str, result: WithResult = True) -> Response:
        """A job's state, with its result once it is done."""
        found = desk.find(id)
        document, state = desk.describe(found), found.job.state
        if result and state == "done" and found.may_read:
            pieces = documents.with_result(document, desk.answer(found))
            return StreamingResponse(delivering(found.job, pieces), media_type=_JSON)
        if state == "failed":
            desk.mark_fetched(found.job)
        return respond(encode(document))

    @app.post("/jobs/{id}/cancel", **route(None, models.Job, 404, 422, 503))
    def cancel_job(id: str) -> Response:
        """Cancels a job that has not ended. One that has keeps its answer."""
        return respond(encode(desk.describe(desk.cancel(id))))

    @app.delete("/jobs/{id}", **route(None, models.Job, 404, 422, 503))
    def delete_job(id: str, result: WithResult = True) -> Response:
        """Cancels a job that has not ended, and removes one that has. Returns its last state."""
        found, answer = desk.delete(id, result)
        if answer is None:
            return respond(encode(desk.describe(found)))
        pieces = documents.with_result(desk.describe(found), answer)
        return StreamingResponse(pieces, media_type=_JSON)

    as_text = _giving(route(None, None, 404, 422, 503), "text/plain", {"type": "string"})

    @app.get("/jobs/{id}/log", **as_text)
    def read_log(
        id: str, offset: Annotated[int, Query(ge=0, description="Bytes to leave out.")] = 0
    ) -> Response:
        """The log of the job's latest attempt, as far as it has come."""
        text = desk.log(desk.find(id))[offset:]
        return Response(
            text, headers={"X-Content-Type-Options": "nosniff"}, media_type="text/plain"
        )

    as_either = _giving(route(None, models.Answer, 404, 409, 422, 503), MEDIA_TYPE, BINARY)

    @app.get("/jobs/{id}/answer", **as_either)
    def read_answer(id: str, format: Literal["json", "npz"] = "json") -> Response:
        """A done job's answer alone."""
        found = desk.find(id)
        file = desk.answer(found)
        headers = {"Content-Disposition": f'attachment; filename="{found.handle}.{format}"'}
        pieces = _closing_pieces(file) if format == "npz" else documents.answer_pieces(file)
        media_type = MEDIA_TYPE if format == "npz" else _JSON
        return StreamingResponse(delivering(found.job, pieces), 200, headers, media_type)

"""The OpenAPI description of the routes, which read their own bodies and so declare them here."""

from typing import Any

from fastapi import FastAPI
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from qproxip.formats.transport import MEDIA_TYPE
from qproxip_serving.api import models

_REFUSALS = {
    401: "The API key is missing or wrong.",
    403: "With no API key set, a foreign Host or Origin. Or another client's private job.",
    404: "No such policy, job, problem, answer or family.",
    408: "The body stopped coming.",
    409: "The job has no answer.",
    413: "Over one of the server's limits, which the detail names.",
    415: "The Content-Encoding is not gzip.",
    422: "Bad data. The detail names the field.",
    429: "Overloaded. Try again after Retry-After seconds.",
    503: "MLflow or a store is needed and cannot be reached or is full, or the server is stopping.",
}
_EXAMPLE = {
    "P": [[4, 1], [1, 2]],
    "q": [1, 1],
    "A": [[1, 1]],
    "b": [1],
    "lb": [0, 0],
    "ub": [0.7, 1e20],
    "policy": "champion",
    "settings": {"eps_abs": 1e-8, "time_limit": 5},
}
_TEXT = {"type": "string", "description": "An MPS, LP or NL file. Options go in the query."}
BINARY = {"type": "string", "format": "binary"}
_UPLOAD = {"type": "object", "properties": {"file": BINARY}}
_REFERENCE = "#/components/schemas/{model}"


def route(
    takes: type[BaseModel] | None, gives: type[BaseModel] | None, *refusals: int, status: int = 200
) -> dict[str, Any]:
    """The keyword arguments that document a route."""
    codes = (401, 403, *refusals, *((404, 408, 413, 415, 422, 429, 503) if takes else ()))
    responses = {code: {"description": _REFUSALS[code], "model": models.Refusal} for code in codes}
    arguments: dict[str, Any] = {
        "status_code": status,
        "response_model": gives,
        "responses": responses,
    }
    if takes:
        example = {"problems": [_EXAMPLE]} if takes is models.Batch else _EXAMPLE
        schema = {"$ref": _REFERENCE.format(model=takes.__name__)}
        content: dict[str, Any] = {"application/json": {"schema": schema, "example": example}}
        if takes is models.Problem:
            content |= {"text/plain": {"schema": _TEXT}, "multipart/form-data": {"schema": _UPLOAD}}
            content[MEDIA_TYPE] = {"schema": BINARY}
        arguments["openapi_extra"] = {"requestBody": {"required": True, "content": content}}
    return arguments


def complete(app: FastAPI, has_key: bool) -> None:
    document = app.openapi()
    requests = models_json_schema([(models.Batch, "validation")], ref_template=_REFERENCE)[1]
    document["components"]["schemas"] |= requests["$defs"]
    if has_key:
        document["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
        document["security"] = [{"key": []}]

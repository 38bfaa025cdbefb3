"""The OpenAPI description of the bodies. `qproxip.formats.request` is what checks them."""

from dataclasses import fields
from typing import Any

from qproxip import Settings, Status
from qproxip.formats.request import ALIASES, NAME_LISTS

Schema = dict[str, Any]
_TYPES = {float: "number", int: "integer", bool: "boolean", str: "string"}
_REFUSALS = {
    401: "The API key is missing or wrong.",
    404: "No such policy or job.",
    413: "Over one of the server's limits, which the detail names.",
    415: "The body is packed with something other than gzip.",
    422: "Bad data. The detail names the field.",
    429: "Overloaded. Try again after Retry-After seconds.",
    503: "MLflow or Redis is needed and cannot be reached.",
}
EXAMPLE = {
    "P": [[4, 1], [1, 2]],
    "q": [1, 1],
    "A": [[1, 1]],
    "b": [1],
    "lb": [0, 0],
    "ub": [0.7, 1e20],
    "policy": "champion",
    "settings": {"eps_abs": 1e-8, "time_limit": 5},
}


def ref(name: str) -> Schema:
    return {"$ref": f"#/components/schemas/{name}"}


def _list(items: Schema, **more: Any) -> Schema:
    return {"type": "array", "items": items, **more}


def _record(properties: Schema, optional: tuple[str, ...] = (), **more: Any) -> Schema:
    required = [name for name in properties if name not in optional]
    return {"type": "object", "properties": properties, "required": required, **more}


def _request(properties: Schema, *required: str) -> Schema:
    optional = tuple(name for name in properties if name not in required)
    return _record(properties, optional, additionalProperties=False)


def _or_null(schema: Schema) -> Schema:
    return {"anyOf": [schema, {"type": "null"}]}


def _setting(default: Any, rules: Any) -> Schema:
    schema = {"type": _TYPES[rules["kind"]], "description": rules["help"]}
    if "choices" in rules:
        schema["enum"] = list(rules["choices"])
    elif rules["kind"] is not bool:
        schema["minimum"] = rules.get("minimum", 0)
    return schema if default is None else schema | {"default": default}


def components() -> Schema:
    number, whole, flag, text = ({"type": kind} for kind in _TYPES.values())
    numbers, indices = _list(number), _list(whole | {"minimum": 0})
    shape = indices | {"minItems": 2, "maxItems": 2}
    limits = _list(
        {"anyOf": [number, {"type": "null"}, {"enum": ["inf", "-inf"]}]},
        description="null, inf, -inf or 1e20 and up means no limit.",
    )
    layouts = [
        _record(
            {"shape": shape, a: indices, b: indices, "data": numbers}, additionalProperties=False
        )
        for a, b in (("row", "col"), ("indptr", "indices"))
    ]
    parts = dict.fromkeys("PGA", ref("Matrix")) | dict.fromkeys("qb", numbers)
    parts |= dict.fromkeys(("h", "lb", "ub"), limits)
    shared = {
        "policy": {
            "anyOf": [whole, text],
            "description": "A registered version, an alias or a built-in name. Unset, champion.",
        },
        "settings": _request({f.name: _setting(f.default, f.metadata) for f in fields(Settings)}),
    }
    point = dict.fromkeys(("x", "y", "z", "z_box"), _list(_or_null(number)))
    figures = ("objective", "primal_residual", "dual_residual", "duality_gap", "work")
    culprit = _record({"kind": text, "index": whole, "name": text})
    problem = {
        **parts,
        **{alias: parts[name] for alias, name in ALIASES.items()},
        **shared,
        "warm_start": {"anyOf": [numbers, _record(point, ("y", "z", "z_box"))]},
        "explain": flag | {"description": "Say what makes it infeasible or unbounded."},
        **{"constant": number, "maximize": flag, "name": text, "format_version": {"const": 1}},
        **dict.fromkeys(NAME_LISTS, _list(text)),
    }
    answer = {
        "status": {"enum": list(Status)},
        **point,
        **dict.fromkeys(figures, _or_null(number)),
        **dict.fromkeys(("iterations", "factorizations"), whole),
        "warnings": _list(text),
        "certificate": _or_null(_record(point)),
        "policy": _record({"name": text, "version": _or_null(whole)}),
        "solve_seconds": number,
        "explanation": _or_null(
            _record({"status": text, "culprits": _list(culprit), "irreducible": flag})
        ),
    }
    job = {
        "id": text,
        "state": {"enum": ["queued", "running", "done", "failed", "cancelled"]},
        "attempts": whole,
        "result": ref("Answer"),
        "failure": ref("Refusal"),
    }
    version = _record({"version": whole, "name": text, "method": text, "aliases": _list(text)})
    listing = {"name": text, "versions": _list(version), "built_in": _list(text)}
    return {
        "Matrix": {"anyOf": [_list(numbers), *layouts], "description": "Rows, triplets or CSC."},
        "Problem": _request(problem, "q"),
        "Batch": _request({"problems": _list(ref("Problem")), **shared}, "problems"),
        "Answer": _record(answer, ("explanation",)),
        "Answers": _record({"results": _list({"anyOf": [ref("Answer"), ref("Refusal")]})}),
        "Job": _record(job, ("result", "failure")),
        "Policies": _record(listing | {"registry_reachable": flag}),
        "Refusal": _record({"error": text, "detail": text, "code": whole}),
    }


def _content(name: str, **more: Any) -> Schema:
    return {"content": {"application/json": {"schema": ref(name), **more}}}


def route(takes: str | None, gives: str, *refusals: int, status: int = 200) -> Schema:
    """The keyword arguments that document a route."""
    codes = (401, *refusals, *((404, 413, 415, 422, 429, 503) if takes else ()))
    responses = {code: {"description": _REFUSALS[code], **_content("Refusal")} for code in codes}
    arguments: Schema = {"status_code": status, "responses": {status: _content(gives), **responses}}
    if takes:
        example = {"problems": [EXAMPLE]} if takes == "Batch" else EXAMPLE
        body = {"required": True, **_content(takes, example=example)}
        arguments["openapi_extra"] = {"requestBody": body}
    return arguments

"""From a request's body to an order: JSON, or MPS or LP text, as it is or as an uploaded file."""

import io
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from python_multipart import create_form_parser
from python_multipart.exceptions import FormParserError

from qproxip import InvalidProblemError, Problem
from qproxip.formats import format_of, scan_text
from qproxip.formats.request import KEYS, Request, parse_request
from qproxip.settings import NAMES, make_settings
from qproxip_serving import bodies, models
from qproxip_serving.limits import Limits
from qproxip_serving.refusals import too_large

_FORMAT_KEYS = frozenset(KEYS)


@dataclass(frozen=True)
class Upload:
    """`options` come from the query and the form, since MPS and LP cannot hold their own."""

    data: bytes
    options: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Order:
    """With `stored`, the request's problem holds only the parts that replace the stored ones."""

    request: Request
    named: bool = False
    learn: bool = True
    stored: str | None = None


def upload_of(body: bytes, content_type: str, query: Mapping[str, str]) -> Upload:
    if not content_type.lower().startswith("multipart/form-data"):
        return Upload(body, dict(query))
    files, options = list[Any](), dict(query)

    def on_field(part: Any) -> None:
        options[part.field_name.decode(errors="replace")] = (part.value or b"").decode(
            errors="replace"
        )

    try:
        headers, in_memory = (
            {"Content-Type": content_type.encode("latin-1")},
            {"MAX_MEMORY_FILE_SIZE": len(body)},
        )
        parser = create_form_parser(headers, on_field, files.append, config=in_memory)
        parser.write(body)
        parser.finalize()
    except (FormParserError, ValueError) as error:
        raise InvalidProblemError(f"the form is malformed ({error})") from None
    if len(files) != 1 or not isinstance(files[0].file_object, io.BytesIO):
        raise InvalidProblemError(f"the form must hold one file, not {len(files)}")
    return Upload(files[0].file_object.getvalue(), options)


def _check_size(limits: Limits, name: str, size: int) -> None:
    if size > limits.max_dimension:
        raise too_large(f"the size of {name}", "max_dimension", limits.max_dimension)


def read_order(upload: Upload, limits: Limits) -> Order:
    data, name = bodies.unpacked(upload.data, limits)
    extension = ".json" if data.startswith(b"{") else format_of(data, name)
    if extension in (".mat", ".npz"):
        raise InvalidProblemError(f"a server takes JSON, MPS and LP, not {extension} files")
    if extension in (".json", ""):
        document = bodies.parse_json_text(data, limits)
        if upload.options and isinstance(document, dict):
            document = _wishes(upload.options) | document
        return parse_order(document, limits)
    wishes = _wishes(upload.options)
    problem = scan_text(data, extension)()
    for part in "qhb":
        _check_size(limits, part, getattr(problem, part).size)
    order = parse_order({"q": [], "named": True} | wishes, limits)
    return replace(order, request=replace(order.request, problem=problem))


def _wishes(options: dict[str, str]) -> dict[str, Any]:
    """The options as JSON would give them."""
    document: dict[str, Any] = {key: value for key, value in options.items() if key not in NAMES}
    document["settings"] = {key: value for key, value in options.items() if key in NAMES}
    return models.validated(models.Wishes, document, "the query", False).model_dump(
        exclude_unset=True
    )


def parse_order(document: Any, limits: Limits) -> Order:
    given = models.validated(models.Problem, document, "the problem")
    own = {key: value for key, value in document.items() if key in _FORMAT_KEYS}
    request = parse_request(
        own, lambda *size: _check_size(limits, *size), partial=bool(given.problem)
    )
    return Order(request, bool(given.named), given.learn is not False, given.problem)


def batch_items(document: Any, limits: Limits) -> list[Any]:
    """A batch's problems, each with the batch's options unless it has its own."""
    items = models.validated(models.Batch, document, "the batch").problems
    shared = {key: value for key, value in document.items() if key != "problems"}
    make_settings(shared.get("settings") or {})
    if not isinstance(items, list):
        raise InvalidProblemError("problems must be a list of problems")
    if len(items) > limits.max_batch:
        raise too_large("the number of problems", "max_batch", limits.max_batch)

    def merged(item: Any) -> Any:
        if not (shared and isinstance(item, dict)):
            return item
        own = {key: value for key, value in item.items() if value is not None}
        if isinstance(own.get("settings"), dict):
            own["settings"] = (shared.get("settings") or {}) | own["settings"]
        return item | shared | own

    return [merged(item) for item in items]


def whole_problem(order: Order, route: str) -> Problem:
    if order.stored:
        raise InvalidProblemError(f"{route} takes a whole problem, not a stored one's id")
    return order.request.problem.checked()

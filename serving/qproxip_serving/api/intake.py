"""From a request's body to an order: JSON, .npz, MPS, LP or NL, as it is or as an uploaded file."""

import io
import threading
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import IO, Any

from python_multipart import create_form_parser
from python_multipart.exceptions import FormParserError

from qproxip import InvalidProblemError, Problem
from qproxip._extension.data import mirrored
from qproxip.formats import format_of, nl, scan_text
from qproxip.formats.packing import TooLargeError
from qproxip.formats.request import ALIASES, KEYS, NAME_LISTS, Request, parse_request
from qproxip.formats.transport.archive import Archive
from qproxip.formats.transport.problems import ProblemFile
from qproxip.problem import PARTS
from qproxip.settings import NAMES, portable_settings
from qproxip_services.limits import Limits
from qproxip_serving.api import bodies, models
from qproxip_serving.api.refusals import too_large

_FORMAT_KEYS = frozenset(KEYS)
_NOT_OPTIONS = frozenset((*PARTS, *ALIASES, *NAME_LISTS))
_OPTIONS = (*models.Options.model_fields, "warm_start")
# As a warm start, this names a stored problem's latest answer.
PREVIOUS = "previous"
# A term of an NL file's expressions takes some 300 bytes while it is read, so they get a limit,
# and half of the requests' memory at most.
_TERMS_PER_DIMENSION, _BUDGET_PER_TERM = 4, 600
# That limit is for one file. Reading holds the GIL, so two at once would gain nothing.
_READING_NL = threading.Lock()


@dataclass(frozen=True)
class Upload:
    """`options` come from the query and the form, since only JSON can hold its own."""

    data: bytes
    options: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Order:
    """With `stored`, the request's problem holds only the parts that replace the stored ones."""

    request: Request
    named: bool
    learn: bool
    family: str | None
    stored: str | None
    earlier: str | None  # the stored problem's answer to start from
    options: dict[str, Any]  # all that it gave beside its problem, as JSON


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


def _read_nl(data: bytes, limits: Limits) -> Problem:
    header = nl.header_of(data)
    _check_size(limits, "q", header.variables)
    # Its rows become those of A and of G.
    _check_size(limits, "h and b", header.rows // 2)
    most_terms = _TERMS_PER_DIMENSION * limits.max_dimension
    if limits.request_memory_bytes:
        most_terms = min(most_terms, limits.request_memory_bytes // _BUDGET_PER_TERM)
    with _READING_NL:
        return nl.scan_nl(data, nl.Names(), most_terms=most_terms)()


def open_npz(file: IO[bytes], limits: Limits, limit: str) -> ProblemFile:
    """`limit` names the one on its size."""
    try:
        return ProblemFile(Archive(file, getattr(limits, limit)))
    except TooLargeError:
        raise too_large("the unpacked body", limit, getattr(limits, limit)) from None


def order_without_numbers(options: dict[str, Any], limits: Limits) -> Order:
    for key in sorted(options.keys() & _NOT_OPTIONS)[:1]:
        raise InvalidProblemError(f"{key} is no option; it is a member of the .npz file")
    return parse_order(options if options.get("problem") else options | {"q": []}, limits)


def with_numbers(order: Order, file: ProblemFile) -> Order:
    request = order.request
    start = file.start() or request.warm_start
    problem = file.filled(request.problem)
    return replace(order, request=replace(request, problem=problem, warm_start=start))


def with_mirrored_P(order: Order) -> Order:
    """For what was stored while one triangle of P stood for both."""
    problem = replace(order.request.problem, P=mirrored(order.request.problem.P))
    return replace(order, request=replace(order.request, problem=problem))


def with_query(options: dict[str, str], document: Any) -> Any:
    return _merged(_from_query(options), document)


def _read_npz(data: bytes, options: dict[str, str], limits: Limits) -> Order:
    file = open_npz(io.BytesIO(data), limits, "max_unpacked_bytes")
    for name, size in file.lengths():
        _check_size(limits, name, size)
    order = order_without_numbers(with_query(options, file.options), limits)
    if order.stored is None:
        file.outline(None)
    return with_numbers(order, file)


def read_order(upload: Upload, limits: Limits) -> Order:
    data, name = bodies.unpacked(upload.data, limits)
    bodies.expect_to_hold(data)
    order = _read_unpacked(data, name, upload, limits)
    bodies.expect_to_hold(data)  # in place of what parsing took
    return order


def _read_unpacked(data: bytes, name: str, upload: Upload, limits: Limits) -> Order:
    extension = ".json" if data.startswith(b"{") else format_of(data, name)
    if extension == ".npz":
        return _read_npz(data, upload.options, limits)
    if extension == ".mat":
        raise InvalidProblemError("a server takes JSON, .npz, MPS, LP and NL, not .mat files")
    options = _from_query(upload.options)
    if extension in (".json", ""):
        return parse_order(_merged(options, bodies.parse_json_text(data, limits)), limits)
    bodies.expect_to_parse(data)
    problem = _read_nl(data, limits) if extension == ".nl" else scan_text(data, extension)()
    for part in "qhb":
        _check_size(limits, part, getattr(problem, part).size)
    order = parse_order({"q": []} | options, limits)
    request = replace(order.request, problem=problem)
    return replace(order, request=request, named=options.get("named", True))


def _from_query(options: dict[str, str]) -> dict[str, Any]:
    """The options as JSON would give them."""
    if not options:
        return {}
    document: dict[str, Any] = {key: value for key, value in options.items() if key not in NAMES}
    if "settings" in document:
        raise InvalidProblemError("the query takes each setting by its own name, such as eps_abs")
    document["settings"] = {key: value for key, value in options.items() if key in NAMES}
    given = models.validated(models.Options, document, "the query", strict=False)
    return given.model_dump(exclude_unset=True)


def _merged(outer: dict[str, Any], document: Any) -> Any:
    """The document's own options win, but settings add up, and an opt-out holds anywhere."""
    if not (outer and isinstance(document, dict)):
        return document
    own = {key: value for key, value in document.items() if value is not None}
    if isinstance(own.get("settings"), dict):
        own["settings"] = (outer.get("settings") or {}) | own["settings"]
    if outer.get("learn") is False and own.get("learn") is True:
        del own["learn"]
    return document | outer | own


def parse_order(document: Any, limits: Limits) -> Order:
    given = models.validated(models.Problem, document, "the problem")
    own = {key: value for key, value in document.items() if key in _FORMAT_KEYS}
    earlier = own.pop("warm_start") if isinstance(given.warm_start, str) else None
    request = parse_request(
        own, lambda *size: _check_size(limits, *size), partial=bool(given.problem)
    )
    options = {key: document[key] for key in _OPTIONS if document.get(key) not in (None, {})}
    learn = given.learn is not False
    return Order(request, bool(given.named), learn, given.family, given.problem, earlier, options)


def with_defaults(order: Order, defaults: dict[str, Any], limits: Limits) -> Order:
    """`defaults` are the options that its problem was stored with."""
    if (options := _merged(defaults, order.options)) == order.options:
        return order
    whole = parse_order(options | {"problem": order.stored}, limits)
    own = order.request
    start = own.warm_start or whole.request.warm_start
    request = replace(whole.request, problem=own.problem, warm_start=start)
    return replace(whole, request=request, earlier=None if own.warm_start else whole.earlier)


def batch_items(upload: Upload, limits: Limits) -> list[Any]:
    """A batch's problems, each with the batch's options unless it has its own."""
    document = with_query(upload.options, bodies.parse(upload.data, limits))
    items = models.validated(models.Batch, document, "the batch").problems
    shared = {key: value for key, value in document.items() if key != "problems"}
    portable_settings(shared.get("settings") or {})
    if not isinstance(items, list):
        raise InvalidProblemError("problems must be a list of problems")
    if len(items) > limits.max_batch:
        raise too_large("the number of problems", "max_batch", limits.max_batch)
    return [_merged(shared, item) for item in items]


def refuse_named_start(order: Order) -> None:
    if order.earlier is not None:
        raise InvalidProblemError(
            f"warm_start is {order.earlier!r:.40}, but only a stored problem has earlier answers"
        )

"""Turns a job that came as text into an .npz file.

Parsing takes ten times a text's size, so a large one is parsed in a child process.
"""

import asyncio
from dataclasses import replace
from functools import partial
from typing import IO, Any

from qproxip._extension.allowance import free_memory
from qproxip._extension.data import checked_matrix
from qproxip.formats.transport.problems import write_problem
from qproxip_services.limits import MIB, Limits
from qproxip_services.processes import Child, ChildError
from qproxip_services.stores.files import on_disk
from qproxip_serving.api import intake
from qproxip_serving.api.bodies import Spooled
from qproxip_serving.api.intake import Order, Upload
from qproxip_serving.api.refusals import EXPECTED, Refusal, describe, too_large

# Up to this size, starting a process would take longer than parsing does.
_SMALL_BYTES = 4 * MIB
# A text may have this share of the free memory, so that its parsing leaves most of that to jobs.
_TEXT_SHARE = 1 / 32
# A variable or a row takes at least this many bytes of text.
_BYTES_PER_LINE = 8


def convert(upload: Upload, limits: Limits, target: IO[bytes]) -> None:
    write_order(intake.read_order(upload, limits), target)


def write_order(order: Order, target: IO[bytes]) -> None:
    problem, start = order.request.problem, order.request.warm_start
    if order.stored is None:
        problem = problem.checked()
    else:
        given = {name: getattr(problem, name) for name in ("P", "G", "A")}
        matrices = {name: checked_matrix(m, name) for name, m in given.items() if m is not None}
        problem = replace(problem, **matrices)
    options = {key: value for key, value in order.options.items() if key != "warm_start"}
    own = {"named": order.named or None, "problem": order.stored, "warm_start": order.earlier}
    options |= {key: value for key, value in own.items() if value is not None}
    with on_disk():
        write_problem(target, problem, options, start)


def limits_for_text(limits: Limits, most_bytes: int) -> Limits:
    dimension = max(most_bytes // _BYTES_PER_LINE, limits.max_dimension)
    return limits.model_copy(update={"max_unpacked_bytes": most_bytes, "max_dimension": dimension})


def _most_text_bytes(limits: Limits) -> int:
    return min(
        limits.max_job_bytes, max(int(_TEXT_SHARE * free_memory()), limits.max_unpacked_bytes)
    )


def _too_long(limits: Limits, most_bytes: int) -> Refusal:
    if most_bytes == limits.max_job_bytes:
        return too_large("the unpacked body", "max_job_bytes", most_bytes)
    detail = (
        f"this server has the memory to parse {most_bytes} bytes of text; send the problem as "
        "arrays, as qproxip.Client and `qproxip jobs submit` do"
    )
    return Refusal(413, "too_large", detail)


class Converter:
    """Parses one small text and one large one at a time."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._small, self._large = asyncio.Lock(), asyncio.Lock()

    async def convert(self, body: Spooled, target: IO[bytes]) -> None:
        if body.size <= _SMALL_BYTES:
            async with self._small:
                if await asyncio.to_thread(self._convert_here, body, target):
                    return
        async with self._large:
            await asyncio.to_thread(self._convert_in_child, body, target)

    def _convert_here(self, body: Spooled, target: IO[bytes]) -> bool:
        """False if it unpacks to more than is small."""
        limits = limits_for_text(self._limits, min(_SMALL_BYTES, self._limits.max_job_bytes))
        try:
            convert(intake.upload_of(body.head(), body.content_type, body.query), limits, target)
        except Refusal as refusal:
            if refusal.limit in ("max_unpacked_bytes", "max_dimension"):
                return False
            raise
        return True

    def _convert_in_child(self, body: Spooled, target: IO[bytes]) -> None:
        if body.size > (most_bytes := _most_text_bytes(self._limits)):
            raise _too_long(self._limits, most_bytes)
        files = body.file.fileno(), target.fileno()
        call = partial(_parse, *files, body.content_type, body.query, self._limits, most_bytes)
        try:
            refusal = Child(call, "parser", files=files).result()
        except ChildError as error:
            detail = f"the process that parsed the body {error}, most likely for want of memory"
            raise Refusal(413, "memory_limit", detail) from None
        if refusal:
            raise Refusal(refusal["code"], refusal["error"], refusal["detail"])


def _parse(
    source: int,
    target: int,
    content_type: str,
    query: dict[str, str],
    limits: Limits,
    most_bytes: int,
) -> dict[str, Any] | None:
    """Returns any refusal. Its process does not draw on the memory of the requests."""
    limits = limits.model_copy(update={"request_memory_bytes": 0})
    try:
        with on_disk(), open(source, "rb") as body, open(target, "wb") as file:
            body.seek(0)
            upload = intake.upload_of(body.read(), content_type, query)
            convert(upload, limits_for_text(limits, most_bytes), file)
    except EXPECTED as error:
        is_long = isinstance(error, Refusal) and error.limit == "max_unpacked_bytes"
        return describe(_too_long(limits, most_bytes) if is_long else error)
    return None

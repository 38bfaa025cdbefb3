"""Turns a job that came as text into an .npz file.

Parsing takes ten times a text's size, so a large one is parsed by this module, run as a program.
"""

import asyncio
import json
import subprocess
import sys
from dataclasses import replace
from typing import IO, Any

from qproxip._bridge.convert import checked_matrix
from qproxip._extension.allowance import free_memory
from qproxip.formats.transport.problems import write_problem
from qproxip_services.files import on_disk
from qproxip_services.processes import module_command
from qproxip_serving import intake
from qproxip_serving.bodies import Spooled
from qproxip_serving.intake import Order, Upload
from qproxip_serving.limits import MIB, Limits
from qproxip_serving.refusals import EXPECTED, Refusal, describe, encode, too_large

# Up to this size, starting a process would take longer than parsing does.
_SMALL_BYTES = 4 * MIB
# A text may have this share of the free memory, so that its parsing leaves most of that to jobs.
_TEXT_SHARE = 1 / 32
# A variable or a row takes at least this many bytes of text.
_BYTES_PER_LINE = 8
_REFUSED = 3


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
        order = {"limits": self._limits.model_dump(), "most_bytes": most_bytes}
        order |= {"content_type": body.content_type, "query": body.query}
        files = [body.file.fileno(), target.fileno()]
        command = module_command(__name__, *map(str, files))
        done = subprocess.run(command, input=encode(order), stdout=subprocess.PIPE, pass_fds=files)
        if done.returncode == _REFUSED:
            refusal = json.loads(done.stdout)
            raise Refusal(refusal["code"], refusal["error"], refusal["detail"])
        if done.returncode:
            detail = f"the process that parsed the body ended with {done.returncode}"
            raise Refusal(413, "memory_limit", f"{detail}, most likely for want of memory")


def _main(source: int, target: int, order: dict[str, Any]) -> None:
    # This process does not draw on the memory of the requests.
    limits = Limits(**order["limits"] | {"request_memory_bytes": 0})
    most_bytes = order["most_bytes"]
    try:
        with on_disk(), open(source, "rb") as body, open(target, "wb") as file:
            body.seek(0)
            upload = intake.upload_of(body.read(), order["content_type"], order["query"])
            convert(upload, limits_for_text(limits, most_bytes), file)
    except EXPECTED as error:
        is_long = isinstance(error, Refusal) and error.limit == "max_unpacked_bytes"
        sys.stdout.buffer.write(
            encode(describe(_too_long(limits, most_bytes) if is_long else error))
        )
        sys.exit(_REFUSED)


if __name__ == "__main__":
    _main(int(sys.argv[1]), int(sys.argv[2]), json.load(sys.stdin.buffer))

"""A solve that goes on at a server, whether or not this process stays."""

import io
import math
import secrets
import time
from collections.abc import Callable
from typing import IO, Any, Self, TypeVar
from urllib.parse import quote

from qproxip._remote.bodies import Body, scratch_file
from qproxip._remote.connection import ERRORS, AwayError, Connection
from qproxip._reporting.log import Listener, print_line
from qproxip.errors import ServiceError
from qproxip.formats.answers import result_from_json
from qproxip.formats.transport.answers import read_answer
from qproxip.result import Result

Value = TypeVar("Value")
# A job is asked about at these intervals, in seconds, which add a tenth at most to its time.
_FIRST_PAUSE, _PAUSE_GROWTH, _LONGEST_PAUSE = 0.05, 1.1, 1.0


def route_of(job: str) -> str:
    return f"/jobs/{quote(job, safe='')}"


class Job:
    """Made by `Client.submit`, `Client.job` and `Client.jobs`.

    `state` is queued, running, done, failed or cancelled. A queued job has a `place`, from 1, and
    one that has begun has a `phase`, a `step` and a relative `gap`. `refresh` reads them again.
    Each method outlasts a restart of the server, for up to the client's `timeout`.
    """

    def __init__(self, connection: Connection, document: dict[str, Any]) -> None:
        self._connection = connection
        self._take(document)

    @classmethod
    def _submit(cls, connection: Connection, body: Body, is_private: bool = False) -> Self:
        # With this key, a body that is sent again does not become a second job.
        headers = body.headers | {"Idempotency-Key": secrets.token_hex(16)}
        if is_private:
            headers["Private-Job"] = "true"

        def post() -> Any:
            return connection.document("POST", "/jobs", body.file, headers)

        return cls(connection, connection.patiently(post))

    def __repr__(self) -> str:
        return f"<Job {self.id} {self.name!r}: {self.state}>"

    def _take(self, document: dict[str, Any]) -> None:
        self._document = document
        self.id: str = document["id"]
        self.name: str = document["name"]
        self.state: str = document["state"]
        self.place: int | None = document["place"]
        progress = document["progress"] or {}
        self.phase: str | None = progress.get("phase")
        self.step: int | None = progress.get("step")
        self.gap: float | None = progress.get("gap")

    def _patiently(self, request: Callable[[], Value]) -> Value:
        try:
            return self._connection.patiently(request)
        except AwayError as error:
            cure = f"the job may go on, and Client.job({self.id!r}) picks it up"
            raise ServiceError(f"{error}; {cure}") from None

    def _ask(self, method: str, what: str = "?result=false") -> Self:
        route = route_of(self.id) + what
        self._take(self._patiently(lambda: self._connection.document(method, route)))
        return self

    def _download(self, what: str, target: IO[bytes]) -> IO[bytes]:
        route = f"{route_of(self.id)}/{what}"
        self._patiently(lambda: self._connection.exchange("GET", route, target))
        return target

    def refresh(self) -> Self:
        return self._ask("GET")

    def cancel(self) -> None:
        """Stops it, and has its problem deleted. One that has ended keeps its answer."""
        self._ask("POST", "/cancel")

    def remove(self) -> None:
        """Stops it if it has not ended, and has the server delete all of it, the answer too."""
        self.cancel()
        self._ask("DELETE")

    def log(self) -> str:
        """That of its latest attempt, as far as it has come."""
        return self._download("log", io.BytesIO()).read().decode(errors="replace")

    def result(self, timeout: float | None = None, *, verbose: bool = False) -> Result:
        """Waits for it, and raises what the solve would have. `verbose` prints its log meanwhile.

        Raises `TimeoutError` after `timeout` seconds. Neither that nor Ctrl-C stops the job.
        """
        self._wait(timeout, print_line if verbose else None)
        return result_from_json(self._answer(), self._document["maximize"])

    def _wait(self, timeout: float | None, listener: Listener | None) -> None:
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        pause, heard = _FIRST_PAUSE, list[str]()
        while True:
            self.refresh()
            if listener and self.phase:
                heard = self._pass_on_log(heard, listener)
            if self.state not in ("queued", "running"):
                return
            if (left := deadline - time.monotonic()) <= 0:
                raise TimeoutError(f"job {self.id} is still {self.state}")
            time.sleep(min(pause, left))
            pause = min(_PAUSE_GROWTH * pause, _LONGEST_PAUSE)

    def _pass_on_log(self, heard: list[str], listener: Listener) -> list[str]:
        """A new attempt's log starts again, and a very long one loses its middle."""
        lines = self.log().splitlines()
        known = len(heard) if lines[: len(heard)] == heard else 0
        if not known and heard and heard[-1] in lines:
            known = lines.index(heard[-1]) + 1
        for line in lines[known:]:
            listener(line)
        return lines or heard

    def _require_done(self) -> None:
        if self.state != "done":
            failure = self._document.get("failure") or {}
            detail = failure.get("detail", f"job {self.id} was {self.state}")
            raise ERRORS.get(failure.get("error", ""), ServiceError)(detail)

    def _answer(self) -> dict[str, Any]:
        self._require_done()
        with scratch_file() as file:
            return read_answer(self._download("answer?format=npz", file))

"""Solves on a QProxIP server, with the arguments and the result of `qproxip.solve`."""

import gzip
import http.client
import json
import os
import ssl
import time
from dataclasses import replace
from typing import Any
from urllib.parse import quote, urlsplit

import numpy as np

from qproxip._bridge import convert
from qproxip.errors import (
    InvalidPolicyError,
    InvalidProblemError,
    MemoryLimitError,
    NonConvexError,
    ServiceError,
)
from qproxip.explanation import Culprit, Explanation
from qproxip.formats.answers import result_from_json
from qproxip.formats.request import part_to_json, problem_to_json
from qproxip.problem import PARTS, Problem
from qproxip.result import Point, Result
from qproxip.settings import PORTABLE_NAMES, portable_settings, unknown_name
from qproxip.solver import as_problem, start_parts, take_parts

_WORTH_COMPRESSING = 100_000
# From this many non-zeros on, a solve takes seconds, and a job's own delays no longer matter.
_LEAST_JOB_ENTRIES = 200_000
# A job is asked about at these intervals, in seconds, which add a tenth at most to its time.
_FIRST_PAUSE, _PAUSE_GROWTH, _LONGEST_PAUSE = 0.05, 1.1, 2.0
# Behind several replicas an answer's id often misses. So many solves then send the answer itself.
_SOLVES_AFTER_A_MISS = 20


class _ExpiredError(ServiceError):
    """The server no longer has a stored problem."""


class _ForgottenError(ServiceError):
    """The process that answered does not have an earlier answer."""


class _JobsOffError(ServiceError):
    """The server has no queue."""


_ERRORS = {
    "jobs_off": _JobsOffError,
    "unknown_problem": _ExpiredError,
    "unknown_answer": _ForgottenError,
    "invalid_problem": InvalidProblemError,
    "nonconvex": NonConvexError,
    "unknown_policy": InvalidPolicyError,
    "memory_limit": MemoryLimitError,
}


def _options(
    policy: Any, settings: dict[str, Any], learn: bool = True, family: str | None = None
) -> dict[str, Any]:
    if not isinstance(policy, str | int | None):
        raise InvalidPolicyError("a server takes a policy's version or name, not its file")
    checked = portable_settings(settings)
    options = {
        "policy": policy,
        "settings": {name: getattr(checked, name) for name in settings if name in PORTABLE_NAMES},
    }
    if not learn:
        options["learn"] = False
    if family is not None:
        options["family"] = family
    return options


def _start(warm_start: Any) -> dict[str, Any]:
    if (start := start_parts(warm_start)) is None:
        return {}
    given = (
        (name, part) for name, part in zip(Point._fields, start, strict=True) if part is not None
    )
    return {
        "warm_start": {n: convert.vector(part, f"warm_start.{n}").tolist() for n, part in given}
    }


def _result(answer: dict[str, Any], problem: Problem) -> Result:
    result = result_from_json(answer, problem.maximize)
    result.warnings[:0] = problem.warnings
    return result


class Client:
    """`api_key` defaults to QPROXIP_API_KEY. `timeout` is the longest wait, in seconds."""

    def __init__(self, url: str, api_key: str | None = None, timeout: float = 600) -> None:
        self._url, self._timeout = urlsplit(url), timeout
        if self._url.scheme not in ("http", "https") or not self._url.hostname:
            raise ValueError(f"the server's URL must be like http://127.0.0.1:8000, not {url!r}")
        self._key = (os.environ.get("QPROXIP_API_KEY", "") if api_key is None else api_key).strip()
        if not (self._key.isascii() and self._key.isprintable()):
            raise ValueError("the API key may hold printable ASCII characters only")

    def solve(
        self,
        *parts: Any,
        policy: str | int | None = None,
        warm_start: Any = None,
        verbose: bool = False,
        learn: bool = True,
        family: str | None = None,
        **keywords: Any,
    ) -> Result:
        """`policy` is a version, an alias or a built-in name; unset, it is the champion.

        The server sends no iteration table, so `verbose` prints one closing line. With
        `learn=False`, a server that records problems leaves this one out. `family` is a name that
        sets it apart from other problems of its shape.
        """
        problem = as_problem(take_parts(parts, keywords))
        result = self._solve(problem, policy, warm_start, keywords, learn=learn, family=family)[0]
        if verbose:
            print(f"{result.status} by {result.policy} in {result.iterations} steps")
        return result

    def solver(
        self,
        *parts: Any,
        policy: str | int | None = None,
        learn: bool = True,
        family: str | None = None,
        **keywords: Any,
    ) -> "RemoteSolver":
        """Like a `Solver`, but stored on the server, so that a solve sends only what changed."""
        problem = as_problem(take_parts(parts, keywords))
        return RemoteSolver(self, problem, _options(policy, keywords, learn, family))

    def _solve(
        self,
        problem: Problem,
        policy: Any,
        warm_start: Any,
        settings: Any,
        explain: bool = False,
        learn: bool = True,
        family: str | None = None,
    ) -> tuple[Result, Explanation | None]:
        problem = problem.checked()
        request = (
            problem_to_json(problem)
            | _options(policy, settings, learn, family)
            | _start(warm_start)
        )
        answer = self._post("/solve", request | {"explain": explain})
        result = _result(answer, problem)
        if not (found := answer.get("explanation")):
            return result, None
        culprits = tuple(Culprit(**culprit) for culprit in found["culprits"])
        return result, Explanation(result.status, culprits, found["irreducible"])

    def _solve_however_long(
        self, problem: Problem, policy: Any, settings: dict[str, Any], warm_start: Any
    ) -> Result:
        """A large problem goes as a job, and so does one that outlasts the limit of /solve."""
        problem = problem.checked()
        request = problem_to_json(problem) | _options(policy, settings) | _start(warm_start)
        is_large = problem.P.nnz + problem.G.nnz + problem.A.nnz >= _LEAST_JOB_ENTRIES
        if is_large and (answer := self._run_job(request)):
            return _result(answer, problem)
        answer = self._post("/solve", request)
        own_limit = settings.get("time_limit")
        cut_by_server = answer["status"] == "time_limit" and (
            own_limit is None or answer["solve_seconds"] < own_limit
        )
        if cut_by_server and not is_large:
            answer = self._run_job(request) or answer
        return _result(answer, problem)

    def _run_job(self, request: dict[str, Any]) -> Any:
        """The job's answer, or None if the server takes no jobs."""
        try:
            job = self._post("/jobs", request)
        except _JobsOffError:
            return None
        route, pause = f"/jobs/{quote(job['id'], safe='')}", _FIRST_PAUSE
        try:
            while job["state"] in ("queued", "running"):
                time.sleep(pause)
                pause = min(_PAUSE_GROWTH * pause, _LONGEST_PAUSE)
                job = self._send("GET", route)
        except KeyboardInterrupt:
            self._send("DELETE", route)
            raise
        if job["state"] == "done":
            return job["result"]
        failure = job.get("failure") or {}
        raise _ERRORS.get(failure.get("error", ""), ServiceError)(
            failure.get("detail", f"the job was {job['state']}")
        )

    def _post(self, route: str, document: dict[str, Any]) -> Any:
        return self._send("POST", route, json.dumps(document, separators=(",", ":")).encode())

    def _send(self, method: str, route: str, body: bytes = b"") -> Any:
        url, headers = self._url, {"Content-Type": "application/json"}
        if self._key:
            headers["Authorization"] = f"Bearer {self._key}"
        if len(body) > _WORTH_COMPRESSING:
            body, headers["Content-Encoding"] = gzip.compress(body, 1), "gzip"
        host, where = url.hostname or "", f"{url.hostname}:{url.port or url.scheme}"
        connection = (
            http.client.HTTPSConnection(
                host, url.port, timeout=self._timeout, context=ssl.create_default_context()
            )
            if url.scheme == "https"
            else http.client.HTTPConnection(host, url.port, timeout=self._timeout)
        )
        try:
            connection.request(method, url.path.rstrip("/") + route, body, headers)
            response = connection.getresponse()
            data = response.read()
        except (OSError, http.client.HTTPException) as error:
            raise ServiceError(f"no answer from {where} ({error})") from None
        finally:
            connection.close()
        try:
            answer = json.loads(data)
            if response.status in (200, 201, 202) and answer.keys() & {"status", "id"}:
                return answer
            kind, detail = answer["error"], answer["detail"]
        except (ValueError, KeyError, TypeError, AttributeError):
            kind, detail = "", "the answer is not a QProxIP server's"
        if kind in _ERRORS:
            raise _ERRORS[kind](detail)
        raise ServiceError(f"{where} answered {response.status}: {detail}")


class RemoteSolver:
    """Made by `Client.solver`. If the server has dropped the problem, it is stored again."""

    def __init__(self, client: Client, problem: Problem, options: dict[str, Any]) -> None:
        self._client, self._options, self._problem = client, options, problem.checked()
        self._solves_without_id = 0
        self._store()

    def _store(self) -> None:
        request = problem_to_json(self._problem) | self._options
        self.id: str = self._client._post("/problems", request)["id"]
        self._last: tuple[str, list[Any]] | None = None  # the latest answer's id and vectors
        self._changed: set[str] = set()

    def update(self, **parts: Any) -> None:
        """As `Solver.update`. Nothing is sent until the next solve."""
        if unknown := parts.keys() - set(PARTS):
            raise InvalidProblemError(unknown_name("part", min(unknown), PARTS))
        given = {name: part for name, part in parts.items() if part is not None}
        self._problem = replace(self._problem, **given).checked()
        self._changed |= given.keys()

    def solve(self, warm_start: Any = None) -> Result:
        """If `warm_start` is the last result, the server uses its own copy and nothing is sent."""
        try:
            answer = self._post(self._named(warm_start) or _start(warm_start))
        except _ExpiredError:
            self._store()
            answer = self._post(_start(warm_start))
        except _ForgottenError:
            self._solves_without_id = _SOLVES_AFTER_A_MISS
            return self.solve(warm_start)
        result = _result(answer, self._problem)
        if "answer_id" in answer:
            self._last = answer["answer_id"], [getattr(result, n).copy() for n in Point._fields]
        return result

    def _named(self, warm_start: Any) -> dict[str, str]:
        """The start by its id, if the server should have it."""
        if self._solves_without_id:
            self._solves_without_id -= 1
            return {}
        if self._last is None or (parts := start_parts(warm_start)) is None:
            return {}
        key, vectors = self._last
        return {"warm_start": key} if all(map(np.array_equal, parts, vectors)) else {}

    def _post(self, start: dict[str, Any]) -> Any:
        changes = {name: part_to_json(getattr(self._problem, name)) for name in self._changed}
        return self._client._post("/solve", {"problem": self.id} | changes | self._options | start)

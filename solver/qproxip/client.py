"""Solves on a QProxIP server, with the arguments and the result of `qproxip.solve`."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from qproxip._remote.bodies import Body, Start, body_of, scratch_file, start_of
from qproxip._remote.connection import (
    Connection,
    ExpiredError,
    ForgottenError,
    JobsOffError,
    TooLargeError,
)
from qproxip._remote.job import Job, route_of
from qproxip._reporting.log import Listener, print_line
from qproxip.errors import InvalidPolicyError, InvalidProblemError, MemoryLimitError, ServiceError
from qproxip.explanation import Culprit, Explanation
from qproxip.formats.answers import result_from_json
from qproxip.formats.transport import MEDIA_TYPE
from qproxip.formats.transport.answers import read_answer
from qproxip.problem import PARTS, Problem
from qproxip.result import Point, Result
from qproxip.settings import PORTABLE_NAMES, portable_settings, unknown_name
from qproxip.solver import as_problem, start_parts, take_parts

# From this many non-zeros on, a solve needs more memory than the API's own process should give it.
# Below that, it goes to /solve first, from which a server learns.
_LEAST_JOB_ENTRIES = 2_000_000
# Behind several replicas an answer's id often misses. So many solves then send the answer itself.
_SOLVES_AFTER_A_MISS = 20


def request_options(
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


class Reply(NamedTuple):
    """`limited_by` has a warning for each of the server's limits that acted."""

    result: Result
    explanation: Explanation | None
    limited_by: dict[str, str]
    was_job: bool


def _reply(answer: dict[str, Any], problem: Problem, was_job: bool = False) -> Reply:
    result = result_from_json(answer, problem.maximize)
    result.warnings[:0] = problem.warnings
    explanation = None
    if found := answer.get("explanation"):
        culprits = tuple(Culprit(**culprit) for culprit in found["culprits"])
        explanation = Explanation(result.status, culprits, found["irreducible"])
    return Reply(result, explanation, answer.get("limited_by", {}), was_job)


def _post_solve(connection: Connection, body: Body) -> dict[str, Any]:
    if not body.is_npz:
        return dict(connection.document("POST", "/solve", *body))
    with scratch_file() as file:
        connection.exchange(
            "POST", "/solve", file, body.file, body.headers | {"Accept": MEDIA_TYPE}
        )
        return read_answer(file)


def _run_job(connection: Connection, body: Body, listener: Listener | None) -> dict[str, Any]:
    """Nobody else can read this job, so it is removed however the wait ends, Ctrl-C included."""
    job = Job._submit(connection, body, is_private=True)
    try:
        job._wait(None, listener)
        return job._answer()
    finally:
        with suppress(ServiceError):
            connection.document("DELETE", f"{route_of(job.id)}?result=false")


def _solve_somehow(
    connection: Connection,
    body: Body,
    problem: Problem,
    least_job_entries: int = _LEAST_JOB_ENTRIES,
    listener: Listener | None = None,
) -> tuple[dict[str, Any], bool]:
    """A large problem goes as a job, and so does one that /solve refuses as too large or cuts
    short. Also says whether it did.
    """
    if problem.P.nnz + problem.G.nnz + problem.A.nnz >= least_job_entries:
        with suppress(JobsOffError):
            return _run_job(connection, body, listener), True
        return _post_solve(connection, body), False
    try:
        answer = _post_solve(connection, body)
    except (TooLargeError, MemoryLimitError):
        with suppress(JobsOffError):
            return _run_job(connection, body, listener), True
        raise
    if "max_solve_seconds" in answer.get("limited_by", {}):
        with suppress(JobsOffError):
            return _run_job(connection, body, listener), True
    return answer, False


class Client:
    """`api_key` defaults to QPROXIP_API_KEY. `timeout` is the longest wait for the server to
    answer, in seconds. A job may take longer.
    """

    def __init__(self, url: str, api_key: str | None = None, timeout: float = 600) -> None:
        self._connection = Connection(url, api_key, timeout)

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

        A large or a long solve runs as a job. `verbose` prints a job's log, and one closing line.
        With `learn=False`, a server that records problems leaves this one out. `family` is a name
        that sets it apart from other problems of its shape.
        """
        problem = as_problem(take_parts(parts, keywords))
        options = request_options(policy, keywords, learn, family)
        result = self._solve(problem, options, warm_start, print_line if verbose else None).result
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
        options = request_options(policy, keywords, learn, family)
        return RemoteSolver(self._connection, problem, options)

    def submit(
        self,
        *parts: Any,
        name: str | None = None,
        policy: str | int | None = None,
        warm_start: Any = None,
        family: str | None = None,
        **keywords: Any,
    ) -> Job:
        """Queues a solve, and returns once it is stored. Unset, `name` is the problem's own."""
        problem = as_problem(take_parts(parts, keywords)).checked()
        options = request_options(policy, keywords, family=family) | _named(name)
        return self._submit(problem, options, warm_start)

    def job(self, id: str) -> Job:
        """Picks up a job that any client submitted."""
        return Job(self._connection, self._get(f"{route_of(id)}?result=false"))

    def jobs(self) -> Iterator[Job]:
        """All that the server has, newest first."""
        page = self._get("/jobs")
        while True:
            yield from (Job(self._connection, document) for document in page["jobs"])
            if page["next"] is None:
                return
            page = self._get(f"/jobs?before={page['next']:d}")

    def _get(self, route: str) -> Any:
        return self._connection.patiently(lambda: self._connection.document("GET", route))

    def _submit(self, checked: Problem, options: dict[str, Any], warm_start: Any) -> Job:
        with body_of(checked, options, start_of(warm_start), whole=True) as body:
            return Job._submit(self._connection, body)

    def _solve(
        self,
        problem: Problem,
        options: dict[str, Any],
        warm_start: Any,
        listener: Listener | None = None,
        least_job_entries: int = _LEAST_JOB_ENTRIES,
    ) -> Reply:
        problem = problem.checked()
        with body_of(problem, options, start_of(warm_start)) as body:
            answer, was_job = _solve_somehow(
                self._connection, body, problem, least_job_entries, listener
            )
        return _reply(answer, problem, was_job)


def _named(name: str | None) -> dict[str, str]:
    return {} if name is None else {"name": name}


class RemoteSolver:
    """Made by `Client.solver`. If the server has dropped the problem, it is stored again."""

    def __init__(self, connection: Connection, problem: Problem, options: dict[str, Any]) -> None:
        self._connection, self._options, self._problem = connection, options, problem.checked()
        self._solves_without_id = 0
        self._store()

    def _store(self) -> None:
        with body_of(self._problem, self._options) as body:
            self.id: str = self._connection.document("POST", "/problems", *body)["id"]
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
            answer = self._solve(warm_start)
        except ExpiredError:
            self._store()
            answer = self._solve(warm_start)
        except ForgottenError:
            self._solves_without_id = _SOLVES_AFTER_A_MISS
            return self.solve(warm_start)
        result = _reply(answer, self._problem).result
        if "answer_id" in answer:
            self._last = answer["answer_id"], [getattr(result, n).copy() for n in Point._fields]
        return result

    def submit(self, name: str | None = None, warm_start: Any = None) -> Job:
        """Queues a solve of the problem as it is now. Later updates do not change that job."""
        options = _named(self._problem.name if name is None else name)

        def post() -> Job:
            with self._body(options, start_of(warm_start), whole=True) as body:
                return Job._submit(self._connection, body)

        try:
            return post()
        except ExpiredError:
            self._store()
            return post()

    def _body(
        self, options: dict[str, Any], start: Start | None, whole: bool = False
    ) -> AbstractContextManager[Body]:
        """With `whole`, it has the problem's warnings too."""
        parts = {name: getattr(self._problem, name) for name in self._changed}
        changes = replace(Problem(None, None, warnings=self._problem.warnings), **parts)
        return body_of(changes, {"problem": self.id} | self._options | options, start, whole)

    def _solve(self, warm_start: Any) -> dict[str, Any]:
        if key := self._id_of(warm_start):
            with self._body({"warm_start": key}, None) as body:
                answer = _post_solve(self._connection, body)
            if "max_solve_seconds" not in answer.get("limited_by", {}):
                return answer
        with self._body({}, start_of(warm_start)) as body:
            return _solve_somehow(self._connection, body, self._problem)[0]

    def _id_of(self, warm_start: Any) -> str | None:
        """If the server should have that answer."""
        if self._solves_without_id:
            self._solves_without_id -= 1
            return None
        if self._last is None or (parts := start_parts(warm_start)) is None:
            return None
        key, vectors = self._last
        return key if all(map(np.array_equal, parts, vectors)) else None

"""Solves on a QProxIP server, with the arguments and the result of `qproxip.solve`."""

import gzip
import http.client
import json
import os
import ssl
from typing import Any
from urllib.parse import urlsplit

from qproxip import _convert
from qproxip.errors import (
    InvalidPolicyError,
    InvalidProblemError,
    MemoryLimitError,
    NonConvexError,
    ServiceError,
)
from qproxip.explanation import Culprit, Explanation
from qproxip.formats.answers import result_from_json
from qproxip.formats.request import problem_to_json
from qproxip.problem import Problem
from qproxip.result import Point, Result
from qproxip.settings import make_settings
from qproxip.solver import as_problem, start_parts

_WORTH_COMPRESSING = 100_000
_ERRORS = {
    "invalid_problem": InvalidProblemError,
    "nonconvex": NonConvexError,
    "unknown_policy": InvalidPolicyError,
    "memory_limit": MemoryLimitError,
}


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
        P: Any,
        q: Any = None,
        G: Any = None,
        h: Any = None,
        A: Any = None,
        b: Any = None,
        lb: Any = None,
        ub: Any = None,
        *,
        policy: str | int | None = None,
        warm_start: Any = None,
        verbose: bool = False,
        **settings: Any,
    ) -> Result:
        """`policy` is a version, an alias or a built-in name; unset, it is the champion.

        The server sends no iteration table, so `verbose` prints one closing line.
        """
        problem = as_problem((P, q, G, h, A, b, lb, ub))
        result = self._solve(problem, policy, warm_start, settings, explain=False)[0]
        if verbose:
            print(f"{result.status} by {result.policy} in {result.iterations} steps")
        return result

    def _solve(
        self, problem: Problem, policy: Any, warm_start: Any, settings: Any, explain: bool
    ) -> tuple[Result, Explanation | None]:
        if not isinstance(policy, str | int | None):
            raise InvalidPolicyError("a server takes a policy's version or name, not its file")
        checked = make_settings(settings)
        request = problem_to_json(problem) | {
            "policy": policy,
            "settings": {name: getattr(checked, name) for name in settings},
            "explain": explain,
        }
        if (start := start_parts(warm_start)) is not None:
            request["warm_start"] = {
                name: _convert.vector(part, f"warm_start.{name}").tolist()
                for name, part in zip(Point._fields, start, strict=True)
                if part is not None
            }
        answer = self._post("/solve", json.dumps(request).encode())
        result = result_from_json(answer, problem.maximize)
        if not (found := answer.get("explanation")):
            return result, None
        culprits = tuple(Culprit(**culprit) for culprit in found["culprits"])
        return result, Explanation(result.status, culprits, found["irreducible"])

    def _post(self, route: str, body: bytes) -> Any:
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
            connection.request("POST", url.path.rstrip("/") + route, body, headers)
            response = connection.getresponse()
            data = response.read()
        except (OSError, http.client.HTTPException) as error:
            raise ServiceError(f"no answer from {where} ({error})") from None
        finally:
            connection.close()
        try:
            answer = json.loads(data)
            if response.status == 200 and "status" in answer:
                return answer
            kind, detail = answer["error"], answer["detail"]
        except (ValueError, KeyError, TypeError):
            kind, detail = "", "the answer is not a QProxIP server's"
        if kind in _ERRORS:
            raise _ERRORS[kind](detail)
        raise ServiceError(f"{where} answered {response.status}: {detail}")

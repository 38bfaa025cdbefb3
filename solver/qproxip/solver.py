"""`solve`, and the `Solver` that it is made of."""

import math
import os
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from qproxip import _core
from qproxip._analysis import vertex
from qproxip._analysis.follow_up import FollowUp
from qproxip._bridge.order import NO_NAMES, names_of
from qproxip.errors import InvalidProblemError, NonConvexError
from qproxip.formats.saving import save_problem
from qproxip.policy import PolicyLike, resolve
from qproxip.problem import PARTS, Problem, data_of, negated, parts_of
from qproxip.result import Guess, Point, Result, Status
from qproxip.settings import Settings, make_settings, unknown_name

if TYPE_CHECKING:
    from qproxip._reporting.log import Listener, Log

Folder = str | os.PathLike[str]
Cancellation = _core.Cancellation
_SOLVED = Status.solved
_ANSWERED = {Status.solved, Status.solved_inaccurate}
_UNFINISHED = {Status.numerical_error, Status.solved_inaccurate, Status.dual_infeasible}


class Solver:
    """A problem that stays set up, to be solved again after `update`.

    Takes the arguments of `solve`, but for `warm_start`. One thread may use it at a time.
    """

    __slots__ = (
        "_constant",
        "_lift",
        "_names",
        "_native",
        "_plain",
        "_policy",
        "_saving",
        "_settings",
        "_sign",
        "_steering",
        "_verbose",
        "_warnings",
    )

    def __init__(
        self,
        *parts: Any,
        policy: PolicyLike = "default",
        verbose: bool = False,
        save_to: Folder | None = None,
        **keywords: Any,
    ) -> None:
        self._set_up(take_parts(parts, keywords), policy, verbose, make_settings(keywords), save_to)

    def _set_up(
        self,
        parts: tuple[Any, ...],
        policy: PolicyLike,
        verbose: bool,
        settings: Settings,
        save_to: Folder | None = None,
    ) -> None:
        self._policy, self._verbose, self._settings = resolve(policy), verbose, settings
        self._names, self._steering = NO_NAMES, self._policy._native
        self._constant, self._sign, self._lift = 0.0, 1.0, 0.0
        self._warnings: tuple[str, ...] = ()
        # The folder, and a problem that holds the names and the sense to save the data with.
        self._saving = None if save_to is None else (Path(save_to), as_problem(parts))
        if parts[1] is None:
            problem = as_problem(parts)
            self._warnings = problem.warnings
            self._names = names_of(problem)
            self._steering = self._policy._native_for(self._names)
            self._constant, self._sign = problem.constant, -1.0 if problem.maximize else 1.0
            parts = self._minimizing(parts_of(problem))
        self._native = _core.Solver(parts, settings._native)
        # Whether the core's result of a solved problem is the caller's too.
        has_sequel = settings.polish or settings.vertex or settings.convexify
        self._plain = self._sign > 0 and not (self._constant or self._warnings or has_sequel)

    def __getstate__(self) -> dict[str, Any]:
        """A copy has the data and the options, and sets itself up again."""
        state = {name: getattr(self, name) for name in Solver.__slots__}
        del state["_steering"]
        return state | {"_native": tuple(data_of(self._native).values())}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._saving, self._names = None, NO_NAMES  # which older pickles lack
        for name, value in state.items():
            setattr(self, name, value)
        self._native = _core.Solver(state["_native"], self._settings._native)
        self._steering = self._policy._native_for(self._names)

    def _minimizing(self, parts: tuple[Any, ...]) -> tuple[Any, ...]:
        if self._sign > 0:
            return parts
        return negated(parts[0], "P"), negated(parts[1], "q"), *parts[2:]

    def update(
        self,
        *,
        P: Any = None,
        q: Any = None,
        G: Any = None,
        h: Any = None,
        A: Any = None,
        b: Any = None,
        lb: Any = None,
        ub: Any = None,
        **unknown: Any,
    ) -> None:
        """Replaces any of P, q, G, h, A, b, lb and ub, each whole; None leaves one as it is.

        Patterns and row counts may change. If the new data is refused, the old data stays.
        """
        if unknown:
            raise InvalidProblemError(unknown_name("part", min(unknown), PARTS))
        given = P, q, G, h, A, b, lb, ub
        self._native.update(given if self._sign > 0 else self._minimizing(given))
        if P is not None:
            self._lift = 0.0

    def solve(self, warm_start: Any = None, *, cancellation: Cancellation | None = None) -> Result:
        """Solves the current problem, from an earlier result or from x alone if one is given.

        Another thread can end the solve, as its time limit would, with `cancellation.request()`.
        """
        if self._saving:
            self._save(*self._saving)
        if self._settings.vertex:
            vertex.require_lp(self._native)
        if not (self._verbose or self._settings.log_file):
            return self._solve(warm_start, cancellation, None)
        from qproxip._reporting.log import print_line

        return self._solve_logged(warm_start, cancellation, print_line if self._verbose else None)

    def _solve_logged(
        self, warm_start: Any, cancellation: Cancellation | None, listener: "Listener | None"
    ) -> Result:
        from qproxip._reporting.log import Log

        with Log(listener, self._settings.log_file, self._sign, self._constant) as log:
            log.begin(self._native, self._policy.name, self._settings)
            result = self._solve(warm_start, cancellation, log)
            log.end(result)
        return result

    def _solve(
        self, warm_start: Any, cancellation: Cancellation | None, log: "Log | None"
    ) -> Result:
        start: tuple[Any, ...] | None = None
        guess = None
        # The usual case makes no call, which would add 3% to a small controller's solve.
        if type(warm_start) is Result:
            start = warm_start.x, warm_start.y, warm_start.z, warm_start.z_box
        elif warm_start is not None:
            start, guess = split_start(warm_start)
        while True:
            try:
                result = self._native.solve(
                    self._steering, self._policy.name, start, log, cancellation, False, guess
                )
                if (
                    result.status is _SOLVED
                    and self._plain
                    and not self._native.is_only_nearly_convex
                ):
                    return result
                self._finish(result, cancellation, log)
                break
            except NonConvexError:
                self._convexify()
        result.warnings[:0] = self._warnings
        if self._lift:
            result.warnings.append(f"P's diagonal was shifted by {self._sign * self._lift:.3g}")
        return self._in_callers_terms(result)

    def _finish(self, result: Result, cancellation: Cancellation | None, log: "Log | None") -> None:
        """Whatever follows the core's run, in place."""

        @contextmanager
        def finishing(what: str) -> Iterator[None]:
            if log:
                log.write(f"{what} ...")
            started = time.perf_counter()
            yield
            seconds = result.times.finishing + time.perf_counter() - started
            result.times = result.times._replace(finishing=seconds)

        polishes = self._settings.polish and result.status is _SOLVED
        if polishes or result.status in _UNFINISHED:
            what = "polishing" if polishes else "looking for a proof or a better answer"
            with finishing(what), np.errstate(all="ignore"):
                FollowUp(result, self._native, self._settings, cancellation).run()
        if self._native.is_only_nearly_convex and result.status in _ANSWERED:
            with finishing("checking for a saddle"):
                self._refuse_saddle(result)
        if self._settings.vertex and result.status is _SOLVED:
            with finishing("crossing over to a vertex"):
                vertex.move_to_vertex(result, self._native, cancellation)

    def _refuse_saddle(self, result: Result) -> None:
        from qproxip._analysis.saddle import is_saddle

        problem = Problem(**data_of(self._native))
        tolerance = self._settings.eps_abs + self._settings.eps_rel * abs(result.objective)
        with np.errstate(all="ignore"):
            if is_saddle(problem, result, self._native.units(), tolerance):
                raise NonConvexError

    def _parts(self) -> dict[str, Any]:
        """The present data, in the caller's sense."""
        data = self._minimizing(tuple(data_of(self._native).values()))
        return dict(zip(PARTS, data, strict=True))

    def _save(self, folder: Path, first: Problem) -> None:
        problem = replace(first, **self._parts())
        # An update may have changed the number of rows, whose names then no longer fit.
        for field, limits in (("inequality_names", problem.h), ("equality_names", problem.b)):
            if len(getattr(problem, field) or ()) != limits.size:
                problem = replace(problem, **{field: None})  # type: ignore[arg-type]
        save_problem(problem, folder)

    def _convexify(self) -> None:
        from qproxip._analysis import curvature

        P = data_of(self._native)["P"]
        if not self._settings.convexify:
            raise NonConvexError(curvature.refusal(P, self._sign < 0)) from None
        # The eigenvalue may be an estimate, so each further shift doubles the total.
        shift = max(-curvature.lowest_eigenvalue(P), self._lift, 1e-15 * np.abs(P.data).max())
        self._native.update((curvature.lifted(P, shift), *[None] * 7))
        self._lift += shift

    def _in_callers_terms(self, result: Result) -> Result:
        if result.certificate is not None:
            result.objective = math.inf if result.status is Status.primal_infeasible else -math.inf
        result.objective = self._sign * result.objective + self._constant
        return result


def solve(
    P: Any,
    q: Any = None,
    G: Any = None,
    h: Any = None,
    A: Any = None,
    b: Any = None,
    lb: Any = None,
    ub: Any = None,
    *,
    policy: PolicyLike = "default",
    warm_start: Any = None,
    verbose: bool = False,
    save_to: Folder | None = None,
    **settings: Any,
) -> Result:
    """Minimises x'Px/2 + q'x subject to Gx <= h, Ax = b and lb <= x <= ub.

    Matrices are dense or SciPy sparse, and P is None for a linear program. A `Problem` or a
    `qpsolvers.Problem` may stand alone in place of the eight parts.

    `policy` is "default", "mehrotra", "paper", "fixed", a policy file's path or a `Policy`.
    `warm_start` is an earlier result, or x alone. `save_to` is a folder that gets a file of
    each problem that is solved. The other keywords are the fields of
    `Settings`, such as `eps_abs`, `eps_rel`, `max_iter` and `time_limit`.

    Raises `InvalidProblemError` for bad data. Any other outcome is in the result's `status`.
    """
    solver = Solver.__new__(Solver)
    solver._set_up((P, q, G, h, A, b, lb, ub), policy, verbose, make_settings(settings), save_to)
    return solver.solve(warm_start)


def take_parts(given: tuple[Any, ...], keywords: dict[str, Any]) -> tuple[Any, ...]:
    """The eight parts, as `solve` binds them. Those passed by name leave `keywords`."""
    if len(given) > len(PARTS) or keywords.keys() & PARTS[: len(given)]:
        raise TypeError(f"pass each of {', '.join(PARTS)} at most once")
    return *given, *(keywords.pop(name, None) for name in PARTS[len(given) :])


def as_problem(parts: tuple[Any, ...]) -> Problem:
    """The problem that `solve`'s first eight arguments stand for."""
    whole = parts[0]
    if parts[1] is not None:
        return Problem(*parts)
    if not (hasattr(whole, "q") and hasattr(whole, "lb")):
        raise InvalidProblemError("q is missing; pass the linear cost, or a Problem alone")
    for name, part in zip(PARTS[2:], parts[2:], strict=True):
        if part is not None:
            raise InvalidProblemError(f"{name} was passed beside a Problem, which has its own")
    if not isinstance(whole, Problem):
        return Problem(*parts_of(whole))
    if not math.isfinite(whole.constant):
        raise InvalidProblemError(f"constant is {whole.constant} but must be finite")
    return whole


def split_start(warm_start: Any) -> tuple[tuple[Any, ...] | None, Guess | None]:
    """As the core takes it: a point's parts, or a ready guess."""
    return (None, warm_start) if type(warm_start) is Guess else (start_parts(warm_start), None)


def start_parts(warm_start: Any) -> tuple[Any, ...] | None:
    if warm_start is None:
        return None
    if hasattr(warm_start, "z_box"):
        return warm_start.x, warm_start.y, warm_start.z, warm_start.z_box
    if isinstance(warm_start, Mapping):
        if "x" not in warm_start:
            raise InvalidProblemError("warm_start.x is missing")
        return tuple(map(warm_start.get, Point._fields))
    return warm_start, None, None, None

"""Once this is imported, Pyomo's `SolverFactory("qproxip")` solves in this process."""

import logging
import shlex
import time
from collections.abc import Iterable
from typing import Any, Self
from weakref import WeakKeyDictionary

import qproxip
from qproxip._tools.backend import Backend
from qproxip._tools.options import from_text
from qproxip.errors import require_extra
from qproxip.explanation import Explanation
from qproxip.problem import Problem
from qproxip.result import Result

require_extra("pyomo", "pyomo")

import pyomo.environ as pyo  # noqa: E402
from pyomo.common.collections import Bunch  # noqa: E402
from pyomo.common.enums import SolverAPIVersion  # noqa: E402
from pyomo.opt import ProblemFormat  # noqa: E402

from qproxip._tools import pyomo_answers as answers  # noqa: E402
from qproxip._tools.pyomo_reader import is_kernel, read  # noqa: E402

__all__ = ["QProxIP", "to_problem"]

_log = logging.getLogger(__name__)
_FORMATS = {"nl": ProblemFormat.nl, "lp": ProblemFormat.cpxlp, "mps": ProblemFormat.mps}
_CAPABILITIES = ("linear", "quadratic_objective")


class QProxIP:
    """Its options are the settings, `policy`, `server` and `save_to`, or HiGHS's or Gurobi's.

    They may be keywords of `SolverFactory`, entries of `options`, or `solve`'s `options`. After a
    solve, `result` is QProxIP's own, and `explanation` names what makes the model infeasible.
    The model never goes through a file, so every `solver_io` gives the same answer.
    """

    name = type = "qproxip"

    def __init__(self, options: Any = None, solver_io: str | None = None, **keywords: Any) -> None:
        self.options = Bunch(**dict(options or {}) | keywords)
        self.result: Result | None = None
        self.explanation: Explanation | None = None
        self._format = _FORMATS.get(solver_io or "")
        self._last: WeakKeyDictionary[Any, answers.Solved] = WeakKeyDictionary()

    def __getstate__(self) -> dict[str, Any]:
        """A copy has other models than these solutions belong to."""
        return {name: value for name, value in vars(self).items() if name != "_last"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"_format": None} | state, _last=WeakKeyDictionary())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        """There is nothing to release."""

    @classmethod
    def api_version(cls) -> Any:
        return SolverAPIVersion.V1

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in qproxip.__version__.split(".")[:3])

    def warm_start_capable(self) -> bool:
        return True

    def has_capability(self, cap: str) -> bool:
        return cap in _CAPABILITIES

    def problem_format(self) -> Any:
        return self._format

    def default_variable_value(self) -> None:
        """Every variable of the problem gets a value of its own."""

    def set_options(self, istr: str) -> None:
        self.options.update(_parsed(istr))

    def solve(
        self,
        model: Any,
        *,
        tee: bool = False,
        load_solutions: bool = True,
        timelimit: float | None = None,
        options: Any = None,
        solver_options: Any = None,
        options_string: str = "",
        logfile: Any = None,
        suffixes: Iterable[str] = (),
        warmstart: bool = False,
        report_timing: bool = False,
        symbolic_solver_labels: bool = False,
        keepfiles: bool = False,
        **others: Any,
    ) -> Any:
        """Fills the suffixes `dual`, `slack` and `rc`. Messages always use the model's names."""
        given = dict(self.options) | dict(options or {}) | dict(solver_options or {})
        given |= _parsed(options_string)
        backend = Backend(given, verbose=bool(tee), time_limit=timelimit, log_file=logfile)
        patterns = list(suffixes)
        ignored = [name for name, value in (others | {"keepfiles": keepfiles}).items() if value]
        ignored += [f"the suffix {p}" for p in patterns if not answers.matching_suffixes([p])]

        started = time.perf_counter()
        posed = read(model)
        if report_timing:
            print(f"{time.perf_counter() - started:12.2f} seconds required to read the model")
        start = posed.model.start_from(v.value for v in posed.variables) if warmstart else None
        answer = backend.solve(posed.model, start, ignored)
        if report_timing:
            print(f"{answer.seconds:12.2f} seconds required for solver")
        self.result, self.explanation = answer.result, answer.explanation
        if answer.message:
            _log.warning("%s", answer.message)

        results = answers.results_of(posed, answer)
        self._last.pop(model, None)
        if answer.point:
            solved = self._last[model] = answers.Solved(posed, answer)
            wanted = answers.matching_suffixes([*patterns, *answers.import_suffixes(model)])
            _hand_over(solved, model, results, wanted, load_solutions)
        return results

    def load_solution(self, model: Any) -> None:
        """After `solve(model, load_solutions=False)`, writes that model's point into it."""
        if model not in self._last:
            raise RuntimeError("this model's last solve left no solution to load")
        self._last[model].load_into(model)


def to_problem(model: Any) -> Problem:
    """With the parameters' present values. Fixed variables become constants."""
    return read(model).model.problem()


def _parsed(text: str) -> dict[str, Any]:
    pairs = (word.partition("=") for word in shlex.split(text))
    return {name: from_text(name, value) if value else True for name, _, value in pairs}


def _hand_over(
    solved: answers.Solved, model: Any, results: Any, suffixes: list[str], load: bool
) -> None:
    """As Pyomo's own solvers do: a loaded solution is the model's, and any other the results'."""
    if load:
        solved.load_into(model)
    if load and not (is_kernel(model) or hasattr(model, "solutions")):
        return
    solution, symbols = solved.solution(suffixes, is_for_results=not load)
    if is_kernel(model):
        solution.symbol_map = symbols
        solution.default_variable_value = None
        results.solution.insert(solution)
    elif load:
        model.solutions.clear(clear_symbol_maps=False)
        model.solutions.add_symbol_map(symbols)
        model.solutions.add_solution(solution, id(symbols))
    else:
        results.solution.insert(solution)
        # Despite its underscore, this is where `load_from` looks for any solver's symbols.
        results._smap = symbols


pyo.SolverFactory.register(QProxIP.name, doc="QProxIP, for LPs and convex QPs")(QProxIP)

from collections.abc import Callable, Sequence
from enum import Enum
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from qproxip.result import Result

_Vector: TypeAlias = NDArray[np.float64]
_Point: TypeAlias = tuple[_Vector, _Vector, _Vector, _Vector]
WIDEST_LAYER: int
MIRRORED: str
SHORTFALL: str
CROSSING: float
CROSSING_SHARE: float

class Factorization(Enum):
    auto = 0
    dense = 1
    simplicial = 2
    supernodal = 3

class Method(Enum):
    two_loop = 0
    predictor_corrector = 1

class Settings: ...

class Layer:
    def __init__(self, weights: Sequence[float], bias: Sequence[float], /) -> None: ...

class Policy:
    def __init__(
        self,
        method: Method,
        offset: Sequence[float],
        scale: Sequence[float],
        limit: float,
        layers: Sequence[Layer],
        low: Sequence[float],
        high: Sequence[float],
        /,
    ) -> None: ...
    def set_steering(self, other: Policy) -> None: ...
    def set_start(self, start: dict[str, Any], /) -> None: ...
    def reordered(self, *orders: list[int]) -> Policy: ...
    def act(self, features: Sequence[float], /) -> list[float]: ...

class Cancellation:
    @property
    def requested(self) -> bool: ...
    def request(self) -> None: ...

class Monitor(Cancellation):
    phase: str
    step: int
    gap: float

class Assessment:
    residuals: tuple[float, float, float]
    objective: float
    is_feasible: bool
    excess: float
    beyond_rounding: float
    is_doubtful: bool

class Solver:
    seconds_left: float
    is_quadratic: bool
    mirrored: bool
    factor_bytes: float
    policy_seconds: float
    reducing_seconds: float
    def __init__(self, parts: tuple[Any, ...], settings: Settings, /) -> None: ...
    @property
    def factorizer(self) -> str: ...
    def reload(self, parts: tuple[Any, ...], /) -> None: ...
    def set_time_limit(self, seconds: float, /) -> None: ...
    def update(self, parts: tuple[Any, ...], /) -> None: ...
    def solve(
        self,
        policy: Policy,
        name: str,
        warm_start: tuple[Any, ...] | None,
        report: Callable[..., None] | None,
        cancellation: Cancellation | None,
        time_policy: bool,
        guess: tuple[Any, ...] | None,
    ) -> Result: ...
    def reset(
        self, method: Method, warm_start: tuple[Any, ...] | None, guess: tuple[Any, ...] | None
    ) -> tuple[Any, ...]: ...
    def step(self, action: Sequence[float], /) -> tuple[Any, ...]: ...
    def iterate(self) -> _Point: ...
    def finish(self) -> Result: ...
    def data(self) -> tuple[Any, ...]: ...
    def reduced_data(self) -> tuple[Any, ...]: ...
    def reduce(self, point: tuple[Any, ...], /) -> _Point: ...
    def restore_vertex(self, point: tuple[Any, ...], /) -> _Point: ...
    def assess(self, point: tuple[Any, ...], /) -> Assessment: ...
    def certify(self, primal: bool, ray: tuple[Any, ...], x: _Vector, /) -> _Point | None: ...
    def flatten(self, point: tuple[Any, ...], /) -> _Vector: ...
    def guess(self) -> tuple[_Vector, _Vector, float, bool] | None: ...
    def units(self) -> _Vector: ...
    def balance(self) -> tuple[_Vector, float]: ...

def install_blas(dgemm: int, ddot: int, get_threads: int, set_threads: int, /) -> None: ...
def set_converters(vector: Callable[..., Any], matrix: Callable[..., Any], /) -> None: ...
def set_dissection(order: Callable[[bytes, bytes, Callable[[], bool]], list[int]], /) -> None: ...
def set_types(
    result: type, point: type, statuses: tuple[Any, ...], starts: tuple[str, ...], /
) -> None: ...
def solve_run(
    parts: list[tuple[Any, ...] | None],
    settings: Settings,
    policy: Policy,
    name: str,
    cancellation: Cancellation,
    /,
) -> list[Result | None]: ...
def read_numbers(values: list[Any], /) -> _Vector | None: ...
def read_matrix(source: Any, name: str, /) -> tuple[Any, ...]: ...
def interface(method: Method, /) -> tuple[list[str], list[tuple[str, float, float, float]]]: ...

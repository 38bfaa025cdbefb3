"""What QProxIP raises. An unsolved problem is a status, never an exception."""

from importlib.util import find_spec


class InvalidProblemError(ValueError):
    """The problem's data, its file or a setting is unusable. The message names the cause."""


class NonConvexError(InvalidProblemError):
    """P is not positive semidefinite."""


class InvalidPolicyError(ValueError):
    """A policy's name or file is unusable."""


class MemoryLimitError(MemoryError):
    """The solve would not fit in memory, or its factor in `max_memory`."""


class FactorLimitError(MemoryLimitError):
    """The factor would not fit in `max_memory`."""


class ServiceError(RuntimeError):
    """A server, MLflow, Ray or Redis cannot be reached, or refused the request."""


def require_extra(extra: str, *modules: str) -> None:
    missing = [module for module in modules if find_spec(module) is None]
    if missing:
        raise ModuleNotFoundError(
            f"this needs the {extra!r} extra ({', '.join(missing)} not found); "
            f"install it with: pip install 'qproxip[{extra}]'",
            name=f"qproxip[{extra}]",
        )

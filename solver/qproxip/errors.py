"""What QProxIP raises. An unsolved problem is a status, never an exception."""


class InvalidProblemError(ValueError):
    """The problem's data, its file or a setting is unusable. The message names the cause."""


class NonConvexError(InvalidProblemError):
    """P is not positive semidefinite."""


class InvalidPolicyError(ValueError):
    """A policy's name or file is unusable."""


class MemoryLimitError(MemoryError):
    """The factorisation would not fit in `max_memory`, and was not allocated."""


class ServiceError(RuntimeError):
    """A server, MLflow, Ray or Redis cannot be reached, or refused the request."""

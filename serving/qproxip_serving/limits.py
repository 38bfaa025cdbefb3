"""The server's guards. Each is a flag of `qproxip serve` and a QPROXIP_* variable."""

import os
from dataclasses import dataclass, field, fields
from typing import Any, Self

MIB = 2**20


def _limit(default: float, meaning: str) -> Any:
    return field(default=default, metadata={"kind": type(default), "help": meaning})


@dataclass(frozen=True, kw_only=True)
class Limits:
    max_body_bytes: int = _limit(64 * MIB, "Largest request body, as sent.")
    max_unpacked_bytes: int = _limit(128 * MIB, "Largest request body, once unzipped.")
    max_nesting: int = _limit(8, "Deepest nesting of JSON lists and objects.")
    max_dimension: int = _limit(1_000_000, "Most variables, or rows of one matrix.")
    max_factor_bytes: int = _limit(2048 * MIB, "Most memory for one factorisation.")
    max_solve_seconds: float = _limit(120.0, "Longest solve, or batch.")
    max_job_seconds: float = _limit(3600.0, "Longest job.")
    max_batch: int = _limit(1000, "Most problems in one batch.")
    max_pending: int = _limit(128, "Most requests that one process holds at a time.")
    max_jobs: int = _limit(1000, "Most jobs queued or running.")
    max_threads: int = _limit(1, "Most threads for one solve.")
    solver_threads: int = _limit(8, "Requests that one process solves at a time.")
    job_attempts: int = _limit(3, "Workers that a job may be lost with before it fails.")
    job_lease_seconds: float = _limit(10.0, "Silence after which a job's worker counts as lost.")
    job_keep_seconds: float = _limit(86400.0, "How long an ended job stays readable.")

    def __post_init__(self) -> None:
        for limit in fields(self):
            if not 0 < (value := getattr(self, limit.name)) < 2**62:
                raise ValueError(f"{limit.name} must be positive and finite, not {value}")

    @classmethod
    def from_environment(cls, **overrides: Any) -> Self:
        values = {}
        for limit in fields(cls):
            variable, kind = f"QPROXIP_{limit.name.upper()}", limit.metadata["kind"]
            if text := os.environ.get(variable):
                try:
                    values[limit.name] = kind(text)
                except ValueError:
                    expected = "a whole number" if kind is int else "a number"
                    raise ValueError(f"{variable} must be {expected}, not {text!r}") from None
        return cls(**values | overrides)

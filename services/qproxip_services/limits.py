"""The server's guards. Each is a flag of `qproxip serve` and a QPROXIP_* variable."""

import math
import os
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from qproxip._extension.allowance import free_memory
from qproxip._extension.options import parse_size

MIB, GIB = 2**20, 2**30
Count = Annotated[int, Field(gt=0, lt=2**62)]
Seconds = Annotated[float, Field(gt=0, lt=2**62)]
_AS_SIZE = BeforeValidator(lambda v: round(min(parse_size(v), 2**62)) if type(v) is str else v)
Bytes = Annotated[Count, _AS_SIZE]
# Zero leaves these to the machine.
OwnCount = Annotated[int, Field(ge=0, le=2**62)]
OwnBytes = Annotated[OwnCount, _AS_SIZE]

# Of the memory that is free at the start. The rest is for stored problems' set-up and the learner.
_REQUESTS_SHARE, JOBS_SHARE = 0.25, 0.65
# The most that each default may be, over the requests' memory. Each of `solver_threads` may unpack
# a body before it knows its size.
_SHARES_OF_REQUESTS = {
    "max_body_bytes": 1 / 16,
    "max_unpacked_bytes": 1 / 16,
    "max_factor_bytes": 0.8,
    "max_cached_bytes": 0.25,
}


def _limit(default: Any, meaning: str, **rules: Any) -> Any:
    return Field(default, description=meaning, **rules)


class Limits(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    max_body_bytes: Bytes = _limit(64 * MIB, "Largest request body, as sent.")
    max_unpacked_bytes: Bytes = _limit(128 * MIB, "Largest request body, once unpacked.")
    max_nesting: Count = _limit(8, "Deepest nesting of JSON lists and objects.")
    max_dimension: Count = _limit(1_000_000, "Most variables, or rows of one matrix.")
    max_factor_bytes: Bytes = _limit(2048 * MIB, "Most memory for one factorisation.")
    max_solve_seconds: Seconds = _limit(120.0, "Longest solve, or batch.")
    max_batch: Count = _limit(1000, "Most problems in one batch.")
    max_pending: Count = _limit(128, "Most requests that one process holds at a time.")
    max_silence_seconds: Seconds = _limit(20.0, "Longest pause in a request's body.")
    request_memory_bytes: OwnBytes = _limit(
        0, "Memory that one process's requests share. Unset, a quarter of what is free."
    )
    max_threads: Count = _limit(1, "Most threads for one solve.")
    solver_threads: Count = _limit(8, "Requests that one process solves at a time.")
    max_jobs: Count = _limit(1000, "Most jobs queued or running.")
    max_job_bytes: Bytes = _limit(8 * GIB, "Largest body of a job, as sent and once unpacked.")
    max_job_seconds: Seconds = _limit(48 * 3600.0, "Longest job.")
    job_cores: OwnCount = _limit(0, "Cores that jobs share. Unset, all that there are.")
    job_memory_bytes: OwnBytes = _limit(0, "Memory that jobs share. Unset, most of what there is.")
    job_attempts: Count = _limit(3, "Workers that a job may be lost with before it fails.")
    job_lease_seconds: Seconds = _limit(10.0, "Silence after which a job's worker counts as lost.")
    job_keep_seconds: Seconds = _limit(86400.0, "How long a job stays readable once fetched.")
    drain_seconds: Seconds = _limit(20.0, "How long running solves may go on after SIGTERM.")
    max_stored: Count = _limit(1000, "Most stored problems.")
    max_stored_bytes: Bytes = _limit(1024 * MIB, "Most bytes, as arrays, of problems sent as text.")
    max_stored_npz_bytes: Bytes = _limit(16 * GIB, "Most bytes of problems stored as .npz.")
    stored_keep_seconds: Seconds = _limit(86400.0, "How long a stored problem is kept.")
    max_cached_bytes: Bytes = _limit(
        512 * MIB, "Memory for stored problems' set-up, in each process."
    )
    max_families: Count = _limit(32, "Most families recorded.")
    max_family_problems: Count = _limit(1000, "Most problems recorded of each family.")
    max_family_bytes: Bytes = _limit(64 * MIB, "Most bytes recorded of each family, packed.")
    family_keep_seconds: Seconds = _limit(7 * 86400.0, "How long a recorded problem is kept.")
    learn_after: int = _limit(100, "Problems of a family before it is learned.", ge=10)
    tune_minutes: float = _limit(
        2.0, "Minutes of PPO for each fitted start; 0 for none.", ge=0, le=1e4
    )
    keep_versions: Count = _limit(5, "The learner's latest versions that each family keeps.")
    allowed_hosts: str = _limit("", "With no key, further names of this server, with commas.")
    mlflow_url: str = _limit("", "Where browsers find MLflow.", pattern=r"^(https?://\S+)?$")

    @classmethod
    def from_environment(cls, **overrides: Any) -> Self:
        given = {name: os.environ.get(f"QPROXIP_{name.upper()}") for name in cls.model_fields}
        try:
            return cls(**{name: text for name, text in given.items() if text} | overrides)
        except ValidationError as error:
            fault = error.errors()[0]
            name = str(fault["loc"][0])
            source = name if name in overrides else f"QPROXIP_{name.upper()}"
            raise ValueError(f"{source} cannot be {fault['input']!r}: {fault['msg']}") from None

    def fitted_to_memory(self) -> Self:
        """Those that were left unset are lowered to what this process can afford."""
        memory = self.request_memory_bytes or max(int(_REQUESTS_SHARE * free_memory()), MIB)
        lowered = {
            name: min(getattr(self, name), math.ceil(share * memory))
            for name, share in _SHARES_OF_REQUESTS.items()
            if name not in self.model_fields_set
        }
        return self.model_copy(update=lowered | {"request_memory_bytes": memory})

"""What the store of files holds of a job."""

import json
from typing import Any, NamedTuple, Self

from qproxip import Policy, ServiceError
from qproxip_services.limits import Limits
from qproxip_services.stores.files import open_files
from qproxip_services.stores.job_records import open_records
from qproxip_services.stores.queue import JobQueue
from qproxip_serving.solving.choice import Choice

# In the job's folder: its body, the stored problem that this changes, and its instructions.
PROBLEM, STORED, INSTRUCTIONS = "problem.npz", "stored.npz", "instructions.json"
# In an attempt's folder.
LOG, ANSWER = "log.txt", "answer.npz"
_FORMAT_VERSION = 2


def open_queue(limits: Limits) -> JobQueue:
    return JobQueue(open_records(), open_files(), limits.job_keep_seconds)


class Instructions(NamedTuple):
    """A job takes its policy with it, so its worker needs no registry."""

    options: dict[str, Any]  # with the query's and the stored problem's
    choice: Choice
    changes_stored: bool
    # The files whose P may be one triangle, as in format 1 that of any file could.
    mirrored: tuple[str, ...] = ()

    def to_bytes(self) -> bytes:
        choice = self.choice
        policy = {"name": choice.name, "version": choice.version, "file": choice.policy.to_dict()}
        record = {"options": self.options, "policy": policy, "changes_stored": self.changes_stored}
        return json.dumps(
            {"format_version": _FORMAT_VERSION, **record, "mirrored": self.mirrored}
        ).encode()

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        record = json.loads(data)
        if record["format_version"] > _FORMAT_VERSION:
            raise ServiceError("a newer release stored this job; upgrade this server")
        mirrored = (PROBLEM, STORED) if record["format_version"] == 1 else record["mirrored"]
        choice = choice_from(record["policy"])
        return cls(record["options"], choice, record["changes_stored"], tuple(mirrored))


def choice_from(record: dict[str, Any]) -> Choice:
    return Choice(Policy(record["file"]), record["name"], record["version"])


def summary_of(answer: dict[str, Any]) -> dict[str, Any]:
    """What the job's record keeps of its answer."""
    keys = ("status", "objective", "iterations", "solve_seconds", "warnings")
    return {key: answer[key] for key in keys}

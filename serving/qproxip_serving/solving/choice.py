"""The policy that solves a problem, apart from the registry that a job's process does without."""

from dataclasses import dataclass

from qproxip import Policy


@dataclass(frozen=True)
class Choice:
    """A policy with its name. Answers take both from here, so the two cannot disagree."""

    policy: Policy
    name: str
    version: int | None

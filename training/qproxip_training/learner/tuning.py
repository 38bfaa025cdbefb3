"""The learner's PPO runs, one at a time, in a child process. Only that needs torch."""

import logging
import os
from collections.abc import Sequence
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from qproxip import InvalidProblemError, solve
from qproxip.learning.turns import Case
from qproxip_services import processes, registry
from qproxip_services.processes import Child, ChildError
from qproxip_services.stores.records import Recorded
from qproxip_training.problems import Instance

# PPO gets the latest problems that fit into this much memory, but enough to fit a start to.
_MOST_BYTES, _FEWEST_PROBLEMS = 256 * 2**20, 12


class Job(NamedTuple):
    family: str
    version: int  # the one that it tunes
    trained_until: str  # its last problem's key
    deleted_at: int  # the family's last deletion before it began


def _tune(
    job: Job, past: Sequence[Recorded], later: list[Case], minutes: float, address: str | None
) -> int | None:
    with processes.tidily():
        from qproxip_training.runs.plan import Plan
        from qproxip_training.runs.training import train

        tolerances = {k: v for k, v in later[0].settings.items() if k.startswith("eps_")}
        given, own = {"name": job.family, "minutes": minutes, **tolerances}, list[Instance]()
        plan = Plan.for_learner(given, registry.load(job.version), own, later, job.family)
        eps_abs, eps_rel = plan.config.eps_abs, plan.config.eps_rel
        for each in past:
            try:
                solve(problem := each.sample.problem(), max_iter=0)
            except InvalidProblemError:  # it was solved with `convexify`
                continue
            own.append(Instance(each.sample.label, problem, eps_abs, eps_rel))
        if not own:
            raise ValueError("none of the recorded problems is convex")
        return train(plan, address).version
    return None


class Tuning:
    def __init__(self, minutes: float, address: str | None) -> None:
        self.minutes, self.address = minutes, address
        self.is_available = minutes > 0 and all(map(find_spec, ("torch", "gymnasium", "tqdm")))
        self.job: Job | None = None
        self._child: Child[int | None] | None = None

    @property
    def is_running(self) -> bool:
        return self._child is not None and not processes.wait_for_any([self._child], 0)

    def start(
        self,
        family: str,
        version: int,
        past: Sequence[Recorded],
        later: list[Case],
        deleted_at: int,
    ) -> None:
        if not self.is_available:
            return
        past = past[-max(_MOST_BYTES // past[-1].sample.size, _FEWEST_PROBLEMS) :]
        self.job = Job(family, version, past[-1].sample.label, deleted_at)
        call = partial(_tune, self.job, past, later, self.minutes, self.address)
        with Path(os.devnull).open("wb") as nowhere:
            self._child = Child(call, "ppo", nowhere)

    def stop(self) -> int | None:
        """Ends any run. Returns the version of one that had finished with a gain."""
        if not (self._child and self.job):
            return None
        was_running, child, family = self.is_running, self._child, self.job.family
        self._child = self.job = None
        if was_running:
            child.stop()
            return None
        try:
            return child.result()
        except ChildError as error:
            logging.getLogger("qproxip").warning("PPO on family %s %s", family, error)
            return None

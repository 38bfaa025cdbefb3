"""Workers as Ray's tasks. Each declares its cores and its memory, and Ray places it."""

import logging
import time
from typing import Any

import ray

from qproxip import ServiceError
from qproxip_services.limits import Limits
from qproxip_services.stores.queue import Job
from qproxip_serving.jobs import contents, worker
from qproxip_serving.jobs.dispatcher import Ending, Machine, Running, may_pass
from qproxip_serving.jobs.worker import Grant

log = logging.getLogger("qproxip")

# Replicas and passing jobs ask for a sliver of a CPU, which keeps them off nodes that offer none.
# A thread asks for a little less than a whole one, so that those slivers never cost a job its core.
SLIVER_OF_A_CPU = 0.001
_CPUS_PER_THREAD = 0.99
# A task that has not begun after this long has found no place, whatever the cluster's totals say.
_PLACING_SECONDS = 5
# A process for each job gives its memory back. The queue counts the attempts, and not Ray.
_remote: Any = ray.remote(max_calls=1, max_retries=0)
_attend = _remote(worker.attend)


class RayPlaces:
    """`environment` carries this process's settings to the tasks'."""

    def __init__(self, limits: Limits, environment: dict[str, str]) -> None:
        self._limits, self._environment = limits, environment
        self._queue = contents.open_queue(limits)
        self._tasks: dict[Running, Any] = {}
        self._unplaced: dict[Running, float] = {}  # since when, of those that take their turn

    def running(self) -> list[Running]:
        """With those that wait for Ray to place them."""
        return list(self._tasks)

    def _offers(self) -> list[Machine]:
        """Of the nodes that offer CPUs."""
        nodes = [node["Resources"] for node in ray.nodes() if node["Alive"]]
        offers = [Machine(int(n["CPU"]), n.get("memory", 0)) for n in nodes if n.get("CPU", 0) >= 1]
        if not offers:
            raise ServiceError("no node of the Ray cluster offers a CPU")
        return offers

    def _largest(self, offers: list[Machine]) -> Machine:
        cores, memory = max(offers, key=lambda offer: (offer.memory, offer.cores))
        limits = self._limits
        return Machine(
            min(cores, limits.job_cores or cores), min(memory, limits.job_memory_bytes or memory)
        )

    def _forget_started(self) -> None:
        for each in list(self._unplaced):
            job = self._queue.get(each.grant.job) if each in self._tasks else None
            if job is None or job.state != "queued":
                del self._unplaced[each]

    def _is_turn_of(self, grant: Grant, offers: list[Machine]) -> bool:
        """Ray keeps no order among the tasks that wait. So a job is handed over beside others only
        if there is room for all of them. Otherwise it waits there alone, which an autoscaler sees.
        """
        if not self._unplaced:
            return True
        grants = [grant, *(each.grant for each in self._tasks if not each.passed)]
        has_cores = sum(each.threads for each in grants) <= sum(offer.cores for offer in offers)
        has_memory = sum(each.memory for each in grants) <= sum(offer.memory for offer in offers)
        is_held_up = time.monotonic() - min(self._unplaced.values()) > _PLACING_SECONDS
        return has_cores and has_memory and not is_held_up

    def _hand_over(self, each: Running) -> None:
        task = _attend.options(
            num_cpus=SLIVER_OF_A_CPU if each.passed else _CPUS_PER_THREAD * each.grant.threads,
            memory=int(each.grant.memory),
            runtime_env={"env_vars": self._environment},
        )
        self._tasks[each] = task.remote(each.grant, self._limits)
        if not each.passed:
            self._unplaced[each] = time.monotonic()

    def launch(self, waiting: list[Job]) -> None:
        offers = self._offers()
        machine, cores = self._largest(offers), sum(offer.cores for offer in offers)
        self._forget_started()
        is_blocked = False
        for position, job in enumerate(waiting):
            running = self.running()
            free_cores = cores - sum(each.grant.threads for each in running if not each.passed)
            grant = machine.grant(job, free_cores / (len(waiting) - position))
            has_turn = not is_blocked and self._is_turn_of(grant, offers)
            if (free_cores < 1 or not has_turn) and may_pass(job, running):
                if any(each.passed for each in running):
                    is_blocked = True
                else:
                    self._hand_over(Running(grant, passed=True))
            elif has_turn:
                self._hand_over(Running(grant, passed=False))
            else:
                is_blocked = True

    def ended(self) -> list[Ending]:
        tasks = list(self._tasks.values())
        done = set(ray.wait(tasks, num_returns=len(tasks), timeout=0)[0]) if tasks else set()
        endings = []
        for each in [each for each, task in self._tasks.items() if task in done]:
            try:
                ray.get(self._tasks.pop(each))
            except ray.exceptions.TaskCancelledError:
                pass
            except ray.exceptions.RayError as error:
                log.warning("the worker of job %s ended with %s", each.grant.job, error)
            endings.append(Ending(each.grant))
        return endings

    def kill(self, grant: Grant) -> None:
        for each, task in self._tasks.items():
            if each.grant == grant:
                ray.cancel(task, force=True)

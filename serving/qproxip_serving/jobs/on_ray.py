"""Workers as Ray's tasks. Each declares its cores and its memory, and Ray places it."""

import logging
from typing import Any

import ray

from qproxip import ServiceError
from qproxip_services.queue import Job
from qproxip_serving.jobs import worker
from qproxip_serving.jobs.dispatcher import Ending, Machine, Running, may_pass
from qproxip_serving.jobs.worker import Grant
from qproxip_serving.limits import Limits

log = logging.getLogger("qproxip")

# Replicas and passing jobs ask for a sliver of a CPU, which keeps them off nodes that offer none.
# A thread asks for a little less than a whole one, so that those slivers never cost a job its core.
SLIVER_OF_A_CPU = 0.001
_CPUS_PER_THREAD = 0.99
# A process for each job gives its memory back. The queue counts the attempts, and not Ray.
_remote: Any = ray.remote(max_calls=1, max_retries=0)
_attend = _remote(worker.attend)


class RayPlaces:
    """`environment` carries this process's settings to the tasks'."""

    def __init__(self, limits: Limits, environment: dict[str, str]) -> None:
        self._limits, self._environment = limits, environment
        self._tasks: dict[Running, Any] = {}

    def running(self) -> list[Running]:
        """With those that wait for Ray to place them."""
        return list(self._tasks)

    def _largest_node(self) -> Machine:
        """By memory, among those that offer CPUs."""
        nodes = [node["Resources"] for node in ray.nodes() if node["Alive"]]
        offers = [
            (node.get("memory", 0), int(node["CPU"])) for node in nodes if node.get("CPU", 0) >= 1
        ]
        if not offers:
            raise ServiceError("no node of the Ray cluster offers a CPU")
        memory, cores = max(offers)
        limits = self._limits
        return Machine(
            min(cores, limits.job_cores or cores), min(memory, limits.job_memory_bytes or memory)
        )

    def launch(self, waiting: list[Job]) -> None:
        machine = self._largest_node()
        cpus = ray.cluster_resources().get("CPU", 0)
        for position, job in enumerate(waiting):
            running = self.running()
            free_cores = cpus - sum(each.grant.threads for each in running if not each.passed)
            passes = free_cores < 1 and may_pass(job, running)
            if passes and any(each.passed for each in running):
                continue
            grant = machine.grant(job, free_cores / (len(waiting) - position))
            task = _attend.options(
                num_cpus=SLIVER_OF_A_CPU if passes else _CPUS_PER_THREAD * grant.threads,
                memory=int(grant.memory),
                runtime_env={"env_vars": self._environment},
            )
            self._tasks[Running(grant, passes)] = task.remote(grant, self._limits)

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

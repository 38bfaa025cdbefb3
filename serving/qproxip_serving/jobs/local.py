"""Workers on this machine. Their dispatcher has a process of its own."""

import signal
from contextlib import suppress
from functools import partial

from qproxip import ServiceError
from qproxip._extension.allowance import free_memory, usable_cores
from qproxip_services.limits import JOBS_SHARE, Limits
from qproxip_services.processes import Child, ChildError, Supervised, wait_for_any
from qproxip_services.stores.queue import Job
from qproxip_serving.jobs import worker
from qproxip_serving.jobs.dispatcher import Dispatcher, Ending, Machine, Running, may_pass
from qproxip_serving.jobs.worker import Grant


def with_own_capacity(limits: Limits) -> Limits:
    """With this machine's figures for those that were left unset."""
    cores = limits.job_cores or usable_cores()
    memory = limits.job_memory_bytes or int(JOBS_SHARE * free_memory())
    return limits.model_copy(update={"job_cores": cores, "job_memory_bytes": memory})


def start_dispatcher(limits: Limits) -> Supervised:
    return Supervised(partial(_dispatch, limits), "dispatcher")


def next_to_run(waiting: list[Job], running: list[Running], machine: Machine) -> Running | None:
    """The first in the queue, once it fits. Meanwhile a small one may pass it."""
    in_turn = [each.grant for each in running if not each.passed]
    free_cores = machine.cores - sum(grant.threads for grant in in_turn)
    room = machine.memory - sum(each.grant.memory for each in running)
    first = machine.grant(waiting[0], free_cores / len(waiting))
    if first.threads <= free_cores and first.memory <= room:
        return Running(first, passed=False)
    if len(running) - len(in_turn) >= max(free_cores, 1):
        return None
    small = (job for job in waiting if job.memory <= room and may_pass(job, running))
    return next((Running(machine.grant(job, 1), passed=True) for job in small), None)


def _work(grant: Grant, limits: Limits) -> None:
    # Ctrl-C reaches the whole server, whose dispatcher then puts the job back.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    worker.attend(grant, limits)


class LocalPlaces:
    """A worker is a fork of the dispatcher, which has one busy thread, so it starts at once."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._machine = Machine(limits.job_cores, limits.job_memory_bytes)
        self._processes: dict[Running, Child[None]] = {}

    def running(self) -> list[Running]:
        return list(self._processes)

    def launch(self, waiting: list[Job]) -> None:
        while waiting and (chosen := next_to_run(waiting, self.running(), self._machine)):
            try:
                self._processes[chosen] = Child(partial(_work, chosen.grant, self._limits))
            except OSError as error:
                raise ServiceError(f"no worker can be started ({error.strerror})") from None
            waiting = [job for job in waiting if job.id != chosen.grant.job]

    def wait(self, seconds: float) -> None:
        """Returns early once a worker ends, so that its core does not stand idle."""
        wait_for_any(list(self._processes.values()), seconds)

    def ended(self) -> list[Ending]:
        endings, over = [], wait_for_any(list(self._processes.values()), 0)
        for each, child in list(self._processes.items()):
            if child in over:
                with suppress(ChildError):
                    self._processes.pop(each).result()
                endings.append(Ending(each.grant, child.exit_code() == -signal.SIGTERM))
        return endings

    def kill(self, grant: Grant) -> None:
        for each, process in self._processes.items():
            if each.grant == grant:
                process.kill()


def _dispatch(limits: Limits) -> None:
    signalled: list[int] = []
    places = LocalPlaces(limits)

    def is_stopped_after(seconds: float) -> bool:
        places.wait(seconds)
        return bool(signalled)

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, _: signalled.append(number))
    Dispatcher(places, limits).run(is_stopped_after)

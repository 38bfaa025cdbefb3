"""Workers on this machine. Run as a module, this is their dispatcher, until its input closes."""

import multiprocessing
import os
import select
import signal
import sys
import threading
from multiprocessing import connection
from multiprocessing.process import BaseProcess

from qproxip import ServiceError
from qproxip._bridge.machine import usable_cores
from qproxip._extension.allowance import free_memory
from qproxip_services.processes import Supervised, module_command
from qproxip_services.queue import Job
from qproxip_serving.jobs import worker
from qproxip_serving.jobs.dispatcher import Dispatcher, Ending, Machine, Running, may_pass
from qproxip_serving.jobs.worker import Grant
from qproxip_serving.limits import JOBS_SHARE, Limits


def with_own_capacity(limits: Limits) -> Limits:
    """With this machine's figures for those that were left unset."""
    cores = limits.job_cores or usable_cores()
    memory = limits.job_memory_bytes or int(JOBS_SHARE * free_memory())
    return limits.model_copy(update={"job_cores": cores, "job_memory_bytes": memory})


def start_dispatcher(limits: Limits) -> Supervised:
    return Supervised(module_command(__name__, limits.model_dump_json()))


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
    def end_with_dispatcher() -> None:
        dispatcher = multiprocessing.parent_process()
        assert dispatcher is not None
        dispatcher.join()
        os._exit(1)

    # Ctrl-C reaches the whole server, whose dispatcher then puts the job back.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=end_with_dispatcher, daemon=True).start()
    worker.attend(grant, limits)


class LocalPlaces:
    """A worker is a fork of the dispatcher, which has one thread, so that it starts at once."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._machine = Machine(limits.job_cores, limits.job_memory_bytes)
        self._processes: dict[Running, BaseProcess] = {}

    def running(self) -> list[Running]:
        return list(self._processes)

    def launch(self, waiting: list[Job]) -> None:
        while waiting and (chosen := next_to_run(waiting, self.running(), self._machine)):
            fork = multiprocessing.get_context("fork")
            process = fork.Process(target=_work, args=(chosen.grant, self._limits))
            try:
                process.start()
            except OSError as error:
                raise ServiceError(f"no worker can be started ({error.strerror})") from None
            self._processes[chosen] = process
            waiting = [job for job in waiting if job.id != chosen.grant.job]

    def wait(self, seconds: float) -> None:
        """Returns early once a worker ends, so that its core does not stand idle."""
        processes = list(self._processes.values())
        ending = connection.wait([process.sentinel for process in processes], seconds)
        for process in processes:
            if process.sentinel in ending:
                process.join(seconds)

    def ended(self) -> list[Ending]:
        endings = []
        for each, process in list(self._processes.items()):
            if process.exitcode is not None:
                endings.append(Ending(each.grant, process.exitcode == -signal.SIGTERM))
                self._processes.pop(each).close()
        return endings

    def kill(self, grant: Grant) -> None:
        for each, process in self._processes.items():
            if each.grant == grant:
                process.kill()


def _dispatch_until_input_closes(limits: Limits) -> None:
    signalled: list[int] = []
    places = LocalPlaces(limits)

    def is_stopped_after(seconds: float) -> bool:
        places.wait(seconds)
        has_closed = select.select([sys.stdin], [], [], 0)[0]
        return bool(has_closed or signalled)

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, _: signalled.append(number))
    Dispatcher(places, limits).run(is_stopped_after)


if __name__ == "__main__":
    _dispatch_until_input_closes(Limits.model_validate_json(sys.argv[1]))

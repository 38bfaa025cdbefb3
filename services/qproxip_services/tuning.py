"""The learner's PPO runs, one at a time, in a child process.

The problems reach the child in a file that has no name, so no way of ending can leave them behind.
"""

import json
import logging
import re
import struct
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from importlib.util import find_spec
from typing import IO, NamedTuple

from qproxip_services import records
from qproxip_services.config import home
from qproxip_services.processes import module_command
from qproxip_services.records import Recorded

log = logging.getLogger("qproxip")

# PPO gets the latest problems that fit into this much memory, but enough to fit a start to.
_MOST_BYTES, _FEWEST_PROBLEMS = 256 * 2**20, 12
_LENGTH = struct.Struct("<Q")


class Job(NamedTuple):
    family: str
    version: int  # the one that it tunes
    trained_until: str  # its last problem's key
    deleted_at: int  # the family's last deletion before it began


def read_problems(file: IO[bytes]) -> Iterator[Recorded]:
    while length := file.read(_LENGTH.size):
        yield records.decode("", file.read(*_LENGTH.unpack(length)), 0)


class Tuning:
    def __init__(self, minutes: float, address: str | None) -> None:
        self.minutes, self.address = minutes, address
        self.is_available = minutes > 0 and all(map(find_spec, ("torch", "gymnasium", "tqdm")))
        self.job: Job | None = None
        self._child: tuple[subprocess.Popen[bytes], IO[bytes]] | None = None  # with its output

    @property
    def is_running(self) -> bool:
        return self._child is not None and self._child[0].poll() is None

    def start(
        self, family: str, version: int, problems: Sequence[Recorded], deleted_at: int
    ) -> None:
        if not (problems and self.is_available):
            return
        most = max(_MOST_BYTES // problems[-1].sample.size, _FEWEST_PROBLEMS)
        options = {"family": family, "version": version, "minutes": self.minutes}
        output = tempfile.TemporaryFile(dir=home())  # noqa: SIM115 (closed by `stop`)
        with tempfile.TemporaryFile(dir=home()) as file:
            for packed in map(records.encode_whole, problems[-most:]):
                file.write(_LENGTH.pack(len(packed)) + packed)
            file.seek(0)
            order = json.dumps(options | {"address": self.address, "descriptor": file.fileno()})
            child = subprocess.Popen(
                module_command("qproxip_training.commands.on_traffic", order),
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                pass_fds=[file.fileno()],
            )
        self._child = child, output
        self.job = Job(family, version, problems[-1].sample.label, deleted_at)

    def stop(self) -> int | None:
        """Ends any run. Returns the version of one that had finished."""
        if not (self._child and self.job):
            return None
        was_running, (child, output), family = self.is_running, self._child, self.job.family
        self._child = self.job = None
        with output:
            child.communicate()
            output.seek(0)
            said = output.read().decode(errors="replace")
        if found := re.search(r"registered version (\d+)", said):
            return int(found[1])
        if not was_running:
            log.warning("PPO on family %s made no version: %s", family, said[-500:].strip())
        return None

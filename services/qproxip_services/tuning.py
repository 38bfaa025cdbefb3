"""The learner's PPO runs: one `qproxip train` at a time, in a child process."""

import logging
import re
import shutil
import subprocess
import sys
from collections.abc import Container, Sequence
from importlib.util import find_spec

import qproxip
from qproxip_services import processes
from qproxip_services.config import home
from qproxip_services.traffic import Recorded

log = logging.getLogger("qproxip")


class Tuning:
    def __init__(self, minutes: float, address: str | None) -> None:
        self.minutes, self.address, self.folder = minutes, address, home() / "tuning"
        self.is_available = minutes > 0 and all(map(find_spec, ("torch", "gymnasium", "tqdm")))
        self.child: subprocess.Popen[bytes] | None = None
        self.family = self.trained_until = ""
        self.stop()

    @property
    def is_idle(self) -> bool:
        return self.child is None

    def start(self, family: str, version: int, problems: Sequence[Recorded]) -> None:
        if not problems:
            return
        (self.folder / "problems").mkdir(parents=True, exist_ok=True)
        self.folder.chmod(0o700)
        for number, recorded in enumerate(problems):
            qproxip.write(recorded.sample.problem(), self.folder / "problems" / f"{number:06}.json")
        options = {"problems": self.folder / "problems", "from": version, "minutes": self.minutes}
        options |= {"name": family, "address": self.address, **problems[-1].tolerances}
        flags = [f"--{k.replace('_', '-')}={v}" for k, v in options.items() if v is not None]
        self.family, self.trained_until = family, problems[-1].sample.label
        with (self.folder / "log").open("wb") as output:
            command = [sys.executable, "-m", processes.__name__, "train", *flags]
            self.child = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=output, stderr=output
            )

    def outcome(self, family: str) -> tuple[int | None, str] | None:
        """Once this family's run has ended: its version, if any, and its last training problem."""
        if self.child is None or self.family != family or self.child.poll() is None:
            return None
        said = (self.folder / "log").read_text(errors="replace")
        if not (found := re.search(r"registered \S+ version (\d+)", said)):
            log.warning("PPO on family %s made no version: %s", family, said[-500:].strip())
        return found and int(found[1]), self.trained_until

    def keep_only(self, families: Container[str]) -> None:
        """A deleted family's problems must not live on here."""
        if self.child and self.family not in families:
            self.stop()

    def stop(self) -> None:
        if self.child:
            self.child.communicate()
        self.child = None
        shutil.rmtree(self.folder, ignore_errors=True)

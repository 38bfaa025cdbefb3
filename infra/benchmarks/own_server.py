"""A `qproxip serve` on loopback for a benchmark, and what its processes use."""

import os
import re
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def server(*options):
    """Its port, its process's id and its home."""
    command = [Path(sys.executable).with_name("qproxip"), "serve", "--port", "0", *options]
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("QPROXIP_", "MLFLOW_"))}
    with tempfile.TemporaryDirectory() as home:
        environment = kept | {"QPROXIP_HOME": home}
        with subprocess.Popen(
            command, env=environment, stdout=subprocess.PIPE, start_new_session=True
        ) as process:
            try:
                announced = next(line for line in process.stdout if b"serving on" in line)
                yield int(re.search(rb"1:(\d+)", announced)[1]), process.pid, home
            finally:
                process.terminate()


def cpu_seconds(process):
    """With that of its children, living or ended."""
    folder = Path(f"/proc/{process}")
    ticks = (folder / "stat").read_text().rpartition(")")[2].split()[11:15]
    children = (int(n) for file in folder.glob("task/*/children") for n in file.read_text().split())
    return sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK") + sum(map(cpu_seconds, children))


def megabytes(process, kind):
    """`kind` is VmRSS for what it holds, or VmHWM for the most that it has held."""
    status = Path(f"/proc/{process}/status").read_text()
    return int(re.search(rf"{kind}:\s+(\d+)", status)[1]) * 1024 / 1e6

"""The processor time of an idle `qproxip serve --learn`, with one version and with a thousand.

The two servers run side by side, each with its learner and one recorded family.
"""

import os
import re
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from own_server import cpu_seconds

import qproxip
from qproxip_services import registry, tracking

VERSIONS = (1, 1000)
# The learner tidies once a minute, so this takes in one such round.
SETTLING_SECONDS, MEASURED_SECONDS = 15, 60


def fill_registry(count: int) -> None:
    registry.seed()
    first = tracking.client().get_model_version(registry.MODEL, "1")
    for _ in range(count - 1):
        tracking.client().create_model_version(
            registry.MODEL, first.source, first.run_id, first.tags
        )


def start_server(stack: ExitStack) -> int:
    command = [str(Path(sys.executable).with_name("qproxip")), "serve", "--port=0", "--learn"]
    server = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
    stack.callback(server.terminate)
    assert server.stdout
    (url,) = re.findall(r"http\S+", server.stdout.readline())
    for cost in range(5):
        qproxip.Client(url).solve([[1]], [cost])
    return server.pid


def main() -> None:
    with ExitStack() as stack:
        servers = []
        for count in VERSIONS:
            os.environ["QPROXIP_HOME"] = stack.enter_context(tempfile.TemporaryDirectory())
            fill_registry(count)
            servers.append(start_server(stack))
        time.sleep(SETTLING_SECONDS)
        before = list(map(cpu_seconds, servers))
        time.sleep(MEASURED_SECONDS)
        for count, server, earlier in zip(VERSIONS, servers, before, strict=True):
            share = (cpu_seconds(server) - earlier) / MEASURED_SECONDS
            print(f"{count} versions: {share:.2%} of a core")


if __name__ == "__main__":
    main()

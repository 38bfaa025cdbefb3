import subprocess
import sys

DEAF_AT_FIRST = """
import contextlib, time
from qproxip_services import processes
processes._TIDYING_SECONDS = 4
with processes.tethered():
    with contextlib.suppress(KeyboardInterrupt):
        print("started", flush=True)
        time.sleep(60)
    try:
        time.sleep(60)
    finally:
        print("tidied", flush=True)
"""


def test_a_child_that_loses_its_first_interrupt_still_tidies_up():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", DEAF_AT_FIRST], **pipes) as child:
        assert child.stdout.readline() == "started\n"
        assert child.communicate()[0] == "tidied\n"

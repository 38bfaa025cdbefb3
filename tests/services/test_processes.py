import os
import sys
import time
from functools import partial
from pathlib import Path

import pytest

from qproxip_services import processes
from qproxip_services.processes import Child, ChildError
from tests.processes import ROOT, Process, wait_for


def deaf_at_first(file):
    processes._TIDYING_SECONDS = 4
    with processes.tidily():
        try:
            file.write_text("started")
            time.sleep(60)
        except KeyboardInterrupt:
            pass
        try:
            time.sleep(60)
        finally:
            file.write_text("tidied")


def test_a_child_that_loses_its_first_interrupt_still_tidies_up(tmp_path):
    child = Child(partial(deaf_at_first, file := tmp_path / "said"), "deaf")
    wait_for(file.exists, "its start")
    child.stop()
    assert file.read_text() == "tidied"


@pytest.mark.parametrize("title", ["", "a new interpreter"])
def test_a_child_gives_its_result_or_says_why_not(title):
    assert Child(partial(divmod, 7, 2), title).result() == (3, 1)
    for call, seconds, why in (
        (partial(divmod, 7, 0), 60, "raised ZeroDivisionError"),
        (partial(os._exit, 3), 60, "crashed"),
        (partial(time.sleep, 60), 0.2, "timeout"),
    ):
        child = Child(call, title)
        with pytest.raises(ChildError, match=why):
            child.result(seconds)
        assert child.exit_code() is not None


PARENT = """
import functools, time
from qproxip_services.processes import Child
children = [Child(functools.partial(time.sleep, 600), title) for title in ("", "", "new")]
print("ready", flush=True)
time.sleep(600)
"""


def test_children_end_with_a_parent_that_is_killed():
    parent = Process(sys.executable, "-c", PARENT, cwd=ROOT)
    try:
        parent.find("ready")
        own = Path(f"/proc/{parent.popen.pid}/task/{parent.popen.pid}/children").read_text().split()
        assert len(own) == 3
        parent.popen.kill()

        def has_ended(child):
            try:
                return "zombie" in Path(f"/proc/{child}/status").read_text()
            except OSError:
                return True

        wait_for(lambda: all(map(has_ended, own)), "the children to end", 20)
    finally:
        parent.kill()

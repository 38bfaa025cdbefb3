"""Bodies and small readers that the serving tests share."""

import io
import re
from functools import cache
from pathlib import Path

from qproxip.formats.request import problem_to_json
from qproxip.formats.transport.problems import write_problem
from tests.problems import fill_heavy
from tests.processes import wait_for


@cache
def slow_problem(n=30_000):
    """By default, one that takes minutes."""
    return problem_to_json(fill_heavy(n))


def metric(client, name, **labels):
    """The sum of a metric's samples that have these labels."""
    samples = re.findall(rf"(?m)^qproxip_{name}(\{{.*\}})? (\S+)$", client.get("/metrics").text)
    wanted = [f'{label}="{value}"' for label, value in labels.items()]
    return sum(float(value) for found, value in samples if all(pair in found for pair in wanted))


def job_in_state(client, job, *states, seconds=180):
    def look():
        document = client.get(f"/jobs/{job}").json()
        return document if document.get("state") in states else None

    return wait_for(look, f"job {job} to be {states}", seconds, 0.2)


def children(process):
    tasks = Path(f"/proc/{process}/task")
    return [int(n) for file in tasks.glob("*/children") for n in file.read_text().split()]


def learner(client):
    """The id of its learner's process."""
    (found,) = [
        child
        for child in children(client.process.popen.pid)
        if b"learner" in Path(f"/proc/{child}/cmdline").read_bytes().split(b"\0")
    ]
    return found


def workers(client):
    """The ids of the processes that its dispatcher has started."""
    return [worker for child in children(client.process.popen.pid) for worker in children(child)]


def npz_of(problem, **options):
    write_problem(file := io.BytesIO(), problem.checked(), options)
    return file.getvalue()


def families(client):
    return {found["family"]: found for found in client.get("/families").json()["families"]}

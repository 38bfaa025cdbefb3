"""The solver under the limits of a process, of a cgroup, and of an application that embeds it."""

import os
import re
import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

import qproxip
from qproxip._bridge import machine
from qproxip._extension.options import parse_size
from qproxip_training.problems.energy import ENERGY
from qproxip_training.problems.frameworks import named_flows
from tests.problems import assert_solved, fill_heavy
from tests.processes import QPROXIP, ROOT, qproxip_command, wait_for

# Solves under a limit on the address space: in bytes, or so many beyond its size if negative.
LIMITED = """
import resource, sys
import numpy as np
import qproxip
from qproxip._bridge.machine import rooms
from qproxip_training.problems.energy import ENERGY

problem = ENERGY["capacity_expansion"](np.random.default_rng(0), 3000)
limit = float(sys.argv[1])
resource.setrlimit(resource.RLIMIT_AS, (2**50, 2**50))
size = next(room.used for room in rooms() if "address" in room.name)
resource.setrlimit(resource.RLIMIT_AS, (round(limit if limit > 0 else size - limit), 2**50))
try:
    qproxip.solve(problem, eps_rel=1e-2, threads=2, verbose=True)
except qproxip.MemoryLimitError as error:
    print(error)
"""


def limited(limit):
    command = [sys.executable, "-c", LIMITED, str(limit)]
    return subprocess.run(command, capture_output=True, text=True, check=True, cwd=ROOT).stdout


@pytest.mark.unsanitized
@pytest.mark.parametrize(("room", "is_guess"), [(20e6, True), (150e6, True), (350e6, False)])
def test_too_little_address_space_is_refused_with_a_size_that_is_enough(room, is_guess):
    refused = limited(-room)
    assert "ulimit -v" in refused
    assert "primal res" not in refused
    assert ("unless the factor" in refused) == is_guess
    enough = parse_size(re.search(r"and (\S+ [MG]B) would be enough", refused)[1])
    assert re.search(r"status +solved", limited(enough))


def test_the_size_that_max_memory_is_refused_with_is_the_factors_own():
    problem = fill_heavy(3000)
    with pytest.raises(qproxip.MemoryLimitError) as refusal:
        qproxip.solve(problem, max_memory=1e5)
    size = int(re.search(r"needs (\d+) bytes", str(refusal.value))[1])
    assert_solved(problem, qproxip.solve(problem, max_memory=size))
    with pytest.raises(qproxip.MemoryLimitError):
        qproxip.solve(problem, max_memory=size / 2)


def system(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    return root


def test_the_limit_of_a_cgroup_above_the_processs_own_counts(tmp_path):
    files = {
        "proc/self/cgroup": "0::/job/step\n",
        "sys/fs/cgroup/job/step/memory.max": "max\n",
        "sys/fs/cgroup/job/step/memory.current": "300\n",
        "sys/fs/cgroup/job/step/cpu.max": "max 100000\n",
        "sys/fs/cgroup/job/memory.max": "1000\n",
        "sys/fs/cgroup/job/memory.current": "700\n",
        "sys/fs/cgroup/job/memory.stat": "anon 400\nactive_file 100\ninactive_file 200\n",
        "sys/fs/cgroup/job/cpu.max": "50000 100000\n",
    }
    root = system(tmp_path, files)
    assert [room[1:3] for room in machine.rooms(root) if "cgroup" in room.name] == [(1000, 400)]
    assert machine.usable_cores(root) == 1


def test_free_memory_leaves_out_swap_and_what_others_use(tmp_path):
    files = {
        "proc/self/status": "VmRSS: 100 kB\n",
        "proc/meminfo": "MemTotal: 9000 kB\nMemAvailable: 400 kB\nSwapTotal: 9000 kB\n",
        "proc/self/cgroup": "0::/\n",
        "sys/fs/cgroup/memory.max": "max\n",
        "sys/fs/cgroup/memory.high": "1000\n",
        "sys/fs/cgroup/memory.current": "300\n",
    }
    rooms = machine.rooms(system(tmp_path, files))
    assert [room.limit - room.used for room in rooms if room.is_shared] == [400 * 1024, 700]


@pytest.mark.unsanitized
def test_the_command_names_a_size_that_is_enough_for_its_threads(tmp_path):
    qproxip.write(named_flows(np.random.default_rng(0), 5000), file := tmp_path / "p.json")

    def refusal(limit):
        command = [QPROXIP, "solve", file, "--max-iter", "1", "--threads", "3"]
        limited = ["prlimit", f"--as={limit:.0f}", *command]
        return subprocess.run(limited, capture_output=True, text=True).stderr

    refusals = [refusal(limit) for limit in (400e6, 500e6, 600e6, 700e6)]
    assert "error:\n" not in [text.replace(" ", "") for text in refusals]
    named = re.findall(r"and (\S+ [MG]B) would be enough", "".join(refusals))
    assert named
    assert [refusal(parse_size(size)) for size in named] == [""] * len(named)


def test_a_container_of_the_older_kind_sees_its_cgroup_at_the_top(tmp_path):
    files = {
        "proc/self/cgroup": "4:memory:/docker/abc\n1:cpu,cpuacct:/docker/abc\n",
        "sys/fs/cgroup/memory/memory.limit_in_bytes": "1000\n",
        "sys/fs/cgroup/memory/memory.usage_in_bytes": "700\n",
        "sys/fs/cgroup/memory/memory.stat": "inactive_file 5\ntotal_inactive_file 200\n",
        "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us": "-1\n",
        "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us": "100000\n",
    }
    root = system(tmp_path, files)
    assert [room[1:3] for room in machine.rooms(root) if "cgroup" in room.name] == [(1000, 500)]
    assert machine.usable_cores(root) == len(os.sched_getaffinity(0))


# ---- Threads ----


@pytest.mark.parametrize(
    "make",
    [
        lambda rng: ENERGY["capacity_expansion"](rng, 1000),
        lambda rng: named_flows(rng, 1500),
        lambda rng: fill_heavy(3000),
    ],
)
def test_any_number_of_threads_gives_the_same_bits(make):
    problem = make(np.random.default_rng(0))
    one, *more = (qproxip.solve(problem, max_iter=6, threads=count) for count in (1, 2, 5))
    for result in more:
        assert (result.x.tobytes(), result.z.tobytes()) == (one.x.tobytes(), one.z.tobytes())


def test_threads_give_the_same_bits_on_a_dense_factor():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(40, 1300))
    P, q = rows.T @ rows + np.eye(1300), rng.normal(size=1300)
    one, three = (qproxip.solve(P, q, factorization="dense", threads=count) for count in (1, 3))
    assert np.abs(P @ one.x + q).max() < 1e-7
    assert one.x.tobytes() == three.x.tobytes()


@pytest.mark.parametrize(
    ("variables", "variable", "options", "threads"),
    [
        (100, "", {}, 1),
        (100_000, "", {}, machine.usable_cores()),
        (100_000, "3,1", {}, 3),
        (100_000, "many", {}, machine.usable_cores()),
        (100_000, "3", {"threads": 1}, 1),
    ],
)
def test_an_adapter_uses_the_cores_on_a_large_model(
    variables, variable, options, threads, monkeypatch, capsys
):
    monkeypatch.setenv("OMP_NUM_THREADS", variable)
    ones = np.ones(variables)
    qproxip.linprog(-ones, sp.eye(variables), ones, verbose=True, **options)
    assert f", {threads} thread" in capsys.readouterr().out


def test_the_command_uses_the_cores_on_a_large_model(tmp_path, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    ones = np.ones(100_000)
    problem = qproxip.Problem(None, -ones, sp.eye(ones.size), ones)
    qproxip.write(problem, tmp_path / "p.json")
    assert ", 3 threads" in qproxip_command("solve", tmp_path / "p.json", "--verbose").stdout


# ---- The ordering's process ----


@pytest.fixture(scope="module")
def worth_dissecting():
    return fill_heavy(6000)


@pytest.mark.unsanitized
@pytest.mark.parametrize("application", ["frozen", "embedding", "unknown"])
def test_an_application_is_not_started_again(application, worth_dissecting, tmp_path, monkeypatch):
    program = tmp_path / ("python" if application == "frozen" else "application")
    program.write_text(f"#!/bin/sh\ntouch {tmp_path}/started\n")
    program.chmod(0o755)
    monkeypatch.setattr(sys, "executable", None if application == "unknown" else str(program))
    monkeypatch.setattr(sys, "frozen", application == "frozen", raising=False)
    result = qproxip.solve(worth_dissecting)
    assert_solved(worth_dissecting, result)
    assert "no Python interpreter" in result.warnings[0]
    assert not (tmp_path / "started").exists()


@pytest.mark.unsanitized
def test_an_ordering_that_is_killed_leaves_a_warning(worth_dissecting):
    children = Path(f"/proc/self/task/{threading.get_native_id()}/children")
    earlier = set(children.read_text().split())

    def kill_it():
        wait_for(lambda: set(children.read_text().split()) - earlier, "the child", pause=0.001)
        (child,) = set(children.read_text().split()) - earlier
        os.kill(int(child), signal.SIGKILL)

    killer = threading.Thread(target=kill_it)
    killer.start()
    result = qproxip.solve(worth_dissecting)
    killer.join()
    assert_solved(worth_dissecting, result)
    assert "METIS gave no ordering: its process was ended (Killed)" in result.warnings[0]

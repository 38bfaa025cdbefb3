import contextlib
import json
import os
import pty
import re
import signal
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import qproxip
from qproxip_training.problems import controllers
from qproxip_training.problems.energy import ENERGY
from tests.problems import SMALL, assert_solved, fill_heavy, random_problem
from tests.processes import QPROXIP, Process, wait_for


@pytest.fixture(scope="module")
def slow():
    return fill_heavy(40_000)


@pytest.mark.unsanitized
def test_the_time_limit_ends_a_large_factorisation(slow):
    started = time.monotonic()
    result = qproxip.solve(slow, time_limit=2)
    assert result.status == "time_limit"
    assert time.monotonic() - started < 3
    assert (result.x >= slow.lb).all()


@pytest.mark.unsanitized
def test_ctrl_c_ends_a_large_factorisation(slow):
    threading.Timer(2, os.kill, (os.getpid(), signal.SIGINT)).start()
    started = time.monotonic()
    with pytest.raises(KeyboardInterrupt):
        qproxip.solve(slow)
    assert time.monotonic() - started < 3


@pytest.mark.unsanitized
@pytest.mark.parametrize(
    ("number", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, -signal.SIGTERM)]
)
def test_a_signal_during_nested_dissection_ends_the_command_cleanly(slow, tmp_path, number, code):
    qproxip.write(slow, tmp_path / "slow.json")
    command = Process(QPROXIP, "solve", tmp_path / "slow.json")

    def has_a_child():
        threads = Path(f"/proc/{command.popen.pid}/task").iterdir()
        with contextlib.suppress(FileNotFoundError, ProcessLookupError):  # a thread has ended
            return any((thread / "children").read_text() for thread in threads)

    try:
        wait_for(has_a_child, "the ordering's process", pause=0.005)
        time.sleep(0.1)
        command.popen.send_signal(number)
        assert command.popen.wait(30) == code
        assert ("time_limit" in command.output()) == (number == signal.SIGINT)
        assert "Traceback" not in command.output()
    finally:
        command.kill()


@pytest.mark.unsanitized
def test_a_terminal_shows_progress_and_ctrl_c_writes_the_best_point(tmp_path):
    problem = ENERGY["capacity_expansion"](np.random.default_rng(0), 3000)
    qproxip.write(problem, tmp_path / "year.json")
    screen, terminal = pty.openpty()
    arguments = [QPROXIP, "solve", tmp_path / "year.json", "--output", tmp_path / "answer.json"]
    command = subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=terminal, text=True)
    os.close(terminal)
    try:
        shown = ""
        while not re.search(
            r"interior point, step [1-9]\d*, gap \d\.\de[+-]\d\d, \d+\.\d s", shown
        ):
            shown += os.read(screen, 1000).decode()
        command.send_signal(signal.SIGINT)
        printed = command.communicate(timeout=60)[0]
    finally:
        command.kill()
        os.close(screen)
    assert command.returncode == 130
    assert "Ctrl-C ended the solve" in printed
    answer = json.loads((tmp_path / "answer.json").read_text())
    x = np.array([variable["value"] for variable in answer["variables"]])
    assert answer["status"] == "time_limit"
    assert answer["objective"] == pytest.approx(problem.q @ x)
    steps = int(re.search(r"iterations +(\d+)", printed)[1])
    assert x == pytest.approx(qproxip.solve(problem, max_iter=steps).x)


def test_a_solve_that_ends_short_says_how_far_it_came():
    problem = ENERGY["unit_commitment"](np.random.default_rng(0), 6, 3)
    early, late = (qproxip.solve(problem, max_iter=steps) for steps in (2, 8))
    gaps = [float(re.search(r"gap of (\S+)$", r.warnings[-1])[1]) for r in (early, late)]
    assert gaps[1] < gaps[0] / 10
    assert qproxip.solve(problem).warnings == []


def test_no_time_at_all_still_gives_a_point_within_bounds():
    result = qproxip.solve(**SMALL | {"lb": [0.5, 0]}, time_limit=0)
    assert (result.status, result.x.tolist()) == ("time_limit", [0.5, 0])


@pytest.mark.parametrize("policy", ["default", "fixed"])
def test_max_iter_counts_newton_steps(policy):
    result = qproxip.solve(random_problem(3)[0], max_iter=2, policy=policy)
    assert (result.status, result.iterations) == ("max_iterations", 2)


@pytest.mark.parametrize("factorization", ["auto", "dense", "supernodal"])
def test_a_factor_over_max_memory_is_refused(factorization):
    with pytest.raises(qproxip.MemoryLimitError, match="max_memory is 1000000"):
        qproxip.solve(fill_heavy(4000), max_memory=1e6, factorization=factorization)


def test_threads_share_a_large_factorisation():
    problem = fill_heavy(3000)
    assert_solved(problem, qproxip.solve(problem, threads=2))


def test_a_long_chain_that_threads_cannot_share_gives_the_same_bits_on_two():
    """Its factor hands more than `kMostHandedOver` to the top, so its solves take no lanes."""
    problem = controllers.controller(500)
    one, two = (qproxip.solve(problem, factorization="supernodal", threads=n) for n in (1, 2))
    assert_solved(problem, two)
    assert one.x.tobytes() == two.x.tobytes()


@pytest.mark.parametrize("size", [500, pytest.param(4000, marks=pytest.mark.unsanitized)])
def test_parallel_solves_give_the_bits_of_serial_ones(size):
    problems = [random_problem(seed)[0] for seed in range(40)] + [fill_heavy(size)] * 2
    serial = [hash(qproxip.solve(problem).x.tobytes()) for problem in problems]
    with ThreadPoolExecutor(4) as pool:
        assert [hash(r.x.tobytes()) for r in pool.map(qproxip.solve, problems)] == serial
    assert [hash(r.x.tobytes()) for r in qproxip.solve_batch(problems, threads=2)] == serial


def test_a_batch_names_its_bad_problem():
    problems = [qproxip.Problem(**SMALL), qproxip.Problem([[-1]], [0])]
    with pytest.raises(qproxip.NonConvexError, match=r"problems\[1\]"):
        qproxip.solve_batch(problems)


def test_work_for_each_iteration_is_linear_in_the_horizon():
    short, long = (qproxip.solve(controllers.controller(horizon)) for horizon in (50, 500))
    assert long.work / long.iterations < 12 * short.work / short.iterations
    assert np.allclose(short.x[:3], long.x[:3], atol=0.2)

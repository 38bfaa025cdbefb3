import json
import pickle
import re
import threading
import time

import numpy as np
import pytest

import qproxip
from qproxip_training.problems.frameworks import named_flows
from tests.problems import SMALL
from tests.processes import ROOT, qproxip_command, wait_for


@pytest.fixture(scope="module")
def model():
    return named_flows(np.random.default_rng(0), 48)


def steps_of(log):
    return [line.split() for line in log.splitlines() if re.match(r" *\d+ ", line)]


def test_the_log_says_what_the_solve_did(model, tmp_path, capsys):
    result = qproxip.solve(model, log_file=tmp_path / "log", threads=2)
    log = (tmp_path / "log").read_text()
    assert capsys.readouterr().out == ""
    assert log.startswith(f"QProxIP {qproxip.__version__}, policy default, 2 threads")
    sizes = re.findall(r"^(?:problem|reduced) +([\d,]+) variables", log, re.MULTILINE)
    before, after = (int(size.replace(",", "")) for size in sizes)
    assert after < before == model.q.size
    entries = np.abs(np.append(model.A.data, model.G.data))
    assert re.search(rf"matrix +{re.escape(f'{entries.min():.0e} to {entries.max():.0e}')}", log)
    for label in ("factor", "status", "  reducing", "  factoring", "  checking"):
        assert f"\n{label} " in log

    steps = np.array([cells[:3] for cells in steps_of(log)[1:]], float)
    assert steps[:, 0].tolist() == list(range(1, result.iterations + 1))
    assert (np.diff(steps[:, 1]) >= 0).all()
    assert steps[-1, 2] == pytest.approx(result.objective, rel=1e-6)
    interior_part, *_ = log.split("active set:")
    lengths = np.array(steps_of(interior_part)[1:], float)[:, -2:]
    assert ((lengths > 0) & (lengths <= 1)).all()


def test_verbose_prints_what_the_file_gets_and_a_second_solve_adds_to_it(tmp_path, capsys):
    solver = qproxip.Solver(**SMALL, verbose=True, log_file=tmp_path / "log")
    solver.solve()
    solver.solve()
    log = (tmp_path / "log").read_text()
    assert capsys.readouterr().out == log
    assert log.count("QProxIP") == 2


def test_the_log_shows_the_objective_in_the_callers_sense(tmp_path):
    problem = qproxip.Problem(None, [1, 2], G=[[1, 1]], h=[1], lb=0, maximize=True, constant=10)
    qproxip.solve(problem, log_file=tmp_path / "log")
    assert float(steps_of((tmp_path / "log").read_text())[-1][2]) == pytest.approx(12)


def test_the_file_grows_while_the_solve_runs(tmp_path):
    path, cancellation, results = tmp_path / "log", qproxip.Cancellation(), []
    solver = qproxip.Solver(named_flows(np.random.default_rng(0), 1000), log_file=path)
    thread = threading.Thread(
        target=lambda: results.append(solver.solve(cancellation=cancellation))
    )
    thread.start()
    wait_for(lambda: path.exists() and steps_of(path.read_text()), "a step", pause=0.002)
    cancellation.request()
    thread.join()
    assert results[0].status == "time_limit"


def test_the_phases_add_up_to_the_time_of_the_solve(model):
    solver = qproxip.Solver(model, polish=True)
    started = time.perf_counter()
    times = solver.solve().times
    elapsed = time.perf_counter() - started
    assert min(times) > 0
    assert sum(times) <= elapsed
    assert pickle.loads(pickle.dumps(times)) == times


def test_a_file_that_cannot_be_opened_is_refused_and_a_full_disk_is_a_warning(tmp_path):
    with pytest.raises(qproxip.InvalidProblemError, match=r"log_file .*No such file"):
        qproxip.solve(**SMALL, log_file=tmp_path / "absent" / "log")
    result = qproxip.solve(**SMALL, log_file="/dev/full")
    assert result.status == "solved"
    assert result.warnings == ["the log_file is incomplete: No space left on device"]


def test_an_error_ends_the_log(tmp_path):
    with pytest.raises(qproxip.NonConvexError):
        qproxip.solve([[-1]], [1], log_file=tmp_path / "log")
    assert "stopped by NonConvexError" in (tmp_path / "log").read_text()


def test_the_command_takes_a_path_and_a_problems_file_does_not(tmp_path):
    qproxip_command("solve", ROOT / "examples" / "blend.mps", "--log-file", tmp_path / "log")
    assert "solved" in (tmp_path / "log").read_text()
    document = {"q": [1], "lb": [0], "settings": {"log_file": str(tmp_path / "other")}}
    (tmp_path / "p.json").write_text(json.dumps(document))
    assert "log_file" in qproxip_command("solve", tmp_path / "p.json", expect=2).stderr
    assert not (tmp_path / "other").exists()

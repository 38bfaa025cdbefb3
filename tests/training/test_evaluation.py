import csv
import os
import re
import time
from dataclasses import replace

import highspy
import numpy as np
import pytest

import qproxip
from qproxip.policy import built_in
from qproxip_services import tracking
from qproxip_training.evaluation import contenders
from qproxip_training.evaluation.contenders import Answer, Contender
from qproxip_training.evaluation.measurement import Row, as_minimization, isolated, judged, measure
from qproxip_training.evaluation.sequence import measure_sequence, with_cold_starts
from qproxip_training.evaluation.summary import Table
from qproxip_training.problems import Instance, Purpose, generate
from qproxip_training.problems.energy import ENERGY
from tests.problems import random_problem
from tests.processes import qproxip_command


def test_evaluate_checks_reports_and_logs(tmp_path):
    hostile = "=cmd<script>.json"
    for seed, name in enumerate((hostile, "b.mps")):
        qproxip.write(random_problem(seed + 20, definite=True)[0], tmp_path / name)
    solvers = ["default", "1", *(name for name in contenders.PEERS if "highs" not in name)]
    done = qproxip_command(
        "evaluate",
        "--problems",
        tmp_path,
        "--solvers",
        ",".join(solvers),
        "--rounds",
        2,
        "--output",
        tmp_path / "out",
    )
    with (tmp_path / "out" / "results.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [(row["problem"], row["solver"]) for row in rows] == [
        (name, solver) for name in (f"'{hostile}", "b.mps") for solver in solvers
    ]
    assert all(row["status"] == "solved" and float(row["excess"]) < 100 for row in rows)
    page = (tmp_path / "out" / "report.html").read_text()
    assert "cmd&lt;script&gt;" in page
    assert "<script>" not in page
    run = done.stdout.split()[-1]
    assert tracking.client().get_run(run).data.metrics["default/solved"] == 2
    assert "report.html" in [file.path for file in tracking.client().list_artifacts(run)]


def test_a_crash_a_hang_or_an_error_costs_one_row():
    assert isolated(lambda: os._exit(3), 30) == "crashed"
    assert isolated(lambda: time.sleep(60), 0.2) == "timeout"
    assert isolated(lambda: 1 / 0, 30).startswith("raised ZeroDivisionError")


def test_rounds_take_turns_and_keep_the_best_time_but_never_retry_a_failure(tmp_path):
    problem, solution = random_problem(2)
    turns = tmp_path / "turns"
    turns.write_text("")

    class Scripted(Contender):
        """Its first turn is slow. The one named w is wrong then, and would be right later."""

        def load(self):
            pass

        def prepare(self, instance):
            is_first = self.name not in turns.read_text()
            turns.write_text(turns.read_text() + self.name)
            error = 0.01 if is_first and self.name == "w" else 0
            answer = Answer("solved", 1, solution._replace(x=solution.x + error))

            def run():
                time.sleep(1 if is_first else 0)
                return lambda: answer

            return run

    a, w, b = measure(Instance("p", problem), [Scripted(name) for name in "awb"], 60, rounds=3)
    assert turns.read_text() == "awb" + "ab" + "ab"
    assert [row.solved for row in (a, w, b)] == [True, False, True]
    assert max(a.seconds, b.seconds) < 1 <= w.seconds


def test_a_wrong_answer_is_caught():
    problem, solution = random_problem(2)
    instance, ours = as_minimization(Instance("p", problem)), Contender("ours")
    right = judged(instance, ours, Answer("solved", 1, solution), 1)
    wrong = judged(instance, ours, Answer("solved", 1, solution._replace(x=solution.x + 0.01)), 1)
    bluff = judged(instance, ours, Answer("primal_infeasible", 1, solution, None, solution), 1)
    assert [(r.solved, r.false_claim) for r in (right, wrong, bluff)] == [
        (True, False),
        (False, True),
        (False, True),
    ]


def test_ratios_are_geometric_means_where_both_solve():
    base = Row("", "", "solved", solved=True, seconds=1.0)
    rows = [replace(base, problem=name, solver="b") for name in "pqr"]
    ours = {"p": {"seconds": 0.25}, "q": {"seconds": 1.0}, "r": {"seconds": 9.0, "solved": False}}
    rows += [replace(base, problem=name, solver="a", **values) for name, values in ours.items()]
    assert Table(rows).ratio("a", "b", "seconds") == pytest.approx((0.5, 0.25, 1.0))


@pytest.mark.parametrize("name", ["highs", "highs:ipx", "highs:hipo", "highs:vertex"])
def test_highs_is_a_peer_on_lps(name):
    # Whatever ran before, this process now has HiGHS's scheduler, with another number of threads.
    highspy.Highs.resetGlobalScheduler(True)
    earlier = highspy.Highs()
    earlier.setOptionValue("threads", 2)
    earlier.addVar(0, 1)
    earlier.run()
    model = ENERGY["unit_commitment"](np.random.default_rng(0), 6, 3)
    quadratic = random_problem(20, definite=True)[0]
    solved, refused = (
        measure(Instance("", p, 1e-6, 1e-6), [contenders.peer(name)], 60)[0]
        for p in (model, quadratic)
    )
    assert solved.solved
    assert "LPs only" in refused.status


def test_a_sequence_is_solved_cold_warm_and_by_piqp():
    instances = [generate("closed_loop", Purpose.test, number) for number in range(4)]
    chosen = with_cold_starts([Contender("default", built_in("default")), contenders.peer("piqp")])
    table = Table(measure_sequence(instances, chosen, 60))
    assert table.solvers == ["default (cold)", "default", "piqp"]
    assert all(table.column(solver, "solved").sum() == 3 for solver in table.solvers)


def test_starts_and_daqp_are_compared_on_a_familys_later_problems(tmp_path):
    options = ["--suite", "closed_loop", "--count", 20, "--sequence", "--output", tmp_path]
    solvers = "learned,default:dense,piqp:multistage,daqp"
    said = qproxip_command("evaluate", *options, "--solvers", solvers).stdout
    assert "6 problems; ratios over daqp" in said
    assert re.search(r"(?m)^solved( +6){6}$", said)


def test_a_sequence_refuses_a_number_of_rounds():
    options = "--suite", "closed_loop", "--sequence", "--rounds", 2
    assert "leave out --rounds" in qproxip_command("evaluate", *options, expect=2).stderr


def test_piqp_is_given_the_right_matrices_where_zeros_move():
    rows = [[1, 0, 1], [0, 1, 1], [1, 1, 0], [1, 1, 1]]
    problems = [qproxip.Problem(np.eye(3), [0, 0, 0], A=[row], b=[1]) for row in rows]
    measured = measure_sequence([Instance("", p) for p in problems], [contenders.peer("piqp")], 20)
    assert [row.solved for row in measured] == [True] * 3

"""`make demo`: learns four weeks of a grid's hourly dispatch, and then serves the fifth."""

import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import qproxip
from qproxip_training.problems.repeating import dispatch

QPROXIP = Path(sys.executable).with_name("qproxip")
WEEK = 7 * 24


def command(environment, *arguments):
    """The last line that it prints. Progress bars and Ray's log are shown only if it fails."""
    done = subprocess.run([QPROXIP, *arguments], env=environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stdout + done.stderr)
    print("  ", said := done.stdout.splitlines()[-1], flush=True)
    return said


def compare(url, problems):
    client, totals = qproxip.Client(url), np.zeros((2, 2))
    solvers = [client.solver(problems[0], policy=policy) for policy in ("default", None)]
    print(f"\n{'':8}{'default':>24}{'learned':>24}")
    for hour, problem in enumerate(problems):
        cells = []
        for solver, total in zip(solvers, totals, strict=True):
            solver.update(b=problem.b, ub=problem.ub)
            started = time.perf_counter()
            result = solver.solve()
            milliseconds = 1e3 * (time.perf_counter() - started)
            assert result.status == "solved", result.status
            total += result.factorizations, milliseconds
            cells.append(f"{result.factorizations:9} steps {milliseconds:5.1f} ms")
        if hour % 24 == 12:
            print(f"day {hour // 24 + 1:<4}", *cells, sep="")
    means = (f"{steps:9.1f} steps {ms:5.1f} ms" for steps, ms in totals / len(problems))
    print("mean    ", *means, sep="")
    print("\nEach day's line is its noon. A step is a factorisation, and times include HTTP.")


def main():
    problems = dispatch(np.random.default_rng(2024), 2000, 5 * WEEK)
    with tempfile.TemporaryDirectory() as home:
        # A registry of its own, so that the demo leaves nothing behind.
        kept = {k: v for k, v in os.environ.items() if not k.startswith(("QPROXIP_", "MLFLOW_"))}
        environment, past = kept | {"QPROXIP_HOME": home}, Path(home) / "past"
        print(f"1. Writing four weeks of hourly dispatch, of {problems[0].q.size} variables each")
        past.mkdir()
        for hour, problem in enumerate(problems[:-WEEK]):
            qproxip.write(problem, past / f"hour{hour}.json")
        print("2. Fitting a start to them, and steering it with half a minute of PPO", flush=True)
        said = command(environment, "train", "--problems", past, "--minutes", "0.5")
        print("3. Promoting it, if it is better on problems that it never saw", flush=True)
        version = re.search(r"version (\d+)", said)[1]
        command(environment, "policy", "promote", version, "--problems", past)
        print("4. Serving it, and posting the fifth week", flush=True)
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
        with subprocess.Popen(
            [QPROXIP, "serve", "--port", "0"], env=environment, **pipes
        ) as server:
            try:
                compare(server.stdout.readline().split()[-1], problems[-WEEK:])
            finally:
                server.terminate()


if __name__ == "__main__":
    main()

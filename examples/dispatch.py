"""Learns four weeks of a grid's hourly dispatch, and then serves the fifth."""

import time

import numpy as np
from own_registry import OwnRegistry

import qproxip
from qproxip_training.problems.repeating import dispatch

WEEK = 7 * 24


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
    print("\nEach day's line is its noon, and a step is a factorisation.")
    print("At this size HTTP and JSON take most of the time, so fewer steps save little of it.")


def main():
    problems = dispatch(np.random.default_rng(2024), 2000, 5 * WEEK)
    with OwnRegistry() as registry:
        print(f"1. Writing four weeks of hourly dispatch, of {problems[0].q.size} variables each")
        past = registry.write(problems[:-WEEK])
        print("2. Fitting a start to them, and steering it with PPO", flush=True)
        version = registry.train("--problems", past, "--minutes", "1.5")
        print("3. Promoting it, if it is better on problems that it never saw", flush=True)
        registry.run("policy", "promote", version, "--problems", past)
        print("4. Serving it, and posting the fifth week", flush=True)
        compare(registry.serve(), problems[-WEEK:])


if __name__ == "__main__":
    main()

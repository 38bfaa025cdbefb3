"""`make demo`: trains on weeks of a generated planning model, and then serves its whole year."""

import argparse
import time

import numpy as np
from own_registry import OwnRegistry
from scipy.optimize import linprog

import qproxip
from qproxip_training.problems.frameworks import named_flows

WEEK, YEAR = 168, 8760
WEEKS = 12
BUSES = 2
MINUTES = 1.75
ROUNDS = 3
HIGHS_SECONDS = 15
ALIAS = "planning"
POLICIES = {"mehrotra, the hand rule": "mehrotra", "default": "default", "the new version": ALIAS}
HIGHS_METHODS = {"HiGHS, interior point": "highs-ipm", "HiGHS, simplex": "highs-ds"}
ROW = "{:26}{:>9}{:>11}{:>7}{:>7}{:>12}"


def part_of_the_year(seed, first_hour, hours):
    return named_flows(np.random.default_rng(seed), hours, BUSES, first_hour).checked()


def ask(client, problem, policy):
    """The server's answer, and the seconds from sending to receiving."""
    began = time.perf_counter()
    result = client.solve(problem, policy=policy, threads=1)
    assert result.status == "solved", result.status
    return result, time.perf_counter() - began


def time_policies(client, problem):
    # They take turns, so that a server that is still warming up slows none of them alone.
    tries = {label: [] for label in POLICIES}
    for _ in range(ROUNDS):
        for label, policy in POLICIES.items():
            tries[label].append(ask(client, problem, policy))
    first_results = {label: answers[0][0] for label, answers in tries.items()}
    hand_rules_work = next(iter(first_results.values())).work
    for label, result in first_results.items():
        solving = min(sum(answer.times) for answer, _ in tries[label])
        waiting = min(seconds for _, seconds in tries[label])
        seconds = f"{solving:.2f}", f"{waiting:.2f}"
        counts = result.factorizations, f"{result.work / hand_rules_work:.2f}"
        print(ROW.format(label, *seconds, *counts, round(result.objective)), flush=True)


def time_highs(p):
    parts = p.q, p.G, p.h, p.A, p.b, np.column_stack([p.lb, p.ub])
    for label, method in HIGHS_METHODS.items():
        began = time.perf_counter()
        answer = linprog(*parts, method, options={"time_limit": HIGHS_SECONDS})
        seconds = time.perf_counter() - began
        cost = round(answer.fun) if answer.success else "unfinished"
        print(ROW.format(label, f"{seconds:.2f}", "", "", "", cost), flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="chooses the power system")
    seed = parser.parse_args().seed
    weeks = [part_of_the_year(seed, hour, WEEK) for hour in range(0, YEAR, YEAR // WEEKS)]
    year = part_of_the_year(seed, 0, YEAR)
    with OwnRegistry() as registry:
        print(f"1. Writing {len(weeks)} weeks of a planning model, one from each month")
        folder = registry.write(weeks)
        print(f"2. Training on them for {60 * MINUTES:.0f} seconds", flush=True)
        # The weeks share a shape, but a start that is fitted to it is of no use on the year.
        version = registry.train("--problems", folder, "--no-fit-start", "--minutes", str(MINUTES))
        # The table below is the judge, so the demo goes on whatever the gate would say.
        print(f"3. Naming that version `{ALIAS}`", flush=True)
        registry.run("policy", "promote", version, "--alias", ALIAS, "--force")
        entries = year.G.nnz + year.A.nnz
        print(f"4. Serving it, and sending the whole year, of {entries:,} non-zeros", flush=True)
        client = qproxip.Client(registry.serve())
        print()
        print(ROW.format("solver", "seconds", "with HTTP", "steps", "work", "cost"))
        time_policies(client, year)
    time_highs(year)
    print(f"\nOur times are the best of {ROUNDS} on one thread, and include set-up.")
    print("Work is the solver's count of its operations, over the hand rule's.")
    print(f"HiGHS is SciPy's copy. It ends at a vertex, and gets {HIGHS_SECONDS} seconds.")


if __name__ == "__main__":
    main()

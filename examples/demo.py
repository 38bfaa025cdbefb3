"""`make demo`: trains on small planning models, and then serves a large one that it never saw."""

import argparse
import time

import numpy as np
from own_registry import OwnRegistry
from scipy.optimize import linprog

import qproxip
from qproxip_training.problems.energy import capacity_expansion

SMALL_HOURS = range(40, 64, 2)
LARGE_HOURS = 600
BUSES = 5
MINUTES = 1.75
ROUNDS = 3
HIGHS_SECONDS = 20
ALIAS = "planning"


def timed(solve, *arguments, **options):
    began = time.perf_counter()
    answer = solve(*arguments, **options)
    return answer, time.perf_counter() - began


def compare(url, p):
    client = qproxip.Client(url)
    print(f"\n{'solver':28}{'seconds':>8}{'steps':>7}{'cost':>14}")
    policies = {
        "mehrotra, the hand rule": "mehrotra",
        "default": "default",
        "the new version": ALIAS,
    }
    # They take turns, so that a server that is still warming up slows none of them alone.
    rounds = [
        [timed(client.solve, p, policy=name) for name in policies.values()] for _ in range(ROUNDS)
    ]
    for label, tries in zip(policies, zip(*rounds, strict=True), strict=True):
        result, seconds = min(tries, key=lambda answer_and_seconds: answer_and_seconds[1])
        assert result.status == "solved", result.status
        print(
            f"{label:28}{seconds:8.2f}{result.factorizations:7}{result.objective:14.0f}", flush=True
        )

    parts = p.q, p.G, p.h, p.A, p.b, np.column_stack([p.lb, p.ub])
    for label, method in {
        "HiGHS, interior point": "highs-ipm",
        "HiGHS, simplex": "highs-ds",
    }.items():
        answer, seconds = timed(linprog, *parts, method, options={"time_limit": HIGHS_SECONDS})
        cost = f"{answer.fun:14.0f}" if answer.success else f"{'unfinished':>14}"
        print(f"{label:28}{seconds:8.2f}{'':7}{cost}", flush=True)
    print(f"\nOur times are the best of {ROUNDS}, and include HTTP.")
    print("HiGHS is SciPy's copy, and ends at a vertex.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="chooses the power systems")
    rng = np.random.default_rng(parser.parse_args().seed)
    small = [capacity_expansion(rng, hours, BUSES) for hours in SMALL_HOURS]
    large = capacity_expansion(rng, LARGE_HOURS, BUSES).checked()
    with OwnRegistry() as registry:
        print(f"1. Writing {len(small)} planning models, of about two days each")
        folder = registry.write(small)
        print(f"2. Training on them for {60 * MINUTES:.0f} seconds", flush=True)
        version = registry.train("--problems", folder, "--minutes", str(MINUTES))
        # The table below is the judge, so the demo goes on whatever the gate would say.
        print(f"3. Naming that version `{ALIAS}`", flush=True)
        registry.run("policy", "promote", version, "--alias", ALIAS, "--force")
        print(f"4. Serving it, and posting a model of {LARGE_HOURS // 24} days", flush=True)
        compare(registry.serve(), large)


if __name__ == "__main__":
    main()

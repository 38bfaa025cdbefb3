"""`make demo`: trains on small planning models, and then serves a large one that it never saw."""

import argparse
import http.client
import json
import time
from urllib.parse import urlsplit

import numpy as np
from own_registry import OwnRegistry
from scipy.optimize import linprog

import qproxip
from qproxip_training.problems.energy import capacity_expansion

SMALL_HOURS = range(96, 168, 6)
LARGE_HOURS = 1440
BUSES = 5
MINUTES = 1.75
ROUNDS = 3
HIGHS_SECONDS = 20
ALIAS = "planning"
POLICIES = {"mehrotra, the hand rule": "mehrotra", "default": "default", "the new version": ALIAS}
HIGHS_METHODS = {"HiGHS, interior point": "highs-ipm", "HiGHS, simplex": "highs-ds"}
ROW = "{:26}{:>9}{:>11}{:>7}{:>12}"


def post(url, file, policy):
    """The server's answer, and the seconds from sending to receiving."""
    connection = http.client.HTTPConnection(urlsplit(url).netloc)
    began = time.perf_counter()
    connection.request("POST", f"/solve?policy={policy}", file.read_bytes())
    reply = connection.getresponse().read()
    seconds = time.perf_counter() - began
    connection.close()
    answer = json.loads(reply)
    assert answer.get("status") == "solved", reply[:300]
    return answer, seconds


def time_policies(url, file):
    # They take turns, so that a server that is still warming up slows none of them alone.
    tries = {label: [] for label in POLICIES}
    for _ in range(ROUNDS):
        for label, policy in POLICIES.items():
            tries[label].append(post(url, file, policy))
    for label, posts in tries.items():
        solving = min(answer["solve_seconds"] for answer, _ in posts)
        waiting = min(seconds for _, seconds in posts)
        answer = posts[0][0]
        steps, cost = answer["factorizations"], round(answer["objective"])
        print(ROW.format(label, f"{solving:.2f}", f"{waiting:.2f}", steps, cost), flush=True)


def time_highs(p):
    parts = p.q, p.G, p.h, p.A, p.b, np.column_stack([p.lb, p.ub])
    for label, method in HIGHS_METHODS.items():
        began = time.perf_counter()
        answer = linprog(*parts, method, options={"time_limit": HIGHS_SECONDS})
        seconds = time.perf_counter() - began
        cost = round(answer.fun) if answer.success else "unfinished"
        print(ROW.format(label, f"{seconds:.2f}", "", "", cost), flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="chooses the power systems")
    rng = np.random.default_rng(parser.parse_args().seed)
    small = [capacity_expansion(rng, hours, BUSES) for hours in SMALL_HOURS]
    large = capacity_expansion(rng, LARGE_HOURS, BUSES).checked()
    with OwnRegistry() as registry:
        print(f"1. Writing {len(small)} planning models, of four to seven days each")
        folder = registry.write(small)
        print(f"2. Training on them for {60 * MINUTES:.0f} seconds", flush=True)
        version = registry.train("--problems", folder, "--minutes", str(MINUTES))
        # The table below is the judge, so the demo goes on whatever the gate would say.
        print(f"3. Naming that version `{ALIAS}`", flush=True)
        registry.run("policy", "promote", version, "--alias", ALIAS, "--force")
        print(f"4. Serving it, and posting a model of {LARGE_HOURS // 24} days", flush=True)
        file = registry.home / "large.json"
        qproxip.write(large, file)
        url = registry.serve()
        print()
        print(ROW.format("solver", "seconds", "with HTTP", "steps", "cost"))
        time_policies(url, file)
    time_highs(large)
    print(f"\nOur times are the best of {ROUNDS}, and include set-up.")
    print(f"HiGHS is SciPy's copy. It ends at a vertex, and gets {HIGHS_SECONDS} seconds.")


if __name__ == "__main__":
    main()

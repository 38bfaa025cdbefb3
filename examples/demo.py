"""`make demo`: trains briefly, registers and serves the policy, and posts a portfolio to it."""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import qproxip

QPROXIP = Path(sys.executable).with_name("qproxip")
PROBLEM = Path(__file__).with_name("portfolio.json")


def train(environment):
    command = [QPROXIP, "train", "--steps", "16000", "--batch", "2048", "--validation", "60"]
    said = subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True, check=True)
    print(said.stdout, end="")
    return int(re.search(r"rl-qproxip version (\d+)", said.stdout)[1])


def main():
    started = time.monotonic()
    with tempfile.TemporaryDirectory() as home:
        # A registry of its own, so that the demo leaves nothing behind.
        kept = {k: v for k, v in os.environ.items() if not k.startswith(("QPROXIP_", "MLFLOW_"))}
        environment = kept | {"QPROXIP_HOME": home}
        print("1. Training a policy with PPO", flush=True)
        version = train(environment)
        print("2. Starting the server", flush=True)
        command = [QPROXIP, "serve", "--port", "0"]
        with subprocess.Popen(
            command, env=environment, stdout=subprocess.PIPE, text=True
        ) as server:
            try:
                url = server.stdout.readline().removeprefix("serving on ").strip()
                print(f"3. Posting {PROBLEM.name} to {url}/solve", flush=True)
                problem = qproxip.read(PROBLEM)
                result = qproxip.Client(url).solve(problem, policy=version)
            finally:
                server.terminate()
    print(f"{result.status} by {result.policy} in {result.iterations} Newton steps")
    weights = dict(zip(problem.variable_names, result.x.round(4).tolist(), strict=True))
    print(json.dumps(weights, indent=2))
    print(f"done in {time.monotonic() - started:.0f} s")
    return result.status != "solved"


if __name__ == "__main__":
    sys.exit(main())

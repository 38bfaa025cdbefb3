"""One PPO run on a family's recorded problems. The learner starts this module, and stops it."""

import json
import os
import sys

from qproxip_services import processes


def train(family: str, version: int, minutes: float, address: str | None, descriptor: int) -> None:
    from qproxip import InvalidProblemError, solve
    from qproxip_services import gate, registry, tuning
    from qproxip_training.problems import Instance
    from qproxip_training.runs.plan import Plan
    from qproxip_training.runs.training import Training

    with os.fdopen(descriptor, "rb") as file:
        recorded = list(tuning.read_problems(file))
    settings = gate.settings_of(recorded, {})
    tolerances = {name: value for name, value in settings.items() if name.startswith("eps_")}
    instances = []
    for number, each in enumerate(recorded):
        try:
            solve(problem := each.sample.problem(), max_iter=0)
        except InvalidProblemError:  # it was solved with `convexify`
            continue
        instances.append(Instance(str(number), problem))
    values: dict[str, object] = {"name": family, "minutes": minutes, **tolerances}
    training = Training(Plan.for_learner(values, registry.load(version), instances, family))
    print(f"registered version {training.run(address, None, {}).version}", flush=True)


if __name__ == "__main__":
    with processes.tethered():
        train(**json.loads(sys.argv[1]))

"""A study's scenarios, and what their answers must be."""

from dataclasses import replace

import numpy as np

import qproxip
from qproxip_training.problems.energy import capacity_expansion


def scenarios(count, hours):
    """Their costs differ by up to a tenth."""
    rng = np.random.default_rng(0)
    model = capacity_expansion(rng, hours).checked()
    return [replace(model, q=model.q * rng.uniform(0.9, 1.1, model.q.size)) for _ in range(count)]


def submit_all(client, problems):
    remote = client.solver(problems[0], policy="mehrotra")
    jobs = []
    for number, problem in enumerate(problems):
        remote.update(q=problem.q)
        jobs.append(remote.submit(f"scenario {number}"))
    return jobs


def assert_right(problems, results):
    for problem, result in zip(problems, results, strict=True):
        local = qproxip.solve(problem, policy="mehrotra")
        assert (result.status, result.x.tobytes()) == ("solved", local.x.tobytes())

"""Replicas and a learner on real stores, which the test steps by hand."""

import json

import numpy as np

from qproxip import Cancellation, Problem
from qproxip.formats.request import problem_to_json
from qproxip_services.limits import Limits
from qproxip_serving.api.intake import Upload
from qproxip_serving.solving.service import Service
from qproxip_training.learner.tuning import Tuning
from qproxip_training.learner.watching import Learner

_MODEL = np.random.default_rng(0)
_A, _COST = _MODEL.random((4, 12)), _MODEL.random(12)


def day(rng):
    """Of a small family that a start helps: its days all have the same active set."""
    return Problem(None, _COST, A=_A, b=_A @ rng.uniform(1.48, 1.52, 12), lb=0)


def replica(**limits):
    service = Service(Limits(**{"learn_after": 10} | limits), learn=True)
    service.policies.refresh()
    return service


def learner_of(service):
    limits = service.limits
    return Learner(service.traffic, limits.learn_after, Tuning(0, None), {}, limits.keep_versions)


def send(route, body, **query):
    """`route` is a method of a replica."""
    if isinstance(body, Problem):
        body = problem_to_json(body)
    data = body if isinstance(body, bytes) else json.dumps(body).encode()
    return json.loads(route(Upload(data, query), Cancellation()))


def learn_from(service, bodies, **query):
    """Posts them, lets the learner visit, and returns their family as it is listed."""
    (key,) = {send(service.solve, body, **query)["family"] for body in bodies}
    service.recorder.write()
    learner_of(service).visit_all()
    return listed(service, key)


def listed(service, key):
    service.policies.refresh()
    return next(f for f in service.families.listing(with_plots=True) if f.family == key)

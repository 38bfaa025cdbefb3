"""Whatever operators, clients and the learner do, and in any order, the server keeps its word."""

import itertools
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule, run_state_machine_as_test

from qproxip.formats.request import problem_to_json
from qproxip.learning.samples import family_key
from qproxip_services import registry
from qproxip_services.stores import records
from qproxip_services.stores.traffic import Traffic
from qproxip_serving.api.refusals import Refusal
from tests.serving.in_process import day, learner_of, replica, send

EXAMPLES = itertools.count()
EITHER = st.integers(0, 1)
KEPT_VERSIONS = 1


class Deployment(RuleBasedStateMachine):
    """Two replicas and two families. A problem is known by the first entry of its b."""

    crowned = 0

    def __init__(self):
        super().__init__()
        example = next(EXAMPLES)
        self.rng = np.random.default_rng(example)
        self.names = [f"north {example}", f"south {example}"]
        self.keys = [family_key((12, 4, 0), name) for name in self.names]
        self.posted, self.forbidden, self.pins = [set(), set()], set(), {}
        self.replicas = [replica(keep_versions=KEPT_VERSIONS) for _ in range(2)]
        self.learner, self.traffic = learner_of(self.replicas[0]), self.replicas[0].traffic
        self.post(0, 0, written=True)

    @rule(family=EITHER, at=EITHER, written=st.booleans())
    def post(self, family, at, written):
        for problem in (day(self.rng) for _ in range(14)):
            send(self.replicas[at].solve, problem, family=self.names[family])
            self.posted[family].add(problem.b[0])
        if written:
            self.write(at)

    @rule(family=EITHER, at=EITHER, way=st.sampled_from(["body", "query", "batch", "stored"]))
    def opt_out(self, family, at, way):
        service, problems = self.replicas[at], [day(self.rng) for _ in range(4)]
        bodies = [problem_to_json(p) | {"family": self.names[family]} for p in problems]
        self.forbidden |= {problem.b[0] for problem in problems}
        if way == "batch":
            answers = send(service.solve_batch, {"problems": bodies}, learn="false")["results"]
        elif way == "stored":
            stored = send(service.store, bodies[0] | {"learn": False})["id"]
            answers = [send(service.solve, {"problem": stored, "b": b["b"]}) for b in bodies]
        elif way == "query":
            answers = [send(service.solve, body, learn="false") for body in bodies]
        else:
            answers = [send(service.solve, body | {"learn": False}) for body in bodies]
        assert {answer["status"] for answer in answers} == {"solved"}
        self.write(at)

    @rule(at=EITHER)
    def write(self, at):
        self.replicas[at].recorder.write()

    @rule(family=EITHER, at=EITHER)
    def delete(self, family, at):
        with suppress(Refusal):
            self.replicas[at].families.delete(self.keys[family])
        self.forbidden |= self.posted[family]
        self.write(1 - at)
        assert not [name for name in self.traffic.tables.names() if self.keys[family] in name]

    @rule()
    def expire(self):
        self.forbidden |= self.recorded()
        Traffic(self.traffic.tables, replace(self.traffic.bounds, seconds=1e-6)).sweep()
        assert set(self.traffic.tables.names()) <= {"problem-texts", "deleted"}

    @rule(family=EITHER, how=st.sampled_from(["none", "version", "rollback", "unpin"]))
    def steer(self, family, how):
        key, families = self.keys[family], self.replicas[0].families
        with suppress(Refusal, registry.UnknownPolicyError):
            if how == "unpin":
                families.unpin(key)
                self.pins.pop(key, None)
            elif how == "rollback":
                families.roll_back(key)
                self.pins[key] = registry.champion_of(key)
            else:
                own = [version.number for version in registry.versions(key)]
                number = own[0] if own and how == "version" else None
                families.pin(key, str(number or "none"))
                self.pins[key] = number

    @rule(at=EITHER)
    def restart(self, at):
        self.replicas[at] = replica(keep_versions=KEPT_VERSIONS)
        self.learner = learner_of(self.replicas[at])

    @rule()
    def visit(self):
        self.learner.visit_all()
        standing = registry.standing()
        assert {key: standing.champion_of(key) for key in self.pins} == self.pins
        for key in self.keys:
            assert len(registry.versions(key)) <= KEPT_VERSIONS + 1
            Deployment.crowned += bool(standing.champion_of(key))

    def recorded(self):
        """Whatever any table holds, listed or not."""
        tables, samples = self.traffic.tables, []
        for name in tables.names():
            kind, _, family = name.partition(":")
            if kind == "samples":
                samples += self.traffic.problems(family, tables.keys(name))
            if kind == "bases":
                samples += [records.decode("", v, 0) for v in tables.get(name, tables.keys(name))]
        return {recorded.sample.data[5][0] for recorded in samples}

    @invariant()
    def nothing_forbidden_is_left(self):
        assert not self.recorded() & self.forbidden

    @invariant()
    def all_is_listed_and_will_expire(self):
        tables, listed = self.traffic.tables, self.traffic.families()
        assert {name.partition(":")[2] for name in tables.names()} <= {"", *listed}
        if redis := getattr(tables, "redis", None):
            assert all(redis.ttl(key) > 0 for key in redis.scan_iter())

    def teardown(self):
        self.expire()


@pytest.mark.parametrize("store", ["sqlite", "redis"])
def test_posts_opt_outs_deletes_pins_restarts_and_visits(store, request, monkeypatch):
    if store == "redis":
        monkeypatch.setenv("QPROXIP_REDIS_URL", request.getfixturevalue("redis_server").url)
    Deployment.crowned = 0
    examples = settings().max_examples // 10
    run_state_machine_as_test(
        Deployment, settings=settings(max_examples=examples, stateful_step_count=20)
    )
    assert Deployment.crowned

import json
import shutil
import time
from dataclasses import replace
from urllib.parse import urlsplit

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import qproxip
from qproxip.cvxpy import canonical
from qproxip.formats.request import problem_to_json
from qproxip.learning.samples import snapshot
from qproxip_services import pruning, registry, tracking
from qproxip_services.config import home
from qproxip_services.stores import records
from qproxip_services.stores.records import Recorded
from qproxip_services.stores.tables import open_tables
from qproxip_services.stores.traffic import Bounds, Point, Traffic
from qproxip_training.problems.repeating import dispatch
from tests.processes import qproxip_command, serving, wait_for
from tests.serving.in_process import day, learn_from, learner_of, listed, replica, send
from tests.serving.requests import families


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def days(rng, count=30):
    return [day(rng) for _ in range(count)]


def with_moving_zeros(rng, count, size=120):
    """A last row weighs a few plants, which differ each time."""
    for problem in dispatch(np.random.default_rng(3), size, count):
        row = rng.random(problem.q.size) * (rng.random(problem.q.size) < 0.1)
        problem = problem.checked()
        yield replace(problem, G=sp.vstack([problem.G, row]), h=[*problem.h, 1e3]).checked()


def as_lists(p, _):
    parts = {name: getattr(p, name).toarray().tolist() for name in "PGA"}
    vectors = {name: getattr(p, name).tolist() for name in ("q", "h", "b", "lb", "ub")}
    return json.dumps(parts | vectors)


def as_mps(problem, folder):
    qproxip.write(problem, folder / "day.mps")
    return (folder / "day.mps").read_bytes()


def through_cvxpy(p, _):
    x = cp.Variable(p.q.size, bounds=[p.lb, p.ub])
    cost = cp.quad_form(x, p.P, assume_PSD=True) / 2 + p.q @ x
    posed = canonical(cp.Problem(cp.Minimize(cost), [p.G @ x <= p.h, p.A @ x == p.b]))
    return json.dumps(problem_to_json(posed))


def test_a_model_whose_zeros_move_gets_a_version_however_it_is_posted(rng, tmp_path, monkeypatch):
    monkeypatch.setenv("QPROXIP_HOME", str(tmp_path))
    with serving("--learn", "--learn-after", 60, "--tune-minutes", 0) as server:
        keys = []
        # Each form has a model of its own size, and no request names its family.
        for form, size in ((as_lists, 100), (as_mps, 120), (through_cvxpy, 140)):
            problems = list(with_moving_zeros(rng, 62, size))
            assert len({snapshot(problem).pattern_family for problem in problems}) == 62
            answers = [server.post("/solve", content=form(p, tmp_path)).json() for p in problems]
            keys += {answer["family"] for answer in answers}
        assert len(set(keys)) == len(keys) == 3

        def versions():
            return [families(server).get(key, {}).get("version") for key in keys]

        wait_for(lambda: all(versions()), "a version for each", pause=1)
        assert sorted(versions()) == [2, 3, 4]
        assert {(f["state"], f["problems"]) for f in families(server).values()} == {("serving", 60)}


def test_problems_that_pack_to_2_mb_get_a_version_within_the_default_limits(rng):
    G, service = rng.normal(size=(4500, 60)), replica(learn_after=100)
    model = qproxip.Problem(np.eye(60), 9 * rng.normal(size=60), G, np.ones(4500))
    assert len(records.encode_whole(Recorded(snapshot(model), {}, 0))) > 2e6
    stored = send(service.store, model)["id"]
    costs = model.q + 0.02 * rng.normal(size=(102, 60))
    family = learn_from(service, ({"problem": stored, "q": q.tolist()} for q in costs))
    assert (family.state, family.problems) == ("serving", 100)
    assert family.bytes < 3e6


def test_changes_are_stored_exactly(rng):
    base, *others = map(snapshot, with_moving_zeros(rng, 5))
    for sample in others:
        packed = records.encode_changes(Recorded(sample, {"eps_abs": 1e-5}, 0), base)
        restored = records.decode("", packed, 0, base)
        assert (restored.sample.digest, restored.settings) == (sample.digest, {"eps_abs": 1e-5})


def test_stale_families_give_way_to_a_live_one(rng, tmp_path, monkeypatch):
    monkeypatch.setenv("QPROXIP_HOME", str(tmp_path))
    traffic = Traffic(open_tables(), Bounds(2, 99, 2**20, 1e6))
    for family, count in (("a", 30), ("b", 20), ("live", 1)):
        problems = [Recorded(snapshot(p), {}, time.time_ns()) for p in days(rng, count)]
        traffic.add(family, problems, Point(time.time_ns(), count, 1, 1))
    assert traffic.families().keys() == {"a", "live"}
    written = (tmp_path / "tables-v1.db").read_bytes()
    traffic.problems("a", traffic.keys("a"))
    assert (tmp_path / "tables-v1.db").read_bytes() == written


def test_a_convexified_request_blocks_no_fit(rng):
    odd = replace(day(rng), P=-1e-3 * np.eye(12), ub=9)
    service = replica()
    for _ in range(3):
        assert send(service.solve, odd, family="bent", convexify="true")["status"] == "solved"
    family = learn_from(service, days(rng), family="bent")
    assert (family.state, family.name) == ("serving", "bent")


def test_a_lost_file_stops_no_family(rng):
    service = replica()
    first = learn_from(service, days(rng), family="lost")
    source = tracking.client().get_model_version(registry.MODEL, first.version).source
    shutil.rmtree(urlsplit(source).path)
    for problem in days(rng):
        send(service.solve, problem, family="lost")
    assert learn_from(service, days(rng), family="next").state == "serving"
    assert listed(service, first.family).version > first.version


def test_a_family_that_gains_nothing_says_why_and_waits_longer_each_time():
    service, trivial = replica(), ({"P": [[1]], "q": [q]} for q in range(999))
    tries = []
    for _ in range(8):
        family = learn_from(service, (next(trivial) for _ in range(12)))
        tries.append(service.traffic.progress(family.family)["failures"])
    assert (family.state, "of the work" in family.detail) == ("rejected", True)
    assert tries == [1, 2, 2, 3, 3, 3, 3, 4]


def test_a_rollback_holds_and_old_versions_go_with_their_files(rng):
    service, versions = replica(keep_versions=1), []
    family = learn_from(service, days(rng), family="kept")
    by_hand = registry.register(
        registry.load(family.version), tracking.start_run("own", "test", {})
    )
    for _ in range(3):
        versions.append(registry.describe(family.version))
        service.families.roll_back(family.family)
        held = learn_from(service, days(rng), family="kept")
        assert (held.state, held.version) == ("pinned", None)
        service.families.unpin(family.family)
        learner_of(service).visit_all()
        family = listed(service, family.family)
        if len(versions) == 1:
            tracking.client().set_registered_model_alias(registry.MODEL, "dear", family.version)
    left = [version.number for version in registry.versions(family.family)]
    assert left == [by_hand, versions[1].number, family.version]

    def has_file(version):
        return any((home() / "artifacts" / version.run).rglob("policy.json"))

    assert list(map(has_file, versions)) == [False, True, False]
    assert "alias dear" in qproxip_command("policy", "delete", left[1], expect=2).stderr
    tracking.client().delete_model_version(registry.MODEL, left[1])
    pruning.remove_files_of_deleted_versions()
    assert not has_file(versions[1])

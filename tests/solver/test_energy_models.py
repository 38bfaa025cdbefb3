"""Large planning models: their optima, and how their cost grows."""

from dataclasses import replace

import numpy as np
import pytest

import qproxip
from qproxip_training.problems.energy import ENERGY
from tests.problems import assert_solved, highs_optimum


def model(kind, hours, buses=8, seed=0):
    return ENERGY[kind](np.random.default_rng(seed), hours, buses)


@pytest.mark.parametrize("kind", ENERGY)
@pytest.mark.parametrize(("hours", "buses"), [(1, 2), (2, 3), (30, 4)])
def test_the_optimum_is_that_of_highs(kind, hours, buses):
    problem = model(kind, hours, buses, seed=hours)
    result = qproxip.solve(problem)
    assert_solved(problem, result)
    assert result.objective == pytest.approx(highs_optimum(problem), rel=1e-7)


@pytest.mark.parametrize("kind", ENERGY)
def test_a_longer_horizon_is_the_same_system(kind):
    short, long = (model(kind, hours, 4) for hours in (24, 48))
    assert long.b[: 24 * 4] == pytest.approx(short.b[: 24 * 4])
    assert set(np.round(short.A.data, 9)) == set(np.round(long.A.data, 9))


@pytest.mark.unsanitized
@pytest.mark.parametrize("kind", ENERGY)
def test_the_work_of_a_step_follows_the_horizon(kind):
    short, long = (qproxip.solve(model(kind, hours), max_iter=0) for hours in (168, 840))
    assert long.work < 7 * short.work


@pytest.mark.parametrize("kind", ENERGY)
def test_the_bits_do_not_depend_on_the_threads(kind):
    problem = model(kind, 400, 6)
    one, *others = (qproxip.solve(problem, threads=count, max_iter=4) for count in (1, 2, 2, 3))
    for other in others:
        assert (other.x.tobytes(), other.z.tobytes()) == (one.x.tobytes(), one.z.tobytes())


@pytest.mark.parametrize("policy", ["default", "mehrotra"])
def test_limits_that_always_hold_with_equality_keep_small_multipliers(policy):
    """A budget of zero leaves the plants that it covers no room, so their multipliers are free."""
    p = model("capacity_expansion", 48, 4)
    budget = np.diff(p.G.tocsr().indptr).argmax()
    p = replace(p, h=np.where(np.arange(p.h.size) == budget, 0, p.h))
    result = qproxip.solve(p, policy=policy)
    assert_solved(p, result)
    assert result.objective == pytest.approx(highs_optimum(p), rel=1e-7)
    assert result.z[budget] < 1e6


@pytest.mark.unsanitized
@pytest.mark.parametrize("policy", ["default", "mehrotra"])
@pytest.mark.parametrize(
    ("name", "optimum", "most_steps"),
    [("spine_electrolyzer", 6.0140167e6, 70), ("sienna_plate_48", 1.6912119e6, 50)],
)
def test_public_models_that_have_no_interior(data, name, optimum, most_steps, policy):
    result = qproxip.solve(qproxip.read(data / "energy" / f"{name}.mat"), policy=policy)
    assert (result.status, result.warnings) == ("solved", [])
    assert result.objective == pytest.approx(optimum, rel=1e-7)
    assert result.iterations <= most_steps

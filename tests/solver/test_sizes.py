"""Sizes at which a sum of indices, or of a row's terms, outgrows its type."""

import numpy as np
import pytest
import scipy.sparse as sp

import qproxip
from qproxip import Problem
from tests.problems import assert_proved, assert_solved

PLANTS, CAPACITY = 6, 1.5e4


def test_a_node_whose_neighbours_numbers_add_up_beyond_32_bits():
    """Such a sum corrupts memory, which only the sanitizers are sure to notice."""
    alone, side = 2_000_000, 1200
    assert alone * (side - 1) > 2**31
    across = sp.csc_matrix(np.full((side, side), 0.5 / side))
    coupled = sp.bmat([[sp.eye(side), across], [across, sp.eye(side)]])
    P = sp.block_diag([sp.eye(alone), coupled], format="csc")
    result = qproxip.solve(P, -(P @ np.ones(P.shape[0])))
    assert result.status == "solved"
    assert np.abs(result.x - 1).max() < 1e-8


def merit_order(hours, most_cost=np.inf):
    """Its cost is one row, which defines the last variable. Also gives the least cost."""
    rng = np.random.default_rng(0)
    demand, price = rng.uniform(2e4, 6e4, hours), rng.uniform(10, 90, (hours, PLANTS))
    cheapest_first = np.clip(demand[:, None] - CAPACITY * np.arange(PLANTS), 0, CAPACITY)
    least = np.sum(np.sort(price) * cheapest_first)
    balance = sp.hstack([sp.kron(sp.eye(hours), np.ones((1, PLANTS))), sp.csr_matrix((hours, 1))])
    A = sp.vstack([balance, sp.csr_matrix(np.append(price, -1))])
    lb = np.append(np.zeros(price.size), -np.inf)
    ub = np.append(np.full(price.size, CAPACITY), most_cost * least)
    q = np.append(np.zeros(price.size), 1)
    return Problem(None, q, A=A, b=np.append(demand, 0), lb=lb, ub=ub).checked(), least


@pytest.mark.unsanitized
@pytest.mark.parametrize("presolve", [True, False])
def test_a_long_row_passes_by_what_its_length_allows(presolve):
    problem, least = merit_order(20_000)
    result = qproxip.solve(problem, presolve=presolve, max_iter=60)
    assert_solved(problem, result)
    assert (result.objective, result.warnings) == (pytest.approx(least, rel=1e-8), [])


@pytest.mark.unsanitized
@pytest.mark.parametrize("presolve", [True, False])
def test_a_long_row_that_misses_by_two_millionths_does_not(presolve):
    problem, _ = merit_order(5000, most_cost=1 - 2e-6)
    assert_proved(problem, qproxip.solve(problem, presolve=presolve), "primal_infeasible")

import numpy as np
import pytest
import torch
from hypothesis import given

import qproxip
from qproxip.torch import QPLayer
from tests.problems import SEEDS

pytestmark = pytest.mark.filterwarnings("error")


def leaves(*parts):
    return [torch.tensor(part, dtype=torch.float64, requires_grad=True) for part in parts]


@pytest.mark.parametrize("seed", range(3))
def test_the_layer_passes_gradcheck_in_all_its_data(seed):
    rng = np.random.default_rng(seed)
    root, G, A = (rng.standard_normal((rows, 6)) for rows in (6, 3, 1))
    # One row, one lower bound and one upper bound are active, each with a clear multiplier.
    x, z_box = np.array([-1, 1, 0.2, 0, -0.3, 0.5]), np.array([-1.0, 2, 0, 0, 0, 0])
    P = root @ root.T + np.eye(6)
    q = -(P @ x + G[0] + 0.5 * A[0] + z_box)
    dense = P, q, G, G @ x + [0, 1, 1], A, A @ x, -np.ones(6), np.ones(6)
    parts = [torch.tensor(part, requires_grad=True) for part in dense]
    layer = QPLayer(eps_abs=1e-11, eps_rel=0, polish=True)
    assert torch.autograd.gradcheck(layer, parts)


def test_the_layer_shares_unbatched_parts():
    q = torch.tensor([[-1.0, 2], [-3, -4]], requires_grad=True)
    lb = torch.zeros(2, requires_grad=True)
    x = QPLayer()(torch.eye(2), q, lb=lb)
    x.sum().backward()
    assert x.detach().numpy() == pytest.approx(np.array([[1, 0], [3, 4]]), abs=1e-6)
    assert q.grad.numpy() == pytest.approx(np.array([[-1, 0], [-1, -1]]), abs=1e-6)
    assert lb.grad.tolist() == pytest.approx([0, 1], abs=1e-6)


@given(SEEDS)
def test_gradients_match_the_analytic_ones_in_any_units(seed):
    rng, n = np.random.default_rng(seed), 5
    root, G, x, weights = (rng.standard_normal(shape) for shape in ((n, n), (4, n), n, n))
    P, z = root @ root.T + np.eye(n), np.append(rng.uniform(0.1, 1, 2), [0, 0])
    q, h = -(P @ x + G.T @ z), G @ x + (z == 0)
    kkt = np.block([[P, G[:2].T], [G[:2], np.zeros((2, 2))]])
    expected = np.linalg.solve(kkt, np.append(-weights, [0, 0]))
    columns, rows, cost = (10 ** rng.uniform(-4, 4, size) for size in (n, 4, 1))
    parts = leaves(
        cost * P * np.outer(columns, columns),
        cost * columns * q,
        G * np.outer(rows, columns),
        rows * h,
    )
    (QPLayer()(*parts) @ torch.tensor(weights * columns)).backward()
    assert parts[1].grad.numpy() * cost * columns == pytest.approx(expected[:n], abs=1e-7)
    assert parts[3].grad.numpy() * rows == pytest.approx([*-expected[n:], 0, 0], abs=1e-7)


def test_a_nearly_singular_cost_gets_its_large_gradient():
    v = np.array([1.0, 2, -1])
    P, q = leaves(np.outer(v, v) + 1e-9 * np.eye(3), v)
    QPLayer()(P, q)[0].backward()
    assert q.grad.numpy() == pytest.approx(-(np.eye(3)[0] - v * v[0] / (v @ v)) / 1e-9, rel=1e-4)


@pytest.mark.parametrize("cost", [-3, -1, 2])
def test_a_fixed_variable_follows_its_value(cost):
    (value,) = leaves([1.0])
    QPLayer()(torch.eye(1), torch.tensor([1.0 * cost]), lb=value, ub=value).sum().backward()
    assert value.grad.item() == pytest.approx(1)


@pytest.mark.parametrize(
    ("P", "q", "reason"),
    [(np.eye(2), [0, 1], "zero multiplier"), (np.diag([0, 1]), [0, 1], "not unique")],
)
def test_an_undefined_gradient_warns(P, q, reason):
    x = QPLayer()(*leaves(P, q), lb=torch.tensor(0.0), ub=torch.ones(2))
    with pytest.warns(RuntimeWarning, match=reason):
        x.sum().backward()


def test_a_failing_batch_item_is_named():
    with pytest.raises(ArithmeticError, match=r"batch item 1: .* dual_infeasible"):
        QPLayer()(None, torch.tensor([[1.0], [-1.0]]), lb=torch.zeros(1))
    with pytest.raises(qproxip.InvalidProblemError, match=r"batch item 2: q\[0\] is nan"):
        QPLayer()(torch.eye(1), torch.tensor([[1.0], [2], [np.nan]]))

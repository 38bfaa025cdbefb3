import copy
import re

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import qproxip
from qproxip import InvalidProblemError, NonConvexError, Problem
from qproxip._bridge import blas
from tests.problems import SEEDS, SMALL, SMALL_X, assert_solved

P = np.array(SMALL["P"], dtype=float)


def tampered(kind, **attributes):
    matrix = kind(P)
    for name, values in attributes.items():
        setattr(matrix, name, np.array(values))
    return matrix


@pytest.mark.parametrize(
    "changes",
    [
        *(
            {"P": getattr(sp, f"{f}_{k}")(P)}
            for f in ("csc", "csr", "coo", "lil", "dok", "dia", "bsr")
            for k in ("matrix", "array")
        ),
        *(
            {"P": P.astype(kind), "q": np.ones(2, kind)}
            for kind in ("u1", "i8", "f4", "g", ">f8", "O")
        ),
        {"P": sp.csc_matrix(([1, 3, 1, 2, 1], [1, 0, 0, 1, 0], [0, 3, 5]))},
        {"P": sp.csc_matrix(P.astype(int)), "A": np.ones(2), "b": 1},
        {"P": np.asfortranarray(P), "q": np.ones((2, 1)), "lb": np.zeros(4)[::2]},
        {"P": P + np.array([[0, 1e-14], [0, 0]]), "q": sp.csc_matrix([[1], [1]])},
        {"lb": 0, "ub": np.float32(0.8)},
        {"lb": np.array(0.0), "ub": np.inf},
        {"G": np.zeros((0, 2)), "h": []},
        {"G": [], "h": np.zeros(0), "ub": [0.7, 9.9999999e19], "lb": [0, -1e300]},
    ],
)
def test_accepts_every_usual_form_and_leaves_it_unchanged(changes):
    before = copy.deepcopy(changes)
    result = qproxip.solve(**SMALL | changes)
    assert result.x == pytest.approx(SMALL_X, abs=1e-7)
    assert result.warnings == []
    for name, part in changes.items():
        assert repr(getattr(part, "data", part) if sp.issparse(part) else part) == repr(
            getattr(before[name], "data", part) if sp.issparse(part) else before[name]
        )


@pytest.mark.parametrize("triangle", [np.triu, np.tril])
def test_one_triangle_is_refused_but_in_osqps_form(triangle):
    with pytest.raises(InvalidProblemError, match=r"one triangle.*P \+ P.T - diag"):
        qproxip.solve(**SMALL | {"P": triangle(P)})
    with pytest.raises(InvalidProblemError, match="one triangle"):
        qproxip.Solver(**SMALL).update(P=triangle(P))
    result = qproxip.solve_osqp(triangle(P), SMALL["q"], A=[[1, 1]], l=[1], u=[1])
    assert (result.x, result.warnings) == (pytest.approx(SMALL_X, abs=1e-7), [])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"q": [1, np.nan]}, "q[1] is nan"),
        ({"q": [np.inf, 1]}, "q[0] is inf"),
        ({"q": []}, "q is empty"),
        ({"q": None}, "q is missing"),
        ({"q": ["1", "2"]}, "q must hold real numbers"),
        ({"q": [1j, 2]}, "q must hold real numbers"),
        ({"q": np.ma.array([1.0, 2], mask=[0, 1])}, "q has masked"),
        ({"q": np.ones((2, 2))}, "q has shape (2, 2)"),
        ({"P": np.eye(3)}, "P is 3 by 3 but q has 2"),
        ({"P": [[1, 2], [3]]}, "P must be a rectangular"),
        ({"P": np.ones((2, 2, 2))}, "P has shape"),
        ({"P": [[4, 1], [1.5, 2]]}, "P[1, 0] is 1.5 but P[0, 1] is 1"),
        ({"P": [[4, np.inf], [np.inf, 2]]}, "P[1, 0] is inf"),
        ({"A": [[1, 1, 1]]}, "A has 3 columns but q has 2"),
        ({"b": None}, "A has 1 rows but b has 0"),
        ({"h": [1]}, "G has 0 rows but h has 1"),
        ({"G": [[1, 0]], "h": [-np.inf]}, "h[0] is -inf"),
        ({"lb": [0]}, "lb has 1 entries"),
        ({"lb": [0.8, 0]}, "lb[0] is 0.8 but ub[0] is 0.7"),
        ({"lb": [0.7000000001, 0]}, "lb[0] is 0.7000000001 but ub[0] is 0.7;"),
        ({"P": tampered(sp.csc_matrix, indices=[0, 1, 0, 7])}, "P.indices[3] is 7"),
        ({"P": tampered(sp.csr_matrix, indices=[0, -1, 0, 1])}, "P.indices[1] is -1"),
        ({"P": tampered(sp.csc_matrix, indptr=[0, 3, 2])}, "P.indptr must rise"),
        ({"P": tampered(sp.csc_matrix, indptr=[0, 4])}, "P.indptr has 2 entries"),
        ({"P": tampered(sp.coo_matrix, row=[0, 0, 1, 2])}, "P.row[3] is 2"),
        ({"warm_start": [1, 2, 3]}, "warm_start.x has 3 entries"),
        ({"warm_start": [1, np.nan]}, "warm_start.x[1] is nan"),
        ({"eps_ab": 1}, "did you mean 'eps_abs'"),
        ({"eps_abs": -1}, "eps_abs must be"),
        ({"eps_abs": np.nan}, "eps_abs must be"),
        ({"eps_abs": 0, "eps_rel": 0}, "not both zero"),
        ({"max_iter": 2.5}, "max_iter must be a whole number"),
        ({"threads": [1]}, "threads must be"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(InvalidProblemError, match=re.escape(message)):
        qproxip.solve(**SMALL | changes)


@pytest.mark.parametrize("scale", [[1, 1], [1e5, 1e-5]])
def test_convexity_is_judged_at_unit_diagonal(scale):
    def solve(eigenvalue):
        matrix = np.outer(scale, scale) * [[1, 1 - eigenvalue], [1 - eigenvalue, 1]]
        return qproxip.solve(matrix, [0, 0], lb=[0, 0], ub=[1, 1])

    assert solve(-1.3e-5).status == "solved"
    with pytest.raises(NonConvexError):
        solve(-1e-4)


@pytest.mark.parametrize("matrix", [[[0, 2], [2, 0]], [[1, 0], [0, -1e-9]], [[0, 1e-3], [1e-3, 1]]])
def test_indefinite_matrices_are_refused(matrix):
    with pytest.raises(NonConvexError, match="P is not positive semidefinite"):
        qproxip.solve(matrix, [0, 0])


@given(SEEDS, st.sampled_from([np.float32, np.float64]))
def test_a_covariance_made_in_single_precision_is_accepted(seed, kind):
    rng = np.random.default_rng(seed)
    n, factors = rng.integers(2, 60, 2)
    B, root = (rng.standard_normal((rows, factors), np.float32) for rows in (n, factors))
    covariance = B @ (root @ root.T) @ B.T + np.diag(rng.random(n, np.float32) + 0.1)
    result = qproxip.solve(covariance.astype(kind), np.zeros(n), A=np.ones(n), b=1, lb=0)
    assert (result.status, result.warnings) == ("solved", [])


def test_bounds_crossed_by_rounding_fix_the_variable():
    result = qproxip.solve(np.eye(2), [-5, 5], lb=[0.1 + 0.2, -0.3], ub=[0.3, -0.1 - 0.2])
    assert result.status == "solved"
    assert result.x == pytest.approx([0.3, -0.3], abs=1e-15)


@pytest.mark.parametrize("n", [30, 1200])
def test_a_rounded_singular_covariance_is_refused_with_a_cure_that_works(n):
    returns = 0.05 * np.random.default_rng(0).standard_normal((10, n))
    covariance = np.cov(returns.T).round(4)
    lowest, budget = np.linalg.eigvalsh(covariance)[0], {"A": np.ones(n), "b": 1, "lb": 0}
    with pytest.raises(NonConvexError, match="convexify=True") as refused:
        qproxip.solve(covariance, np.zeros(n), **budget)
    said = re.search(r"lowest eigenvalue is (\S+);", str(refused.value))[1]
    assert float(said) == pytest.approx(lowest, rel=0.05)
    result = qproxip.solve(covariance, np.zeros(n), **budget, convexify=True)
    assert result.status == "solved"
    assert 0.99 * -lowest <= float(result.warnings[0].split()[-1]) <= 2.01 * -lowest


def test_a_blas_with_wide_integers_is_refused():
    blas.from_capsule("ddot")
    with pytest.raises(ImportError, match="64-bit integers"):
        blas.require_32_bit_integers("d (int64_t *, d *, int64_t *, d *, int64_t *)")


EXTREMES = st.sampled_from([0, 0, 1, -1, 2.5, 1e-300, 1e-12, -1e12, 1e19, 1e300, -1e300])


@given(arrays(float, (8, 3), elements=EXTREMES), st.sampled_from(["default", "paper"]))
def test_extreme_numbers_never_crash_or_pass_wrongly(v, policy):
    problem = Problem(
        np.diag(np.abs(v[0])), v[1], v[2:4], v[4, :2], v[5], v[4, 2:], -np.abs(v[6]), np.abs(v[7])
    )
    try:
        result = qproxip.solve(problem, policy=policy, max_iter=100)
    except InvalidProblemError as error:
        message = str(error)
    else:
        message = "h["
        assert np.isfinite(result.x).all()
        if result.status == "solved":
            assert_solved(problem, result)
    assert message.startswith("h[")

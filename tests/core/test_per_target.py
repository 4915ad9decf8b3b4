"""Each target of a batch may have its own bound and tolerances."""

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from sparsegreedy import get_solver, prepare
from sparsegreedy._engine import routes

from ..reference import BATCH_ROUTES, random_matrix

A, OLS = random_matrix((24, 40)), get_solver("ols")
Y = A[:, :6] @ abs(random_matrix((6, 9), 1)) + 0.05 * random_matrix((24, 9), 2)
BOUNDS = np.array([3, 0, 9, 3, 1, 13, 6, 9, 2])
ATOLS, RTOLS = np.array([0, 9, 1, 4, 0.3, 0, 2, 99, 0.5]), np.linspace(0.5, 0.02, 9)
CASES = [
    {"n_nonzero_coefs": BOUNDS},
    {"atol": ATOLS},
    {"rtol": RTOLS},
    {"n_nonzero_coefs": BOUNDS.tolist(), "atol": tuple(ATOLS), "rtol": RTOLS[::-1]},
    {"n_nonzero_coefs": 4, "atol": ATOLS, "rtol": 0.1},
]


def assert_as_alone(solver, each, dictionary=A, targets=Y, observed=None, **common):
    batch = solver.solve_many(dictionary, targets, **each, observed=observed, **common)
    for t, found in enumerate(batch):
        own = {name: np.broadcast_to(value, 9)[t].item() for name, value in each.items()}
        rows = None if observed is None else observed[:, t]
        expected = solver.solve(A, Y[:, t], **own, observed=rows, **common)
        assert_array_equal(found.support, expected.support)
        assert_allclose(found.coef, expected.coef, atol=1e-7)
        assert (found.status, found.is_sparse) == (expected.status, expected.is_sparse)


@pytest.mark.parametrize("each", CASES[1::2])
def test_every_solver(solver, each):
    assert_as_alone(solver, each)


@pytest.mark.parametrize("each", CASES)
@pytest.mark.parametrize("route", BATCH_ROUTES)
@pytest.mark.parametrize(
    "common", [{}, {"positive": True}, {"column_groups": np.arange(40) // 2}, {"exclude": [2]}]
)
def test_every_route(each, route, common):
    with routes.forced(route):
        assert_as_alone(get_solver("aols"), each, **common)


@pytest.mark.parametrize("each", CASES)
def test_other_forms_and_options(each):
    aols, masks = get_solver("aols"), random_matrix(Y.shape, 3) > -1.2
    assert_as_alone(aols, each, prepare(A), sparse.csc_array(Y))
    assert_as_alone(aols, each, sparse.csc_array(A), ridge=0.01)
    assert_as_alone(aols, each, observed=masks)
    assert_as_alone(aols, each, observed=np.tile(masks[:, :1], 9))
    for positive in False, True:
        assert_as_alone(get_solver("shortlist", n_candidates=12), each, positive=positive)


def test_a_sum():
    assert_as_alone(OLS, {"n_nonzero_coefs": BOUNDS + 1, "atol": ATOLS}, positive=True, sum_to=5)


def test_many_targets_on_any_workers():
    targets, rng = random_matrix((24, 3000), 4), np.random.default_rng(0)
    bounds, atols = rng.integers(0, 12, 3000), rng.uniform(0.1, 4, 3000)
    batch = OLS.solve_many(A, targets, bounds, atol=atols, n_jobs=1)
    assert ((batch.residual_norm <= atols) | (np.diff(batch.coef.indptr) == bounds)).all()
    assert_allclose(np.linalg.norm(targets - A @ batch.coef, axis=0), batch.residual_norm)
    for backend in "threading", "loky":
        with parallel_config(backend):
            other = OLS.solve_many(A, targets, bounds, atol=atols, n_jobs=2)
        assert (other.coef != batch.coef).nnz == 0


def test_a_shared_support_meets_every_tolerance():
    atols = np.r_[np.full(8, 99.0), 0.4]
    batch = OLS.solve_many(A, Y, np.full(9, 20), atol=atols, shared_support=True)
    size = len(batch[0].support)
    assert (batch.residual_norm <= atols).all()
    assert OLS.solve_many(A, Y, size - 1, shared_support=True).residual_norm[8] > 0.4
    with pytest.raises(ValueError, match="n_nonzero_coefs that differs between targets"):
        OLS.solve_many(A, Y, BOUNDS, shared_support=True)


def test_a_series_is_matched_with_the_columns_of_a_frame():
    names = list("abcdefghi")
    batch = OLS.solve_many(A, pd.DataFrame(Y, columns=names), pd.Series(BOUNDS, names)[::-1])
    assert_array_equal(np.diff(batch.coef.indptr), BOUNDS)


def test_no_targets():
    assert len(OLS.solve_many(A, Y[:, :0], [], atol=[], rtol=[])) == 0


@pytest.mark.parametrize("name", ["n_nonzero_coefs", "atol", "rtol"])
@pytest.mark.parametrize(
    "values",
    [
        *([1] * 8, [1], [[1] * 9], [[1], [1, 2]], ["1"] * 9, [True] * 9, [1j] * 9),
        *([1] * 8 + [last] for last in (-1, np.nan, np.inf, None)),
    ],
)
def test_bad_values_are_named(name, values):
    with pytest.raises((TypeError, ValueError), match=f"^{name} "):
        OLS.solve_many(A, Y, **{name: values})


@pytest.mark.parametrize("name", ["n_nonzero_coefs", "atol", "rtol"])
def test_a_missing_value_is_named_with_its_target(name):
    with pytest.raises(ValueError, match=f"^{name} is None or NaN for target 2"):
        OLS.solve_many(A, Y, **{name: [1, 1, None] * 3})


def test_every_bound_must_have_room_for_the_included_columns():
    with pytest.raises(ValueError, match="include has 2 columns, more than n_nonzero_coefs=1"):
        OLS.solve_many(A, Y, BOUNDS + 1, include=[0, 1])

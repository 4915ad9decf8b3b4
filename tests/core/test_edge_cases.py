"""Inputs that break other libraries, for every solver, alone and in a batch."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sparsegreedy import get_solver

from ..reference import ENGINE_NAMES, random_matrix, unit

D = unit(random_matrix((30, 50)))
y = D[:, [0, 1, 7]] @ [1, -2, 3]
X, e = random_matrix((40, 6), 1), random_matrix(40, 2)
t = X[:, 0] + 2 * X[:, 1]


@pytest.fixture(params=["one", "many"])
def solve(request, solver):
    def in_a_batch(A, target, *args, **options):
        return solver.solve_many(A, np.stack([target] * 9, axis=1), *args, n_jobs=1, **options)[8]

    return solver.solve if request.param == "one" else in_a_batch


@pytest.mark.parametrize("bound", [3, 10, None])
def test_scale_and_a_loose_bound_do_not_matter(solve, bound):
    single = D.astype(np.float32), (y * 1e-4).astype(np.float32)
    for A, target in [(D, y), (D * np.logspace(-2, 2, 50), y), (D, y * 1e-9), single]:
        solution = solve(A, target, bound)
        assert set(solution.support) == {0, 1, 7}
        assert (solution.status, solution.coef.dtype) == ("tolerance", A.dtype)


def test_nothing_to_do(solve):
    for solution in solve(D, 0 * y, 3), solve(D, y, atol=10), solve(D, y, 3, rtol=1):
        assert (solution.support.size, solution.status) == (0, "tolerance")
        assert not solution.coef.any()
    assert solve(D, y, 0).residual_norm == pytest.approx(np.linalg.norm(y))
    assert solve(D, y, exclude=range(50)).status == "exhausted"
    assert solve(0 * D, y, 3).status == "exhausted"
    assert solve(np.eye(3)[:, :2], np.array([0, 0, 1.0]), 2).residual_norm == 1


def test_status_names_the_first_limit_reached(solve):
    assert solve(D, y, 2, rtol=1e-3).status in ("n_nonzero_coefs", "optimal")
    solution = solve(D, y, 10, rtol=0.4)
    assert (solution.status, len(solution.support)) == ("tolerance", 2)


@pytest.mark.parametrize(
    ("A", "target", "rank"),
    [
        (X, t + e, 6),
        (X[:1], t[:1], 1),
        (X[:, :1], t, 1),
        (X[:4], e[:4], 4),
        (np.c_[X[:, :2], X[:, :2]], t + e, 2),
        (X[:, :3] @ random_matrix((3, 12)), e, 3),
    ],
)
def test_stops_at_the_rank(solve, A, target, rank):
    best = np.linalg.norm(target - A @ np.linalg.lstsq(A, target, rcond=1e-10)[0])
    for bound in (rank + 2, 10**30, None):
        solution = solve(A, target, bound, rtol=None if bound else 1e-13)
        assert len(set(solution.support)) == len(solution.support) == rank
        assert solution.residual_norm == pytest.approx(best, abs=1e-12)


def test_ties_go_to_the_lowest_index(solve):
    assert set(solve(np.c_[X[:, :2], -3 * X[:, :2]], t + e, 4).support) == {0, 1}


@pytest.mark.parametrize("name", ENGINE_NAMES)
def test_exact_ties_on_each_simd_path(simd, name):
    assert_array_equal(get_solver(name).solve(np.eye(150), np.ones(150), 70).support, range(70))


def test_a_zero_column_is_never_chosen(solve):
    for include in (None, [0]):
        solution = solve(np.c_[0 * t, X], t + e, 7, include=include)
        assert set(solution.support) == set(range(1, 7))
        assert np.isfinite(solution.coef).all()


def test_included_columns_stay_in_an_exact_fit(solve):
    solution = solve(D, y, 5, include=[20, 7])
    assert_array_equal(solution.support[:2], [20, 7])
    assert set(solution.support) == {20, 0, 1, 7}


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")  # np.matrix
def test_every_kind_of_array(solver, tmp_path):
    A = (random_matrix((20, 12)) > 0).astype(float)
    Y = (random_matrix((20, 8), 1) > 0).astype(float)

    def forms(array, name):
        frozen = array.copy()
        frozen.flags.writeable = False
        np.save(tmp_path / name, array)
        unaligned = np.zeros(array.nbytes + 1, np.uint8)[1:].view(float).reshape(array.shape)
        unaligned[:] = array
        return [
            *(frozen, np.load(tmp_path / name, mmap_mode="r"), unaligned, np.asfortranarray(array)),
            *(np.repeat(array, 2, axis=1)[:, ::2], array[::-1].copy()[::-1]),
            *(array.astype(dtype) for dtype in (">f8", int, bool, np.uint8, object)),
            *(array.tolist(), np.matrix(array), pd.DataFrame(array), np.ma.array(array)),
        ]

    expected = solver.solve_many(A, Y, 4).coef.toarray()
    for matrix, one, many in zip(
        forms(A, "A.npy"), forms(Y[:, :1], "y.npy"), forms(Y, "Y.npy"), strict=True
    ):
        assert_allclose(solver.solve(matrix, one, 4).coef, expected[:, 0], atol=1e-12)
        assert_allclose(solver.solve_many(matrix, many, 4).coef.toarray(), expected, atol=1e-12)
        assert_array_equal(matrix, A)
        assert_array_equal(many, Y)


def test_mixed_dtypes_promote(solve):
    assert solve(D.astype(np.float32), y, 3).coef.dtype == np.float64
    assert solve(D, y.astype(np.float32), 3).coef.dtype == np.float64


def test_targets_that_end_after_different_steps(solver):
    Y = np.c_[0 * y, y, D[:, 4], 1e-20 * y, random_matrix((30, 5), 3), D[:, 8] - D[:, 9]]
    batch = solver.solve_many(D, Y, 5)
    assert (len(batch), batch.coef.shape, batch.coef.format) == (10, (50, 10), "csc")
    for i, found in enumerate(batch):
        alone = solver.solve(D, Y[:, i], 5)
        assert_array_equal(found.support, alone.support)
        assert_allclose(batch.coef.toarray()[:, i], alone.coef, rtol=1e-10)
        assert batch.residual_norm[i] == pytest.approx(alone.residual_norm, abs=1e-12)
        assert (found.status, found.n_iter) == (alone.status, alone.n_iter)
    assert solver.solve_many(D, Y[:, :0], 5).coef.shape == (50, 0)


def spoilt(array, value):
    array = array.copy()
    array.flat[-1] = value
    return array


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": spoilt(D, np.nan)}, "A contains NaN"),
        ({"A": np.asfortranarray(spoilt(D, -np.inf))}, "A contains infinity"),
        ({"y": spoilt(y, np.nan)}, "[yY] contains NaN"),
        ({"y": spoilt(y, np.inf)}, "[yY] contains infinity"),
        ({"A": np.ma.masked_greater(D, 0.3)}, "A has masked"),
        ({"A": D.astype(str)}, "A must hold numbers, not text"),
        ({"y": y.astype(str)}, "[yY] must hold numbers, not text"),
        ({"A": [[1, 2], [3]]}, "A is not a rectangular"),
        ({"A": D[:0], "y": y[:0]}, "A is empty: it has no rows"),
        ({"A": D[:, :0]}, "A is empty: it has no columns"),
        ({"A": y}, "A must be 2-dimensional"),
        ({"y": y[:-1]}, "[yY] has shape .* the 30 rows of A"),
        ({"n_nonzero_coefs": -1}, "n_nonzero_coefs must be at least 0"),
        ({"n_nonzero_coefs": 2.5}, "n_nonzero_coefs must be an integer"),
        ({"n_nonzero_coefs": True}, "n_nonzero_coefs must be an integer"),
        ({"rtol": -1}, "rtol must be in"),
        ({"atol": np.nan}, "atol must be in"),
        ({"include": [50]}, "include has index 50, out of range"),
        ({"exclude": [-1]}, "exclude has index -1, out of range"),
        ({"include": [1.5]}, "include must be a flat list of integer"),
        ({"include": np.ones(50, bool)}, "include takes integer indices, not a mask"),
        ({"include": [3], "exclude": [3]}, "column 3 is in both include and exclude"),
        ({"include": range(4)}, "include has 4 columns, more than n_nonzero_coefs=3"),
        ({"column_norms": 1.0}, "column_norms is only for operators"),
        ({"A": np.broadcast_to(1.0, (30, 2**31))}, "past the 32-bit dimensions of BLAS"),
    ],
)
def test_bad_input_is_named(solve, change, message):
    arguments = {"A": D, "y": y, "n_nonzero_coefs": 3} | change
    with pytest.raises((ValueError, TypeError), match=message):
        solve(arguments.pop("A"), arguments.pop("y"), **arguments)


def test_one_target_and_many_point_to_each_other(solver):
    with pytest.raises(ValueError, match="use solve_many"):
        solver.solve(D, D)
    with pytest.raises(ValueError, match="use solve"):
        solver.solve_many(D, y)
    with pytest.raises(ValueError, match="n_jobs must not be 0"):
        solver.solve_many(D, D, n_jobs=0)


def test_a_projector_that_cannot_fit_is_refused():
    A = random_matrix((200_000, 3))
    with pytest.raises(ValueError, match="use 'aols'"):
        get_solver("mols").solve(A, A[:, 0], 1)

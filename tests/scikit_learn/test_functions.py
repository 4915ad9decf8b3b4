"""`orthogonal_mp` and `orthogonal_mp_gram` against scikit-learn's, and where those are wrong."""

import inspect

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import linear_model

from sparsegreedy import compat, config_context
from sparsegreedy.compat import orthogonal_mp, orthogonal_mp_gram

from ..reference import forward, random_matrix, unit
from .peer import EARLY_END, REAL_DATA, assert_calls_agree, both, real_data, unscaled

PREMATURE = "ended prematurely due to linear dependence"


def through_gram(X, y, **options):
    return orthogonal_mp_gram(X.T @ X, X.T @ y, norms_squared=(y * y).sum(axis=0), **options)


either = pytest.mark.parametrize("solve", [orthogonal_mp, through_gram])


@pytest.mark.parametrize("name", compat.__all__)
def test_the_signatures_are_scikit_learns(name):
    ours, theirs = (
        [(p.name, p.kind, p.default) for p in inspect.signature(thing).parameters.values()]
        for thing in both(name)
    )
    assert ours == theirs


@pytest.mark.parametrize("name", REAL_DATA)
@pytest.mark.parametrize("return_path", [False, True])
def test_real_data(load, name, return_path):
    X, Y = real_data(name, load)
    options = {"return_path": return_path, "return_n_iter": True, "tolerance": 1e-6}
    for y in Y[:, 0], Y:
        assert_calls_agree("orthogonal_mp", X, y, n_nonzero_coefs=8, **options)
        assert_calls_agree("orthogonal_mp_gram", X.T @ X, X.T @ y, n_nonzero_coefs=8, **options)
    y = Y[:, 0]
    tol = 1.001 * np.sum((y - X @ linear_model.orthogonal_mp(X, y, n_nonzero_coefs=6)) ** 2)
    assert_calls_agree("orthogonal_mp", X, y, tol=tol, n_nonzero_coefs=2, **options)
    options |= {"tol": tol, "norms_squared": np.array(y @ y)}
    assert_calls_agree("orthogonal_mp_gram", X.T @ X, X.T @ y, **options)


@pytest.mark.parametrize("shape", [(40, 90), (90, 40)])
@pytest.mark.parametrize("dtypes", ["dd", "ff", "fd", "df"])
@pytest.mark.parametrize("stop", [{}, {"n_nonzero_coefs": 1}, {"tol": 35.0}, {"tol": 1e9}])
def test_shapes_dtypes_and_stopping_rules(simd, shape, dtypes, stop):
    (X, Y), options = unscaled(shape), stop | {"tolerance": 1e-4 if "f" in dtypes else 1e-10}
    X, Y = X.astype(dtypes[0]), (Y * (60 / len(Y)) ** 0.5 * 0.8).astype(dtypes[1])
    for y in Y[:, 0], Y[:, :1], Y:
        assert_calls_agree("orthogonal_mp", X, y, return_n_iter=True, **options)
        for precompute in True, "auto":
            assert_calls_agree("orthogonal_mp", X, y, precompute=precompute, **options)
        products = X.T @ X, X.T @ y
        norms = {"norms_squared": np.array((y * y).sum(axis=0)), "return_n_iter": True}
        assert_calls_agree("orthogonal_mp_gram", *products, **norms, **options)


def test_the_same_warning_when_the_columns_run_out():
    X, Y = unscaled((12, 30))
    X[:, 5], X[:, 6] = 0, X[:, 29] / 2  # no tie, which scikit-learn would break by rounding
    for y in Y, 0 * Y[:, 0]:
        assert_calls_agree("orthogonal_mp_gram", X.T @ X, X.T @ y, n_nonzero_coefs=20)
    assert_calls_agree("orthogonal_mp", X, 0 * Y, tol=1.0, return_n_iter=True)
    X, Y = unscaled((30, 12))
    assert_calls_agree("orthogonal_mp", X, Y, tol=1e-3, return_n_iter=True)  # which does not warn
    assert_calls_agree("orthogonal_mp", X, Y, tol=1e-3, precompute=True)  # and this does
    norms = (Y * Y).sum(axis=0)
    assert_calls_agree("orthogonal_mp_gram", X.T @ X, X.T @ Y, tol=1e-3, norms_squared=norms)
    with pytest.warns(EARLY_END, match=PREMATURE) as caught:
        orthogonal_mp(np.c_[X, X], Y, tol=1e-3)
    assert [warning.filename for warning in caught] == [__file__]


@either
def test_some_targets_are_within_tol_from_the_start(solve):
    X, Y = unscaled(n_targets=5)
    Y *= [0.1, 1, 0.1, 0.1, 1]
    coef, n_iter = solve(X, Y, tol=20.0, return_n_iter=True)
    assert n_iter[0] == n_iter[2] == n_iter[3] == 1
    assert_allclose(coef, linear_model.orthogonal_mp(X, Y, tol=20.0), atol=1e-12)


@either
def test_paths_of_different_lengths(solve):
    X, Y = unscaled()
    Y *= [1.5, 1.2, 1]
    paths = [linear_model.orthogonal_mp(X, y, tol=20.0, return_path=True) for y in Y.T]
    assert paths[0].shape[1] > paths[1].shape[1] > paths[2].shape[1]
    expected = linear_model.orthogonal_mp(X, Y, tol=20.0, return_path=True)
    assert_allclose(solve(X, Y, tol=20.0, return_path=True), expected, atol=1e-12)
    # In this order scikit-learn raises an IndexError.
    found = solve(X, Y[:, ::-1], tol=20.0, return_path=True)
    for path, padded in zip(paths[::-1], found.swapaxes(0, 1), strict=True):
        missing = [(0, 0), (0, padded.shape[1] - path.shape[1])]
        assert_allclose(padded, np.pad(path, missing, "edge"), atol=1e-12)


@either
def test_long_paths_many_targets_and_a_small_budget(solve):
    X, Y = unscaled((150, 200), 600)
    expected = linear_model.orthogonal_mp(X, Y[:, -3:], n_nonzero_coefs=140, return_path=True)
    with config_context(working_memory=1):
        found = solve(X, Y[:, -3:], n_nonzero_coefs=140, return_path=True)
    assert_allclose(found, expected, atol=1e-9)
    assert_allclose(solve(X, Y, n_nonzero_coefs=9)[:, -3:], expected[:, :, 8], atol=1e-12)


@either
@pytest.mark.parametrize(
    ("x_unit", "y_unit"), [(1e-9, 1), (1, 1e-12), (1e-60, 1e60), (1e90, 1e-70)]
)
def test_units_do_not_matter(solve, x_unit, y_unit):
    X, Y = unscaled()
    expected = linear_model.orthogonal_mp(X, Y, tol=20.0, return_path=False) * (y_unit / x_unit)
    assert_allclose(solve(X * x_unit, Y * y_unit, tol=20.0 * y_unit**2), expected, rtol=1e-9)


@either
def test_a_column_orthogonal_to_y_does_not_end_the_solve(solve):
    X, y = np.array([[1.0, 1.0], [1.0, 0.0]]), np.array([0.0, 1.0])
    assert_allclose(solve(X, y, n_nonzero_coefs=2), [1, -1])


@pytest.mark.parametrize("precompute", [False, True])
def test_nists_longley_coefficients(load, precompute):
    data = load("longley")
    X = np.c_[np.ones(len(data["X"])), data["X"]]
    coef = orthogonal_mp(X, data["target"], n_nonzero_coefs=7, precompute=precompute)
    assert_allclose(coef, data["certified_coef"], rtol=1e-9)


@either
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_an_exact_fit_takes_no_further_atoms(simd, solve, dtype):
    X = unit(random_matrix((64, 200))).astype(dtype)
    Y = X[:, :30] - 2 * X[:, 30:60] + X[:, 60:90]
    with pytest.warns(EARLY_END, match=PREMATURE):
        assert solve(X, Y, n_nonzero_coefs=10, return_n_iter=True)[1] == [3] * 30


@either
def test_ties_go_to_the_lowest_index(simd, solve):
    X, Y = unscaled()
    support = forward(X, Y[:, 0], 9, "by length")
    coef = solve(np.c_[X / 3, X, -X], Y[:, 0], n_nonzero_coefs=9)
    assert_array_equal(np.flatnonzero(coef), 90 + np.sort(support))


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("rank", [1, 7, 30])
def test_a_singular_gram_matrix_gives_the_least_squares_fit(simd, dtype, rank):
    X, Y = random_matrix((50, rank)) @ random_matrix((rank, 70), 2), random_matrix((50, 20), 1)
    with pytest.warns(EARLY_END, match=PREMATURE):
        coef, n_iter = through_gram(X.astype(dtype), Y.astype(dtype), tol=0, return_n_iter=True)
    assert max(n_iter) == rank
    fit = X @ np.linalg.lstsq(X, Y, rcond=None)[0]
    assert_allclose(X @ coef, fit, atol=2e-3 if dtype == "f4" else 1e-10)


def test_gram_matrices_with_more_rounding_than_their_dtype_has():
    X, Y = unscaled((200, 30))
    X[:, :3], centred = [0.1, 0.7, 1 / 3], Y - Y.mean(axis=0)
    gram = X.T @ X - len(X) * np.outer(X.mean(axis=0), X.mean(axis=0))
    for given in gram, gram.astype("f4").astype(float):
        assert_calls_agree("orthogonal_mp_gram", given, X.T @ centred, n_nonzero_coefs=20)


def test_covariances_that_went_through_float32():
    X, Y = unscaled((200, 30), dtype="f4")
    X[:, :6], centred = [0.1, 0.7, 1 / 3, 0.9, 1.1, 0.3], Y - Y.mean(axis=0)
    gram = X.T @ X - len(X) * np.outer(X.mean(axis=0), X.mean(axis=0))
    gram[0, 0], Xy = -1e-7 * gram.max(), X.T @ centred
    Xy[:6] = 0
    assert_calls_agree(
        "orthogonal_mp_gram", gram.astype(float), Xy.astype(float), n_nonzero_coefs=15
    )


@pytest.mark.filterwarnings(f"ignore:.*{PREMATURE}")
def test_more_steps_than_a_float32_gram_matrix_has_digits_for(simd, load):
    spectra = load("usgs_1995")["spectra"].astype("f4").T
    X, Y = spectra[:, 40:], spectra[:, :40]
    few, many = (
        np.linalg.norm(Y - X @ through_gram(X, Y, n_nonzero_coefs=size).astype(float), axis=0)
        for size in (15, 100)
    )
    assert (many <= 1.05 * few).all()


@pytest.mark.filterwarnings(f"ignore:.*{PREMATURE}")
def test_the_rounding_of_large_coefficients_is_not_taken_for_a_wrong_norm():
    X = random_matrix((50, 2)) @ [[1, 1], [0, 0.02]]
    y = X @ [-50, 50]
    gram = X.T @ X * (1 + 1e-6 * np.fliplr(np.eye(2)))
    coef = orthogonal_mp_gram(gram, X.T @ y, tol=1e-9, norms_squared=y @ y)
    assert_allclose(coef, [-50, 50], rtol=0.01)


@pytest.mark.parametrize("order", "CF")
def test_inputs_are_never_changed(order):
    X, Y = unscaled()
    X, gram, Xy, norms = (np.array(a, order=order) for a in (X, X.T @ X, X.T @ Y, (Y * Y).sum(0)))
    before = [array.copy() for array in (X, Y, gram, Xy, norms)]
    expected = orthogonal_mp(X, Y, tol=9.0, copy_X=False)
    flags = {"copy_Gram": False, "copy_Xy": False}
    assert_allclose(orthogonal_mp_gram(gram, Xy, tol=9.0, norms_squared=norms, **flags), expected)
    for array, copy in zip((X, Y, gram, Xy, norms), before, strict=True):
        assert_array_equal(array, copy)


@either
def test_integers_and_strided_views(solve):
    X, y = (10 * array for array in unscaled(n_targets=1))
    X, y = X.astype(int), y.astype(int)
    expected = linear_model.orthogonal_mp(X.astype(float), y.astype(float))
    assert_allclose(solve(X, y), expected)
    assert_allclose(solve(np.repeat(X, 2, axis=1).astype(float)[:, ::2], y), expected)
    gram = np.repeat(X.T @ X, 2, axis=1).astype(float)[:, ::2]
    assert_allclose(orthogonal_mp_gram(gram, (X.T @ y).tolist()), expected)


X, Y = unscaled((20, 30))
y, GRAM, XY = Y[:, 0], X.T @ X, X.T @ Y


def changed(array, value, *places):
    array = array.copy()
    for place in places:
        array[place] = value
    return array


@pytest.mark.parametrize(
    ("X", "y", "options", "message"),
    [
        (changed(X, np.nan, (3, 4)), y, {}, "X contains NaN"),
        (X, changed(Y, np.inf, (3, 1)), {}, "y contains infinity"),
        (X, y[1:], {}, r"y has shape \(19,\), but X has 20 rows"),
        (X, Y[:, :0], {}, r"y has shape \(20, 0\)"),
        (y, y, {}, "X must be 2-dimensional"),
        (X * 1j, y, {}, "Complex data not supported"),
        (sparse.csr_array(X), y, {}, "Sparse data was passed for X"),
        (X, y, {"n_nonzero_coefs": 31}, "cannot be more than the number of features"),
        (X, y, {"n_nonzero_coefs": 0}, "n_nonzero_coefs must be at least 1"),
        (X, y, {"n_nonzero_coefs": 2.0}, "n_nonzero_coefs must be an integer"),
        (X, y, {"tol": -1}, "tol must be in"),
        (X, y, {"precompute": GRAM}, "precompute must be True, False or 'auto'"),
        (X, y, {"return_path": "no"}, "return_path must be True or False"),
    ],
)
def test_bad_input(X, y, options, message):
    with pytest.raises(ValueError, match=message):
        orthogonal_mp(X, y, **options)


@pytest.mark.parametrize("options", [{"n_nonzero_coefs": 2.0}, {"tol": -1}, {"copy_X": "no"}])
@pytest.mark.parametrize("kind", [TypeError, ValueError])
def test_a_bad_parameter_is_caught_as_scikit_learns_is(options, kind):
    for function in both("orthogonal_mp"):
        with pytest.raises(kind, match=next(iter(options))):
            function(X, y, **options)


INDEFINITE = np.array([[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]])


@pytest.mark.parametrize(
    ("gram", "Xy", "options", "message"),
    [
        (X, Y, {}, r"Gram must be square, as X.T @ X is, but has shape \(20, 30\)"),
        (changed(GRAM, 0, (28, 3)), XY, {}, "not symmetric: .* for columns 3 and 28"),
        (np.triu(GRAM), XY, {}, "not symmetric"),
        (-GRAM, XY, {}, "not positive semidefinite: entry 2. of its diagonal"),
        (changed(GRAM, 1e3, (2, 20), (20, 2)), XY, {}, "semidefinite: columns 2 and 20"),
        (changed(GRAM, 0, (7, 7)), XY, {}, "not positive semidefinite"),
        (INDEFINITE, [3, 1, 1], {"n_nonzero_coefs": 2}, "not positive semidefinite.*identity"),
        (np.abs(y[:, None] - y) * (1 + 1e-15 * np.tri(20)), y, {}, "not positive semidefinite"),
        (changed(GRAM, np.nan, (2, 20)), XY, {}, "Gram matrix contains NaN"),
        (changed(GRAM, np.inf, (2, 2)), XY, {}, "Gram matrix contains infinity"),
        (GRAM, changed(XY, np.nan, (3, 1)), {}, "Xy contains NaN"),
        (GRAM, Y, {}, r"Xy has shape \(20, 3\), but Gram has 30 rows"),
        (changed(GRAM, 0, 29, (..., 29)), XY, {}, "Xy does not match .* column 29 is zero"),
        (GRAM, XY[::-1], {"n_nonzero_coefs": 25}, "Xy does not match"),
        (GRAM, XY, {"tol": 1.0}, "needs the precomputed norms"),
        (GRAM, XY, {"tol": 1.0, "norms_squared": y @ y}, "an entry for each of the 3 targets"),
        (GRAM, XY[:, 0], {"tol": 0.1, "norms_squared": (y @ y) ** 0.5}, "norms_squared is too sm"),
        (GRAM, XY[:, 0], {"tol": 1.0, "norms_squared": -1}, "norms_squared has a negative"),
        (GRAM[:9, :9], XY[:9], {}, "The number of atoms must be positive"),
        (np.eye(10, dtype="f4") * 1e-30, np.full(10, 1e30), {}, "too large for float32"),
    ],
)
def test_bad_products(gram, Xy, options, message):
    with pytest.raises(ValueError, match=message):
        orthogonal_mp_gram(gram, Xy, **options)


@pytest.mark.filterwarnings("ignore:Orthogonal matching pursuit ended prematurely")
@pytest.mark.parametrize(
    ("n", "m", "spread"), [(200, 400, 0.02), (100, 600, 0.02), (150, 300, 0.1)]
)
def test_more_steps_on_a_float32_gram_matrix_never_fit_worse(n, m, spread):
    for seed in range(3):
        rng = np.random.default_rng(seed)
        A = rng.normal(size=(n, m)) * spread + rng.normal(size=(n, 1))
        A, target = (A / np.linalg.norm(A, axis=0)).astype("f4"), rng.normal(size=n).astype("f4")
        options = {"n_nonzero_coefs": n - 1, "return_path": True}
        path = compat.orthogonal_mp_gram(A.T @ A, A.T @ target, **options)
        fits = np.linalg.norm(target[:, None] - A.astype(float) @ path, axis=0)
        assert (fits <= 1.01 * np.minimum.accumulate(fits)).all() and fits[-1] < 0.15 * fits[0]

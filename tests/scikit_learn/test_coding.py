"""`sparse_encode` and `SparseCoder` against scikit-learn's."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_array_equal
from sklearn.datasets import load_digits

from sparsegreedy.compat import SparseCoder, sparse_encode

from .peer import assert_calls_agree, assert_same, both, unscaled, with_warnings

IMAGES = load_digits().data
ATOMS, X = IMAGES[:200], IMAGES[200:230]
GRAM, COV = ATOMS @ ATOMS.T, ATOMS @ X.T
IS_BEFORE_1_8 = sklearn.__version__.startswith(("1.6.", "1.7."))
before_1_8 = pytest.mark.skipif(
    IS_BEFORE_1_8,
    reason="scikit-learn's codes had the dictionary's dtype, and now have that of X, as ours do",
)


@pytest.mark.parametrize(
    "dtypes", ["dd", "ff", *(pytest.param(mixed, marks=before_1_8) for mixed in ("fd", "df"))]
)
@pytest.mark.parametrize("given", ["", "gram", "cov", "gram cov"])
def test_digits_coded_by_other_digits(dtypes, given):
    samples, atoms = X.astype(dtypes[0]), ATOMS.astype(dtypes[1])
    products = {"gram": atoms @ atoms.T, "cov": atoms @ samples.T}
    options = {name: products[name] for name in given.split()}
    options |= {"algorithm": "omp", "tolerance": 1e-3 if "f" in dtypes else 1e-10}
    assert_calls_agree("sparse_encode", samples, atoms, **options)
    assert_calls_agree("sparse_encode", samples[:1], atoms, **options | {"cov": None})
    assert_calls_agree("sparse_encode", samples, atoms, n_nonzero_coefs=3, **options)


def test_the_number_of_threads_changes_only_the_dtype_as_in_scikit_learn():
    atoms, samples = (array.T for array in unscaled(n_targets=700, dtype="f4"))
    for options in {}, {"gram": atoms @ atoms.T}:
        one, two = (
            sparse_encode(samples, atoms, algorithm="omp", n_jobs=n, **options) for n in (1, 2)
        )
        assert (one.dtype, two.dtype) == ("f4", "f8")
        assert_array_equal(one, two.astype("f4"))


@pytest.mark.parametrize("algorithm", ["omp", "lasso_lars", "lasso_cd", "lars", "threshold"])
def test_every_algorithm_gives_scikit_learns_codes_and_changes_nothing(algorithm):
    atoms, samples = (np.array(array.T) for array in unscaled((20, 12)))
    given = {"gram": atoms @ atoms.T, "cov": atoms @ samples.T, "init": np.ones((3, 12))}
    before = {name: array.copy() for name, array in given.items()}
    options = {"algorithm": algorithm, "n_nonzero_coefs": 4, "alpha": 0.5, "copy_cov": False}
    found = sparse_encode(samples, atoms, **given, **options)
    for name, array in given.items():
        assert_array_equal(array, before[name])
    assert_same(found, both("sparse_encode")[1](samples, atoms, **before, **options), 1e-10)


@pytest.mark.parametrize("dtype", [pytest.param("f4", marks=before_1_8), "f8"])
@pytest.mark.parametrize(
    "options",
    [{}, {"split_sign": True}, {"transform_algorithm": "threshold", "transform_alpha": 9}],
)
def test_the_transformer(dtype, options):
    frame = pd.DataFrame(X.astype(dtype)).add_prefix("pixel")
    ours, theirs = (cls(ATOMS, **options) for cls in both("SparseCoder"))
    (code, warned), (expected, they_warned) = (
        with_warnings(coder.fit_transform, frame) for coder in (ours, theirs)
    )
    assert_same(code, expected, 1e-3 if dtype == "f4" else 1e-10)
    assert warned == they_warned
    assert IS_BEFORE_1_8 or not warned  # those versions warn of the names of the frame's columns
    assert_array_equal(ours.get_feature_names_out(), theirs.get_feature_names_out())


def test_the_transformer_can_return_frames():
    coder = SparseCoder(ATOMS).set_output(transform="pandas")
    code = coder.fit_transform(pd.DataFrame(X, index=range(5, 35)))
    assert (code.index[0], code.columns[-1]) == (5, "sparsecoder199")


@pytest.mark.parametrize(
    ("samples", "atoms", "options", "message"),
    [
        (X[:, 1:], ATOMS, {}, "Dictionary and X have different numbers of features"),
        (X * np.nan, ATOMS, {}, "X contains NaN"),
        (X, ATOMS + np.inf, {}, "dictionary contains infinity"),
        (X * np.nan, ATOMS, {"gram": GRAM}, "X contains NaN"),
        (X, ATOMS, {"positive": True}, "Positive constraint not supported for 'omp'"),
        (X, ATOMS, {"n_nonzero_coefs": 201}, "cannot be more than"),
        (X, ATOMS, {"gram": ATOMS.T @ ATOMS}, "but dictionary has 200 atoms"),
        (X, ATOMS, {"cov": COV.T}, r"cov has shape \(30, 200\)"),
        (X, ATOMS, {"cov": COV[:, :4]}, "but X has 30 samples"),
    ],
)
def test_bad_input(samples, atoms, options, message):
    with pytest.raises(ValueError, match=message):
        sparse_encode(samples, atoms, algorithm="omp", **options)

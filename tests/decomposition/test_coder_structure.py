import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import nnls
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from sparsegreedy.decomposition import GreedyCoder

rng = np.random.default_rng(0)
ATOMS = rng.random((8, 20))
SHARES = rng.dirichlet(np.ones(8), 12)
X = SHARES @ ATOMS
OBSERVED = rng.random(X.shape) < 0.8
HOLED = np.where(OBSERVED, X, np.nan)


def test_positive_codes_are_those_of_nnls():
    noisy = X + 0.1 * rng.normal(size=X.shape)
    expected = [nnls(ATOMS.T, x)[0] for x in noisy]
    assert_allclose(GreedyCoder(ATOMS, positive=True).transform(noisy), expected, atol=1e-12)


def test_shares_add_up_under_a_bound():
    coder = clone(GreedyCoder(ATOMS, n_nonzero_coefs=3, positive=True, sum_to=100))
    codes = coder.fit_transform(100 * X.astype("f"))
    assert codes.dtype == "f" and codes.min() == 0 and np.count_nonzero(codes, axis=1).max() == 3
    assert_allclose(codes.sum(axis=1), 100, rtol=1e-6)


@pytest.mark.parametrize("form", [np.asarray, pd.DataFrame, sparse.csr_array])
def test_hidden_entries_are_filled_in(form):
    coder = GreedyCoder(ATOMS, positive=True, sum_to=1)
    codes = coder.fit_transform(form(HOLED), observed=form(OBSERVED))
    assert_allclose(coder.inverse_transform(codes), X)
    assert_array_equal(coder.transform(form(HOLED), form(OBSERVED)), codes)


def test_a_pipeline_passes_the_mask():
    pipeline = make_pipeline(GreedyCoder(ATOMS, rtol=1e-9))
    assert_allclose(pipeline.fit_transform(HOLED, greedycoder__observed=OBSERVED), SHARES)


@pytest.mark.parametrize(
    ("coder", "observed", "words"),
    [
        (GreedyCoder(ATOMS), None, "NaN"),
        (GreedyCoder(ATOMS), OBSERVED[::-1], "X contains NaN"),
        (GreedyCoder(ATOMS), OBSERVED.T, r"observed has shape \(20, 12\), but X has \(12, 20\)"),
        (GreedyCoder(None), OBSERVED, "cannot hide entries of the atoms"),
        (GreedyCoder(ATOMS, sum_to=1), OBSERVED, "sum_to needs positive=True"),
        (GreedyCoder(ATOMS, positive=True, solver="lasso"), OBSERVED, "cannot take positive"),
        (GreedyCoder(np.ma.masked_less(ATOMS, 0.1)), OBSERVED, "dictionary has masked entries"),
    ],
)
def test_fit_names_what_is_wrong(coder, observed, words):
    with pytest.raises(ValueError, match=words):
        coder.fit(HOLED, observed=observed)

"""What the caller declares unused may hold anything, and is left as it is."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from sparsegreedy import get_solver
from sparsegreedy.decomposition import GreedyCoder
from sparsegreedy.feature_selection import GreedySelector
from sparsegreedy.linear_model import GreedyRegressor, GreedyRegressorCV

rng = np.random.default_rng(0)
X = rng.normal(size=(40, 5))
y = X[:, 0] - 2 * X[:, 3] + 0.1 * rng.normal(size=40)
GAPS = np.where(np.arange(5) == 2, np.nan, X)
OLS = get_solver("ols")


def with_column(frame, values):
    return frame(dict(zip("abcde", X.T, strict=True)) | {"c": values})


TEXT, DATES = ["Oslo", None] * 20, np.arange(40).astype("M8[ms]")
SPOILED = {
    "NaN": GAPS,
    "no-data value": np.nan_to_num(GAPS, nan=-1.7e308),
    "sparse": sparse.csr_array(GAPS),
    "masked": np.ma.masked_invalid(GAPS),
    "objects": with_column(pd.DataFrame, TEXT).to_numpy(),
    "lists": with_column(pd.DataFrame, ["Oslo"] * 40).to_numpy().tolist(),
    "numbered frame": with_column(pd.DataFrame, TEXT).set_axis(range(5), axis=1),
    **{
        f"{frame.__module__[:6]} {name}": with_column(frame, values)
        for frame in (pd.DataFrame, pl.DataFrame)
        for name, values in [("text", TEXT), ("dates", DATES), ("nulls", [None, 1] * 20)]
    },
}


@pytest.mark.parametrize("name", SPOILED)
def test_an_excluded_column_may_hold_anything(name):
    data = SPOILED[name]
    before, exclude = repr(data), ["c"] if name[:6] in ("pandas", "polars") else [2]
    for model in GreedyRegressor, GreedyRegressorCV:
        expected, fitted = model(exclude=[2]).fit(X, y), model(exclude=exclude).fit(data, y)
        assert_allclose(fitted.coef_, expected.coef_)
        assert_allclose(pickle.loads(pickle.dumps(fitted)).predict(data), expected.predict(X))
    assert_array_equal(GreedyRegressor(2, exclude=exclude).path(data, y).order, [3, 0])
    kept = GreedySelector(2, exclude=exclude).fit_transform(data, y)
    assert_allclose(np.float64(kept.toarray() if name == "sparse" else kept), X[:, [0, 3]])
    expected = OLS.solve(X, y, exclude=[2]).coef
    assert_allclose(OLS.solve(data, y, exclude=[2]).coef, expected)
    assert_allclose(OLS.solve_many(data, y[:, None], exclude=[2])[0].coef, expected)
    assert repr(data) == before


@pytest.mark.parametrize("name", [name for name in SPOILED if name != "no-data value"])
def test_another_column_is_still_checked(name):
    for call in GreedyRegressor(exclude=[1]).fit, lambda *data: OLS.solve(*data, exclude=[1]):
        with pytest.raises((TypeError, ValueError), match=r"NaN|masked|numbers"):
            call(SPOILED[name], y)


@pytest.mark.parametrize("output", ["pandas", "polars"])
def test_a_selector_returns_a_frame_without_the_text(output):
    selector = GreedySelector(2, exclude="c").set_output(transform=output)
    kept = selector.fit_transform(SPOILED[f"{output} text"], y)
    assert list(kept.columns) == ["a", "d"]
    assert_array_equal(kept.to_numpy(), X[:, [0, 3]])


def test_the_rest_of_an_excluded_group_is_unused_too():
    groups = [0, 1, 1, 2, 3]
    assert set(GreedyRegressor(feature_groups=groups, exclude=[1]).fit(GAPS, y).support_) == {0, 3}
    assert set(OLS.solve(GAPS, y, column_groups=groups, exclude=[1]).support) == {0, 3, 4}


def test_float32_stays_float32_beside_text():
    frame = SPOILED["pandas text"].astype(dict.fromkeys("abde", np.float32))
    assert GreedyRegressor(exclude=["c"]).fit(frame, y).coef_.dtype == np.float32


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array, pd.DataFrame, np.ma.masked_invalid])
def test_rows_of_zero_weight_may_have_missing_values(form):
    weights = np.arange(40) % 8 > 0
    features, target = np.where(weights[:, None], X, np.nan), np.where(weights, y, np.nan)
    expected = GreedyRegressor().fit(X[weights], y[weights])
    assert_allclose(GreedyRegressor().fit(form(features), target, weights).coef_, expected.coef_)
    labels = np.where(weights, np.where(X[:, 1] > 0, "up", "down"), None)
    assert_array_equal(GreedySelector(1).fit(form(features), labels, weights).order_, [1])


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, pl.DataFrame, np.ma.masked_invalid])
def test_rows_that_are_not_observed_may_be_missing_in_the_dictionary(solver, form):
    if form is sparse.csr_array and "sparse" not in solver.supports:
        form = pd.DataFrame
    observed = np.arange(40) % 8 > 0
    A, target = form(np.where(observed[:, None], X, np.nan)), np.ma.masked_array(y, ~observed)
    expected = solver.solve(X[observed], y[observed], 2).coef
    assert_allclose(solver.solve(A, target, 2, observed=observed).coef, expected)
    masks = np.c_[observed, observed & (np.arange(40) > 4)]
    assert_allclose(solver.solve_many(A, np.c_[y, y], 2, observed=masks)[0].coef, expected)
    masks[0, 1] = True
    with pytest.raises(ValueError, match="A contains NaN"):
        solver.solve_many(A, np.c_[y, y], 2, observed=masks)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, pd.DataFrame, np.ma.masked_invalid])
def test_a_coders_dictionary_may_lack_the_bands_that_are_not_observed(form):
    observed = np.tile(np.arange(40) % 8 > 0, (3, 1))
    coder = GreedyCoder(form(np.where(observed[0], X.T, np.nan)), n_nonzero_coefs=2)
    shares = np.eye(5)[:3] + 2 * np.eye(5)[2:]
    codes = coder.fit_transform(np.where(observed, shares @ X.T, np.nan), observed=observed)
    assert_allclose(codes, shares, atol=1e-12)
    with pytest.raises(ValueError, match=r"dictionary (contains NaN|has masked entries)"):
        coder.transform(shares @ X.T)

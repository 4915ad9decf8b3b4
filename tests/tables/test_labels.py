"""Where two arguments both have labels, they are matched by them."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from sparsegreedy import get_solver, prepare
from sparsegreedy.decomposition import GreedyCoder, GreedyDictionaryLearning
from sparsegreedy.feature_selection import GreedySelector
from sparsegreedy.linear_model import GreedyRegressor, GreedyRegressorCV

rng = np.random.default_rng(0)
NAMES, ORDER = list("abcdefgh"), rng.permutation(8)
ATOMS, SHARES = rng.random((5, 8)), rng.dirichlet(np.ones(5), 30)
SAMPLES, SEEN = SHARES @ ATOMS, np.arange(8) != rng.integers(8, size=(30, 1))
OLS = get_solver("ols")


def in_pandas(values, order=slice(None)):
    return pd.DataFrame(values, columns=NAMES).iloc[:, order]


def in_polars(values, order=slice(None)):
    return pl.DataFrame(values, schema=NAMES, orient="row")[:, order]


def by_wavelength(values, order=slice(None)):
    return pd.DataFrame(values, columns=range(400, 480, 10)).iloc[:, order]


pairs = pytest.mark.parametrize(
    ("frame", "other"),
    [(in_pandas,) * 2, (in_polars,) * 2, (in_polars, in_pandas), (by_wavelength,) * 2],
)


@pairs
def test_a_coder_matches_its_dictionary_and_its_mask_with_the_samples(frame, other):
    coder, X = GreedyCoder(other(ATOMS), positive=True), frame(SAMPLES, ORDER)
    assert_allclose(coder.transform(X), SHARES, atol=1e-9)
    gaps = frame(np.where(SEEN, SAMPLES, np.nan), ORDER)
    assert_allclose(coder.transform(gaps, observed=other(SEEN)), SHARES, atol=1e-9)
    assert_allclose(coder.fit(X).components_, ATOMS[:, ORDER])
    assert_allclose(coder.inverse_transform(coder.transform(X)), SAMPLES[:, ORDER], atol=1e-9)
    with pytest.raises(ValueError, match="same order"):
        coder.transform(frame(SAMPLES))


@pairs
def test_a_learner_matches_its_first_atoms_with_the_samples(frame, other):
    def learn(start, X):
        return GreedyDictionaryLearning(dict_init=start, max_iter=1, random_state=0).fit(X)

    expected = learn(ATOMS[:, ORDER], SAMPLES[:, ORDER]).components_
    assert_allclose(learn(other(ATOMS), frame(SAMPLES, ORDER)).components_, expected)


@pytest.mark.parametrize("frame", [in_pandas, in_polars, by_wavelength])
@pytest.mark.parametrize("model", [GreedyRegressor, GreedyRegressorCV, GreedySelector])
def test_groups_are_matched_with_the_features(frame, model):
    X = frame(values := np.random.default_rng(1).normal(size=(30, 8)))
    groups = pd.Series([0, 0, 1, 1, 1, 2, 2, 3], index=list(X.columns)).iloc[ORDER]
    fitted = model(feature_groups=groups, n_nonzero_groups=1).fit(X, values[:, 2:5].sum(axis=1))
    assert set(fitted.order_ if model is GreedySelector else fitted.support_) == {2, 3, 4}


@pytest.mark.parametrize(
    "form", [lambda A: A, prepare, lambda A: pickle.loads(pickle.dumps(prepare(A)))]
)
def test_a_solve_matches_rows_and_columns(form):
    A, Y = in_pandas(ATOMS).T.set_axis(list("vwxyz"), axis=1), in_pandas(SAMPLES, ORDER).T
    assert_allclose(OLS.solve(form(A), Y[0]).coef, SHARES[0])
    for observed in SEEN.T[ORDER], in_pandas(SEEN).T:
        batch = OLS.solve_many(form(A), Y.where(SEEN.T[ORDER]), observed=observed)
        assert_allclose(batch.coef.toarray().T, SHARES)
    groups = pd.Series([0, 0, 1, 1, 1], index=list("zyxwv"))
    found = OLS.solve(form(A), A.y + A.z, column_groups=groups, n_nonzero_groups=1)
    assert set(found.support) == {3, 4}


def test_names_that_partly_differ_or_repeat_are_refused():
    coder = GreedyCoder(in_pandas(ATOMS))
    with pytest.raises(ValueError, match="dictionary lacks the label 'A' of X"):
        coder.transform(in_pandas(SAMPLES).rename(columns={"a": "A"}))
    with pytest.raises(ValueError, match="names repeat"):
        groups = pd.Series(range(3), index=["b", "a", "a"])
        OLS.solve(pd.DataFrame(np.eye(3), columns=["a", "a", "b"]), [1, 2, 3], column_groups=groups)


def test_labels_that_may_be_no_names_are_paired_by_position():
    expected = GreedyCoder(ATOMS).transform(SAMPLES)
    for atoms in pd.DataFrame(ATOMS), pl.DataFrame(ATOMS):
        assert_allclose(GreedyCoder(atoms).transform(in_pandas(SAMPLES)), expected)
    with pytest.warns(UserWarning, match="paired by position.*pass dictionary as an array"):
        assert_allclose(GreedyCoder(in_pandas(ATOMS)).transform(by_wavelength(SAMPLES)), expected)


sample_labels = pytest.mark.parametrize(
    "index", [range(100, 130), pd.date_range("2020-01-01", periods=30)]
)


@sample_labels
@pytest.mark.parametrize("order", [slice(None), np.random.default_rng(0).permutation(29)])
def test_rows_that_are_shifted_on_purpose_stay_so(index, order):
    table = pd.DataFrame(SAMPLES, index=index)
    found = OLS.solve(table.iloc[:-1].iloc[order], table.iloc[1:, 0].iloc[order], 2)
    assert_allclose(found.coef, OLS.solve(SAMPLES[:-1], SAMPLES[1:, 0], 2).coef)


@sample_labels
def test_rows_that_differ_by_more_than_a_shift_are_refused(index):
    table = pd.DataFrame(SAMPLES, index=index)
    for A, y in (
        (table.iloc[:-1], table.iloc[:0:-1, 0]),
        (table.iloc[:-1], table.iloc[1:, 0].sample(frac=1, random_state=0)),
        (table.drop(table.index[25]), table[0].drop(table.index[4])),
    ):
        with pytest.raises(ValueError, match="labels of y and of the rows of A do not line up"):
            OLS.solve(A, y, 2)


def test_dates_of_another_type_must_be_in_the_same_order():
    table = pd.DataFrame(SAMPLES, index=pd.date_range("2020-01-01", periods=30))
    for y in table[0].tz_localize("UTC"), table[0].to_period():
        with pytest.warns(UserWarning, match="paired by position"):
            assert OLS.solve(table, y, 2).support.tolist() == [0]
        with pytest.raises(ValueError, match="do not line up"):
            OLS.solve(table, y.iloc[::-1], 2)


def test_a_panel_may_be_shifted_but_not_sorted_by_its_other_level():
    days = pd.date_range("2020-01-01", periods=10)
    by_day = pd.DataFrame(SAMPLES, index=days.repeat(3))
    expected = OLS.solve(SAMPLES[:-1], SAMPLES[1:, 0], 2).coef
    assert_allclose(OLS.solve(by_day.iloc[:-1], by_day.iloc[1:, 0], 2).coef, expected)
    panel = by_day.set_axis(pd.MultiIndex.from_product([days, list("abc")]))
    with pytest.raises(ValueError, match="do not line up"):
        OLS.solve(panel, panel[0].swaplevel().sort_index(), 2)


def test_a_sample_of_the_rows_is_paired_by_position_with_a_frame_that_was_numbered_anew():
    table = pd.DataFrame(SAMPLES).sample(20, random_state=0)
    found = OLS.solve(table.reset_index(drop=True), table[0], 2)
    assert found.support.tolist() == [0]


@pytest.mark.parametrize("index", [range(30), range(100, 130), np.arange(30) // 2])
def test_the_same_integers_in_another_order_are_refused(index):
    table = pd.DataFrame(SAMPLES, index=index)
    y, unclear = table.iloc[::-1, 0], "in another order, so it is unclear how to pair them"
    with pytest.raises(ValueError, match=f"y has the labels of the rows of A {unclear}"):
        OLS.solve(table, y, 2)
    with pytest.raises(ValueError, match=f"Y has the labels of the rows of A {unclear}"):
        OLS.solve_many(table, y.to_frame(), 2)
    with pytest.raises(ValueError, match=f"observed has the labels of y {unclear}"):
        OLS.solve(table, table[0], 2, observed=y > 0)
    with pytest.raises(ValueError, match=f"dictionary has the labels of X {unclear}"):
        GreedyCoder(pd.DataFrame(ATOMS)).transform(pd.DataFrame(SAMPLES, columns=ORDER))
    expected = OLS.solve(SAMPLES, SAMPLES[::-1, 0], 2).coef
    assert_allclose(OLS.solve(table, y.to_numpy(), 2).coef, expected)


def test_a_round_trip_without_a_fit_says_that_it_changes_the_order():
    coder = GreedyCoder(in_pandas(ATOMS), positive=True)
    assert_allclose(coder.inverse_transform(coder.transform(in_pandas(SAMPLES))), SAMPLES)
    codes = coder.transform(in_pandas(SAMPLES, ORDER))
    with pytest.warns(UserWarning, match="in the dictionary's order.*call fit"):
        assert_allclose(coder.inverse_transform(codes), SAMPLES)


def test_the_rows_of_a_mask_and_the_columns_of_codes_are_matched():
    pixels = [f"pixel {i}" for i in range(30)]
    X, seen = (in_pandas(part).set_axis(pixels) for part in (np.where(SEEN, SAMPLES, -999), SEEN))
    coder = GreedyCoder(ATOMS, positive=True).set_output(transform="pandas")
    codes = coder.fit_transform(X, observed=seen.iloc[::-1])
    assert_allclose(coder.inverse_transform(codes.iloc[:, ::-1]), SAMPLES)


@pytest.mark.parametrize("frame", [in_pandas, in_polars, lambda values: prepare(in_pandas(values))])
def test_a_solve_takes_columns_by_name(frame):
    found = OLS.solve(frame(SAMPLES), SHARES[:, 0], 3, include="h", exclude=["a", 1])
    expected = OLS.solve(SAMPLES, SHARES[:, 0], 3, include=[7], exclude=[0, 1])
    assert_allclose(found.coef, expected.coef)
    found = OLS.solve(frame(SAMPLES), SHARES[:, 0], 3, include=[7], exclude=frozenset({0, 1}))
    assert_allclose(found.coef, expected.coef)


def test_a_label_too_many_and_wavelengths_that_differ_are_named():
    with pytest.raises(ValueError, match="feature_groups has the label 'z'"):
        groups = pd.Series(range(9), index=[*NAMES, "z"])
        GreedyRegressor(feature_groups=groups).fit(in_pandas(SAMPLES), SHARES[:, 0])
    A = pd.DataFrame(ATOMS.T, index=np.linspace(0.4, 1.1, 8))
    with pytest.warns(UserWarning, match="y lacks the label 0.4 of the rows of A"):
        OLS.solve(A, A[2].set_axis(A.index.astype(np.float32)))

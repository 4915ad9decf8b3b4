"""The classifier and the GLM in scikit-learn, on hard numbers and on bad input."""

import pickle
import pickletools

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.datasets import load_wine
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import d2_tweedie_score, log_loss
from sklearn.model_selection import GridSearchCV, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import parametrize_with_checks

from sparsegreedy import config_context
from sparsegreedy.feature_selection import GreedySelector
from sparsegreedy.linear_model import GreedyClassifier, GreedyGLM, GreedyRegressor
from sparsegreedy.solvers import AOLS

from ...reference import peak_bytes, run_python
from .definition import FAMILIES, draw, estimator, make_frame

families = pytest.mark.parametrize("family", FAMILIES)
directions = pytest.mark.parametrize("direction", ["forward", "backward", "both"])


def make_arrays(family, shape=(400, 10), seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=shape)
    return X, draw(family, X[:, [7, 2, 4]] @ [1.5, -1, 0.8], rng)


def predictions(model, X):
    return model.predict_proba(X) if hasattr(model, "classes_") else model.predict(X)


@pytest.mark.slow
@parametrize_with_checks(
    [
        GreedyClassifier(),
        GreedyClassifier(2, direction="both"),
        GreedyGLM(),
        GreedyGLM(family="gamma"),
        GreedyRegressor(direction="both"),
        GreedySelector(2, loss="log_loss"),
    ]
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("family", ["binomial", "multinomial"])
@pytest.mark.parametrize("container", [list, np.array, pd.Series, pd.Categorical, pl.Series])
def test_probabilities_are_those_of_logistic_regression(family, container):
    X, y = make_arrays(family)
    labels = np.array(["yes", "no", "maybe"])[y]
    model = GreedyClassifier().fit(X, container(labels.tolist()))
    kept = X[:, model.support_]
    peer = LogisticRegression(solver="newton-cg", tol=1e-10)
    unpenalised = {"alpha": 1e-12} if hasattr(peer, "alpha") else {"C": 1e12}
    peer.set_params(**unpenalised).fit(kept, labels)
    assert list(model.classes_) == list(peer.classes_) and sorted(model.support_) == [2, 4, 7]
    assert model.coef_.shape == (len(peer.coef_), 10)
    assert_allclose(model.predict_proba(X), peer.predict_proba(kept), atol=1e-6)
    assert list(model.predict(X)) == list(peer.predict(kept))
    assert model.deviance_ == pytest.approx(2 * log_loss(labels, model.predict_proba(X)) * len(y))
    assert np.isfinite(model.predict_log_proba(1e4 * X)).all()


@pytest.mark.parametrize("form", [lambda X: X, lambda X: pl.DataFrame(X.to_dict("list"))])
def test_a_grid_search_takes_a_frame_with_text(form):
    X, y = make_frame("binomial", 0)
    pipeline = make_pipeline(FunctionTransformer(), GreedyClassifier())
    grid = {"greedyclassifier__n_nonzero_coefs": [0, 3, None]}
    search = GridSearchCV(pipeline, grid, scoring="neg_log_loss", error_score="raise")
    assert search.fit(form(X), np.array(["no", "yes"])[y]).best_index_ > 0


@pytest.mark.parametrize(("family", "power"), [("poisson", 1), ("gamma", 2)])
def test_the_score_is_d2_and_offsets_can_be_routed_to_it(family, power):
    X, y = make_arrays(family)
    weights, offset = np.arange(400) % 3, np.sin(np.arange(400))
    model = GreedyGLM(family=family).fit(X, y)
    expected = d2_tweedie_score(y, model.predict(X), sample_weight=weights, power=power)
    assert model.score(X, y, weights) == pytest.approx(expected)
    with pytest.raises(ValueError, match="fitted with an offset"):
        model.fit(X, y, offset=offset).score(X, y)
    split = [(np.arange(300), np.arange(300, 400))]
    with sklearn.config_context(enable_metadata_routing=True):
        model.set_fit_request(offset=True).set_score_request(offset=True)
        found = cross_validate(model, X, y, cv=split, params={"offset": offset})["test_score"]
    model.fit(X[:300], y[:300], offset=offset[:300])
    assert found == pytest.approx(model.score(X[300:], y[300:], offset=offset[300:]))


def test_the_selector_with_log_loss_keeps_what_the_classifier_does():
    X, y = load_wine(return_X_y=True, as_frame=True)
    selector = GreedySelector(2, loss="log_loss").fit(X, y)
    assert_array_equal(selector.order_, GreedyClassifier(2).fit(X, y).support_)
    assert selector.target_type_ == "classes"
    for options, target, message in [
        ({"solver": "swap"}, y, "cannot be combined with Swap"),
        ({"target_type": "continuous"}, y, "needs one column of class labels"),
        ({}, np.c_[y, y], "but y has 2"),
        ({}, X.alcohol, "continuous"),
        ({"loss": "hinge"}, y, "loss must be one of"),
    ]:
        with pytest.raises(ValueError, match=message):
            GreedySelector(**{"loss": "log_loss"} | options).fit(X, target)


@families
@directions
def test_the_form_and_the_units_of_x_do_not_matter(family, direction, design):
    X, y = make_arrays(family)
    X[np.abs(X) < 0.4] = 0
    expected = estimator(family, direction=direction).fit(X, y)
    scales = 10.0 ** np.array([0, 9, -200, 3, 200, -9, 1, -30, 0, 0])
    for other, tolerance in [
        (sparse.csr_array(X), 1e-8),
        (sparse.coo_matrix(X * scales), 1e-8),
        (np.asfortranarray(X * scales), 1e-8),
        (X + 1e7, 1e-6),
        (X.astype(np.float32), 1e-4),
    ]:
        found = estimator(family, direction=direction).fit(other, y)
        assert_array_equal(found.support_, expected.support_)
        assert_allclose(predictions(found, other), predictions(expected, X), tolerance, tolerance)
        statistics = [model.summary().to_frame().statistic.iloc[1:3] for model in (found, expected)]
        assert_allclose(*statistics, rtol=10 * tolerance)


@families
@directions
def test_repeated_and_dependent_columns_are_passed_over(family, direction):
    X, y = make_arrays(family)
    dummies = np.eye(3)[np.arange(400) % 3]
    wider = np.c_[X, X[:, 7], 273.15 + X[:, 2], np.ones(400), np.zeros(400), dummies]
    model = estimator(family, 20, direction=direction).fit(wider, y)
    assert sorted(model.support_)[:10] == list(range(10)) and model.n_nonzero_coefs_ == 12
    narrow = np.c_[X, dummies[:, 1:]]
    assert_allclose(
        predictions(model, wider), predictions(estimator(family, 12).fit(narrow, y), narrow), 1e-7
    )
    groups = [*range(14), 14, 14, 14]
    model = estimator(family, 6, direction=direction, feature_groups=groups, include=[0])
    assert {0, 2, 4, 7} < set(model.fit(wider, y).support_)


@pytest.mark.parametrize("family", ["binomial", "poisson", "gamma"])
def test_ill_conditioned_terms_keep_their_digits(family):
    rng = np.random.default_rng(0)
    t = rng.uniform(4, 8, 2000)
    powers, y = t[:, None] ** np.arange(1, 10), draw(family, np.sin(2 * t), rng)
    orthogonal = np.polynomial.legendre.legvander((t - 6) / 2, 9)[:, 1:]
    found, expected = (
        estimator(family, 9, include=range(9)).fit(X, y) for X in (powers, orthogonal)
    )
    assert found.n_nonzero_coefs_ == 9 and found.deviance_ == pytest.approx(expected.deviance_)
    last = [model.summary().to_frame().statistic.iloc[-1] for model in (found, expected)]
    assert_allclose(*last, rtol=1e-4)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_the_unit_of_a_gamma_y_moves_only_the_intercept(scale):
    X, y = make_arrays("gamma")
    found, expected = (GreedyGLM(family="gamma").fit(X, unit * y) for unit in (scale, 1))
    assert_allclose(found.coef_, expected.coef_)
    assert found.intercept_ == pytest.approx(expected.intercept_ + np.log(scale))


def test_huge_counts_and_an_outlying_row_converge():
    X, y = make_arrays("binomial")
    counts = np.random.default_rng(0).poisson(np.exp(20 + X[:, [7, 2]] @ [3, -2]))
    assert_allclose(GreedyGLM().fit(X, counts).coef_[[7, 2]], [3, -2], rtol=1e-5)
    X[0, 7] = 1e6 * (2 * y[0] - 1)  # it is fitted perfectly, and so tells nothing
    found = GreedyClassifier(3, n_candidates=None).fit(X, y)
    assert_allclose(found.coef_, GreedyClassifier(3).fit(X[1:], y[1:]).coef_, rtol=1e-6)


@directions
@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("bound", [None, 4])
def test_separable_classes_without_a_penalty_warn_and_are_predicted(direction, n_classes, bound):
    X = pd.DataFrame(make_arrays("binomial")[0], columns=list("abcdefghij"))
    y = np.digitize(X.c + X.h, [-0.5, 1][: n_classes - 1])
    with pytest.warns(ConvergenceWarning, match="Classes are separated.* by .*c") as caught:
        model = GreedyClassifier(bound, direction=direction, alpha=0).fit(X, y)
    assert [warning.filename for warning in caught] == [__file__]
    assert np.isfinite(model.coef_).all() and {2, 7} <= set(model.support_)
    assert model.score(X, y) == 1 and "separated" in str(model.summary())


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_level_without_events_is_named_and_spoils_no_other_term(family):
    X, y = make_frame(family, 0)
    rows = (X.town != "Tromsø").to_numpy()
    model = estimator(family, 4, include=["town", "a", "b"], alpha=0, criterion="aic")
    with pytest.warns(
        ConvergenceWarning, match=r"separated, wholly or in part, by town\[Tromsø\]\."
    ):
        table = model.fit(X, y * rows).summary().to_frame().drop("town[Tromsø]")
    expected = model.set_params(n_nonzero_coefs=3).fit(X[rows], y[rows]).summary().to_frame()
    assert_allclose(table, expected, rtol=1e-4)


def test_a_fit_that_does_not_converge_warns():
    with pytest.warns(ConvergenceWarning, match="did not converge in 2 steps.*raise max_iter"):
        model = GreedyClassifier(max_iter=2).fit(*make_arrays("binomial"))
    assert model.n_iter_ == 2 and "did not converge" in str(model.summary())


X, y = make_arrays("binomial", (40, 10))


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        (GreedyClassifier(), (X, ["a"] * 40), r"only one class with any weight, \['a'\]"),
        (GreedyClassifier(), (X, y, y), "only one class"),
        (GreedyClassifier(), (X, [None, *"ab" * 19, "a"]), "missing label"),
        (GreedyClassifier(), (X, [np.nan, *"ab" * 19, "a"]), "missing label"),
        (GreedyClassifier(), (X, [1, "a"] * 20), "text beside others"),
        (GreedyClassifier(), (X, X[:, 0]), "continuous.*successes out of trials"),
        (GreedyClassifier(), (X, np.c_[y, 1 - y]), "2 columns.*successes out of trials"),
        (GreedyClassifier(), (X, np.arange(40)), "40 different values in 40 rows"),
        (GreedyClassifier(), (pl.LazyFrame(X), y), "call its collect"),
        (GreedyClassifier(), (np.where(X > 2, np.nan, X), y), r"column \d of X contains NaN"),
        (GreedyClassifier(), (sparse.eye_array(40) * np.inf, y), "column 0 of X contains inf"),
        (GreedyClassifier(class_weight={2: 1}), (X, y), "class_weight names 2"),
        (GreedyClassifier(class_weight={1: -1}), (X, y), r"class_weight\[1\]"),
        (GreedyClassifier(class_weight="even"), (X, y), "class_weight must be"),
        (GreedyClassifier(n_candidates=0), (X, y), "n_candidates"),
        (GreedyClassifier(n_candidates="all"), (X, y), "n_candidates must be 'auto'"),
        (GreedyClassifier(direction="up"), (X, y), "direction must be one of"),
        (GreedyClassifier(alpha=-1), (X, y), "alpha"),
        (GreedyClassifier(alpha=None), (X, y), "alpha"),
        (GreedyGLM(alpha="weak"), (X, y), "alpha must be 'auto' or a number"),
        (GreedyClassifier(min_gain=2), (X, y), "min_gain"),
        (GreedyClassifier(direction="backward"), (X[:9], y[:9]), "10 terms .*=9 rows"),
        (GreedyGLM(), (X, y - 1), "counts that are not negative, but y has -1"),
        (GreedyGLM(), (X, 0 * y), "all zero"),
        (GreedyGLM(), (X, 1e200 * y), "too far from 1 for counts; rescale"),
        (GreedyGLM(), (X, y, None, X[1:, 0]), r"offset must be real, with shape \(40,\)"),
        (GreedyGLM(), (X, y, None, np.where(y, -np.inf, 0)), "offset contains infinity"),
        (GreedyGLM(family="gamma"), (X, y), "a positive y, but y has 0"),
        (GreedyGLM(family="normal"), (X, y), "family must be one of"),
        (GreedyRegressor(direction="backward"), (X[:9], y[:9]), "more rows than terms"),
        (GreedyRegressor(direction="both", solver="omp"), (X, y), "'both' cannot .* OMP"),
        (GreedyRegressor(direction="both", solver="swap"), (X, y), "'both' cannot .* Swap"),
        (GreedyRegressor(direction="both", solver="shortlist"), (X, y), "Shortlist"),
        (GreedyRegressor(direction="backward", solver=AOLS(prune=None)), (X, y), "AOLS"),
        (GreedyRegressor(direction="both", positive=True), (X, y), "positive=True"),
        (GreedyRegressor(direction="both", shared_support=True), (X, X), "shared_support"),
    ],
)
def test_bad_input_is_named_and_leaves_the_estimator_unfitted(model, arguments, message):
    before = dict(vars(model))
    with pytest.raises((TypeError, ValueError), match=message):
        model.fit(*arguments)
    assert vars(model) == before


@families
def test_a_pickle_has_no_samples_and_no_private_class(family):
    model = estimator(family).fit(*make_frame(family, 0, n=5000))
    stored = pickle.dumps([model, model.summary()])
    words = [word for _, word, _ in pickletools.genops(stored) if isinstance(word, str)]
    assert len(stored) < 8000 and not [
        word for word in words if "sparsegreedy" in word and "._" in word
    ]
    assert str(pickle.loads(stored)[0].summary()) == str(model.summary())


@pytest.mark.parametrize("shape", [(60_000, 12), (1500, 600)])
@pytest.mark.parametrize("order", ["C", "F"])
def test_threads_and_the_memory_budget_do_not_change_the_fit(shape, order, simd):
    X, y = make_arrays("binomial", shape)
    X = np.asarray(X, order=order)
    one, two = (GreedyClassifier(4, n_jobs=n_jobs).fit(X, y) for n_jobs in (1, 2))
    assert_array_equal(one.coef_, two.coef_)
    with config_context(working_memory=0.05):
        assert_allclose(GreedyClassifier(4).fit(X, y).coef_, one.coef_, rtol=1e-9)
    assert_allclose(GreedyClassifier(4).fit(sparse.csr_array(X), y).coef_, one.coef_, rtol=1e-9)


@pytest.mark.parametrize("shape", [(100_000, 70), (2000, 3000)])
def test_a_fit_takes_less_than_a_copy_of_a_dense_x(shape):
    X, y = make_arrays("binomial", shape)
    assert peak_bytes(lambda: GreedyClassifier(8, n_jobs=2).fit(X, y))[1] < X.nbytes
    weights = np.arange(len(X)) % 10 > 0
    assert peak_bytes(lambda: GreedyClassifier(8).fit(X, y, weights))[1] < 0.7 * X.nbytes


@families
@pytest.mark.parametrize("shape", [(300, 10), (30_000, 40), (1000, 1200)])
def test_rows_of_zero_weight_may_hold_anything_in_a_large_x_too(family, shape):
    X, y = make_arrays(family, shape)
    is_used = np.arange(len(X)) % 3 > 0
    X[~is_used] = 1e12 * (1 + X[~is_used])
    expected = estimator(family, 4).fit(X[is_used], y[is_used])
    with config_context(working_memory=1):  # so that terms are read from X itself
        found = estimator(family, 4).fit(X, y, sample_weight=is_used)
    assert_allclose(found.coef_, expected.coef_, rtol=1e-6)
    assert_allclose(estimator(family, 4).fit(X, y, is_used).coef_, expected.coef_, rtol=1e-6)


def test_a_sparse_x_stays_sparse():
    rng = np.random.default_rng(0)
    X = sparse.random_array((5000, 20_000), density=0.002, rng=rng, format="csc")
    X = sparse.hstack([X, sparse.csc_array(signal := rng.normal(size=(5000, 1)))], format="csr")
    model, n_bytes = peak_bytes(lambda: GreedyGLM().fit(X, rng.poisson(np.exp(signal[:, 0]))))
    assert list(model.support_) == [20_000] and n_bytes < 8 * 5000 * 20_000 / 20


def test_progress_counts_the_steps(capsys):
    GreedyClassifier(3).fit(X, y)
    assert not capsys.readouterr().err
    GreedyClassifier(3, progress=True, alpha=0).fit(X, y)
    assert "3step" in capsys.readouterr().err


def test_ctrl_c_ends_a_long_fit_and_leaves_no_trace():
    script = """
        import signal, threading, numpy as np, threadpoolctl
        from sparsegreedy.linear_model import GreedyClassifier
        signal.signal(signal.SIGINT, signal.default_int_handler)
        rng = np.random.default_rng(0)
        X, y = rng.normal(size=(50_000, 200)), rng.integers(8, size=50_000)
        model = GreedyClassifier(150, n_candidates=None, n_jobs=2)  # which would take days
        before = dict(vars(model)), threadpoolctl.threadpool_info()
        timer = threading.Timer(1, signal.raise_signal, [signal.SIGINT])
        try:
            timer.start()
            model.fit(X, y)
        except KeyboardInterrupt:
            print((vars(model), threadpoolctl.threadpool_info()) == before)
    """
    assert run_python(script).stdout.split() == ["True"]

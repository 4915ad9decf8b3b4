"""The search, held to its definition, to R and to published results."""

import json
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.datasets import load_breast_cancer

from sparsegreedy.linear_model import GreedyClassifier, GreedyRegressor, GreedyRegressorCV

from .definition import FAMILIES, Definition, coded, draw, estimator, make_frame
from .record_step import CASES, RECORD, as_frame

R_STEP = json.loads(RECORD.read_text())
families = pytest.mark.parametrize("family", FAMILIES)
GROUPS = {"a": "ae", "e": "ae", "c": "c and pet", "pet": "c and pet"}


def pose(family, extras, criterion="aic"):
    """The definition, the estimator's options, and the arguments of its fit."""
    X, y = make_frame(family, len(extras), with_text=extras != "plain")
    rng, options, data = np.random.default_rng(1), {"criterion": criterion}, {"X": X, "y": y}
    truth = Definition(family, coded(X), y, criterion)
    if extras == "everything":
        labels, terms = [GROUPS.get(name, name) for name in X], truth.groups
        groups = {
            label: pd.concat([terms[name] for name in X if GROUPS.get(name, name) == label], axis=1)
            for label in labels
        }
        data["sample_weight"] = counts = rng.integers(0, 3, len(y))
        if family in ("poisson", "gamma"):
            data["offset"] = 0.2 * rng.normal(size=len(y))
        truth = Definition(family, groups, y, criterion, counts, data.get("offset"), ("d",))
        options |= {"feature_groups": labels, "include": ["d"], "weight_kind": "frequency"}
    truth.has_levels = extras != "plain"
    return truth, options, data


def chosen(model, X):
    names = X.columns[model.support_]
    has_groups = model.feature_groups is not None
    return tuple(dict.fromkeys(GROUPS.get(name, name) if has_groups else name for name in names))


def assert_steps_are_refits(model, truth, start):
    now, gaps = list(start), []
    for step in model.steps_:
        (now.append if step["action"] == "add" else now.remove)(step["feature"])
        assert step["deviance"] == pytest.approx(truth.deviance(now), rel=1e-8)
        gaps.append(step["criterion"] - truth.value(now))
    assert_allclose(gaps, gaps[:1] * len(gaps) if truth.family == "gamma" else 0, atol=1e-5)
    return tuple(now)


@families
@pytest.mark.parametrize(
    ("extras", "criterion"), [("plain", "aic"), ("text", "ebic"), ("everything", "bic")]
)
def test_each_direction_is_its_definition(family, extras, criterion):
    if criterion == "ebic" and family in ("gaussian", "poisson", "gamma"):
        criterion = "bic"  # their extended BIC tests the gains; see test_evidence.py
    truth, options, data = pose(family, extras, criterion)
    full = (*truth.include, *(g for g in truth.groups if g not in truth.include))
    for direction, size in [
        ("forward", None),
        ("backward", None),
        ("both", None),
        ("forward", 3),
        ("backward", 3),
    ]:
        expected = getattr(truth, direction)(*filter(None, [size]))
        for n_candidates in None, "auto":
            bounds = {"n_nonzero_groups": size, "n_candidates": n_candidates}
            model = estimator(family, direction=direction, **bounds, **options).fit(**data)
            assert chosen(model, data["X"]) == expected
            assert model.n_nonzero_coefs_ == truth.n_terms(expected)
            start = full if direction == "backward" else truth.include
            assert assert_steps_are_refits(model, truth, start) == expected


@families
@pytest.mark.parametrize("extras", ["text", "everything"])
def test_with_a_bound_no_exchange_improves_the_model(family, extras):
    truth, options, data = pose(family, extras)
    model = estimator(family, direction="both", n_nonzero_groups=3, n_candidates=None, **options)
    found = chosen(model.fit(**data), data["X"])
    assert len(found) == 3 and assert_steps_are_refits(model, truth, truth.include) == found
    exchanges = [other for smaller in truth.smaller(found) for other in truth.larger(smaller)]
    assert truth.charged(found) == min(map(truth.charged, [*exchanges, truth.forward(3)]))


@families
def test_two_ways_drop_what_has_become_needless(family):
    X, y = make_frame(family, 0, n=3000, with_text=False)
    forward, both = (estimator(family, direction=way).fit(X, y) for way in ("forward", "both"))
    assert chosen(forward, X)[0] == "sum" and {"a", "b", "d"} <= set(chosen(both, X))
    assert [step["feature"] for step in both.steps_ if step["action"] == "remove"] == ["sum"]
    assert set(chosen(estimator(family, 2, direction="both").fit(X, y), X)) == {"a", "b"}


@pytest.mark.parametrize("direction", ["forward", "backward", "both"])
def test_the_bound_counts_terms(direction):
    X, y = make_frame("binomial", 4, n=1000)
    for bound in range(7):
        model = GreedyClassifier(bound, direction=direction).fit(X, y)
        assert bound - 1 <= np.count_nonzero(model.coef_) == model.n_nonzero_coefs_ <= bound
        assert np.count_nonzero(model.coef_[0, 2:4]) in (0, 2)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_one_candidate_is_the_one_with_the_largest_score_statistic(family, simd, design):
    rng = np.random.default_rng(3)
    X = rng.lognormal(size=(400, 12)) + rng.normal(size=(400, 1))
    y = draw(family, np.tanh(X[:, :6] - 1) @ rng.normal(size=6), rng)
    order = estimator(family, 6, n_candidates=1).fit(X, y).support_
    for size in range(6):
        smaller = estimator(family, size, include=order[:size]).fit(X, y)
        mean = smaller.predict(X) if family == "poisson" else smaller.predict_proba(X)[:, 1]
        roots = np.sqrt(mean if family == "poisson" else mean * (1 - mean))[:, None]
        Q = np.linalg.qr(roots * np.c_[np.ones(400), X[:, order[:size]]])[0]
        rest = np.square(roots * X - Q @ (Q.T @ (roots * X))).sum(axis=0)
        rest[order[:size]] = np.inf
        assert order[size] == np.argmax((X.T @ (y - mean)) ** 2 / rest)


@pytest.mark.parametrize("label", [label for label in R_STEP if label != "version"])
def test_the_default_takes_the_steps_of_r(label, load):
    (case, direction, criterion), expected = label.split("/"), R_STEP[label]
    name, family = CASES[case]
    X, y, groups = as_frame(case, load(name))
    model = estimator(family, direction=direction, criterion=criterion, feature_groups=groups)
    found = np.array(groups or X.columns)[model.fit(X, y).support_]
    steps = [f"{'+-'[step['action'] == 'remove']} {step['feature']}" for step in model.steps_]
    # R charges for the intercept too.
    values = np.array(expected["values"]) - (2 if criterion == "aic" else np.log(len(y)))
    assert set(found) == set(expected["model"])
    assert model.steps_[-1]["criterion"] == pytest.approx(values[-1], abs=1e-6)
    # Least squares takes the groups in its solver's order, and R by the lowest AIC.
    if (direction, family) != ("forward", "gaussian") or groups is None:
        assert steps == expected["steps"]
        assert_allclose([step["criterion"] for step in model.steps_], values, atol=1e-6)


def test_heart_gives_the_published_table(load):
    X, y, _ = as_frame("heart", load("heart"))
    model = GreedyClassifier(direction="backward", criterion="aic", exclude=["adiposity", "typea"])
    table = model.fit(X, y).summary().to_frame()
    assert [step["feature"] for step in model.steps_] == ["alcohol", "sbp", "obesity"]
    assert list(table.index) == ["intercept", "tobacco", "ldl", "famhist[Present]", "age"]
    assert_array_equal(table.coef.round(3), [-4.204, 0.081, 0.168, 0.924, 0.044])
    assert_array_equal(table.std_err.round(3), [0.498, 0.026, 0.054, 0.223, 0.010])
    model = GreedyClassifier(direction="both", criterion="aic").fit(X, y)
    assert list(X.columns[model.support_]) == ["age", "famhist", "tobacco", "typea", "ldl"]
    assert round(model.steps_[-1]["criterion"] + 2, 2) == 487.69


@pytest.mark.slow
def test_spam_is_close_to_the_definition(load):
    X, y = map(load("spam").get, ["X", "target"])
    assert round(GreedyClassifier(20, n_candidates=None).fit(X, y).deviance_, 1) == 2019.5
    assert GreedyClassifier(20).fit(X, y).deviance_ < 1.005 * 2019.5
    assert GreedyClassifier(20, direction="both").fit(X, y).deviance_ < 2062  # abess's


@pytest.mark.slow
def test_exchanges_reach_the_deviance_of_abess(load):
    X, y = load_breast_cancer(return_X_y=True)
    assert GreedyClassifier(6, direction="both").fit(X, y).deviance_ < 66.55
    X, y = map(load("pcmac").get, ["X", "labels"])
    assert GreedyClassifier(20, direction="both").fit(sparse.csr_array(X), y).deviance_ < 991


@pytest.mark.parametrize(
    ("name", "size", "rss"), [("diabetes64", 6, 1251706.053), ("ibk_temperature", 12, 14357.942)]
)
def test_exchanges_find_the_best_subset_that_forward_selection_misses(
    name, size, rss, load, design
):
    X, y = map(load(name).get, ["X", "target"])
    forward, both = (GreedyRegressor(size, direction=way).fit(X, y) for way in ("forward", "both"))
    assert forward.steps_[-1]["deviance"] > both.steps_[-1]["deviance"] == pytest.approx(rss)


@families
def test_a_category_that_another_one_implies_leaves(family):
    X, y = make_frame(family, 0, n=1000)
    X = pd.DataFrame({"capital": np.where(X.town == "Oslo", "yes", "no"), "town": X.town, "a": X.a})
    for direction in "backward", "both":
        model = estimator(family, direction=direction, criterion="aic", include=["a"]).fit(X, y)
        assert chosen(model, X) in [("a", "capital"), ("a", "town")]


def test_a_solvers_model_lists_its_features_as_steps():
    X, y = make_frame("gaussian", 0, with_text=False)
    truth = Definition("gaussian", coded(X), y, "ebic", include=("c",))
    model = GreedyRegressor(4, solver="swap", include=["c"]).fit(X, y)
    assert assert_steps_are_refits(model, truth, ["c"]) == chosen(model, X)
    model = GreedyRegressorCV().fit(X, y)
    assert [step["feature"] for step in model.steps_] == list(chosen(model, X))
    assert model.steps_[-1]["criterion"] == pytest.approx(model.mse_path_.mean(axis=1).min())


def test_backward_takes_each_target_on_its_own(design):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(80, 7))
    Y = np.c_[X[:, :2] @ [2, 1], X[:, 4:6] @ [1, -3]] + 0.1 * rng.normal(size=(80, 2))
    model = GreedyRegressor(2, direction="backward", fit_intercept=False).fit(X, Y)
    for y, support, coef in zip(Y.T, model.support_, model.coef_, strict=True):
        best = min(combinations(range(7), 2), key=lambda s: np.linalg.lstsq(X[:, s], y, None)[1])
        assert tuple(support) == best
        assert_allclose(coef[support], np.linalg.lstsq(X[:, best], y, None)[0])
    assert model.steps_ is None and model.criterion_path_ is None


@pytest.mark.parametrize(
    "options",
    [{"solver": "swap"}, {}, {"direction": "backward"}, {"direction": "both"}],
    ids=str,
)
def test_min_gain_leaves_out_what_explains_too_little(options):
    X = np.random.default_rng(0).normal(size=(500, 8))
    y = X @ [3, 0.001, -2, 0.002, 0, 0.1, 0.001, 0] + 1e-6 * np.sin(np.arange(500))
    assert {0, 1, 2, 3, 5, 6} <= set(GreedyRegressor(**options).fit(X, y).support_)
    for share, expected in (1e-4, [0, 2, 5]), (1e-2, [0, 2]), (1, []):
        assert sorted(GreedyRegressor(min_gain=share, **options).fit(X, y).support_) == expected


@pytest.mark.parametrize("direction", ["forward", "backward", "both"])
def test_min_gain_is_a_share_of_the_empty_deviance(direction):
    X, y = make_frame("poisson", 0, n=5000, with_text=False)
    X = X.drop(columns="sum")
    truth = Definition("poisson", coded(X), y)
    share = (truth.deviance("ab") - truth.deviance("abd")) / truth.deviance("")
    for factor, expected in (0.99, "abd"), (1.01, "ab"):
        model = estimator("poisson", direction=direction, min_gain=factor * share).fit(X, y)
        assert set(chosen(model, X)) == set(expected)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_a_category_of_noise_does_not_keep_a_weak_feature_out(family):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"state": rng.integers(80, size=2000), "weak": rng.normal(size=2000)})
    y = draw(family, (0.12 if family == "gaussian" else 0.25) * X.weak.to_numpy(), rng)
    options = {"categorical_features": ["state"]}
    assert list(estimator(family, n_nonzero_groups=1, **options).fit(X, y).support_) == [1]
    assert list(estimator(family, **options).fit(X, y).support_) == [1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "shape", "weighting"),
    [
        *((family, (500, 40), None) for family in FAMILIES[1:]),
        ("binomial", (50, 1000), None),
        ("binomial", (2000, 50), "class_weight"),
        ("binomial", (2000, 50), "sample_weight"),
        ("poisson", (2000, 50), "sample_weight"),
        ("gamma", (2000, 50), "sample_weight"),
    ],
)
def test_pure_noise_gives_no_feature(family, shape, weighting):
    sizes = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        X, y = rng.normal(size=shape), draw(family, np.full(shape[0], -3.5 * bool(weighting)), rng)
        options = {"class_weight": "balanced"} if weighting == "class_weight" else {}
        weights = 100 * rng.lognormal(size=len(y)) if weighting == "sample_weight" else None
        sizes.append(estimator(family, **options).fit(X, y, weights).n_nonzero_coefs_)
    assert sizes.count(0) >= 9


def test_backward_gets_past_a_full_model_that_fits_noise():
    draws = [np.random.default_rng(seed) for seed in range(10)]
    model = GreedyClassifier(direction="backward")
    sizes = [model.fit(rng.normal(size=(50, 25)), np.arange(50) % 2).support_.size for rng in draws]
    assert sizes.count(0) >= 9


def test_backward_from_a_separated_model_is_still_the_definition():
    X, y = load_breast_cancer(return_X_y=True)
    model = GreedyClassifier(direction="backward", criterion="aic")
    found = model.fit(X, y).support_
    assert len(found) == 24  # as in R
    assert_array_equal(found, model.set_params(n_candidates=None).fit(X, y).support_)


def test_min_gain_ends_the_search_of_sizes_where_too_little_is_left():
    X = np.random.default_rng(0).normal(size=(200, 30))
    y = X @ np.r_[3, -2, 1, np.full(27, 1e-3)]
    model = GreedyRegressor(solver="swap", min_gain=1e-4).fit(X, y)
    assert sorted(model.support_) == [0, 1, 2] and len(model.criterion_path_) == 4
    assert GreedyRegressor(solver="aols").fit(X, y).n_nonzero_coefs_ == 30

import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.decomposition import SparseCoder
from sklearn.utils.estimator_checks import parametrize_with_checks

from sparsegreedy import Solver
from sparsegreedy.decomposition import GreedyDictionaryLearning

from ..reference import random_matrix, unit


def planted(n_atoms, n_features, n_samples, seed=0, noise=0.0):
    rng = np.random.default_rng(seed)
    atoms, codes = unit(rng.normal(size=(n_features, n_atoms))).T, np.zeros((n_samples, n_atoms))
    codes[:, :3] = rng.normal(size=(n_samples, 3))
    X = rng.permuted(codes, axis=1) @ atoms
    return atoms, X + noise * rng.normal(size=X.shape)


def learner(n_components=20, **options):
    defaults = {"n_nonzero_coefs": 3, "max_iter": 5, "random_state": 0}
    return GreedyDictionaryLearning(n_components, **{**defaults, **options})


def share_found(model, atoms):
    return np.mean(np.abs(model.components_ @ atoms.T).max(axis=0) > 0.99)


D, S = planted(50, 30, 400)


@parametrize_with_checks([GreedyDictionaryLearning(3, max_iter=3)])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("seed", range(3))
def test_finds_planted_atoms(seed):
    atoms, X = planted(50, 20, 1500, seed, noise=0.02)
    model = learner(50, max_iter=None, random_state=seed).fit(X)
    assert share_found(model, atoms) == 1
    assert model.error_.shape == (model.n_iter_,)
    residuals = X - model.inverse_transform(model.transform(X))
    assert_allclose(model.error_[-1], np.linalg.norm(residuals) / len(X) ** 0.5, rtol=0.01)


@pytest.mark.parametrize("size", [200, 1000])
def test_a_stream_finds_planted_atoms(size):
    atoms, X = planted(20, 16, 1000, noise=0.02)
    model = learner()
    for chunk in np.split(X, 1000 // size) * 40:
        model.partial_fit(chunk)
    assert share_found(model, atoms) == 1


def test_partial_fit_goes_on_from_a_pickled_fit():
    model = learner().fit(S)
    before, restored = model.components_, pickle.loads(pickle.dumps(model))
    kept = before.copy()
    with pytest.raises(ValueError, match="X contains NaN"):
        model.partial_fit(np.r_[np.tile(S, (6, 1)), S[:1] * np.nan])
    assert_array_equal(model.partial_fit(S).components_, restored.partial_fit(S).components_)
    assert_array_equal(before, kept)
    assert model.n_iter_ == 6
    assert model.error_[-1] < model.error_[0]


@pytest.mark.parametrize("start", [np.ones((10, 30)), np.zeros((10, 30))])
@pytest.mark.parametrize("max_iter", [1, 20])
def test_equal_starting_atoms_end_distinct_and_used(start, max_iter):
    model = learner(None, dict_init=start, max_iter=max_iter).fit(S)
    gram = model.components_ @ model.components_.T
    assert_allclose(np.diag(gram), np.ones(10))
    assert np.abs(np.triu(gram, 1)).max() < 0.95
    assert model.transform(S).any(axis=0).all()


def test_atoms_that_no_sample_uses_are_replaced():
    X = np.c_[S[:, :25], np.zeros((400, 5))]
    assert learner(10, dict_init=np.eye(30)[20:]).fit_transform(X).any(axis=0).all()


@pytest.mark.parametrize(
    ("X", "n_atoms"),
    [(np.zeros((9, 4)), 6), (S[:5], 20), (S[:1], 1), (S[:, :1], 3), (random_matrix((8, 300)), 5)],
)
def test_degenerate_samples_give_unit_atoms(X, n_atoms):
    model = learner(n_atoms, n_nonzero_coefs=None).fit(X)
    assert_allclose(np.linalg.norm(model.components_, axis=1), np.ones(n_atoms))
    assert np.isfinite(model.error_).all()


def test_exact_atoms_stay():
    model = learner(50, n_nonzero_coefs=1, dict_init=D)
    assert_allclose(model.fit_transform(3 * D), 3 * np.eye(50), atol=1e-12)
    assert_allclose(model.components_, D, atol=1e-14)


def test_codes_equal_scikit_learns():
    model = learner(solver="omp", sparse_output=True).fit(S)
    expected = SparseCoder(model.components_, transform_n_nonzero_coefs=3).transform(S + 0.1)
    assert_allclose(model.transform(S + 0.1).toarray(), expected, atol=1e-10)


def test_a_tolerance_bounds_the_residuals():
    model = learner(40, n_nonzero_coefs=None, atol=50.0).fit(100 * S)
    errors = np.linalg.norm(model.inverse_transform(model.transform(100 * S)) - 100 * S, axis=1)
    assert 30 < model.error_[-1] <= 50
    assert errors.max() <= 50


def test_a_plugin_does_the_coding():
    class Thresholding(Solver):
        def select(self, A, y, n_nonzero_coefs, tol):
            calls.append(n_nonzero_coefs)
            return np.argsort(-abs(A.T @ y))[:n_nonzero_coefs]

    calls = []
    learner(solver=Thresholding(), max_iter=2).fit(S[:40])
    assert calls == [3] * 80


@pytest.mark.parametrize("form", [np.asfortranarray, sparse.csc_array, np.ndarray.tolist])
def test_workers_and_containers_do_not_change_the_atoms(form):
    expected = learner(n_jobs=1).fit(S).components_
    assert_array_equal(learner(n_jobs=3).fit(form(S)).components_, expected)


@pytest.mark.parametrize(("scale", "dtype"), [(2.0**600, "d"), (2.0**-600, "d"), (2.0**80, "f")])
def test_units_do_not_change_the_atoms(scale, dtype):
    X = S.astype(dtype)
    plain, scaled = learner().fit(X), learner().fit(X * X.dtype.type(scale))
    assert scaled.components_.dtype == dtype
    assert_array_equal(scaled.components_, plain.components_)
    assert_allclose(scaled.error_, scale * plain.error_)


def test_a_memory_map_is_read_in_batches(tmp_path):
    np.save(
        tmp_path / "X.npy", np.random.default_rng(0).integers(256, size=(40_000, 100), dtype="B")
    )
    X = np.load(tmp_path / "X.npy", mmap_mode="r")
    tracemalloc.start()
    learner(4, max_iter=1, batch_size=1000).fit(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * X.size / 2  # half of a copy in double precision


def test_the_progress_bar_counts_samples(capsys):
    learner(progress=True).fit(S)
    assert "2000/2000" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_components": 0}, "n_components must be at least 1"),
        ({"max_iter": 2.5}, "max_iter must be an integer"),
        ({"batch_size": -1}, "batch_size must be at least 1"),
        ({"random_state": "x"}, "random_state must be"),
        ({"dict_init": D.T}, r"dict_init must have an atom a row.*\(20, 30\)"),
        ({"dict_init": D[:20] * np.nan}, "dict_init contains NaN"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        learner(**options).fit(S)


def test_no_samples_is_an_error():
    with pytest.raises(ValueError, match="0 sample"):
        learner().fit(S[:0])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n_large", "scale", "dtype", "batch_size"),
    [(4, 1e4, float, None), (100, 30, float, 64), (4, 1e30, np.float32, None)],
)
def test_a_few_large_samples_do_not_spoil_the_atoms(n_large, scale, dtype, batch_size):
    rng = np.random.default_rng(0)
    atoms = rng.normal(size=(40, 20))
    atoms /= np.linalg.norm(atoms, axis=1, keepdims=True)
    codes = rng.permuted(np.pad(rng.normal(size=(4000, 3)), ((0, 0), (0, 37))), axis=1)
    samples = np.r_[scale * rng.normal(size=(n_large, 20)), codes[n_large:] @ atoms].astype(dtype)
    original = samples.copy()
    model = GreedyDictionaryLearning(44, n_nonzero_coefs=3, batch_size=batch_size, random_state=0)
    assert (abs(model.fit(samples).components_ @ atoms.T).max(axis=0) > 0.99).sum() >= 38
    assert (samples == original).all()
    residuals = samples - model.inverse_transform(model.transform(samples)).astype(float)
    assert model.error_[-1] == pytest.approx(np.linalg.norm(residuals) / 4000**0.5, rel=0.2)

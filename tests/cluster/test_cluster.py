import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, sparse
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.estimator_checks import parametrize_with_checks

import sparsegreedy
from sparsegreedy import Solver
from sparsegreedy.cluster import SparseSubspaceClustering, _embedding, _neighbours
from sparsegreedy.datasets import make_subspaces
from sparsegreedy.metrics import clustering_accuracy

from .. import reference
from ..reference import peak_bytes, random_matrix, unit

X, truth = make_subspaces(150, n_subspaces=3, n_dimensions=3, n_features=12, random_state=0)


def fit(samples, n_clusters=3, random_state=0, **options):
    return SparseSubspaceClustering(n_clusters, random_state=random_state, **options).fit(samples)


def accuracy(samples, labels, **options):
    return clustering_accuracy(labels, fit(samples, len(set(labels)), **options).labels_)


@parametrize_with_checks([SparseSubspaceClustering(3)])
@pytest.mark.filterwarnings("ignore:X has only")  # one feature has one direction
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("n_features", [9, 40])
@pytest.mark.parametrize(("name", "rule", "n_select"), [(None, "ols", 2), ("omp", "omp", 1)])
def test_codes_and_graph_equal_their_definitions(n_features, name, rule, n_select):
    samples = random_matrix((30, n_features)) * np.arange(1, 31)[:, None]
    model = fit(samples, solver=name, n_nonzero_coefs=4, n_subsamples=1)
    A, expected = unit(samples.T), np.zeros((30, 30))
    for i in range(30):
        others = np.delete(np.arange(30), i)
        support = others[reference.forward(A[:, others], A[:, i], 4, rule, n_select)]
        expected[i, support] = np.linalg.lstsq(A[:, support], A[:, i], rcond=None)[0]
    assert model.representation_matrix_.format == "csr"
    assert_allclose(model.representation_matrix_.toarray(), expected, atol=1e-10)
    assert_allclose(model.affinity_matrix_.toarray(), abs(expected) + abs(expected).T, atol=1e-10)


def test_every_solver_separates_independent_subspaces(solver):
    assert accuracy(X[:75], truth[:75], solver=solver, n_nonzero_coefs=3, n_subsamples=2) > 0.95


def test_a_plugin_needs_no_extra_code():
    class Nearest(Solver):
        def select(self, A, y, n_nonzero_coefs, tol):
            return np.argsort(-abs(y @ A))[:n_nonzero_coefs]

    model = fit(X, solver=Nearest())
    assert clustering_accuracy(truth, model.labels_) == 1
    assert not model.representation_matrix_.diagonal().any()


@pytest.mark.slow
def test_scenario_one():
    assert accuracy(*make_subspaces(5000, random_state=0), n_nonzero_coefs=8) >= 0.98


def test_consensus_and_whitening_help():
    def mean_accuracy(size, shift, **options):
        problems = (make_subspaces(size, shift=shift, random_state=seed) for seed in range(3))
        options |= {"n_nonzero_coefs": 8, "assign_labels": "spectral"}
        return np.mean([accuracy(*problem, **options) for problem in problems])

    assert mean_accuracy(500, 0) > mean_accuracy(500, 0, n_subsamples=1) + 0.02
    assert mean_accuracy(1000, 1, whiten=1) > mean_accuracy(1000, 1) + 0.1


def test_no_dense_square_matrix():
    samples = make_subspaces(12_000, n_features=20, random_state=0)[0]
    assert (
        peak_bytes(lambda: fit(samples, 5, n_subsamples=1, n_jobs=1))[1] < 12_000**2
    )  # a byte a pair


def test_twins_share_a_label_and_do_not_code_each_other():
    model = fit(np.vstack([X, X[:50], -3 * X[:50]]))
    assert_array_equal(model.labels_[150:], np.tile(model.labels_[:50], 2))
    assert clustering_accuracy(truth, model.labels_[:150]) == 1
    codes = model.representation_matrix_.toarray()
    assert_array_equal(codes[200:], -codes[:50])
    assert not codes[:, 150:].any() and not codes[150:200, :50].diagonal().any()


def test_zero_rows_and_outliers_leave_the_rest_unharmed():
    strangers = np.vstack([np.zeros((2, 13)), np.eye(13)[12], np.r_[random_matrix(12), 0]])
    labels = fit(np.vstack([np.c_[X, np.zeros(150)][10:], strangers])).labels_
    assert clustering_accuracy(truth[10:], labels[:140]) == 1
    assert_array_equal(labels[140:143], 0)
    assert np.bincount(labels).argmax() == 0


@pytest.mark.parametrize("n_clusters", [2, 5, 6, 9])
@pytest.mark.parametrize("noise", [0, 1e-9])
def test_graphs_that_fall_apart(n_clusters, noise):
    samples = linalg.block_diag(*(random_matrix((70, 3), seed) for seed in range(6)))
    samples += noise * random_matrix(samples.shape)
    labels = fit(samples, n_clusters, n_nonzero_coefs=4).labels_
    assert_array_equal(labels, fit(samples, n_clusters, n_nonzero_coefs=4).labels_)
    assert len(set(labels)) == n_clusters
    # Blocks are merged or split, never both.
    assert len(set(zip(labels, np.arange(420) // 70, strict=True))) == max(n_clusters, 6)


@pytest.mark.parametrize(
    "options", [{}, {"n_components": 9, "whiten": 0.5}, {"affine": True}, {"dictionary_size": 60}]
)
@pytest.mark.parametrize("stays_sparse", [False, True])
def test_sparse_equals_dense(monkeypatch, options, stays_sparse):
    samples = np.vstack([X, X[:5]]) + 0.01 * np.tile(random_matrix((150, 12)), (2, 1))[:155]
    expected = fit(samples, **options)
    matrix = sparse.csr_matrix(samples)
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)
    if stays_sparse:
        monkeypatch.setattr(_embedding, "_DENSE_BYTES", 0)
    model = fit(matrix, **options)
    assert_array_equal(model.labels_, expected.labels_)
    assert_array_equal(model.predict(matrix), expected.labels_)


@pytest.mark.parametrize("n_features", [2, 5])
@pytest.mark.parametrize("noise", [0, 0.003])
def test_lines_that_miss_the_origin(n_features, noise):
    labels, along = np.arange(180) % 3, np.random.default_rng(0).uniform(-1, 1, 180)
    samples = np.c_[along, 1 + labels] @ np.linalg.qr(random_matrix((n_features, 2)))[0].T
    assert accuracy(samples + noise * random_matrix(samples.shape), labels, affine=True) == 1


@pytest.mark.parametrize("options", [{}, {"n_components": 9, "whiten": 1.0}, {"affine": True}])
def test_predict_labels_new_points(options):
    model = fit(X[:110], **options)
    assert clustering_accuracy(truth, np.r_[model.labels_, model.predict(X[110:])]) == 1
    assert_array_equal(model.predict(X[:110]), model.labels_)


def test_the_result_does_not_depend_on_scale_or_threads():
    expected = fit(X, n_jobs=1)
    assert_array_equal(fit(X * np.logspace(-200, 200, 150)[:, None]).labels_, expected.labels_)
    assert (fit(X, n_jobs=2).affinity_matrix_ != expected.affinity_matrix_).nnz == 0


def test_too_few_points():
    with pytest.raises(ValueError, match="n_clusters=8 is more than n_samples=5"):
        fit(X[:5], 8)
    assert_array_equal(fit(X[:3]).labels_, [0, 1, 2])
    for samples in np.ones((6, 4)), np.zeros((6, 4)):
        with pytest.warns(ConvergenceWarning, match="distinct directions"):
            assert not fit(samples).predict(samples).any()


@pytest.mark.parametrize(
    "option",
    [
        {"whiten": 2},
        {"dropout": 1},
        {"n_subsamples": 0},
        {"n_components": 1.5},
        {"dictionary_size": 7},
        {"dictionary_size": "all"},
        {"assign_labels": "kmeans"},
    ],
)
def test_bad_options_are_named(option):
    with pytest.raises((ValueError, TypeError), match=next(iter(option))):
        fit(X, **option)


@pytest.mark.parametrize("dictionary_size", [None, 60])
def test_progress_is_shown_on_request(capsys, dictionary_size):
    fit(X, progress=True, dictionary_size=dictionary_size)
    assert "150/150" in capsys.readouterr().err


def test_bounded_dictionaries_give_least_squares_codes_of_other_points():
    samples = unit((X + 0.02 * random_matrix(X.shape)).T).T
    sizes = []

    class Watched(Solver):
        def select(self, A, y, n_nonzero_coefs, tol):
            sizes.append(A.shape[1])
            return np.argsort(-abs(y @ A))[:n_nonzero_coefs]

    options = {"solver": Watched(), "n_nonzero_coefs": 3, "n_subsamples": 1}
    codes = fit(samples, dictionary_size=45, **options).representation_matrix_.toarray()
    assert max(sizes) <= 45
    assert not codes.diagonal().any()
    for sample, code in zip(samples, codes, strict=True):
        support = np.flatnonzero(code)
        assert len(support) == 3
        assert_allclose(code[support], np.linalg.lstsq(samples[support].T, sample, rcond=None)[0])


def test_a_large_fit_does_not_depend_on_the_workers():
    samples, labels = make_subspaces(3200, n_features=70, random_state=0)
    samples += 0.05 * random_matrix(samples.shape)
    expected, found = (fit(samples, 5, n_subsamples=2, n_jobs=n_jobs) for n_jobs in (1, 3))
    assert clustering_accuracy(labels, expected.labels_) > 0.99
    assert_array_equal(found.labels_, expected.labels_)
    assert (found.representation_matrix_ != expected.representation_matrix_).nnz == 0


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_bounded_dictionaries_are_coded_on_dask():
    distributed = pytest.importorskip("distributed")
    options = {
        "processes": False,
        "protocol": "tcp://",
        "dashboard_address": None,
        "host": "127.0.0.1",
    }
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with (
        distributed.Client(n_workers=2, threads_per_worker=1, **options) as client,
        joblib.parallel_config(backend="dask"),
        distributed.get_task_stream(client) as stream,
    ):
        remote = fit(X, dictionary_size=60, n_subsamples=2, assign_labels="spectral")
    local = fit(X, dictionary_size=60, n_subsamples=2, assign_labels="spectral")
    assert len(stream.data) >= 8  # four cells, twice
    assert (remote.representation_matrix_ != local.representation_matrix_).nnz == 0


def test_very_wide_sparse_samples_need_little_memory():
    columns = np.random.default_rng(0).choice(10**6, 12, replace=False)
    samples = sparse.csr_array(
        (X.ravel(), np.tile(columns, 150), np.arange(151) * 12), (150, 10**6)
    )
    points = _embedding.unit_rows(samples)
    sketch, peak = peak_bytes(lambda: _neighbours.sketch(points, np.random.default_rng(0)))
    assert peak < 100e6
    assert_allclose(sketch @ sketch.T, X @ X.T, atol=1e-4)


@pytest.mark.parametrize(
    "written_out",
    [
        {"n_nonzero_coefs": 3},
        {"solver__n_select": 2},
        {"solver__prune": "backward", "n_nonzero_coefs": 3},
        {"solver": sparsegreedy.get_solver("aols", n_select=2)},
    ],
)
def test_writing_out_a_default_changes_nothing(written_out):
    samples = random_matrix((60, 20))
    default, model = (SparseSubspaceClustering(3, random_state=0) for _ in range(2))
    model.set_params(**written_out).fit(samples)
    assert (model.representation_matrix_ != default.fit(samples).representation_matrix_).nnz == 0
    assert_array_equal(model.labels_, default.labels_)

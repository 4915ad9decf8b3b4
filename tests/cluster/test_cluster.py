import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, sparse
from sklearn.datasets import load_digits
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.estimator_checks import parametrize_with_checks

from sparsegreedy import Solver
from sparsegreedy._runtime.spectral import leading_eigenvectors, normalised_adjacency
from sparsegreedy.cluster import SparseSubspaceClustering, _embedding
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


def test_defaults_on_digits():
    assert accuracy(*load_digits(return_X_y=True)) > 0.75


def test_defaults_on_objects_and_faces(load):
    scores = [accuracy(*load_digits(return_X_y=True))]
    scores += [accuracy(d["X"], d["labels"]) for d in map(load, ["coil20_32x32", "yaleb_32x32"])]
    assert np.mean(scores) >= 0.80


def test_hopkins(load):
    data, scores = load("hopkins_third"), []
    for name in data["names"]:
        labels = data[f"{name}__labels"]
        options = {"n_components": 4 * len(set(labels)), "n_subsamples": 10, "dropout": 0.6}
        scores.append(accuracy(data[f"{name}__X"], labels, whiten=0.5, **options))
    assert 1 - np.mean(scores) <= 0.035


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


@pytest.mark.parametrize("options", [{}, {"n_components": 9, "whiten": 0.5}, {"affine": True}])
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
    "option", [{"whiten": 2}, {"dropout": 1}, {"n_subsamples": 0}, {"n_components": 1.5}]
)
def test_bad_options_are_named(option):
    with pytest.raises((ValueError, TypeError), match=next(iter(option))):
        fit(X, **option)


def test_progress_is_shown_on_request(capsys):
    fit(X, progress=True)
    assert "150/150" in capsys.readouterr().err


def test_eigenvalues_equal_a_dense_solver():
    graph = sparse.random_array((200, 200), density=0.03, random_state=0) + sparse.eye_array(200)
    adjacency = normalised_adjacency(sparse.csr_array(sparse.block_diag([graph + graph.T] * 3)))
    values, vectors = leading_eigenvectors(adjacency, 6, np.random.default_rng(0), 1e-6)
    assert_allclose(values, linalg.eigvalsh(adjacency.toarray())[:-7:-1], atol=1e-8)
    assert_allclose(adjacency @ vectors, vectors * values, atol=1e-5)

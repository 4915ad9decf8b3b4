"""Scores for sparse recovery and for subspace clustering."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, optimize, sparse

from ._runtime.spectral import leading_eigenvectors, normalised_adjacency
from ._runtime.validation import Array, as_numbers, check_finite, check_real
from ._tables import from_tensor

__all__ = [
    "clustering_accuracy",
    "connectivity",
    "exact_recovery_rate",
    "partial_recovery_rate",
    "subspace_preserving_error",
    "subspace_preserving_rate",
]


def exact_recovery_rate(coef_true: ArrayLike, coef: ArrayLike) -> float:
    """The share of signals whose nonzeros are in exactly the right places.

    Parameters
    ----------
    coef_true, coef : array-like or sparse matrix of shape (m,) or (m, n_targets)
        The true and the estimated coefficients.

    Examples
    --------
    >>> exact_recovery_rate([[1, 0], [0, 2]], [[3, 1], [0, 2]])
    0.5
    """
    truth, found = _supports(coef_true, coef)
    return float((truth == found).all(axis=0).mean())


def partial_recovery_rate(coef_true: ArrayLike, coef: ArrayLike) -> float:
    """The share of a signal's nonzeros that are found, averaged over the signals.

    Parameters
    ----------
    coef_true, coef : array-like or sparse matrix of shape (m,) or (m, n_targets)
        The true and the estimated coefficients. A zero signal counts as recovered.

    Examples
    --------
    >>> partial_recovery_rate([1, 2, 0, 4, 5], [1, 0, 3, 4, 5])
    0.75
    """
    truth, found = _supports(coef_true, coef)
    missed = (truth & ~found).sum(axis=0) / np.maximum(truth.sum(axis=0), 1)
    return float(1 - missed.mean())


def clustering_accuracy(labels_true: ArrayLike, labels: ArrayLike) -> float:
    """The share of samples labelled right, under the best one-to-one matching of labels.

    Parameters
    ----------
    labels_true, labels : array-like of shape (n_samples,)
        The true and the estimated labels, of any type.

    Examples
    --------
    >>> clustering_accuracy([0, 0, 1, 1], ["b", "b", "b", "a"])
    0.75
    """
    truth, found = _encode(labels_true, "labels_true"), _encode(labels, "labels")
    if len(truth) != len(found):
        raise ValueError(f"labels_true has {len(truth)} samples but labels has {len(found)}")
    counts = sparse.coo_array((np.ones(len(truth)), (truth, found))).toarray()
    return float(counts[optimize.linear_sum_assignment(counts, maximize=True)].sum() / len(truth))


def subspace_preserving_rate(
    labels_true: ArrayLike, representation: Any, *, threshold: float = 1e-3
) -> float:
    """The share of samples that are coded only by samples of their own subspace.

    Parameters
    ----------
    labels_true : array-like of shape (n_samples,)
        The subspace of each sample.
    representation : array-like or sparse matrix of shape (n_samples, n_samples)
        Row i codes sample i.
    threshold : float, default 1e-3
        Coefficients no larger than this count as zero.

    Examples
    --------
    >>> subspace_preserving_rate([0, 0, 1, 1], np.eye(4)[[1, 0, 3, 0]])
    0.75
    """
    labels, sizes = _graph(labels_true, representation, "representation")
    foreign = (labels[sizes.row] != labels[sizes.col]) & (
        sizes.data > check_real(threshold, "threshold")
    )
    return 1 - len(np.unique(sizes.row[foreign])) / len(labels)


def subspace_preserving_error(labels_true: ArrayLike, representation: Any) -> float:
    """The mean share of a code's l1 norm that falls on samples of other subspaces.

    Parameters
    ----------
    labels_true : array-like of shape (n_samples,)
        The subspace of each sample.
    representation : array-like or sparse matrix of shape (n_samples, n_samples)
        Row i codes sample i. An empty code has no error.

    Examples
    --------
    >>> subspace_preserving_error([0, 0, 1], [[0, 1, -3], [1, 0, 0], [0, 0, 0]])
    0.25
    """
    labels, sizes = _graph(labels_true, representation, "representation")
    foreign = labels[sizes.row] != labels[sizes.col]
    shares = sizes.data / sizes.sum(axis=1)[sizes.row]
    return float(shares[foreign].sum() / len(labels))


def connectivity(labels_true: ArrayLike, affinity: Any) -> float:
    """How well the worst-connected cluster holds together: 0 if it falls apart.

    This is the least, over the clusters of two or more samples, of the second smallest
    eigenvalue of the cluster's normalised Laplacian.

    Parameters
    ----------
    labels_true : array-like of shape (n_samples,)
        The subspace of each sample.
    affinity : array-like or sparse matrix of shape (n_samples, n_samples)
        The graph. Its magnitudes are used, made symmetric.

    Examples
    --------
    >>> round(connectivity([0, 0, 0], 1 - np.eye(3)), 6)
    1.5
    """
    labels, sizes = _graph(labels_true, affinity, "affinity")
    graph = (sizes + sizes.T).tocsr()
    clusters = [np.flatnonzero(labels == label) for label in range(labels.max() + 1)]
    gaps = [_gap(graph[members][:, members]) for members in clusters if len(members) > 1]
    return min(gaps, default=0.0)


def _gap(graph: sparse.csr_array) -> float:
    if sparse.csgraph.connected_components(graph, return_labels=False) > 1:
        return 0.0
    adjacency = normalised_adjacency(graph)
    if graph.shape[0] <= 2000:
        return float(1 - linalg.eigvalsh(adjacency.toarray())[-2])
    return float(1 - leading_eigenvectors(adjacency, 2, np.random.default_rng(0), 1e-6)[0][1])


def _supports(coef_true: ArrayLike, coef: ArrayLike) -> tuple[Array, Array]:
    truth, found = as_numbers(coef_true, "coef_true"), as_numbers(coef, "coef")
    if truth.shape != found.shape or truth.ndim not in (1, 2) or not truth.size:
        raise ValueError(
            "coef_true and coef must have the same shape, (m,) or (m, n_targets), "
            f"and not be empty; they have {truth.shape} and {found.shape}"
        )
    check_finite(truth, "coef_true")
    check_finite(found, "coef")
    return truth != 0, found != 0


def _encode(labels: ArrayLike, name: str) -> Array:
    labels = from_tensor(labels, name)
    if np.ndim(labels) != 1 or not np.size(labels):
        raise ValueError(f"{name} must be a flat, non-empty list, not of shape {np.shape(labels)}")
    return np.unique(labels, return_inverse=True)[1]


def _graph(labels_true: ArrayLike, matrix: Any, name: str) -> tuple[Array, sparse.coo_array]:
    """The labels as 0, 1, ..., and the magnitudes of the nonzeros."""
    labels, matrix = _encode(labels_true, "labels_true"), from_tensor(matrix, name)
    if np.shape(matrix) != (len(labels), len(labels)):
        raise ValueError(
            f"{name} has shape {np.shape(matrix)}, but must be square with a row for each of "
            f"the {len(labels)} labels"
        )
    matrix = matrix if sparse.issparse(matrix) else as_numbers(matrix, name)
    sizes = abs(sparse.csr_array(matrix, copy=True)).astype(float)
    check_finite(sizes.data, name)
    sizes.eliminate_zeros()
    return labels, sizes.tocoo()

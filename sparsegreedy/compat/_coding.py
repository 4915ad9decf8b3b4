"""Sparse coding: by the engine for ``"omp"``, and by scikit-learn for its other algorithms."""

from typing import Any, Self

import numpy as np
from joblib import effective_n_jobs
from sklearn.decomposition import SparseCoder as SklearnSparseCoder
from sklearn.decomposition import sparse_encode as sklearn_sparse_encode
from sklearn.utils.validation import validate_data

from .._estimators import restored_on_error
from .._problem import Outcomes
from .._runtime.validation import Array
from .._tables import column_labels, from_tensor
from ._arguments import (
    as_gram,
    as_matrix,
    as_targets,
    check_flags,
    naming_missing_values,
    warn_of_order,
)
from ._pursuit import Stop, pursue, pursue_gram
from ._results import fill_coef


def sparse_encode(
    X: Any,
    dictionary: Any,
    *,
    gram: Any = None,
    cov: Any = None,
    algorithm: str = "lasso_lars",
    n_nonzero_coefs: int | None = None,
    alpha: float | None = None,
    copy_cov: bool = True,
    init: Any = None,
    max_iter: int = 1000,
    n_jobs: int | None = None,
    check_input: bool = True,
    verbose: int = 0,
    positive: bool = False,
) -> Array:
    """The code of each sample, in place of ``sklearn.decomposition.sparse_encode``.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_features)
        The samples.
    dictionary : array-like of shape (n_components, n_features)
        An atom a row.
    gram : array-like of shape (n_components, n_components), optional
        ``dictionary @ dictionary.T``. With it or `cov`, the code is that of
        `orthogonal_mp_gram`, and otherwise that of `orthogonal_mp`.
    cov : array-like of shape (n_components, n_samples), optional
        ``dictionary @ X.T``.
    algorithm : str, default "lasso_lars"
        Only ``"omp"`` runs here. Any other is handed to scikit-learn.
    n_nonzero_coefs : int, optional
        The atoms of each code. The default is a tenth of the features, and at least 1.
    alpha, init, max_iter, check_input, verbose
        For scikit-learn's other algorithms.
    copy_cov : bool, default True
        Has no effect: the inputs are never changed.
    n_jobs : int, optional
        Threads, counted as in `sparsegreedy.Solver.solve_many`.
    positive : bool, default False
        Not for ``"omp"``, as in scikit-learn. `sparsegreedy.decomposition.GreedyCoder` takes it.

    Returns
    -------
    ndarray of shape (n_samples, n_components)

    Examples
    --------
    >>> import numpy as np
    >>> from sparsegreedy.compat import sparse_encode
    >>> sparse_encode([[1.0, 0.5, -3.0]], np.eye(3), algorithm="omp", n_nonzero_coefs=2)
    array([[ 1.,  0., -3.]])
    """
    check_flags(copy_cov=copy_cov, check_input=check_input, positive=positive)
    if algorithm != "omp":
        return sklearn_sparse_encode(
            X,
            dictionary,
            gram=_own_copy(gram),
            cov=_own_copy(cov),
            algorithm=algorithm,
            n_nonzero_coefs=n_nonzero_coefs,
            alpha=alpha,
            init=_own_copy(init),
            max_iter=max_iter,
            n_jobs=n_jobs,
            check_input=check_input,
            verbose=verbose,
            positive=positive,
        )
    warn_of_order(column_labels(X), column_labels(dictionary), "X", "the columns of dictionary")
    X, atoms = as_matrix(X, "X"), as_matrix(dictionary, "dictionary")
    n_components, n_features = atoms.shape
    if X.shape[1] != n_features:
        raise ValueError(
            "Dictionary and X have different numbers of features: their shapes are "
            f"{atoms.shape} and {X.shape}"
        )
    if positive:
        raise ValueError(
            "Positive constraint not supported for 'omp' coding method. "
            "`GreedyCoder(positive=True)` takes it."
        )
    default = min(max(n_features // 10, 1), n_components)
    stop = Stop.check(n_nonzero_coefs, None, n_components, default)
    gram = None if gram is None else as_gram(gram, "gram")
    with naming_missing_values(X=X, dictionary=atoms):
        if gram is None and cov is None:
            outcomes = pursue(atoms.T, X.T, stop, True, n_jobs)
        else:
            outcomes = _pursue_products(X, atoms, gram, cov, stop, n_jobs)
    dtype = (X if gram is None else gram).dtype
    if dtype == np.float32 and effective_n_jobs(n_jobs) > 1:
        dtype = np.dtype(float)  # as scikit-learn joins the codes of its workers
    return fill_coef(np.zeros((len(X), n_components), dtype).T, outcomes).T


def _pursue_products(
    X: Array, atoms: Array, gram: Array | None, cov: Any, stop: Stop, n_jobs: int | None
) -> Outcomes:
    with np.errstate(all="ignore"):  # what is not finite is refused below
        gram = atoms @ atoms.T if gram is None else gram
        cov = atoms @ X.T if cov is None else as_targets(cov, "cov", len(atoms), "dictionary")
    if len(gram) != len(atoms):
        raise ValueError(f"gram has shape {gram.shape}, but dictionary has {len(atoms)} atoms")
    if cov.shape[1] != len(X):
        raise ValueError(f"cov has shape {cov.shape}, but X has {len(X)} samples")
    return pursue_gram(gram, cov, stop, n_jobs=n_jobs)


def _own_copy(array: Any) -> Any:
    """Some of scikit-learn's algorithms write to these arguments."""
    return array.copy(order="K") if isinstance(array, np.ndarray) else array


class SparseCoder(SklearnSparseCoder):
    """A transformer over `sparse_encode`, in place of ``sklearn.decomposition.SparseCoder``.

    It is a subclass of that, with the same parameters and attributes.

    Parameters
    ----------
    dictionary : ndarray of shape (n_components, n_features)
        An atom a row.
    transform_algorithm : str, default "omp"
        Any other than ``"omp"`` is handed to scikit-learn.
    transform_n_nonzero_coefs : int, optional
        The atoms of each code. The default is a tenth of the features, and at least 1.
    transform_alpha, positive_code, transform_max_iter
        For scikit-learn's other algorithms.
    split_sign : bool, default False
        Return the positive parts of a code, and after them the negative parts.
    n_jobs : int, optional
        Threads, counted as in `sparsegreedy.Solver.solve_many`.

    Examples
    --------
    >>> import numpy as np
    >>> from sparsegreedy.compat import SparseCoder
    >>> SparseCoder(np.eye(3), transform_n_nonzero_coefs=2).transform([[1.0, 0.5, -3.0]])
    array([[ 1.,  0., -3.]])
    """

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the parameters, and note the columns of `X`. Nothing is learned."""
        with restored_on_error(self):
            return super().fit(from_tensor(X, "X"), y)

    def transform(self, X: Any, y: Any = None) -> Any:
        """The codes of `X`, of shape (n_samples, n_components). It needs no fit."""
        X = from_tensor(X, "X")
        if self.transform_algorithm != "omp":
            return super().transform(X, y)
        validate_data(self, X, reset=False)
        code = sparse_encode(
            X,
            self.dictionary,
            algorithm="omp",
            n_nonzero_coefs=self.transform_n_nonzero_coefs,
            n_jobs=self.n_jobs,
            positive=self.positive_code,
        )
        if not self.split_sign:
            return code
        return np.maximum(np.hstack([code, -code]), 0, dtype=float)

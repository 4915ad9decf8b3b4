"""OMP on a matrix, and on its Gram matrix."""

from functools import partial
from typing import Any

import numpy as np

from .._problem import Outcomes
from .._runtime.validation import Array, check_finite
from .._tables import column_labels, row_labels
from ._arguments import (
    as_floats,
    as_gram,
    as_matrix,
    as_targets,
    check_flags,
    is_precomputed,
    naming_missing_values,
    warn_of_order,
)
from ._pursuit import Stop, pursue, pursue_gram
from ._results import (
    Factoriser,
    coef_path,
    count_steps,
    factorise_columns,
    factorise_gram,
    fill_coef,
)


def orthogonal_mp(
    X: Any,
    y: Any,
    *,
    n_nonzero_coefs: int | None = None,
    tol: float | None = None,
    precompute: bool | str = False,
    copy_X: bool = True,
    return_path: bool = False,
    return_n_iter: bool = False,
) -> Any:
    """Orthogonal matching pursuit, in place of ``sklearn.linear_model.orthogonal_mp``.

    Each step takes the column with the largest ``abs(a @ r)``, so long columns win.
    :doc:`/migrating` lists where the results differ from scikit-learn's.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_features)
        The dictionary, an atom a column.
    y : array-like of shape (n_samples,) or (n_samples, n_targets)
        The targets.
    n_nonzero_coefs : int, optional
        The number of steps. The default is a tenth of the features, and at least 1.
    tol : float, optional
        Stop once the **squared** norm of the residual is no more than this. It overrides
        `n_nonzero_coefs`.
    precompute : bool or "auto", default False
        Does not change the solve, which decides by itself whether a Gram matrix pays. As in
        scikit-learn, it gives the result the dtype of `X`, and not float64. ``"auto"`` is true
        for a tall `X`.
    copy_X : bool, default True
        Has no effect: `X` is never changed.
    return_path : bool, default False
        Return the coefficients after each step, along a last axis.
    return_n_iter : bool, default False
        Return the number of steps too.

    Returns
    -------
    coef : ndarray of shape (n_features, n_targets) or (n_features, n_targets, n_steps)
        Axes of length 1 are left out.
    n_iter : int or list of int
        For each target, with `return_n_iter`.

    Warns
    -----
    ConvergenceWarning
        If no column could lower the residual before the count or `tol` was reached. With
        scikit-learn before 1.10 it is a RuntimeWarning, as there.

    Examples
    --------
    >>> import numpy as np
    >>> from sparsegreedy.compat import orthogonal_mp
    >>> orthogonal_mp(np.eye(4), np.array([0.0, 3.0, 0.5, -4.0]), n_nonzero_coefs=2)
    array([ 0.,  3.,  0., -4.])
    """
    check_flags(copy_X=copy_X, return_path=return_path, return_n_iter=return_n_iter)
    warn_of_order(row_labels(y), row_labels(X), "y", "the rows of X")
    X = as_matrix(X, "X")
    Y, n_features = as_targets(y, "y", len(X), "X"), X.shape[1]
    by_gram = is_precomputed(precompute, X)
    stop = Stop.check(n_nonzero_coefs, tol, n_features, max(n_features // 10, 1))
    with naming_missing_values(X=X, y=Y):
        outcomes = pursue(X, Y, stop, by_gram)
    factorise = partial(factorise_columns, X) if return_path else None
    return _result(outcomes, stop, X.shape, X.dtype if by_gram else float, factorise, return_n_iter)


def orthogonal_mp_gram(
    Gram: Any,
    Xy: Any,
    *,
    n_nonzero_coefs: int | None = None,
    tol: float | None = None,
    norms_squared: Any = None,
    copy_Gram: bool = True,
    copy_Xy: bool = True,
    return_path: bool = False,
    return_n_iter: bool = False,
) -> Any:
    """`orthogonal_mp` from products alone, in place of scikit-learn's ``orthogonal_mp_gram``.

    If you have X, prefer `orthogonal_mp`: it is as fast, and a Gram matrix has lost half the
    digits that tell similar columns apart.

    Parameters
    ----------
    Gram : array-like of shape (n_features, n_features)
        ``X.T @ X``. It may be singular.
    Xy : array-like of shape (n_features,) or (n_features, n_targets)
        ``X.T @ y``.
    n_nonzero_coefs : int, optional
        The number of steps. The default is a tenth of the features.
    tol : float, optional
        As in `orthogonal_mp`. It needs `norms_squared`.
    norms_squared : float or array-like of shape (n_targets,), optional
        ``y @ y`` for each target.
    copy_Gram, copy_Xy : bool, default True
        Have no effect: the inputs are never changed.
    return_path, return_n_iter : bool, default False
        As in `orthogonal_mp`.

    Returns
    -------
    coef : ndarray
        As in `orthogonal_mp`, in the dtype of `Gram`.
    n_iter : int or list of int
        For each target, with `return_n_iter`.

    Raises
    ------
    ValueError
        If `Gram` is not square or not symmetric, or if its entries or the steps show that it is
        not positive semidefinite, or that `Xy` or `norms_squared` cannot belong to it.

    Examples
    --------
    >>> import numpy as np
    >>> from sparsegreedy.compat import orthogonal_mp_gram
    >>> X, y = np.diag([1.0, 2.0, 1.0]), np.array([3.0, 2.0, 0.5])
    >>> orthogonal_mp_gram(X.T @ X, X.T @ y, n_nonzero_coefs=1)
    array([0., 1., 0.])
    """
    check_flags(
        copy_Gram=copy_Gram, copy_Xy=copy_Xy, return_path=return_path, return_n_iter=return_n_iter
    )
    warn_of_order(row_labels(Xy), column_labels(Gram), "Xy", "the columns of Gram")
    gram = as_gram(Gram, "Gram")
    Xy = as_targets(Xy, "Xy", len(gram), "Gram")
    stop = Stop.check(n_nonzero_coefs, tol, len(gram), len(gram) // 10)
    y_norms = None if tol is None else _target_norms(norms_squared, Xy.shape[1])
    outcomes = pursue_gram(gram, Xy, stop, y_norms)
    factorise = partial(factorise_gram, gram) if return_path else None
    return _result(outcomes, stop, gram.shape, gram.dtype, factorise, return_n_iter)


def _target_norms(norms_squared: Any, n_targets: int) -> Array:
    if norms_squared is None:
        raise ValueError(
            "Gram OMP needs the precomputed norms for tol: give norms_squared, which is y @ y "
            "for each target"
        )
    squares = as_floats(norms_squared, "norms_squared").ravel()
    if len(squares) != n_targets:
        raise ValueError(
            f"norms_squared must have an entry for each of the {n_targets} targets of Xy, "
            f"not {len(squares)}"
        )
    check_finite(squares, "norms_squared")
    if squares.min() < 0:
        raise ValueError("norms_squared has a negative entry")
    return np.sqrt(squares, dtype=float)


def _result(
    outcomes: Outcomes,
    stop: Stop,
    shape: tuple[int, ...],
    dtype: Any,
    factorise: Factoriser | None,
    return_n_iter: bool,
) -> Any:
    """With `factorise`, the path."""
    sizes = outcomes.sizes
    if factorise is None:
        coef = fill_coef(np.zeros((shape[1], len(sizes)), dtype), outcomes)
    else:
        coef = coef_path(outcomes, shape, dtype, factorise)
        # scikit-learn cuts all paths to the last one, and fails if that is not the shortest.
        if stop.tol is not None and sizes[-1] and (np.diff(sizes) <= 0).all():
            coef = coef[:, :, : sizes[-1]]
    return (np.squeeze(coef), count_steps(sizes)) if return_n_iter else np.squeeze(coef)

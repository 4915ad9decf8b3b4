"""The models of every size, as the regressor returns them."""

from dataclasses import dataclass

from scipy import sparse

from .._runtime.validation import Array


@dataclass(frozen=True, eq=False)
class RegressionPath:
    """The models of every size. Step k is the fit with ``n_nonzero_coefs=k``.

    With ``feature_groups``, step k is the fit with ``n_nonzero_groups=k``.

    Attributes
    ----------
    order : ndarray of int
        The features in the order in which they first enter.
    residual_norm : ndarray of shape (n_steps + 1,)
        The norm of each step's weighted residual.
    coef : scipy.sparse.csr_array of shape (n_steps + 1, n_features)
        Each step's coefficients.
    intercept : ndarray of shape (n_steps + 1,)
        Each step's intercept.
    """

    order: Array
    residual_norm: Array
    coef: sparse.csr_array
    intercept: Array

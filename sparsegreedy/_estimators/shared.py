"""The parameter `solver`, and the checks on samples."""

from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator, clone
from sklearn.utils.validation import validate_data

from .._core import Solver, as_solver, has_feature


class SolverParamsMixin:
    """Lets ``solver__option`` be set when `solver` is a name, too."""

    solver: Any

    def set_params(self, **params: Any) -> Self:
        """Set parameters. With ``solver__option``, `solver` becomes a new `Solver` instance."""
        names = [name for name in params if name.startswith("solver__")]
        options = {name.removeprefix("solver__"): params.pop(name) for name in names}
        if options:
            trial = clone(self).set_params(**params)
            params["solver"] = clone(trial._solver_instance()).set_params(**options)
        return super().set_params(**params)  # type: ignore[misc]

    def _solver_instance(self) -> Solver:
        return as_solver(self.solver)

    def _takes_sparse(self) -> bool:
        try:
            return has_feature(self._solver_instance(), "sparse")
        except (TypeError, ValueError):  # `fit` reports a bad solver; tags must not
            return False


def validate(estimator: BaseEstimator, X: Any, *, reset: bool = True, **options: Any) -> Any:
    """scikit-learn's checks, for dense or sparse samples in either precision."""
    for name, value in ("X", X), ("y", options.get("y")):
        if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
            raise ValueError(f"{name} has masked entries; fill or remove them first")
    checked = validate_data(
        estimator,
        X,
        reset=reset,
        accept_sparse=("csr", "csc"),
        dtype=(np.float64, np.float32),
        **options,
    )
    if "y" in options:
        return _as_sparse_array(checked[0]), checked[1]
    return _as_sparse_array(checked)


def _as_sparse_array(X: Any) -> Any:
    """The legacy sparse matrices give ``*`` and ``sum`` other meanings."""
    if not isinstance(X, sparse.spmatrix):
        return X
    return sparse.csr_array(X) if X.format == "csr" else sparse.csc_array(X)

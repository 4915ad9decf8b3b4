"""scikit-learn's rule for stopping OMP, and its warning, over the engine."""

from typing import Any, NamedTuple, Self

import numpy as np
import sklearn
from sklearn.exceptions import ConvergenceWarning

from .._core import BoundSolver, Solver
from .._engine import check_products, solve_from_gram
from .._problem import STATUSES, Outcomes, Status
from .._runtime.validation import Array, check_count, check_real
from .._warnings import warn
from ..solvers import OMP
from ._arguments import checked

SOLVER: Solver = OMP(normalize=False)
# Scripts filter this warning by its text or its class, so both are the installed scikit-learn's.
_IS_BEFORE_1_10 = sklearn.__version__.startswith(("1.6.", "1.7.", "1.8.", "1.9."))
_CATEGORY = RuntimeWarning if _IS_BEFORE_1_10 else ConvergenceWarning
_PREMATURE = (
    "Orthogonal matching pursuit ended prematurely due to linear dependence in the dictionary. "
    "The requested precision might not have been met."
)


class Stop(NamedTuple):
    """A solve takes `size` columns. With `tol`, it stops at the first step with ‖r‖² <= tol."""

    size: int
    tol: float | None = None

    @classmethod
    def check(cls, n_nonzero_coefs: Any, tol: Any, n_features: int, default: int) -> Self:
        if n_nonzero_coefs is not None:
            n_nonzero_coefs = checked(check_count, n_nonzero_coefs, "n_nonzero_coefs")
        if tol is not None:
            return cls(n_features, checked(check_real, tol, "tol"))
        size = n_nonzero_coefs or default
        if size == 0:
            raise ValueError(
                "The number of atoms must be positive, and the default, a tenth of the "
                f"{n_features} features, is 0; give n_nonzero_coefs"
            )
        if size > n_features:
            raise ValueError(
                "The number of atoms cannot be more than the number of features: "
                f"{size} were asked for, of {n_features}"
            )
        return cls(size)

    @property
    def options(self) -> dict[str, Any]:
        """Those of a `Request`."""
        if self.tol is None:
            return {"bound": self.size, "keep_order": True}
        return {"bound": None, "atol": self.tol**0.5, "keep_order": True}

    def warn_if_short(self, sizes: Array, residual_norm: Array, by_gram: bool) -> None:
        """Only `by_gram` does scikit-learn warn if all columns together miss `tol`."""
        is_short = sizes < self.size
        if self.tol is not None:
            is_short = (is_short | by_gram) & (residual_norm > self.tol**0.5) | (sizes == 0)
        if is_short.any():
            warn_premature()


def warn_premature() -> None:
    warn(_PREMATURE, _CATEGORY)


def pursue(X: Array, Y: Array, stop: Stop, by_gram: bool, n_jobs: int | None = None) -> Outcomes:
    """`Y` has a target a column. `by_gram` is whether scikit-learn would precompute."""
    bound = BoundSolver(SOLVER, X, Y.dtype)
    outcomes = _solve(bound, Y, stop, n_jobs)
    # scikit-learn takes one step before it looks at `tol`.
    if stop.tol is not None and (idle := np.flatnonzero(outcomes.sizes == 0)).size:
        outcomes = _fill_in(outcomes, idle, _solve(bound, Y[:, idle], Stop(1), n_jobs))
    stop.warn_if_short(outcomes.sizes, outcomes.residual_norm, by_gram)
    return outcomes


def pursue_gram(
    gram: Array, Xy: Array, stop: Stop, y_norms: Array | None = None, n_jobs: int | None = None
) -> Outcomes:
    """`y_norms` go with ``stop.tol``."""
    matrix, atol = check_products(gram, Xy), (stop.tol or 0.0) ** 0.5
    outcomes = solve_from_gram(matrix, Xy, stop.size, y_norms, atol, n_jobs)
    wanted = Status.N_NONZERO_COEFS if stop.tol is None else Status.TOLERANCE
    if (outcomes.status != STATUSES.index(wanted)).any():
        warn_premature()
    return outcomes


def _solve(bound: BoundSolver, Y: Array, stop: Stop, n_jobs: int | None) -> Outcomes:
    options = stop.options
    request = bound.request(options.pop("bound"), **options)
    if Y.shape[1] == 1:
        return Outcomes.of(bound.solve(Y[:, 0], request))
    return bound.solve_many(Y, request, n_jobs=n_jobs)._outcomes


def _fill_in(outcomes: Outcomes, idle: Array, steps: Outcomes) -> Outcomes:
    """Give the targets at `idle`, which have no columns, the solutions in `steps`."""
    places = np.repeat(np.cumsum(outcomes.sizes)[idle], steps.sizes)
    for name in "sizes", "residual_norm", "n_iter":
        getattr(outcomes, name)[idle] = getattr(steps, name)
    return outcomes._replace(
        supports=np.insert(outcomes.supports, places, steps.supports),
        indices=np.insert(outcomes.indices, places, steps.indices),
        values=np.insert(outcomes.values, places, steps.values),
    )

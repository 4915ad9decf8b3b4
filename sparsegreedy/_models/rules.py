"""What an estimator asks of a search, checked before X is read."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._core import BoundSolver, Request, Solver
from .._runtime.validation import Array
from .coded import CodedMatrix
from .losses import Loss, Squares

CRITERIA, DIRECTIONS, MAX_ITER = ("aic", "bic", "ebic"), ("forward", "backward", "both"), 100


class Options(NamedTuple):
    """The estimators' parameters of the same names."""

    loss: type[Loss] = Squares
    fit_intercept: bool = True
    alpha: Any = 0.0
    criterion: str | None = None  # None if the size is left to the caller
    min_gain: float = 0.0
    direction: str = "forward"
    n_candidates: Any = "auto"
    max_iter: int = MAX_ITER
    n_jobs: int | None = None
    progress: bool = False


class Rules:
    """`bound` is the most terms, and `structure` has further options of a `Request`."""

    def __init__(
        self, solver: Solver, X: Any, bound: int | None, options: Options, **structure: Any
    ) -> None:
        # One row of the same width is enough to check the solver and the options against.
        trial = BoundSolver(solver, np.ones((1, X.shape[1]), X.dtype), X.dtype)
        try:
            request = trial.request(bound, **structure)
            if request.is_structured:  # a solver refuses an option only when it is run
                trial.solve(np.zeros(1), request)
        except (TypeError, ValueError) as error:
            raise type(error)(str(error).replace("column_groups", "feature_groups")) from None
        self.solver, self.options = solver, options
        self.nests = trial.nests and not request.positive
        self.is_forward_selection = trial.is_forward_selection
        self.ranks_by_length = trial.ranks_by_length
        groups = request.column_groups
        self.has_groups = groups is not None
        self.has_levels = isinstance(X, CodedMatrix)  # whose number is charged for
        self.groups: Array = np.arange(X.shape[1]) if groups is None else groups
        self.barred = np.zeros(X.shape[1], bool)
        self.barred[list(request.exclude)] = True
        self.request = request._replace(exclude=())
        self.max_size = request.n_nonzero_groups if self.has_groups else request.n_nonzero_coefs
        self.is_bounded = bound is not None or request.n_nonzero_groups is not None
        # Whether a criterion chooses as R does.
        self.is_textbook = options.criterion in ("aic", "bic") and not self.is_bounded
        self.size_limit = X.shape[1]  # a forward search by a criterion goes no further
        self.has_stalled = False  # whether any solve has ended on `max_iter`

    def count(self, terms: Array) -> int:
        """The size of a model with these terms."""
        return len(np.unique(self.groups[terms])) if self.has_groups else len(terms)

    @cached_property
    def first_terms(self) -> Array:
        """That of each group."""
        return np.unique(self.groups, return_index=True)[1] if self.has_groups else self.groups

    def steps(self, order: Array) -> Array:
        """The number of terms at each size, if they enter in this order."""
        groups = np.concatenate([[-1], self.groups[order], [-2]])
        return np.flatnonzero(groups[1:] != groups[:-1])

    def at_size(self, request: Request, size: int) -> Request:
        """A model that is too small for all the forced groups has the first of them."""
        kept = set(list(dict.fromkeys(self.groups[list(request.include)]))[:size])
        request = request._replace(
            include=tuple(j for j in request.include if self.groups[j] in kept)
        )
        if self.has_groups:
            return request._replace(n_nonzero_groups=size)
        return request._replace(n_nonzero_coefs=size)

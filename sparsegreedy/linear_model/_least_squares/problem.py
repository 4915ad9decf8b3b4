"""Chooses the design for a regression: a row for each sample, or the reduced problem."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..._core import has_feature
from ..._engine import routes
from ..._runtime.config import working_bytes
from ..._runtime.parallel import count_workers
from .design import Design, plain_design, uncopied_design
from .moments import Moments, Reader
from .reduced import Source, reduced_design
from .rules import Rules
from .samples import Rows, Samples

# The features that a search for the best size is expected to try, at most.
_LONGEST_PATH = 512


def _can_reduce(X: Any, rules: Rules) -> bool:
    """Whether the solver needs no more than the inner products that the moments hold."""
    # Beyond forward selection, a shared support uses those of one target with another.
    if not isinstance(X, np.ndarray) or (rules.request.shared_support and not rules.nests):
        return False
    return has_feature(rules.solver, "inner_products")


class Problem:
    """`n_paths` is the number of paths to come for each target; 0 for a fit of one size.

    A solve is expected to take `size` features, or by default as many as the rules allow.
    """

    def __init__(
        self,
        samples: Samples,
        rules: Rules,
        fit_intercept: bool,
        n_jobs: int | None,
        n_paths: int,
        size: int | None = None,
        make_reader: Callable[[Samples, bool], Reader] = Reader,
    ) -> None:
        self.samples, self.x_exponents = samples.rescaled(rules.ranks_by_length)
        self.rules, self.fit_intercept = rules, fit_intercept
        X, bound = samples.X, size or rules.request.n_nonzero_coefs
        size = min(X.shape[1], _LONGEST_PATH) if bound is None else bound
        n_targets, is_dense = samples.Y.shape[1], isinstance(X, np.ndarray)
        work = routes.Regression(
            n_samples=X.shape[0],
            n_features=X.shape[1],
            n_targets=n_targets,
            x_bytes=X.nbytes if is_dense else 2 * X.data.nbytes,
            n_steps=size * n_targets * max(n_paths, 1),
            n_paths=n_paths,
            needs_only_moments=_can_reduce(X, rules),
            budget=working_bytes(),
        )
        route = routes.choose_for_regression(work)
        self.n_jobs, self.fold_bytes = n_jobs, work.solve_bytes
        self.n_threads = min(count_workers(n_jobs), route.memory().count_threads(work.budget))
        self.reader = make_reader(samples, fit_intercept) if route.reads_moments else None
        self.moments: Moments | None = None  # of all rows

    def read(self, parts: Sequence[Rows]) -> list[Moments]:
        """The moments of parts that hold each row once. That saves `design` its own pass."""
        assert self.reader is not None
        moments = self.reader.moments(parts, self.n_threads)
        self.moments = Moments.sum(moments)
        return moments

    def design(self, ranks_once: bool = False) -> Design:
        """If the design only `ranks_once`, a copy of X would not pay."""
        if self.reader is not None:
            source = Source(self.reader, self.samples.all_rows, self.n_threads)
            moments = self.moments or self.read([source.rows])[0]
            if design := self._reduce(source, moments, moments):
                return design
            self.reader = None  # and the folds would fare no better
        if ranks_once:
            return uncopied_design(self.samples, self.fit_intercept, count_workers(self.n_jobs))
        return plain_design(self.samples, self.fit_intercept)

    def fold_design(self, rows: Rows, left_out: Moments | None) -> Design:
        """For some rows, on one thread. `left_out` are the moments of all the others."""
        if self.reader is not None and self.moments is not None:
            if left_out is None:
                moments = terms = self.reader.moments([rows], 1)[0]
            else:
                moments, terms = self.moments.less(left_out), self.moments
            if design := self._reduce(Source(self.reader, rows, 1), moments, terms):
                return design
        return plain_design(self.samples.take(rows), self.fit_intercept)

    def _reduce(self, source: Source, moments: Moments, terms: Moments) -> Design | None:
        # A solver that prunes takes fewer columns a round where rows are few. Rows of zeros
        # let it take as many as it would on the samples.
        width = 0 if self.rules.nests else max(self.rules.solver.get_params().get("n_select", 0), 3)
        size = max(self.samples.X.shape[1], self.rules.request.n_nonzero_coefs or 0)
        n_rows = min(width * size, len(source.rows))
        return reduced_design(source, moments, terms, self.rules.barred, n_rows)

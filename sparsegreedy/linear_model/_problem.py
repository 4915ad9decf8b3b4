"""Chooses the design for a regression: a row for each sample, or the reduced problem."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._core import has_feature
from .._runtime.parallel import count_workers
from ._design import Design, plain_design
from ._moments import Moments, Reader
from ._reduced import Source, reduced_design
from ._rules import Rules
from ._samples import Rows, Samples

# Under this many entries, the plain design takes less time than setting up the other.
_MIN_ENTRIES = 2**18
# A Gram matrix of this width takes 32 MB, and a few are held at once.
_MAX_FEATURES = 2048


def reduction_pays(shape: tuple[int, int], n_steps: int, has_paths: bool) -> bool:
    """`n_steps` is the number of features that all the solves together will take."""
    n_samples, n_features = shape
    # The reduced problem must be far smaller, unless paths gain from its Gram matrix too.
    is_tall = n_samples >= (1.5 if has_paths else 8) * n_features
    # A step on the samples costs about as much as three columns of the Gram matrix.
    is_narrow = n_features <= min(40 + 3 * n_steps, _MAX_FEATURES)
    return is_tall and is_narrow and n_samples * n_features >= _MIN_ENTRIES


def _can_reduce(X: Any, rules: Rules) -> bool:
    """Whether the solver needs no more than the inner products that the moments hold."""
    # Beyond forward selection, a shared support uses those of one target with another.
    if not isinstance(X, np.ndarray) or (rules.request.shared_support and not rules.nests):
        return False
    return has_feature(rules.solver, "inner_products")


class Problem:
    """`n_paths` is the number of paths to come for each target; 0 for a fit of one size."""

    def __init__(
        self, samples: Samples, rules: Rules, fit_intercept: bool, n_jobs: int | None, n_paths: int
    ) -> None:
        self.samples, self.x_exponents = samples.tamed()
        self.rules, self.fit_intercept = rules, fit_intercept
        self.n_jobs, self.n_threads = n_jobs, count_workers(n_jobs)
        X, bound = samples.X, rules.request.n_nonzero_coefs
        size = min(X.shape[1], 512) if bound is None else bound
        n_steps = size * samples.Y.shape[1] * max(n_paths, 1)
        reduces = _can_reduce(X, rules) and reduction_pays(X.shape, n_steps, n_paths > 0)
        self.reader = Reader(samples, fit_intercept) if reduces else None
        self.moments: Moments | None = None  # of all rows

    def read(self, parts: Sequence[Rows]) -> list[Moments]:
        """The moments of parts that hold each row once. That saves `design` its own pass."""
        assert self.reader is not None
        moments = self.reader.moments(parts, self.n_threads)
        self.moments = Moments.sum(moments)
        return moments

    def design(self) -> Design:
        if self.reader is not None:
            source = Source(self.reader, self.samples.all_rows, self.n_threads)
            moments = self.moments or self.read([source.rows])[0]
            if design := self._reduce(source, moments, moments):
                return design
            self.reader = None  # and the folds would fare no better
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

"""Chooses the design for a regression: a row for each sample, or the reduced problem."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ..._core import has_feature
from ..._engine import routes
from ..._runtime.config import working_bytes
from ..._runtime.parallel import count_workers
from ..._runtime.validation import Array
from ..data import Data, Rows
from ..rules import Rules
from .design import Design, plain_design
from .moments import Moments, Reader
from .reduced import Source, reduced_design

# The features that a search for the best size is expected to try, at most.
_LONGEST_PATH = 512


class Problem:
    """`n_paths` is the number of paths to come for each target; 0 for a fit of one size.

    The columns of ``data.X`` are the caller's divided by ``2**x_exponents``.
    """

    def __init__(self, data: Data, rules: Rules, n_paths: int) -> None:
        X, self.x_exponents = _rescaled(data.X, rules.ranks_by_length)
        self.data, self.rules, self.options = data._replace(X=X), rules, rules.options
        bound, n_targets = rules.request.n_nonzero_coefs, data.Y.shape[1]
        size = min(X.shape[1], _LONGEST_PATH) if bound is None else bound
        stored = X if isinstance(X, np.ndarray) else X.data if sparse.issparse(X) else X.values
        work = routes.Regression(
            n_samples=X.shape[0],
            n_features=X.shape[1],
            n_targets=n_targets,
            x_bytes=stored.nbytes * (1 if stored is X else 2),
            n_steps=size * n_targets * max(n_paths, 1),
            n_paths=n_paths,
            needs_only_moments=stored is X and _needs_only_moments(rules),
            budget=working_bytes(),
        )
        route, self.fold_bytes = routes.choose_for_regression(work), work.solve_bytes
        n_useful = route.memory().count_threads(work.budget)
        self.n_threads = min(count_workers(self.options.n_jobs), n_useful)
        self.reader = Reader(self.data, self.options.fit_intercept) if route.reads_moments else None
        self.moments: Moments | None = None  # of all rows

    def read(self, parts: Sequence[Rows]) -> list[Moments]:
        """The moments of parts that hold each row once. That saves `design` its own pass."""
        assert self.reader is not None
        moments = self.reader.moments(parts, self.n_threads)
        self.moments = Moments.sum(moments)
        return moments

    def design(self) -> Design:
        design = self.reduced_design() or plain_design(self.data, self.options.fit_intercept)
        return self._penalised(design, range(len(self.data.Y)))

    def reduced_design(self) -> Design | None:
        if self.reader is None:
            return None
        source = Source(self.reader, range(len(self.data.Y)), self.n_threads)
        moments = self.moments or self.read([source.rows])[0]
        if (design := self._reduce(source, moments, moments)) is None:
            self.reader = None  # and the folds would fare no better
        return design

    def fold_design(self, rows: Rows, left_out: Moments | None) -> Design:
        """For some rows, on one thread. `left_out` are the moments of all the others."""
        design = None
        if self.reader is not None and self.moments is not None:
            if left_out is None:
                moments = terms = self.reader.moments([rows], 1)[0]
            else:
                moments, terms = self.moments.less(left_out), self.moments
            design = self._reduce(Source(self.reader, rows, 1), moments, terms)
        design = design or plain_design(self.data.take(rows), self.options.fit_intercept)
        return self._penalised(design, rows)

    def _reduce(self, source: Source, moments: Moments, terms: Moments) -> Design | None:
        # A solver that prunes takes fewer columns a round where rows are few. Rows of zeros
        # let it take as many as it would on the samples.
        width = 0 if self.rules.nests else max(self.rules.solver.get_params().get("n_select", 0), 3)
        size = max(self.data.X.shape[1], self.rules.request.n_nonzero_coefs or 0)
        n_rows = min(width * size, len(source.rows))
        return reduced_design(source, moments, terms, self.rules.barred, n_rows)

    def _penalised(self, design: Design, rows: Rows) -> Design:
        if not self.options.alpha:
            return design
        centred = design if self.options.fit_intercept else plain_design(self.data.take(rows), True)
        factor = (self.options.alpha / self.data.weight_unit / design.centre.total) ** 0.5
        roots = factor * centred.dictionary.norms
        return design.with_ridge(roots, has_feature(self.rules.solver, "sparse"))


def _needs_only_moments(rules: Rules) -> bool:
    # Beyond forward selection, a shared support uses the products of one target with another.
    if rules.request.shared_support and not rules.nests:
        return False
    return has_feature(rules.solver, "inner_products")


def _rescaled(X: Any, keeps_lengths: bool) -> tuple[Any, Array]:
    """X with its columns divided by 2**exponents, and those exponents.

    They are zero but for a sparse X near its dtype's limits. The engine scales a dense one.
    `keeps_lengths` is for a ranking by length. The columns then share one exponent, except
    those that would still be near the limits, which stay the longest or the shortest.
    """
    limit, exponents = 1e12 if X.dtype == np.float32 else 1e100, np.zeros(X.shape[1], np.intc)
    sizes = np.abs(X.data) if sparse.issparse(X) else np.empty(0)
    if not ((sizes > limit) | ((sizes > 0) & (sizes < 1 / limit))).any():
        return X, exponents
    X = sparse.csc_array(X, copy=True)
    owners = np.repeat(np.arange(X.shape[1]), np.diff(X.indptr))
    largest = np.zeros(X.shape[1])
    np.fmax.at(largest, owners, np.abs(X.data))
    exponents = np.frexp(largest)[1]
    if keeps_lengths:
        typical, reach = int(np.median(exponents[largest > 0])), int(np.log2(limit)) - 4
        exponents = np.clip(typical, exponents - reach, exponents + reach).astype(np.intc)
    X.data = np.ldexp(X.data, -exponents[owners])
    return X, exponents

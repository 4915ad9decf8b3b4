"""Codes each point by the others, and turns the codes into graphs."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._core import BoundSolver, Solver, has_feature
from .._runtime.validation import Array

# An edge that is this many times its point's residual counts half.
_NOISE_FACTOR = 3


class Graphs(NamedTuple):
    representation: sparse.csr_array  # C
    magnitudes: sparse.csr_array  # |C|
    weights: sparse.csr_array  # the symmetric graph that is cut


@dataclass
class Coder:
    solver: Solver
    n_nonzero_coefs: int
    n_jobs: int | None
    progress: bool = False

    def code(self, atoms: Any, points: Any, own: Array | None = None) -> tuple[Any, Array]:
        """The codes, a row each, and their residuals. Point i may not use atom own[i]."""
        if sparse.issparse(atoms) and not has_feature(self.solver, "sparse"):
            raise TypeError(
                f"X is too large to densify, and {type(self.solver).__name__} cannot take a "
                "sparse matrix; use the default solver, or reduce X with n_components"
            )
        bound = BoundSolver(self.solver, atoms.T, points.dtype)
        request = bound.request(self.n_nonzero_coefs)
        batch = bound.solve_many(
            points.T, request, own=own, n_jobs=self.n_jobs, progress=self.progress
        )
        return batch.coef.T, batch.residual_norm

    def code_by_others(self, points: Any, kept: Array) -> tuple[sparse.csr_array, Array]:
        """Code every point by the `kept` ones other than itself."""
        size = points.shape[0]
        own = np.full(size, -1, np.intp)
        own[kept] = np.arange(len(kept))
        codes, residuals = self.code(points if len(kept) == size else points[kept], points, own)
        arrays = codes.data, kept[codes.indices].astype(codes.indices.dtype), codes.indptr
        return sparse.csr_array(arrays, shape=(size, size)), residuals

    def graphs(
        self, points: Any, n_subsamples: int, dropout: float, rng: np.random.Generator
    ) -> Graphs:
        """Average over dictionaries that each miss a random share of the points."""
        size = points.shape[0]
        n_kept = size if n_subsamples == 1 else max(round((1 - dropout) * size), min(size, 2))
        signed = magnitudes = shares = sparse.csr_array((size, size), dtype=points.dtype)
        noise = np.zeros(size)
        for _ in range(n_subsamples if size else 0):
            codes, residuals = self.code_by_others(points, np.sort(rng.permutation(size)[:n_kept]))
            signed, magnitudes = signed + codes, magnitudes + abs(codes)
            # Nearly dependent columns make huge codes, so each code is scaled to length 1.
            lengths = np.sqrt(codes.power(2).sum(axis=1))
            shares = shares + sparse.diags_array(1 / np.where(lengths > 0, lengths, 1)) @ abs(codes)
            noise += residuals / n_subsamples
        # A coefficient below its point's residual mostly fits noise, and is discounted.
        shares = sparse.csr_array(shares / n_subsamples)
        shares.eliminate_zeros()
        floors = _NOISE_FACTOR * np.repeat(noise, np.diff(shares.indptr))
        shares.data = shares.data**2 / (shares.data + floors)
        return Graphs(signed / n_subsamples, magnitudes / n_subsamples, shares + shares.T)

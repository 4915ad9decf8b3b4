"""Predicts the missing pixels of a tile by coding the known ones of its patches."""

from typing import NamedTuple

import numpy as np

from .._core import Solver
from .._runtime.validation import Array
from ._patches import PatchGrid
from ._tiles import Box

N_NONZERO_COEFS = 8
_GUESS_WEIGHT = 2  # the smooth guess counts as this many of the patches over a pixel


class MaskedCoder(NamedTuple):
    atoms: Array  # a row each
    solver: Solver
    size: int

    def fill_scattered(self, planes: Array, missing: Array, wanted: Array, core: Box) -> Array:
        """The tile with its `wanted` pixels predicted in the first plane, which guides the rest."""
        grid, result = PatchGrid(planes.shape, self.size), planes[:, *core].copy()
        patches = self._useful(grid, grid.covering(core, 2), missing, wanted, least_known=0.25)
        pixels, observed = grid.take(planes[0], patches), ~grid.take(missing, patches)
        sums = grid.add_up(patches, self._predict(pixels, observed, 0.01))[core]
        counts = grid.coverage(patches)[core]
        blend = (sums + _GUESS_WEIGHT * result[0]) / (counts + _GUESS_WEIGHT)
        np.copyto(result[0], blend, where=wanted[core])
        return result

    def fill_ring(self, planes: Array, holes: Array, core: Box) -> tuple[Array, Array]:
        """The outer pixels of the tile's holes, as a mask, and what to add to their guesses."""
        if holes.all():
            return ~holes[core], np.empty((len(planes), 0))
        grid = PatchGrid(planes.shape, self.size)
        around = grid.covering(core, 1)
        patches = self._useful(grid, around, holes, holes, least_known=0.6)
        observed, counts = ~grid.take(holes, patches), grid.coverage(patches)[core]
        # Errors feed on each other from ring to ring. So a pixel waits for several patches, each
        # stays within its range, and where they disagree the guess keeps some of its say.
        ring = holes[core] & (counts > 0.15 * grid.coverage(around.ravel())[core])
        changes = np.empty((len(planes), np.count_nonzero(ring)))
        for plane, out in zip(planes, changes, strict=True):
            pixels = grid.take(plane, patches)
            low, high = pixels.min(axis=1, keepdims=True), pixels.max(axis=1, keepdims=True)
            votes = np.clip(self._predict(pixels, observed, 0.001), low, high) - pixels
            mean, square = (
                grid.add_up(patches, votes**i)[core][ring] / counts[ring] for i in (1, 2)
            )
            out[:] = mean * np.abs(mean) / np.sqrt(square + 1e-30)
        return ring, changes

    def _useful(
        self, grid: PatchGrid, patches: Array, missing: Array, wanted: Array, least_known: float
    ) -> Array:
        has_enough = grid.count(~missing) >= least_known * self.size**2
        return patches[(has_enough & (grid.count(wanted) > 0))[patches]]

    def _predict(self, pixels: Array, observed: Array, error: float) -> Array:
        """Whole patches from their `observed` pixels, coded to about this `error` in each."""
        means = pixels.mean(axis=1, keepdims=True, where=observed)
        batch = self.solver.solve_many(
            self.atoms.T,
            (pixels - means).T,
            N_NONZERO_COEFS,
            atol=error * self.size,
            observed=observed.T,
            n_jobs=1,
        )
        return batch.coef.T @ self.atoms + means

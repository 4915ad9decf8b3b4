"""How the atoms of a learned dictionary start, move and are replaced."""

import copy
from typing import Any, Self

import numpy as np
from scipy import sparse

from .._runtime.validation import Array, rounding_level

# Steps are a share of the best one for the batch. Long ones leave poor minima behind, and
# short ones average out the noise of the batches.
_FIRST_RATE, _LAST_RATE = 1.5, 0.1
# The share of the schedule after which atoms only settle, and are no longer split.
_SETTLING = 0.7
_WINDOWS_PER_REVIEW = 3
_SAME = 1 - 1e-5  # a squared cosine


def starting_atoms(candidates: Array, n_atoms: int, rng: Any) -> Array:
    """Distinct unit atoms: the first usable rows of `candidates`, then random directions.

    One of the first `n_atoms` rows keeps its place, unless it is zero or repeats another.
    """
    spare = rng.standard_normal((n_atoms, candidates.shape[1]))
    rows = _unit(np.concatenate([candidates, spare]))
    is_usable = np.count_nonzero(rows, axis=1) > 0
    for start in range(0, len(candidates), 512):
        stop = min(start + 512, len(candidates))
        overlaps = np.tril(rows[start:stop] @ rows[:stop].T, start - 1) ** 2
        is_usable[start:stop] &= overlaps.max(axis=1) < _SAME
    atoms, gaps = rows[:n_atoms].copy(), np.flatnonzero(~is_usable[:n_atoms])
    atoms[gaps] = rows[n_atoms:][is_usable[n_atoms:]][: len(gaps)]
    return atoms


class Trainer:
    """Improves unit atoms, a row each, from one coded batch at a time.

    `window` is the number of samples that says enough about every atom. Smaller batches
    pool their statistics until they have seen as many.
    """

    lengths: Array = np.empty(0)  # of the latest samples, by which outliers are told

    def __init__(self, n_atoms: int, window: int) -> None:
        self.window, self.n_seen, self.n_since_review = window, 0, 0
        self.curvature = np.zeros(n_atoms)  # each atom's weighted Σc² over the last window
        self.energy = np.zeros(n_atoms)  # its Σc² since the last review
        self.recent: list[tuple[sparse.csr_array, Array, Array]] = []  # for the next review
        self.unit = 0.0

    def copy(self) -> Self:
        """A trainer that can go on without changing this one."""
        other = copy.copy(self)
        other.curvature, other.energy = self.curvature.copy(), self.energy.copy()
        other.recent = list(self.recent)
        return other

    def unit_of(self, samples: Array) -> float:
        """What to divide samples by, so that their squares stay in range: the first peak."""
        self.unit = self.unit or float(np.abs(samples).max())
        return self.unit or 1.0

    def update(self, atoms: Array, samples: Array, codes: sparse.csr_array, stage: float) -> None:
        """Change `atoms` in place. `stage` runs from 0 to 1 over the schedule."""
        residuals = codes @ atoms
        np.subtract(samples, residuals, out=residuals)
        errors = np.einsum("ij,ij->i", residuals, residuals, dtype=float)
        self.n_seen += len(samples)
        self.n_since_review += len(samples)
        self.energy += np.bincount(codes.indices, codes.data**2, len(atoms))
        if errors.sum() <= rounding_level(atoms.dtype) ** 2 * np.vdot(samples, samples):
            return
        self._descend(atoms, codes, residuals, errors, stage)
        n_to_go = self.window * (1 if stage >= 1 else _WINDOWS_PER_REVIEW) - self.n_since_review
        if stage < _SETTLING and n_to_go < self.window:
            self.recent.append((codes, residuals, errors))
        if n_to_go <= 0:
            if stage < _SETTLING:
                all_codes, *rest = zip(*self.recent, strict=True)
                self._split(atoms, sparse.vstack(all_codes, "csr"), *map(np.concatenate, rest))
            self._revive(atoms, samples, errors)
            self.energy[:], self.n_since_review, self.recent = 0, 0, []

    def _descend(
        self,
        atoms: Array,
        codes: sparse.csr_array,
        residuals: Array,
        errors: Array,
        stage: float,
    ) -> None:
        """A gradient step on Σ w‖r‖², scaled for each atom by its curvature."""
        # At first a sample counts by ‖r‖ rather than ‖r‖², so that a few cannot steer.
        weights = (errors / errors.mean() + 0.1) ** ((stage - 1) / 2)
        weights /= weights.mean()
        weighted = codes.copy()
        weighted.data *= np.repeat(weights, np.diff(codes.indptr))
        self.curvature *= max(0.0, 1 - len(errors) / self.window)
        self.curvature += np.bincount(codes.indices, weighted.data * codes.data, len(atoms))
        gradient = weighted.T @ residuals
        step = gradient / np.where(self.curvature > 0, self.curvature, 1)[:, None]
        step = step.astype(atoms.dtype, copy=False)
        # Atoms that are used together would each mend the same error, and overshoot.
        change = codes @ step
        gain, cost = np.vdot(gradient, step), weights @ np.einsum("ij,ij->i", change, change)
        length = gain / cost if cost > gain > 0 else 1.0
        rate = _FIRST_RATE + (_LAST_RATE - _FIRST_RATE) * stage
        atoms[:] = _unit(atoms + rate * length * step)

    def _split(
        self, atoms: Array, codes: sparse.csr_array, residuals: Array, errors: Array
    ) -> None:
        """Where an atom stands for two directions, give one to an atom that is hardly missed."""
        twins, overlaps = _nearest(atoms)
        # Without an atom, its samples would fall back on the nearest one, if that stays.
        losses = self.energy * np.where(self.energy <= self.energy[twins], 1 - overlaps, 1)
        spares = np.argsort(losses, kind="stable")[: max(1, len(atoms) // 16)]
        spares = spares[losses[spares] < np.median(losses) / 2]
        by_atom = codes.tocsc()
        burdens = np.bincount(codes.indices, np.repeat(errors, np.diff(codes.indptr)), len(atoms))
        burdens[spares] = 0
        for spare, parent in zip(spares, np.argsort(-burdens, kind="stable"), strict=False):
            if burdens[parent] == 0:
                return
            entries = slice(*by_atom.indptr[parent : parent + 2])
            direction, spread = _main_direction(residuals[by_atom.indices[entries]])
            # The loss is overstated, as other atoms than the nearest step in too.
            if losses[spare] * len(errors) / self.n_since_review >= 4 * spread:
                return
            angle = min(0.5, 1.5 * np.sqrt(spread / np.sum(by_atom.data[entries] ** 2)))
            atoms[[spare, parent]] = _unit(atoms[parent] + angle * np.outer([1, -1], direction))
            self.energy[spare] = self.energy[parent]
            self.curvature[[spare, parent]] = self.curvature[parent] / 2

    def _revive(self, atoms: Array, samples: Array, errors: Array) -> None:
        """Replace the atoms that no sample has used by the samples that are coded worst."""
        unused = np.flatnonzero(self.energy == 0)
        for row in np.argsort(-errors, kind="stable")[: 2 * len(unused)]:
            if not unused.size or errors[row] == 0:
                return
            atom = _unit(samples[row])
            if np.max((atoms @ atom) ** 2) < _SAME:
                atoms[unused[0]], unused = atom, unused[1:]


def _unit(rows: Array) -> Array:
    peaks = np.abs(rows).max(axis=-1, keepdims=True)
    rows = rows / np.where(peaks > 0, peaks, 1)  # so that no square overflows
    return rows / np.maximum(np.linalg.norm(rows, axis=-1, keepdims=True), 1)


def _nearest(atoms: Array) -> tuple[Array, Array]:
    """For each atom, the nearest other one and their squared cosine."""
    nearest, largest = np.empty(len(atoms), np.intp), np.empty(len(atoms))
    for start in range(0, len(atoms), 512):
        block = slice(start, start + 512)
        overlaps = (atoms[block] @ atoms.T) ** 2
        np.fill_diagonal(overlaps[:, block], 0)
        nearest[block], largest[block] = overlaps.argmax(axis=1), overlaps.max(axis=1)
    return nearest, largest


def _main_direction(rows: Array) -> tuple[Array, float]:
    """Roughly the first principal direction of `rows`, and their energy along it."""
    direction = _unit(rows[np.einsum("ij,ij->i", rows, rows).argmax()])
    for _ in range(3):
        direction = _unit(rows @ direction @ rows)
    return direction, float(np.sum((rows @ direction) ** 2))

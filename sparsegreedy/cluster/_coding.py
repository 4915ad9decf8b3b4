"""Codes each point by the others, on dictionaries of bounded size."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._core import BoundSolver, Solver, has_feature
from .._runtime.parallel import Job, count_workers, progress_bar, run_tasks
from .._runtime.validation import Array
from ._neighbours import nearest, split

# Beyond its cell, a point asks for this many of its neighbours as atoms.
_N_WANTED = 6


class Codes(NamedTuple):
    """Row i of each matrix is point i's code, averaged over the dictionaries."""

    signed: sparse.csr_array
    magnitudes: sparse.csr_array
    shares: sparse.csr_array  # the magnitudes, of codes scaled to length 1
    residuals: Array


class Cell(NamedTuple):
    """Points that share a dictionary. All three hold indices of points."""

    targets: Array
    owners: Array  # for each target, the point that stands for it, and that it may not use
    atoms: Array  # sorted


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
        # A sample's near neighbours are near copies of each other, and all are wanted as picks.
        request = bound.request(self.n_nonzero_coefs, full_rounds=True)
        batch = bound.solve_many(
            points.T, request, own=own, n_jobs=self.n_jobs, progress=self.progress
        )
        return batch.coef.T, batch.residual_norm

    def code_cell(self, points: Any, cell: Cell) -> tuple[sparse.csr_array, Array]:
        """The codes of the cell's targets, with a column for every point, and their residuals."""
        places = np.searchsorted(cell.atoms[:-1], cell.owners)
        own = np.where(cell.atoms[places] == cell.owners, places, -1)
        # A block of targets that are all atoms finds its products in the Gram matrix.
        order = np.argsort(own < 0, kind="stable")
        atoms, targets = _rows(points, cell.atoms), _rows(points, cell.targets[order])
        codes, residuals = self.code(atoms, targets, own[order])
        arrays = codes.data, cell.atoms[codes.indices].astype(codes.indices.dtype), codes.indptr
        back = np.argsort(order)
        return sparse.csr_array(arrays, (len(order), points.shape[0]))[back], residuals[back]

    def code_cells(self, points: Any, cells: list[Cell]) -> tuple[sparse.csr_array, Array]:
        """As `code_cell` for all points, each of which is a target of one cell."""
        if len(cells) == 1:
            return self.code_cell(points, cells[0])
        parts: list[Any] = [None] * len(cells)
        with progress_bar(points.shape[0], "target", self.progress) as advance:

            def collect(position: int, part: tuple[sparse.csr_array, Array]) -> None:
                parts[position] = part
                advance(len(part[1]))

            job = _CellJob(replace(self, n_jobs=1, progress=False), points)
            run_tasks(job, cells, collect, self.n_jobs)
        order = np.argsort(np.concatenate([cell.targets for cell in cells]))
        codes, residuals = zip(*parts, strict=True)
        return sparse.vstack(codes, format="csr")[order], np.concatenate(residuals)[order]


@dataclass
class _CellJob(Job[Cell, tuple[sparse.csr_array, Array]]):
    coder: Coder
    points: Any

    def run(self, task: Cell) -> tuple[sparse.csr_array, Array]:
        return self.coder.code_cell(self.points, task)


def _rows(points: Any, indices: Array) -> Any:
    """Without a copy if they are all the rows, in order."""
    is_all = len(indices) == points.shape[0] and (np.diff(indices) > 0).all()
    return points if is_all else points[indices]


class Dictionaries:
    """Draws the cells of each round of coding.

    Only a point that is its own owner is an atom. With a `max_size`, a cell's targets lie
    close together in the `sketch`, and its atoms are they, the neighbours that most of them
    want, and random others.
    """

    def __init__(
        self,
        owners: Array,
        sketch: Array | None,
        max_size: int | None,
        rng: np.random.Generator,
        n_jobs: int | None,
    ) -> None:
        self.owners, self.sketch, self.max_size, self.rng = owners, sketch, max_size, rng
        self.leaders = np.flatnonzero(owners == np.arange(len(owners)))
        if max_size is not None:
            assert sketch is not None
            count = min(_N_WANTED, len(owners) - 1)
            self.wanted = owners[nearest(sketch, count, rng, count_workers(n_jobs))[0]]

    def draw(self, dropout: float) -> list[Cell]:
        if self.max_size is None or self.sketch is None:
            return [
                Cell(np.arange(len(self.owners)), self.owners, self._thin(self.leaders, dropout))
            ]
        return [
            Cell(targets, self.owners[targets], self._thin(self._atoms(targets), dropout))
            for targets in split(self.sketch, 2 * self.max_size // 3, self.rng)
        ]

    def _atoms(self, targets: Array) -> Array:
        assert self.max_size is not None
        members = self.owners[targets]
        strangers = self.leaders[self.rng.integers(len(self.leaders), size=self.max_size // 3)]
        asked = np.concatenate([members, self.wanted[targets].ravel(), strangers])
        # A nearer neighbour has a larger vote, and a member's outweighs all.
        ranks = np.tile(np.arange(1, self.wanted.shape[1] + 1), len(targets))
        votes = np.concatenate([np.full(len(members), np.inf), 1 / ranks, np.zeros(len(strangers))])
        atoms, places = np.unique(asked, return_inverse=True)
        totals = np.bincount(places, votes) + 0.1 * self.rng.random(len(atoms))
        return atoms[np.argsort(-totals, kind="stable")[: self.max_size]]

    def _thin(self, atoms: Array, dropout: float) -> Array:
        n_kept = max(round((1 - dropout) * len(atoms)), 2)
        return np.sort(self.rng.permutation(atoms)[:n_kept])


def consensus(
    coder: Coder, points: Any, dictionaries: Dictionaries, n_subsamples: int, dropout: float
) -> Codes:
    """Average over dictionaries that each miss a random share of their points."""
    size = points.shape[0]
    signed = magnitudes = shares = sparse.csr_array((size, size), dtype=points.dtype)
    noise = np.zeros(size)
    for _ in range(n_subsamples if size else 0):
        cells = dictionaries.draw(dropout if n_subsamples > 1 else 0)
        codes, residuals = coder.code_cells(points, cells)
        signed, magnitudes = signed + codes, magnitudes + abs(codes)
        shares = shares + as_shares(codes)
        noise += residuals
    return Codes(*(total / n_subsamples for total in (signed, magnitudes, shares, noise)))


def as_shares(codes: sparse.csr_array) -> sparse.csr_array:
    """Nearly dependent atoms make huge codes, so each is scaled to length 1."""
    lengths = np.sqrt(codes.power(2).sum(axis=1))
    return sparse.diags_array(1 / np.where(lengths > 0, lengths, 1)) @ abs(codes)

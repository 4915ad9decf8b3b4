"""All terms of X as Newton's method reads them: shifted, scaled, and by blocks of rows."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse

from ..._dictionary import is_safe
from ..._runtime.config import block_length, working_bytes
from ..._runtime.threads import Map
from ..._runtime.validation import Array, check_finite
from ..coded import CodedMatrix
from ..data import Data

# A category with more terms than this is never made dense, not even a block at a time.
WIDE = 32
_N_SAMPLE_ROWS, _MIN_DEVIATIONS = 101, 8
# A value is extreme past this many typical deviations, which for normal data is 5 standard ones.
EXTREME = 10.0
# Converted terms are kept if they take at most this share of X's memory, or this many bytes.
_KEPT_SHARE, _SMALL_BYTES, _SPARE_TERMS = 0.4, 2**24, 24
# A block stays in cache. Threads share out parts, each of which is some of the blocks.
_BLOCK_ENTRIES, _MIN_BLOCK_ROWS, _MAX_PARTS = 2**17, 128, 16


class Columns:
    """Term j is read as ``(X[:, j] - shift[j]) / scale[j]``, which lies within ``±reach[j]``.

    The shift is a median and not a mean, so that a column of mostly zeros stays one. It then
    stands clear of the intercept even where only the rows with zeros still have any weight.
    `typical` is the geometric mean of the values so read that are not zero.
    """

    def __init__(self, data: Data, fit_intercept: bool, pool: Map) -> None:
        X, self.rows, self.pool = data.X, data.rows, pool
        self.n_lead, self.n_rows, self.dtype = int(fit_intercept), len(data.Y), X.dtype
        self.coded = X if isinstance(X, CodedMatrix) else None
        self.X = X if self.coded is None else X.values
        if sparse.issparse(X):
            self.X = sparse.csc_array(X, dtype=float, copy=True)
        with np.errstate(all="ignore"):
            shift, reach, typical = (
                self._profile_sparse() if sparse.issparse(X) else self._profile()
            )
        check_finite(reach, "X")
        self.is_usable = reach > 4 * np.finfo(X.dtype).eps * np.abs(shift)
        self.is_wide, self.varies = np.zeros(X.shape[1], bool), self.is_usable
        if self.coded is not None:
            owners, is_level = X.owners, X.is_level
            shift, reach = (
                np.where(is_level, 0, shift[owners]),
                np.where(is_level, 1, reach[owners]),
            )
            typical, self.is_usable = np.where(is_level, 1, typical[owners]), self.is_usable[owners]
            self.is_wide = X.n_levels[owners] > WIDE + 1
            self.varies = self.is_usable.copy()
            self._bar_absent_levels(X)
        # A power of two rounds nothing.
        self.shift, self.scale = shift, np.ldexp(1.0, np.minimum(np.frexp(reach)[1], 1023))
        self.scale[reach == 1] = 1
        self.reach, self.typical = reach / self.scale, typical / self.scale
        if sparse.issparse(X):
            self.X.data /= np.repeat(self.scale, np.diff(self.X.indptr))
        x_bytes = self.X.data.nbytes if sparse.issparse(X) else self.X.nbytes
        n_bytes = min(max(_KEPT_SHARE * x_bytes, _SMALL_BYTES), working_bytes() / 2)
        self.max_kept = min(int(n_bytes / (8 * self.n_rows)), X.shape[1] + 1)
        self._kept, self._held = np.ones((self.n_lead, self.n_rows)), [-1] * self.n_lead
        self._last: tuple[Array | None, Array] = None, np.empty(0, np.intp)

    def read(self, terms: Array, rows: slice) -> Array:
        """A new array of float64, with a row for each term."""
        if sparse.issparse(self.X):
            return _select(self.X, terms)[rows].T.toarray()
        values = self._values(terms, rows) if self.coded is None else self.coded.read(terms, rows)
        block = np.subtract(values, self.shift[terms, None], dtype=float)
        block /= self.scale[terms, None]
        return block

    def reader(self, terms: Array) -> tuple[Callable[[slice], Array], Array]:
        """As `read`, for numbers of a dense X. It spares the division where that is safe, and
        returns the units in which it leaves them."""
        shift, scale = self.shift[terms, None], self.scale[terms]
        if not is_safe(scale, np.dtype(float)).all():
            return lambda rows: self.read(terms, rows), np.ones(len(terms))
        columns = terms if self.coded is None else self.coded.owners[terms]
        return lambda rows: np.subtract(self._values(columns, rows), shift, dtype=float), scale

    def read_sparse(self, terms: Array) -> Any:
        """With a row for each term, if the terms are levels or X is sparse."""
        return _select(self.X, terms).T if self.coded is None else self.coded.indicators[terms]

    def is_sparse(self, terms: Array) -> Array:
        if self.coded is None:
            return np.full(len(terms), sparse.issparse(self.X))
        return self.coded.is_level[terms]

    def kept(self, terms: Array) -> tuple[Array, Array] | None:
        """A matrix with the ones and these terms as its rows, and the row of each of them.

        It is valid until the next call. None if it would take too much memory.
        """
        size, held = self.n_lead + len(terms), self._held
        if size > self.max_kept:
            return None
        if terms is not self._last[0]:
            if size > len(self._kept):
                capacity = min(2 * size + _SPARE_TERMS, self.max_kept)
                self._kept, old = np.empty((capacity, self.n_rows)), self._kept
                self._kept[: len(held)] = old[: len(held)]
            wanted = [-1] * self.n_lead + terms.tolist()
            self._bring_forward(wanted)
            places = {term: place for place, term in enumerate(held[:size])}
            self._last = terms, np.array([places[term] for term in wanted], np.intp)
        return self._kept[:size], self._last[1]

    def add_up(self, function: Callable[[slice], Any], width: int, combine: Any = None) -> Any:
        """Combine `function` of every block of rows, in an order that threads do not change.

        A block has `width` numbers for each row. By default the results are tuples, and are added.
        The caller ignores floating-point errors: a step that overflows is taken back.
        """
        size = max(block_length(_BLOCK_ENTRIES, 32) // width, _MIN_BLOCK_ROWS)
        if size >= self.n_rows:
            return function(slice(0, size))
        starts = range(0, self.n_rows, size)
        n_parts = min(len(starts), _MAX_PARTS, max(self.n_rows // (4 * width), 2))
        combine = combine or (lambda a, b: tuple(map(np.add, a, b)))

        def run(part: int) -> Any:
            blocks = (slice(start, start + size) for start in starts[part::n_parts])
            with np.errstate(all="ignore"):  # as in the caller's thread
                return reduce(combine, map(function, blocks))

        return reduce(combine, self.pool(run, range(n_parts)))

    def _bring_forward(self, wanted: list[int]) -> None:
        """Put them in the first rows. Those that they displace stay further down, if they fit."""
        kept, held, size, needed = self._kept, self._held, len(wanted), set(wanted)
        held += [-2] * (size - len(held))
        free = [place for place in range(size) if held[place] not in needed]
        for place, term in zip(free, sorted(needed.difference(held[:size])), strict=True):
            if term in held:
                other = held.index(term)
                kept[place], kept[other] = kept[other], kept[place].copy()
                held[other] = held[place]
            else:
                if held[place] >= 0 and len(held) < len(kept):
                    kept[len(held)] = kept[place]
                    held.append(held[place])
                kept[place] = self._read_whole(term)
            held[place] = term

    def _read_whole(self, term: int) -> Array:
        if not sparse.issparse(X := self.X):
            return self.read(np.array([term]), slice(None))[0]
        entries = slice(*X.indptr[term : term + 2])
        return np.bincount(X.indices[entries], X.data[entries], self.n_rows)

    def _values(self, columns: Array, rows: slice) -> Array:
        """Those of a dense X, with a row for each column."""
        is_range = _is_range(columns)
        index: Any = slice(columns[0], columns[-1] + 1) if is_range else columns
        if self.rows is None:
            return self.X.T[index, rows]
        return self.X.T[(index, self.rows[rows]) if is_range else np.ix_(index, self.rows[rows])]

    def _profile(self) -> tuple[Array, Array, Array]:
        every = np.arange(self.X.shape[1])

        def ends(rows: slice) -> tuple[Array, Array]:
            block = self._values(every, rows)
            return block.min(axis=1), block.max(axis=1)

        def join(a: Any, b: Any) -> tuple[Array, Array]:
            return np.minimum(a[0], b[0]), np.maximum(a[1], b[1])

        def logs(columns: Array, rows: slice) -> tuple[Array, Array]:
            sizes = np.abs(self._values(columns, rows) - shift[columns, None])
            return np.log(sizes, out=sizes, where=sizes > 0).sum(axis=1), (
                self._values(columns, rows) != shift[columns, None]
            ).sum(axis=1)

        low, high = self.add_up(ends, len(every), join)
        some = slice(None, None, -(-self.n_rows // _N_SAMPLE_ROWS))
        sample = np.sort(self._values(every, some), axis=1)
        shift = sample[:, sample.shape[1] // 2].astype(float) * self.n_lead
        sums, counts = logs(every, some)
        if (few := np.flatnonzero((counts < _MIN_DEVIATIONS) & (low < high))).size:
            sums[few], counts[few] = self.add_up(lambda rows: logs(few, rows), len(few))
        return shift, np.maximum(high - shift, shift - low), np.exp(sums / np.maximum(counts, 1))

    def _profile_sparse(self) -> tuple[Array, Array, Array]:
        X, shift = self.X, np.zeros(self.X.shape[1])
        X.sum_duplicates()
        # A full column may be far from zero, and can be shifted without filling anything in.
        is_full = (np.diff(X.indptr) == self.n_rows) & bool(self.n_lead)
        full = X.data[np.repeat(is_full, np.diff(X.indptr))].reshape(-1, self.n_rows)
        shift[is_full] = np.sort(full, axis=1)[:, self.n_rows // 2]
        X.data -= np.repeat(shift, np.diff(X.indptr))
        X.eliminate_zeros()
        counts, sizes = np.diff(X.indptr), np.abs(X.data)
        starts, (reach, logs) = X.indptr[:-1][counts > 0], np.zeros((2, len(counts)))
        reach[counts > 0] = np.maximum.reduceat(sizes, starts)
        logs[counts > 0] = np.add.reduceat(np.log(sizes), starts) / counts[counts > 0]
        return shift, reach, np.exp(logs)

    def _bar_absent_levels(self, X: CodedMatrix) -> None:
        """If the first level is absent, the last that is present serves as the reference."""
        for j, counts in X.level_weights(None).items():
            is_usable = counts > 0
            self.varies[X.owners == j] &= is_usable[1:]
            is_usable[np.flatnonzero(counts)[-1]] = bool(counts[0]) or not self.n_lead
            self.is_usable[X.owners == j] = is_usable[1:]


def _is_range(columns: Array) -> bool:
    span = columns[-1] - columns[0] + 1 if len(columns) else -1
    return bool(span == len(columns) and (span < 3 or (columns[1:] > columns[:-1]).all()))


def _select(X: Any, columns: Array) -> Any:
    return X if len(columns) == X.shape[1] and _is_range(columns) else X[:, columns]

# Sources of Gram columns G[:, j] = Aᴴ a_j. With one, a new direction needs no pass over A:
#
#     w = (G[:, j] - Σ_p R[p, j] W_p) / R[j, j]    over the earlier rows W_p of W = Qᴴ A.
#
# A source serves one precision: the engine's own, or the float32 of mixed/.

from _thread import allocate_lock


cdef struct History:
    # What a pursuit has done, in the source's precision.
    Py_ssize_t* support
    Py_ssize_t size
    void* w  # the rows of W for the first n_absorbed columns of the support
    Py_ssize_t stride, n_absorbed
    float* shrinks  # in float32 only, where row p of W is w[p] * sqrt(shrinks[p])
    void* scores  # of all columns, at the last ranking


cdef struct GramColumn:
    void* entries
    Py_ssize_t n_removed  # leading terms of the sum that are subtracted already


cdef enum:
    MAX_NEW_ROWS = 3  # of W, that one pass over the earlier rows forms


cdef class GramSource:
    cdef Py_ssize_t max_count  # that a `Pursuit` may ask it to `find` at once
    cdef bint is_whole  # it has every column at hand, and subtracts nothing from them
    cdef bint has_copies  # of some columns, which are slow to gather from A

    cdef Py_ssize_t find(self, History* history, Py_ssize_t count, GramColumn* out) except -1 nogil:
        """The Gram columns of the next `count` to be absorbed. Returns how many it computed."""
        raise NotImplementedError

    cdef scalar* copy_of(self, Py_ssize_t j) noexcept nogil:
        """The unit column j if it is at hand, or NULL."""
        return NULL


cdef enum:
    GRAM_GROUP = 32


@cython.final
cdef class Gram(GramSource):
    """The whole Gram matrix, shared by all targets and threads, and computed as it is read.

    The columns come in fixed groups, so their rounding does not depend on who asked first.
    If it `is_eager`, the caller must `fill` all of it instead, which takes half the work.
    """

    cdef Dictionary dictionary
    cdef scalar[:, ::1] matrix
    cdef bint has_matrix
    cdef Py_ssize_t[::1] is_ready  # for each group
    cdef list locks  # one for each group, and a last one for the allocation

    def __init__(self, Dictionary dictionary, bint is_eager=False):
        n_groups = dictionary.n_columns // GRAM_GROUP + 1
        self.dictionary, self.is_ready = dictionary, np.zeros(n_groups, np.intp)
        self.locks, self.max_count = [allocate_lock() for _ in range(n_groups + 1)], MAX_NEW_ROWS
        self.is_whole = True
        if is_eager:
            self.is_ready[:] = 1

    def fill(self, Py_ssize_t first, Py_ssize_t last):
        """Compute rows and columns first to last - 1, up to where they cross."""
        cdef Py_ssize_t i, j, tile
        self.compute(first, last, last)
        with nogil:
            for tile in range(0, first, 8):
                for i in range(first, last):
                    for j in range(tile, min(tile + 8, first)):
                        self.matrix[j, i] = conj(self.matrix[i, j])

    cdef Py_ssize_t find(self, History* history, Py_ssize_t count, GramColumn* out) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(count):
            out[i] = GramColumn(self.column(history.support[history.n_absorbed + i]), 0)
        return 0

    cdef inline scalar* column(self, Py_ssize_t j) except NULL nogil:
        cdef Py_ssize_t group = j // GRAM_GROUP, m = self.dictionary.n_columns
        if not atomic_read(&self.is_ready[group]):
            with gil:
                with self.locks[group]:
                    if not self.is_ready[group]:
                        self.compute(group * GRAM_GROUP, min((group + 1) * GRAM_GROUP, m), m)
                        atomic_add(&self.is_ready[group], 1)
        return &self.matrix[j, 0]

    cdef int compute(self, Py_ssize_t first, Py_ssize_t last, Py_ssize_t m) except -1:
        """matrix[first:last, :m] = G[:m, first:last].T, and zeros in the padding of those rows."""
        cdef Py_ssize_t i, j, count = last - first, n_columns = self.dictionary.n_columns
        cdef Py_ssize_t[::1] indices = np.arange(first, last, dtype=np.intp)
        cdef scalar[:, ::1] columns = new_rows(count, self.dictionary.n_rows)
        with self.locks[len(self.locks) - 1]:
            if not self.has_matrix:
                self.matrix, self.has_matrix = new_rows(n_columns, padded(n_columns)), True
        with nogil:
            self.dictionary.gather(count, &indices[0], &columns[0, 0], columns.shape[1])
            self.dictionary.correlate(
                m, count, &columns[0, 0], columns.shape[1],
                &self.matrix[first, 0], self.matrix.shape[1],
            )
            for i in range(first, last):  # here, so that threads share the page faults
                for j in range(n_columns, self.matrix.shape[1]):
                    self.matrix[i, j] = 0
        return 0

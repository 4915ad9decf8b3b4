# Sources of Gram columns G[:, j] = Aᴴ a_j. With one, a new direction needs no pass over A:
#
#     w = (G[:, j] - Σ_p R[p, j] W_p) / R[j, j]    over the earlier rows W_p.

from _thread import allocate_lock


cdef struct GramColumn:
    scalar* entries
    Py_ssize_t n_removed  # leading terms of the sum that are subtracted already


cdef class GramSource:
    cdef int column(
        self, Factor factor, Ranking ranking, scalar* swept, Py_ssize_t stride,
        Py_ssize_t position, GramColumn* out,
    ) except -1 nogil:
        """The Gram column of factor.support[position]. `swept` holds the rows of W before it."""
        out[0] = GramColumn(self.whole_column(factor.support[position]), 0)
        return 0

    cdef scalar* whole_column(self, Py_ssize_t j) except NULL nogil:
        """G[:, j], from a source that does not depend on the target."""
        with gil:
            raise NotImplementedError

    cdef scalar* copy_of(self, Py_ssize_t j) noexcept nogil:
        """The unit column j if it is at hand, which saves a strided read of A, or NULL."""
        return NULL


@cython.final
cdef class FullGram(GramSource):
    """The whole Gram matrix, shared by all targets and threads."""

    cdef Dictionary dictionary
    cdef scalar[:, ::1] matrix

    def __init__(self, Dictionary dictionary):
        self.dictionary = dictionary
        self.matrix = new_rows(dictionary.n_columns, padded(dictionary.n_columns))

    def fill(self, Py_ssize_t first, Py_ssize_t last):
        """Compute rows and columns first to last - 1, up to where they cross."""
        cdef Py_ssize_t i, j, tile
        fill_gram(self.dictionary, self.matrix, first, last, last)
        with nogil:
            for tile in range(0, first, 8):
                for i in range(first, last):
                    for j in range(tile, min(tile + 8, first)):
                        self.matrix[j, i] = conj(self.matrix[i, j])

    cdef scalar* whole_column(self, Py_ssize_t j) except NULL nogil:
        return &self.matrix[j, 0]


cdef enum:
    LAZY_GROUP = 32


@cython.final
cdef class LazyGram(GramSource):
    """The Gram matrix, computed as it is read, and shared by all targets and threads.

    The columns come in fixed groups, so their rounding does not depend on who asked first.
    """

    cdef Dictionary dictionary
    cdef scalar[:, ::1] matrix
    cdef bint has_matrix
    cdef Py_ssize_t* is_ready  # for each group
    cdef list memory, locks

    def __init__(self, Dictionary dictionary):
        cdef Py_ssize_t n_bytes = (dictionary.n_columns // LAZY_GROUP + 1) * sizeof(Py_ssize_t)
        self.dictionary, self.memory = dictionary, []
        self.locks = [allocate_lock() for _ in range(0, dictionary.n_columns, LAZY_GROUP)]
        self.is_ready = <Py_ssize_t*> memset(allocate(self.memory, n_bytes), 0, n_bytes)

    cdef scalar* whole_column(self, Py_ssize_t j) except NULL nogil:
        if not atomic_read(self.is_ready + j // LAZY_GROUP):
            with gil:
                with self.locks[j // LAZY_GROUP]:
                    if not self.is_ready[j // LAZY_GROUP]:
                        self.fill(j - j % LAZY_GROUP)
                        atomic_add(self.is_ready + j // LAZY_GROUP, 1)
        return &self.matrix[j, 0]

    cdef int fill(self, Py_ssize_t first) except -1:
        cdef Py_ssize_t m = self.dictionary.n_columns
        if not self.has_matrix:
            rows = new_rows(m, padded(m))
            if not self.has_matrix:  # another thread may have run meanwhile
                self.matrix, self.has_matrix = rows, True
        return fill_gram(self.dictionary, self.matrix, first, min(first + LAZY_GROUP, m), m)


cdef int fill_gram(
    Dictionary dictionary, scalar[:, ::1] matrix, Py_ssize_t first, Py_ssize_t last, Py_ssize_t m
) except -1:
    """matrix[first:last, :m] = G[:m, first:last].T, and zeros in the padding of those rows."""
    cdef Py_ssize_t i, j, count = last - first
    cdef Py_ssize_t[::1] indices = np.arange(first, last, dtype=np.intp)
    cdef scalar[:, ::1] columns = new_rows(count, dictionary.n_rows)
    with nogil:
        dictionary.gather(count, &indices[0], &columns[0, 0], columns.shape[1])
        dictionary.correlate(
            m, count, &columns[0, 0], columns.shape[1], &matrix[first, 0], matrix.shape[1]
        )
        for i in range(first, last):  # here, so that threads share the page faults
            for j in range(dictionary.n_columns, matrix.shape[1]):
                matrix[i, j] = 0
    return 0

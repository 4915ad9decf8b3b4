# Sources of Gram columns G[:, j] = Aᴴ a_j. With one, a new direction needs no pass over A:
#
#     w = (G[:, j] - Σ_p R[p, j] W_p) / R[j, j]    over the earlier rows W_p.


cdef struct GramColumn:
    scalar* entries
    Py_ssize_t n_removed  # leading terms of the sum that are subtracted already


cdef class GramSource:
    cdef int column(
        self, Factor factor, Ranking ranking, scalar* swept, Py_ssize_t stride,
        Py_ssize_t position, GramColumn* out,
    ) except -1 nogil:
        """The Gram column of factor.support[position]. `swept` holds the rows of W before it."""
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
        cdef Py_ssize_t i, j, tile, count = last - first
        cdef Py_ssize_t[::1] indices = np.arange(first, last, dtype=np.intp)
        cdef scalar[:, ::1] columns = new_rows(count, self.dictionary.n_rows)
        with nogil:
            self.dictionary.gather(count, &indices[0], &columns[0, 0], columns.shape[1])
            self.dictionary.correlate(
                last, count, &columns[0, 0], columns.shape[1],
                &self.matrix[first, 0], self.matrix.shape[1],
            )
            for i in range(first, last):  # here, so that threads share the page faults
                for j in range(self.dictionary.n_columns, self.matrix.shape[1]):
                    self.matrix[i, j] = 0
            for tile in range(0, first, 8):
                for i in range(first, last):
                    for j in range(tile, min(tile + 8, first)):
                        self.matrix[j, i] = conj(self.matrix[i, j])

    cdef int column(
        self, Factor factor, Ranking ranking, scalar* swept, Py_ssize_t stride,
        Py_ssize_t position, GramColumn* out,
    ) except -1 nogil:
        out[0] = GramColumn(&self.matrix[factor.support[position], 0], 0)
        return 0


@cython.final
cdef class LookAhead(GramSource):
    """A bounded cache for one target, which never changes what is chosen.

    A pass over A costs about the same for one column as for dozens, so a miss also
    fetches the best-ranked columns, which are likely to be chosen soon.
    """

    cdef Dictionary dictionary
    cdef Py_ssize_t width, max_size, next_slot
    cdef scalar[:, ::1] cache, columns, overlaps
    cdef Py_ssize_t[::1] slot_of, owner, n_removed

    def __init__(self, Dictionary dictionary, Py_ssize_t width, n_blocks, Py_ssize_t max_size):
        self.dictionary, self.width, self.max_size = dictionary, width, max_size
        self.cache = zero_padded_rows(n_blocks * width, dictionary.n_columns)
        self.columns = new_rows(n_blocks * width, dictionary.n_rows)
        self.overlaps = new_rows(width, max_size)
        self.slot_of = np.full(dictionary.n_columns, -1, np.intp)
        self.owner = np.full(n_blocks * width, -1, np.intp)
        self.n_removed = np.empty(n_blocks * width, np.intp)

    cdef int column(
        self, Factor factor, Ranking ranking, scalar* swept, Py_ssize_t stride,
        Py_ssize_t position, GramColumn* out,
    ) except -1 nogil:
        cdef Py_ssize_t j = factor.support[position]
        if self.slot_of[j] < 0:
            self.fetch(self.nominate(factor, ranking, position), swept, stride, position)
        out[0] = GramColumn(&self.cache[self.slot_of[j], 0], self.n_removed[self.slot_of[j]])
        return 0

    cdef scalar* copy_of(self, Py_ssize_t j) noexcept nogil:
        return &self.columns[self.slot_of[j], 0] if self.slot_of[j] >= 0 else NULL

    cdef Py_ssize_t nominate(
        self, Factor factor, Ranking ranking, Py_ssize_t position
    ) noexcept nogil:
        """Give the oldest block of slots to new owners, and return their number."""
        cdef Py_ssize_t* owners = &self.owner[self.next_slot]
        cdef Py_ssize_t i, j, count = 0, n_certain
        cdef Py_ssize_t width = min(self.width, 8 + 2 * (self.max_size - position) // 8 * 8)
        cdef real cut = 0
        for i in range(self.width):
            if owners[i] >= 0:
                self.slot_of[owners[i]], owners[i] = -1, -1
        for i in range(position, factor.size):
            if count < width and self.slot_of[factor.support[i]] < 0:
                owners[count] = factor.support[i]
                count += 1
        n_certain = count
        for j in range(self.dictionary.n_columns if n_certain < width else 0):
            if ranking.scores[j] > cut and self.slot_of[j] < 0:  # insert it by score
                count = min(count + 1, width)
                i = count - 1
                while i > n_certain and ranking.scores[owners[i - 1]] < ranking.scores[j]:
                    owners[i] = owners[i - 1]
                    i -= 1
                owners[i] = j
                if count == width:
                    cut = ranking.scores[owners[count - 1]]
        return count

    cdef int fetch(
        self, Py_ssize_t count, scalar* swept, Py_ssize_t stride, Py_ssize_t n_swept
    ) except -1 nogil:
        cdef Py_ssize_t i, p, first = self.next_slot, m = self.dictionary.n_columns
        cdef Py_ssize_t* owners = &self.owner[first]
        cdef scalar* block = &self.cache[first, 0]
        cdef Product product
        self.dictionary.gather(count, owners, &self.columns[first, 0], self.columns.shape[1])
        self.dictionary.correlate(
            m, count, &self.columns[first, 0], self.columns.shape[1], block, self.cache.shape[1]
        )
        for i in range(count):
            self.slot_of[owners[i]], self.n_removed[first + i] = first + i, n_swept
            for p in range(n_swept):
                self.overlaps[i, p] = conj(swept[p * stride + owners[i]])
        # block -= overlaps @ W: one product now, so that the fused loop has few rows to read.
        if n_swept and has_own_product(count):
            product = Product(
                <real*> swept, <real*> &self.overlaps[0, 0], <real*> block, n_swept, stride, 1,
                count, self.overlaps.shape[1], self.cache.shape[1], True,
            )
            share(self.dictionary.crew, multiply, &product, m)
        elif n_swept:
            gemm(
                <char> b"N", m, count, n_swept, from_real(-1), swept, stride,
                &self.overlaps[0, 0], self.overlaps.shape[1],
                from_real(1), block, self.cache.shape[1],
            )
        self.next_slot = (first + self.width) % self.owner.shape[0]
        return 0

# Gram columns in float32 for many targets. One target uses `LookAhead`.


cdef class Float32Source(GramSource):
    """A source that has its own copy of A in float32, and so makes Aᴴ y as well."""

    cdef int start(self, Block block, Vectors scratch, Vectors out) except -1 nogil:
        """`correlate` a block of new targets. Returns False if float32 will not do for them."""
        self.correlate(block.count, block.targets.values, block.stride, scratch, out)
        return True

    cdef void correlate(
        self, Py_ssize_t count, scalar* vectors, Py_ssize_t stride, Vectors scratch, Vectors out
    ) noexcept nogil:
        """out[i] = Aᴴ vectors[i]. `scratch` has room for the vectors as weights."""


@cython.final
cdef class Float32Gram(Float32Source):
    """The rows of A and its whole Gram matrix, shared by all targets and threads.

    `pack` every column, and then `fill` every column.
    """

    cdef DenseDictionary dictionary
    cdef Vectors rows, matrix  # rows[i] is conj(A[i]), and matrix[j] is G[:, j]
    cdef object entries  # of the matrix
    cdef list memory

    def __init__(self, DenseDictionary dictionary):
        self.dictionary, self.memory = dictionary, []
        cdef Py_ssize_t m = dictionary.n_columns
        self.rows = new_vectors(self.memory, dictionary.n_rows + 3, padded(m))
        self.entries = new_rows((m + 3) * n_parts(), padded(m), np.dtype(np.float32))
        self.matrix = Vectors(<float*> address_of(self.entries), self.entries.shape[1])

    def as_exact(self):
        """For real data in single precision, the same matrix as the source of a `Pursuit`."""
        cdef Gram gram = Gram(self.dictionary, True)
        gram.matrix, gram.has_matrix = self.entries, True
        return gram

    def pack(self, Py_ssize_t first, Py_ssize_t last):
        """`first` is a multiple of 16."""
        cdef Py_ssize_t i, j, top, count, n = self.dictionary.n_rows
        cdef Py_ssize_t end = padded(last) if last == self.dictionary.n_columns else last
        cdef Py_ssize_t indices[16]
        cdef list memory = []
        cdef scalar* columns = <scalar*> allocate(memory, 16 * n * sizeof(scalar))
        cdef Vectors block = new_vectors(memory, 16, n)
        with nogil:
            for top in range(first, end, 16):
                count = max(0, min(16, last - top))
                for j in range(count):
                    indices[j] = top + j
                self.dictionary.gather(count, indices, columns, n)
                if count < 16 or top == first:
                    memset(block.data, 0, 16 * n_parts() * block.stride * sizeof(float))
                for i in range(count):
                    round_vector(n, columns + i * n, skip(block, i))
                mirror(16, n, block, self.rows, top)

    def fill(self, Py_ssize_t first, Py_ssize_t last):
        """As `Gram.fill`. `first` is a multiple of 16."""
        cdef Py_ssize_t i, j, n = self.dictionary.n_rows, m = self.dictionary.n_columns
        cdef Py_ssize_t count = (last - first + 3) // 4 * 4
        cdef list memory = []
        cdef Vectors rows = self.rows, block = skip(self.matrix, first)
        cdef Vectors weights = new_vectors(memory, count, n * n_parts())
        cdef Mix mix = mixing(count, weights, rows, 0, n, block)
        with nogil:
            if n_parts() == 1:  # the rows have room for whole fours
                mirror(n, count, Vectors(rows.data + first, rows.stride), weights, 0)
            for i in range(n if n_parts() == 2 else 0):
                for j in range(count):
                    set_weight(weights, j, i, conj(entry(rows, i, first + j)))
            float_mix(whole_lines(last), &mix)
            for i in range(count * n_parts()):
                memset(block.data + i * block.stride + m, 0, (padded(m) - m) * sizeof(float))
            mirror(count, first, block, self.matrix, first)

    cdef Py_ssize_t find(self, History* history, Py_ssize_t count, GramColumn* out) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(count):
            out[i] = GramColumn(vector(self.matrix, history.support[history.n_absorbed + i]), 0)
        return 0

    cdef void correlate(
        self, Py_ssize_t count, scalar* vectors, Py_ssize_t stride, Vectors scratch, Vectors out
    ) noexcept nogil:
        cdef Py_ssize_t t, i, n = self.dictionary.n_rows
        cdef Mix mix = mixing(count, scratch, self.rows, 0, n, out)
        for t in range(count):
            if n_parts() == 1:
                float_round(n, <real*> (vectors + t * stride), vector(scratch, t))
            else:
                for i in range(n):
                    set_weight(scratch, t, i, vectors[t * stride + i])
        float_mix(padded(self.dictionary.n_columns), &mix)

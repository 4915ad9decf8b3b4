# Gram columns in float32 under a mask. A masked solve is bound by reading the observed rows,
# so a copy in float32 halves its time.


def round_rows(const scalar[:, ::1] entries):
    """The real `entries` of a `MaskedDictionary` in float32, with no square that would vanish."""
    rounded = new_rows(entries.shape[0], entries.shape[1], np.dtype(np.float32))
    cdef float[:, ::1] rows = rounded
    cdef Py_ssize_t i, j
    cdef double x
    for i in range(entries.shape[0]):
        for j in range(entries.shape[1]):
            x = real_part(<scalar*> &entries[i, j])
            rows[i, j] = <float> (1e-15 if 0 < fabs(x) < 1e-15 else x)
    return rounded


@cython.final
cdef class Float32Mask(Float32Source):
    """One thread's source, for the mask that `view` has. `entries` come from `round_rows`."""

    cdef MaskedDictionary view
    cdef float[:, ::1] entries
    cdef Vectors columns  # those of a round
    cdef float* inverse_norms
    cdef float* weights
    cdef Scattered rows
    cdef list memory

    def __init__(self, MaskedDictionary view, entries):
        self.view, self.entries, self.memory = view, entries, []
        self.columns = new_vectors(self.memory, MAX_SELECT + 1, padded(view.n_columns))
        self.inverse_norms = vector(self.columns, MAX_SELECT)
        self.rows.rows = <void**> allocate(self.memory, view.max_rows * sizeof(void*))
        self.weights = <float*> allocate(self.memory, view.max_rows * sizeof(float))
        self.rows.weights = self.weights

    cdef int start(self, Block block, Vectors scratch, Vectors out) except -1 nogil:
        cdef Py_ssize_t i, m = padded(self.view.n_columns)
        cdef float* inverse_norms = self.inverse_norms
        self.rows.n_rows = self.view.n_rows
        for i in range(self.view.n_rows):
            self.rows.rows[i] = &self.entries[self.view.observed[i], 0]
        self.rows.scales, self.rows.squares = NULL, self.columns.data
        self.correlate(1, block.targets.values, 0, scratch, out)
        self.rows.scales, self.rows.squares = inverse_norms, NULL
        for i in range(self.view.n_columns if self.view.root_ridge else 0):
            self.columns.data[i] += <float> self.view.ridge_squares[i]
        if float_invert_roots(m, 1e-12, self.columns.data, inverse_norms):
            return False  # a column is too short to be measured
        for i in range(m):
            out.data[i] *= inverse_norms[i]
        return True

    cdef void correlate(
        self, Py_ssize_t count, scalar* vectors, Py_ssize_t stride, Vectors scratch, Vectors out
    ) noexcept nogil:
        float_round(self.view.n_rows, <real*> vectors, self.weights)
        self.multiply(out.data)

    cdef Py_ssize_t find(self, History* history, Py_ssize_t count, GramColumn* out) except -1 nogil:
        cdef Py_ssize_t i, j, row
        for i in range(count):
            j = history.support[history.n_absorbed + i]
            for row in range(self.view.n_rows):
                self.weights[row] = (<float*> self.rows.rows[row])[j] * self.inverse_norms[j]
            self.multiply(vector(self.columns, i))
            out[i] = GramColumn(vector(self.columns, i), 0)
        return count

    cdef inline void multiply(self, float* out) noexcept nogil:
        self.rows.out, self.rows.is_reversed = out, not self.rows.is_reversed
        float_add_scattered(padded(self.view.n_columns), &self.rows)

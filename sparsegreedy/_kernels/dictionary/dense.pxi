# A matrix in memory, which is read in place.


def column_norms(const scalar[:, :] matrix, ThreadTeam team, y):
    """A contiguous matrix's column norms, whether all are in a safe range, and y @ matrix.

    A NaN, an infinity, or a column whose squares may have left the dtype's range is
    unsafe, so this one pass also validates the matrix. `y` is real and contiguous, or None.
    """
    cdef Py_ssize_t j, n_columns = matrix.shape[1]
    cdef double limit = 1e24 if SINGLE else 1e200
    cdef bint safe = True
    result = np.zeros(n_columns)
    cdef double* norms = <double*> address_of(result)
    cdef Pass p = Pass(
        <scalar*> &matrix[0, 0], matrix.shape[0], n_columns, is_column_major(matrix),
        y is not None, 0, 0, NULL, NULL, norms,
    )
    products = None if y is None else np.empty(n_columns, SCALAR)
    if y is not None:
        p.vectors, p.products = <real*> address_of(y), <real*> address_of(products)
    with nogil:
        share(team, run_pass, &p, n_columns, 1 if p.column_major else 48)
    for j in range(n_columns):
        safe &= 1 / limit < norms[j] < limit
        norms[j] = sqrt(norms[j])
    return result, safe, products


cdef inline bint is_column_major(const scalar[:, :] matrix) noexcept nogil:
    return matrix.shape[0] > 1 and matrix.strides[0] == sizeof(scalar) or matrix.shape[1] == 1


@cython.final
cdef class DenseDictionary(Dictionary):
    """`source` is a `_dictionary.Dictionary` whose matrix is in C or Fortran order."""

    cdef const scalar[:, :] matrix
    cdef bint unit  # the matrix is divided by `norms` already
    cdef const scalar[::1] offsets  # None, or a number to subtract from each column
    cdef Panel panel  # None if several threads use this dictionary

    def __init__(self, source, exclude, team=None):
        self.matrix, self.unit, self.offsets = source.matrix, source.unit, source.offsets
        Dictionary.__init__(self, self.matrix.shape[0], source.norms, exclude)
        self.column_major, self.team = is_column_major(self.matrix), team
        self.root_ridge = source.root_ridge

    def keep_panel(self, Py_ssize_t count):
        """Let products with up to `count` vectors, if that is few, read the matrix in place."""
        if has_own_product() and self.n_rows >= 48:  # or moving the sums dominates
            self.panel = Panel(self.n_rows, self.n_columns, count, False)

    cdef Product product(self, Py_ssize_t count, void* out, Py_ssize_t stride) noexcept nogil:
        cdef Py_ssize_t row_step = 1 if self.column_major else self.n_columns
        cdef Py_ssize_t column_step = self.n_rows if self.column_major else 1
        return Product(
            <real*> &self.matrix[0, 0], NULL, NULL, NULL, out,
            self.n_rows, row_step, column_step, count, 0, stride, NULL, False,
        )

    cdef int gather(
        self, Py_ssize_t count, Py_ssize_t* indices, scalar* out, Py_ssize_t stride
    ) except -1 nogil:
        cdef Py_ssize_t i, row
        cdef scalar offset
        cdef double factor
        cdef scalar* source = <scalar*> &self.matrix[0, 0]
        cdef Gather rows
        if not self.column_major:
            rows = Gather(source, indices, out, self.n_columns, count, stride)
            share(self.team, gather_rows, &rows, self.n_rows)
        for i in range(count):
            source = out + i * stride
            if self.column_major:
                source = <scalar*> &self.matrix[0, indices[i]]
            if self.offsets is not None:
                offset = self.offsets[indices[i]]
                for row in range(self.n_rows):
                    out[i * stride + row] = source[row] - offset
                source = out + i * stride
            factor = self.norms[indices[i]] > 0 if self.unit else self.inverse_norms[indices[i]]
            scale(self.n_rows, factor, source, out + i * stride)
        return 0

    cdef void expect(self, Py_ssize_t j) noexcept nogil:
        if self.column_major:
            fetch(self.n_rows, <scalar*> &self.matrix[0, j])

    cdef int correlate(
        self, Py_ssize_t m, Py_ssize_t count, scalar* vectors, Py_ssize_t stride,
        scalar* out, Py_ssize_t out_stride,
    ) except -1 nogil:
        cdef scalar* a = <scalar*> &self.matrix[0, 0]
        cdef Py_ssize_t n = self.n_rows, lda = self.n_columns, i
        cdef Pass one_pass = Pass(
            a, n, lda, self.column_major, count, stride, out_stride, <real*> vectors, <real*> out,
            NULL,
        )
        if has_own_product() and count <= MAX_PASS_VECTORS:
            share(self.team, run_pass, &one_pass, m)
        elif self.panel is not None and count <= self.panel.max_count and m == self.n_columns:
            for i in range(count):
                self.panel.put(i, vectors + i * stride, 1)
            self.panel.multiply(self.team, self.product(count, out, out_stride))
        elif self.column_major:
            multiply(<char> b"C", m, count, n, a, n, vectors, stride, 0, out, out_stride)
        else:
            # BLAS sees A.T and cannot conjugate it alone: Aᴴ v = conj(A.T @ conj(v)).
            conjugate_rows(count, n, vectors, stride)
            multiply(<char> b"N", m, count, n, a, lda, vectors, stride, 0, out, out_stride)
            conjugate_rows(count, n, vectors, stride)
            conjugate_rows(count, m, out, out_stride)
        for i in range(count):
            if self.offsets is not None:
                self.remove_offsets(m, vectors + i * stride, out + i * out_stride)
            if not self.unit:
                self.normalise(m, out + i * out_stride)
        return 0

    cdef void remove_offsets(self, Py_ssize_t m, scalar* vector, scalar* out) noexcept nogil:
        """out -= offsets * vector.sum()"""
        cdef scalar total = 0
        cdef Py_ssize_t row
        for row in range(self.n_rows):
            total = total + vector[row]
        subtract(m, 1, <scalar*> &self.offsets[0], m, &total, out, out)


cdef inline void conjugate_rows(
    Py_ssize_t n_rows, Py_ssize_t n, scalar* rows, Py_ssize_t stride
) noexcept nogil:
    cdef Py_ssize_t row, i
    if n_parts() == 2:
        for row in range(n_rows):
            for i in range(n):
                rows[row * stride + i] = conj(rows[row * stride + i])

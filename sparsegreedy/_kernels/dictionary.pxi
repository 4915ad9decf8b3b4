# All that the engine asks of A: its columns and products with Aᴴ, both as if the columns
# had unit length.

from cpython.buffer cimport PyBUF_WRITE
from cpython.memoryview cimport PyMemoryView_FromMemory

from scipy.linalg import norm as vector_norm


def column_norms(const scalar[:, :] matrix, Crew crew, y):
    """A contiguous matrix's column norms, whether all are in a safe range, and y @ matrix.

    A NaN, an infinity, or a column whose squares may have left the dtype's range is
    unsafe, so this one pass also validates the matrix. `y` is real and contiguous, or None.
    """
    cdef Py_ssize_t j, n_columns = matrix.shape[1]
    cdef double limit = 1e24 if SINGLE else 1e200
    cdef bint safe = True
    result = np.zeros(n_columns)
    cdef double* norms = <double*> address_of(result)
    cdef Squares squares = Squares(
        <scalar*> &matrix[0, 0], norms, matrix.shape[0], n_columns, is_column_major(matrix),
        NULL, NULL,
    )
    if y is not None:
        negated = np.zeros(n_columns, SCALAR)
        squares.y, squares.negated = <scalar*> address_of(y), <scalar*> address_of(negated)
    with nogil:
        share_finely(crew, add_squares, &squares, n_columns, 1 if squares.column_major else 48)
    for j in range(n_columns):
        safe &= 1 / limit < norms[j] < limit
        norms[j] = sqrt(norms[j])
    return result, safe, None if y is None else -negated


cdef inline bint is_column_major(const scalar[:, :] matrix) noexcept nogil:
    return matrix.shape[0] > 1 and matrix.strides[0] == sizeof(scalar) or matrix.shape[1] == 1


cdef class Dictionary:
    """The interface, and the columns that may be chosen."""

    cdef Py_ssize_t n_rows, n_columns
    cdef const double[::1] norms
    cdef real[::1] inverse_norms  # 0 for a zero column
    # d before anything is chosen. Infinity bars a column, by making its score 0. The
    # others start just under 1, so that rounding can only flatter a column: a nearly
    # dependent one then wins and gets measured, where it might have been overlooked.
    cdef real[::1] initial_d
    cdef Crew crew  # None if several threads use this dictionary
    cdef bint has_rows, has_estimates
    cdef scalar[:, ::1] rows  # a padded copy, kept when there are only a few rows

    def __init__(self, Py_ssize_t n_rows, const double[::1] norms, exclude):
        cdef Py_ssize_t j
        self.n_rows, self.n_columns, self.norms = n_rows, norms.shape[0], norms
        cdef real[:, ::1] vectors = new_rows(2, padded(self.n_columns), REAL)
        self.inverse_norms, self.initial_d = vectors[0], vectors[1]
        for j in range(padded(self.n_columns)):
            if j < self.n_columns and norms[j] > 0:
                self.inverse_norms[j] = <real> (1 / norms[j])
                self.initial_d[j] = <real> (1 - SLACK)
            else:
                self.inverse_norms[j] = 0
                self.initial_d[j] = INFINITY
        for j in exclude:
            self.initial_d[j] = INFINITY

    cdef int gather(
        self, Py_ssize_t count, Py_ssize_t* indices, scalar* out, Py_ssize_t stride
    ) except -1 nogil:
        """out[i] = A[:, indices[i]]"""
        raise NotImplementedError

    cdef int correlate(
        self, Py_ssize_t m, Py_ssize_t count, scalar* vectors, Py_ssize_t stride,
        scalar* out, Py_ssize_t out_stride,
    ) except -1 nogil:
        """out[i] = A[:, :m]ᴴ @ vectors[i]"""
        raise NotImplementedError

    cdef double settle(self, Py_ssize_t j) except -1 nogil:
        """With `has_estimates`, make norms[j] exact. Returns the old norm over the new, or 0."""
        return 1

    cdef inline Combination combine_rows(self, scalar* x) noexcept nogil:
        """Aᴴ x, left for the fused loop to compute."""
        return Combination(NULL, 0, &self.rows[0, 0], x, self.n_rows, self.rows.shape[1])

    cdef void normalise(self, Py_ssize_t m, scalar* products) noexcept nogil:
        cdef real* parts = <real*> products
        cdef real* factors = &self.inverse_norms[0]
        cdef Py_ssize_t i
        for i in range(m * n_parts()):
            parts[i] *= factors[i // n_parts()]


@cython.final
cdef class DenseDictionary(Dictionary):
    """A matrix in C or Fortran order. `unit` says that it is divided by `norms` already.

    With `offsets`, the dictionary is the matrix less one number in each column.
    """

    cdef const scalar[:, :] matrix
    cdef bint column_major, unit
    cdef const scalar[::1] offsets
    cdef Panel panel  # None if several threads use this dictionary

    def __init__(
        self, const scalar[:, :] matrix, norms, exclude, bint unit, offsets=None, Crew crew=None
    ):
        Dictionary.__init__(self, matrix.shape[0], norms, exclude)
        self.offsets, self.crew = offsets, crew
        self.matrix, self.column_major, self.unit = matrix, is_column_major(matrix), unit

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

    def keep_rows(self):
        """Let the fused loop form w straight from the data, which must be real and unit."""
        rows = zero_padded_rows(self.n_rows, self.n_columns)
        rows[:, :self.n_columns] = self.matrix
        self.rows, self.has_rows = rows, True

    cdef int gather(
        self, Py_ssize_t count, Py_ssize_t* indices, scalar* out, Py_ssize_t stride
    ) except -1 nogil:
        cdef Py_ssize_t i, row
        cdef scalar offset
        cdef scalar* source = <scalar*> &self.matrix[0, 0]
        cdef Gather rows
        if not self.column_major:
            rows = Gather(source, indices, out, self.n_columns, count, stride)
            share(self.crew, gather_rows, &rows, self.n_rows)
        for i in range(count):
            source = out + i * stride
            if self.column_major:
                source = <scalar*> &self.matrix[0, indices[i]]
            if self.offsets is not None:
                offset = self.offsets[indices[i]]
                for row in range(self.n_rows):
                    out[i * stride + row] = source[row] - offset
                source = out + i * stride
            scale(
                self.n_rows, 1 if self.unit else self.inverse_norms[indices[i]],
                source, out + i * stride,
            )
        return 0

    cdef int correlate(
        self, Py_ssize_t m, Py_ssize_t count, scalar* vectors, Py_ssize_t stride,
        scalar* out, Py_ssize_t out_stride,
    ) except -1 nogil:
        cdef scalar* a = <scalar*> &self.matrix[0, 0]
        cdef scalar one = 1, zero = 0
        cdef Py_ssize_t n = self.n_rows, lda = self.n_columns, i
        cdef Product product = self.product(count, out, out_stride)
        if has_own_product() and count == 1:
            product.vectors = vectors
            share(self.crew, multiply_vector, &product, m)
        elif self.panel is not None and count <= self.panel.max_count and m == self.n_columns:
            for i in range(count):
                self.panel.put(i, vectors + i * stride, 1)
            self.panel.multiply(self.crew, product)
        elif self.column_major and count == 1:
            gemv(<char> b"C", n, m, one, a, n, vectors, zero, out)
        elif self.column_major:
            gemm(<char> b"C", m, count, n, one, a, n, vectors, stride, zero, out, out_stride)
        else:
            # BLAS sees A.T and cannot conjugate it alone: Aᴴ v = conj(A.T @ conj(v)).
            conjugate_rows(count, n, vectors, stride)
            if count == 1:
                gemv(<char> b"N", m, n, one, a, lda, vectors, zero, out)
            else:
                gemm(<char> b"N", m, count, n, one, a, lda, vectors, stride, zero, out, out_stride)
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


@cython.final
cdef class ImplicitDictionary(Dictionary):
    """A sparse matrix or an operator, behind the methods `column` and `correlate`.

    If the norms are `estimated`, they are lower bounds, which can only flatter a column.
    """

    cdef object source
    cdef const double[::1] lengths  # of the source's columns
    cdef double[::1] own_norms
    cdef dict settled  # the columns whose norms are exact, each None if there was no room for it

    def __init__(self, source, norms, exclude, bint unit=False, bint estimated=False):
        if estimated:
            self.own_norms = norms = norms.copy()
        Dictionary.__init__(self, source.shape[0], norms, exclude)
        self.source, self.has_estimates, self.settled = source, estimated, {}
        self.lengths = np.ones(self.n_columns) if unit else norms

    cdef double settle(self, Py_ssize_t j) except -1 nogil:
        cdef double norm, estimate = self.norms[j]
        with gil:
            if j in self.settled:
                return 1
            column = self.source.column(j)
            self.settled[j] = column if len(self.settled) * column.nbytes < 1 << 25 else None
            self.own_norms[j] = norm = vector_norm(column, check_finite=False)
        return estimate / norm if norm else 0

    cdef int gather(
        self, Py_ssize_t count, Py_ssize_t* indices, scalar* out, Py_ssize_t stride
    ) except -1 nogil:
        cdef Py_ssize_t i
        with gil:
            columns = as_array(count, self.n_rows, out, stride)
            for i in range(count):
                column = self.settled.get(indices[i])
                if column is None:
                    column = self.source.column(indices[i])
                columns[i] = column / np.float64(self.lengths[indices[i]])
        return 0

    cdef void normalise(self, Py_ssize_t m, scalar* products) noexcept nogil:
        """By division, as an operator's norms may be too small or too large to invert."""
        cdef real* parts = <real*> products
        cdef const double* norms = &self.lengths[0]
        cdef Py_ssize_t i
        for i in range(m * n_parts()):
            parts[i] = <real> (parts[i] / (norms[i // n_parts()] + (norms[i // n_parts()] == 0)))

    cdef int correlate(
        self, Py_ssize_t m, Py_ssize_t count, scalar* vectors, Py_ssize_t stride,
        scalar* out, Py_ssize_t out_stride,
    ) except -1 nogil:
        cdef Py_ssize_t i
        with gil:
            # The copy keeps the workspace from an operator that writes to its argument.
            products = self.source.correlate(as_array(count, self.n_rows, vectors, stride).T.copy())
            as_array(count, m, out, out_stride)[:] = products[:m].T
        for i in range(count):
            self.normalise(m, out + i * out_stride)
        return 0


cdef object as_array(Py_ssize_t n_rows, Py_ssize_t n, scalar* rows, Py_ssize_t stride):
    cdef Py_ssize_t n_bytes = ((n_rows - 1) * stride + n) * sizeof(scalar)
    memory = PyMemoryView_FromMemory(<char*> rows, n_bytes, PyBUF_WRITE)
    return np.ndarray((n_rows, n), SCALAR, memory, 0, (stride * sizeof(scalar), sizeof(scalar)))

# The observed rows of A as a dictionary in their own right, with unit columns. Changing the
# mask changes a list of rows and the column norms; one copy of A serves all masks and threads.

# A column whose squares sum to less than FAINT is measured with care, since they may have
# underflowed. One shorter than INVISIBLE counts as wholly hidden.
cdef double FAINT = 1e-24 if SINGLE else 1e-200
cdef double INVISIBLE = 1e-32 if SINGLE else 1e-295


@cython.final
cdef class MaskedDictionary(Dictionary):
    """One thread's view of `entries`, which are the conjugate of A / norms, in `zero_padded_rows`.

    The first product under a new mask also finds the norms. Until then, `gather` finds its own.
    """

    cdef scalar[:, ::1] entries
    cdef const double[::1] full_norms
    cdef double[::1] masked_norms  # the same array as `norms`
    cdef bint has_norms
    cdef real[::1] full_initial_d, squares
    cdef real[::1] ridge_squares  # of the entries below A, which no mask hides
    cdef Py_ssize_t[::1] observed, addresses  # the rows in view, and where their entries are
    cdef real[:, ::1] weights  # a vector's real and imaginary parts
    cdef scalar[::1] column, second_product

    def __init__(self, scalar[:, ::1] entries, norms, exclude, double root_ridge):
        Dictionary.__init__(self, entries.shape[0], norms, exclude)
        self.entries, self.full_norms = entries, norms
        self.norms = self.masked_norms = np.array(norms)
        self.full_initial_d, self.root_ridge = np.array(self.initial_d), root_ridge
        if root_ridge:
            self.ridge_squares = np.square(root_ridge / norms).astype(REAL)
        self.squares = new_rows(1, n_parts() * padded(self.n_columns), REAL)[0]
        self.observed, self.addresses = np.empty((2, self.n_rows), np.intp)
        self.weights = np.empty((2, self.n_rows), REAL)
        self.column = np.empty(self.n_rows, SCALAR)
        self.second_product = new_rows(1, padded(self.n_columns))[0]

    cdef inline void hide_all(self) noexcept nogil:
        self.n_rows, self.has_norms = 0, False

    cdef inline void observe(self, Py_ssize_t row, bint is_observed) noexcept nogil:
        """Call it at most once for each row. It has no branch, since masks are random."""
        self.observed[self.n_rows] = row
        self.addresses[self.n_rows] = <Py_ssize_t> &self.entries[row, 0]
        self.n_rows += is_observed

    cdef int gather(
        self, Py_ssize_t count, Py_ssize_t* indices, scalar* out, Py_ssize_t stride
    ) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(count):
            self.read(indices[i], out + i * stride)
            if not self.has_norms:
                copy(self.n_rows, out + i * stride, &self.column[0])
                self.measure_column(indices[i])
            scale(self.n_rows, self.inverse_norms[indices[i]], out + i * stride, out + i * stride)
        return 0

    cdef int correlate(
        self, Py_ssize_t m, Py_ssize_t count, scalar* vectors, Py_ssize_t stride,
        scalar* out, Py_ssize_t out_stride,
    ) except -1 nogil:
        """It fills whole padded rows of `out`."""
        cdef Py_ssize_t i
        for i in range(count):
            self.combine(vectors + i * stride, out + i * out_stride)
            if not self.has_norms:
                self.find_norms()
            self.normalise(m, out + i * out_stride)
        return 0

    cdef void combine(self, scalar* x, scalar* out) noexcept nogil:
        """out = x @ entries[observed], with the sums of the squared parts if norms are wanted."""
        cdef Py_ssize_t i, width = n_parts() * padded(self.n_columns)
        cdef real* first = <real*> out
        cdef real* second = <real*> &self.second_product[0]
        cdef Scattered rows = Scattered(
            <void**> &self.addresses[0], x, NULL, out, NULL, self.n_rows, False
        )
        if n_parts() == 2:
            for i in range(self.n_rows):
                self.weights[0, i], self.weights[1, i] = (<real*> x)[2 * i], (<real*> x)[2 * i + 1]
            rows.weights, rows.out = &self.weights[1, 0], second
            simd_add_scattered(width, &rows)
            rows.weights, rows.out = &self.weights[0, 0], out
        if not self.has_norms:
            rows.squares = &self.squares[0]
        simd_add_scattered(width, &rows)
        if n_parts() == 2:  # out += 1j * (x.imag @ entries[observed])
            for i in range(0, width, 2):
                first[i] -= second[i + 1]
                first[i + 1] += second[i]

    cdef void find_norms(self) noexcept nogil:
        cdef Py_ssize_t j, m = self.n_columns
        cdef real* squares = &self.squares[0]
        cdef real* inverses = &self.inverse_norms[0]
        cdef double* norms = &self.masked_norms[0]
        cdef const double* full_norms = &self.full_norms[0]
        for j in range(m if n_parts() == 2 else 0):
            squares[j] = squares[2 * j] + squares[2 * j + 1]
        for j in range(m if self.root_ridge else 0):
            squares[j] += self.ridge_squares[j]
        memcpy(&self.initial_d[0], &self.full_initial_d[0], m * sizeof(real))
        simd_invert_roots(m, <real> FAINT, squares, inverses)
        for j in range(m):
            norms[j] = full_norms[j] / inverses[j]
        for j in range(m):
            if squares[j] < <real> FAINT:
                self.read(j, &self.column[0])
                self.measure_column(j)
        self.has_norms = True

    cdef void measure_column(self, Py_ssize_t j) noexcept nogil:
        """Find one norm, whatever its size, from the entries in `column`."""
        cdef double length = rescale(self.n_rows, &self.column[0])
        length *= sqrt(norm2(self.n_rows, &self.column[0]))
        if self.root_ridge:
            length = hypot(length, self.root_ridge / self.full_norms[j])
        self.masked_norms[j] = length * self.full_norms[j]
        if length > INVISIBLE and self.masked_norms[j] > 0:
            self.inverse_norms[j] = <real> (1 / length)
        else:
            self.masked_norms[j], self.inverse_norms[j], self.initial_d[j] = 0, 0, INFINITY

    cdef inline void read(self, Py_ssize_t j, scalar* out) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n_rows):
            out[i] = conj((<scalar*> self.addresses[i])[j])

# A dictionary with one more row, which turns a sum (simplex.pxi) or an l1 penalty
# (positive.pxi) into part of a non-negative least-squares problem.

# A column this much longer than ρ has no share of the sum that rounding could show.
cdef double MAX_LENGTH = 1e100


@cython.final
cdef class AugmentedDictionary(Dictionary):
    """Column j is α_j [a_j; 0] + β_j [-y; 1], for the unit or zero column a_j of `base`."""

    cdef Dictionary base
    cdef const unsigned char[::1] is_excluded
    cdef real[:, ::1] factors  # the rows α, α * (Aᵀ y) and β
    cdef double[::1] lengths  # of s a_j
    cdef scalar[::1] y, target
    cdef double total, rho, y_squared

    def __init__(self, Dictionary base, double total=1, exclude=()):
        Dictionary.__init__(self, base.max_rows + 1, np.ones(base.n_columns), exclude)
        self.base, self.total, self.root_ridge = base, total, base.root_ridge
        self.is_excluded = marks_of(base.n_columns, exclude)
        self.factors = new_rows(3, padded(base.n_columns), REAL)
        self.factors[:, :] = 0
        self.lengths = np.empty(base.n_columns)
        self.y, self.target = new_rows(2, self.n_rows)

    cdef int fix_sum(self, Target target) except -1 nogil:
        """The columns are [s a_j - y; ρ], and the target is [0; ρ]."""
        cdef Py_ssize_t j, n = self.base.n_rows, m = self.n_columns
        cdef const double* norms = &self.base.norms[0]
        cdef real* c = target.correlations
        cdef double shortest = INFINITY, length, overlap, inverse
        for j in range(m):
            if norms[j] < shortest and not self.is_excluded[j]:
                shortest = norms[j]
        length = sqrt(norm2(n, target.values))
        self.rho = max(length * target.unit + self.total * shortest, 1e-305)
        if not isfinite(self.rho):
            with gil:
                raise ValueError("sum_to times the columns of A overflows; rescale them")
        cdef double shrink = target.unit / self.rho if length > 0 else 0, per_rho = 1 / self.rho
        self.n_rows, self.y_squared = n + 1, (length * shrink) * (length * shrink)
        scale(n, shrink, target.values, &self.y[0])
        memset(&self.target[0], 0, n * sizeof(scalar))
        self.target[n] = 1
        for j in range(m):
            self.lengths[j] = self.total * norms[j] * per_rho
            length, overlap = min(self.lengths[j], MAX_LENGTH), c[j] * shrink
            inverse = 1 / sqrt(length * (length - 2 * overlap) + self.y_squared + 1)
            self.factors[0, j] = <real> (length * inverse)
            self.factors[1, j] = <real> (length * inverse * overlap)
            self.factors[2, j] = <real> inverse
        return 0

    cdef void penalise(self, Target target, double* penalties, scalar* correlations) noexcept nogil:
        """The columns are [a_j; penalty_j], and the target is [y; 0]. It is correlated too."""
        cdef Py_ssize_t j, n = self.base.n_rows
        cdef double inverse
        self.n_rows, self.y_squared = n + 1, 0
        memset(&self.y[0], 0, n * sizeof(scalar))
        copy(n, target.values, &self.target[0])
        self.target[n] = 0
        for j in range(self.n_columns):
            inverse = 1 / sqrt(1 + penalties[j] * penalties[j])
            self.factors[0, j], self.factors[2, j] = <real> inverse, <real> (inverse * penalties[j])
            self.initial_d[j] = self.base.initial_d[j]
        self.blend(target.correlations, 1, 0, 0, correlations)

    cdef inline double share(self, Py_ssize_t j) noexcept nogil:
        """β_j, without the underflow that it may have suffered."""
        return self.factors[0, j] / self.lengths[j] if self.lengths[j] > 1 else self.factors[2, j]

    cdef double ridge_entry(self, Py_ssize_t j) noexcept nogil:
        return self.factors[0, j] * self.base.ridge_entry(j)

    cdef inline void blend(
        self, scalar* x, double first, double second, double third, scalar* out
    ) noexcept nogil:
        """out = first * α * x + second * α * (Aᵀ y) + third * β"""
        cdef real[3] weights = [<real> first, <real> second, <real> third]
        simd_blend(
            padded(self.n_columns), x, &self.factors[0, 0], self.factors.shape[1],
            weights, out,
        )

    cdef int gather(
        self, Py_ssize_t count, Py_ssize_t* indices, scalar* out, Py_ssize_t stride
    ) except -1 nogil:
        cdef Py_ssize_t i, n = self.base.n_rows
        cdef scalar* column
        self.base.gather(count, indices, out, stride)
        for i in range(count):
            column = out + i * stride
            column[n] = from_real(self.factors[2, indices[i]])
            scale(n, self.factors[0, indices[i]], column, column)
            subtract(n, 1, &self.y[0], n, column + n, column, column)
        return 0

    cdef int correlate(
        self, Py_ssize_t m, Py_ssize_t count, scalar* vectors, Py_ssize_t stride,
        scalar* out, Py_ssize_t out_stride,
    ) except -1 nogil:
        """It needs padded rows in `out`."""
        cdef Py_ssize_t i, n = self.base.n_rows
        cdef scalar rest
        self.base.correlate(m, count, vectors, stride, out, out_stride)
        for i in range(count):
            rest = vectors[i * stride + n] - dot(n, &self.y[0], vectors + i * stride)
            self.blend(out + i * out_stride, 1, 0, real_part(&rest), out + i * out_stride)
        return 0


@cython.final
cdef class AugmentedGram(GramSource):
    """Gram columns of the augmented dictionary, each from one of the shared matrix."""

    cdef AugmentedDictionary augmented
    cdef Gram gram
    cdef scalar[::1] entries

    def __init__(self, AugmentedDictionary augmented, Gram gram):
        self.augmented, self.gram, self.max_count = augmented, gram, 1
        self.entries = new_rows(1, padded(augmented.n_columns))[0]

    cdef Py_ssize_t find(self, History* history, Py_ssize_t count, GramColumn* out) except -1 nogil:
        cdef Py_ssize_t j = history.support[history.n_absorbed]
        cdef double beta = self.augmented.factors[2, j]
        self.augmented.blend(
            self.gram.column(j), self.augmented.factors[0, j], -beta,
            beta * (self.augmented.y_squared + 1) - self.augmented.factors[1, j], &self.entries[0],
        )
        out[0] = GramColumn(&self.entries[0], 0)
        return 0

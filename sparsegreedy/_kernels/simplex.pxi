# Non-negative coefficients with the sum s, as a non-negative problem with one more row:
#
#     the columns are [s a_j - y; ρ], and the target is [0; ρ].
#
# Write a solution u as t p, where p sums to 1, and let e = ‖s A p - y‖. The best t leaves
# the squared residual ρ² e² / (ρ² + e²), which rises with e. So x = s u / sum(u) is optimal
# exactly when u is, on any support and for any ρ > 0. With ρ = ‖y‖ + s min ‖a_j‖ the
# best single column has e ≤ ρ, and no digits are lost. Everything below is divided by ρ.

# A column this much longer than ρ has no share of the sum that rounding could show.
cdef double MAX_LENGTH = 1e100


@cython.final
cdef class LiftedDictionary(Dictionary):
    """Column j is α_j [a_j; 0] + β_j [-y; 1], for the unit or zero column a_j of `base`."""

    cdef Dictionary base
    cdef const unsigned char[::1] is_excluded
    cdef real[:, ::1] factors  # the rows α, α * (Aᵀ y) and β
    cdef double[::1] lengths  # of s a_j
    cdef scalar[::1] y, target
    cdef double total, rho, y_squared

    def __init__(self, Dictionary base, double total, exclude):
        Dictionary.__init__(self, base.n_rows + 1, np.ones(base.n_columns), exclude)
        self.base, self.total = base, total
        self.is_excluded = np.isin(np.arange(base.n_columns), exclude).view(np.uint8)
        self.factors = new_rows(3, padded(base.n_columns), REAL)
        self.factors[:, :] = 0
        self.lengths = np.empty(base.n_columns)
        self.y, self.target = new_rows(2, self.n_rows)

    cdef int lift(self, Target target) except -1 nogil:
        cdef Py_ssize_t j, n = self.base.n_rows, m = self.n_columns
        cdef const double* norms = &self.base.norms[0]
        cdef real* c = <real*> target.correlations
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

    cdef inline double share(self, Py_ssize_t j) noexcept nogil:
        """β_j, without the underflow that it may have suffered."""
        return self.factors[0, j] / self.lengths[j] if self.lengths[j] > 1 else self.factors[2, j]

    cdef inline void blend(
        self, scalar* x, double first, double second, double third, scalar* out
    ) noexcept nogil:
        """out = first * α * x + second * α * (Aᵀ y) + third * β"""
        cdef real[3] weights = [<real> first, <real> second, <real> third]
        structure_loops().blend(
            padded(self.n_columns), <real*> x, &self.factors[0, 0], self.factors.shape[1],
            weights, <real*> out,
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
cdef class LiftedGram(GramSource):
    """Gram columns of the lifted dictionary, each from one of the shared matrix."""

    cdef LiftedDictionary lifted
    cdef FullGram gram
    cdef scalar[::1] entries

    def __init__(self, LiftedDictionary lifted, FullGram gram):
        self.lifted, self.gram = lifted, gram
        self.entries = new_rows(1, padded(lifted.n_columns))[0]

    cdef int column(
        self, Factor factor, Ranking ranking, scalar* swept, Py_ssize_t stride,
        Py_ssize_t position, GramColumn* out,
    ) except -1 nogil:
        cdef Py_ssize_t j = factor.support[position]
        cdef double beta = self.lifted.factors[2, j]
        self.lifted.blend(
            &self.gram.matrix[j, 0], self.lifted.factors[0, j], -beta,
            beta * (self.lifted.y_squared + 1) - self.lifted.factors[1, j], &self.entries[0],
        )
        out[0] = GramColumn(&self.entries[0], 0)
        return 0


@cython.final
cdef class SimplexCoder(PositiveCoder):
    cdef LiftedDictionary lifted

    def __init__(
        self, Dictionary dictionary, plan, FullGram gram, cancelled, double total, exclude
    ):
        self.lifted = LiftedDictionary(dictionary, total, exclude)
        source = None if gram is None else LiftedGram(self.lifted, gram)
        self.prepare(dictionary, self.lifted, plan, source, cancelled)

    cdef int code(self, Target target, Limits limits, Outcomes outcomes) except -1 nogil:
        self.lifted.lift(target)
        cdef double length = sqrt(self.lifted.y_squared), rho = self.lifted.rho
        cdef double tolerance = max(self.atol / rho, self.rtol * length)
        self.search(
            Target(&self.lifted.target[0], 1, <scalar*> &self.lifted.factors[2, 0]),
            limits.max_size,
            lifted_tolerance(tolerance),
            lifted_tolerance(self.drop_tolerance(tolerance, length)),
        )
        cdef double residual_norm = self.lower(self.pursuit.factor)
        self.record(outcomes, residual_norm * rho, residual_norm <= tolerance)
        return 0

    cdef double lower(self, Factor factor) except -1 nogil:
        """Turn the factor's coefficients from u into x, and return ‖y - A x‖ / ρ."""
        cdef Py_ssize_t i, n = self.dictionary.n_rows, size = factor.size
        cdef real* coef = <real*> &factor.coef[0]
        cdef scalar* r = &factor.residual[0]
        cdef double total = 0, share
        for i in range(size):
            total += coef[i] * self.lifted.share(factor.support[i])
        for i in range(size):
            share = coef[i] * self.lifted.share(factor.support[i]) / total
            coef[i] = <real> (self.lifted.total * share)
            share = coef[i] / self.lifted.total
            factor.z[i] = from_real(share * self.lifted.lengths[factor.support[i]])
        if size == 0:  # the only columns allowed are too long to weigh
            return INFINITY
        self.dictionary.gather(
            size, &factor.support[0], &factor.columns[0, 0], factor.columns.shape[1]
        )
        subtract(
            n, size, &factor.columns[0, 0], factor.columns.shape[1], &factor.z[0],
            &self.lifted.y[0], r,
        )
        cdef double unit = tame(n, r)
        return unit * sqrt(norm2(n, r)) if unit else INFINITY


cdef inline double lifted_tolerance(double tolerance) noexcept nogil:
    """It stays below 1, the residual with no columns, since they cannot have the sum."""
    tolerance = min(tolerance, 100)
    return tolerance / sqrt(1 + tolerance * tolerance)

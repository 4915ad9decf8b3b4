# Non-negative coefficients with the sum s, as a non-negative problem with one more row:
#
#     the columns are [s a_j - y; ρ], and the target is [0; ρ].
#
# Write a solution u as t p, where p sums to 1, and let e = ‖s A p - y‖. The best t leaves
# the squared residual ρ² e² / (ρ² + e²), which rises with e. So x = s u / sum(u) is optimal
# exactly when u is, on any support and for any ρ > 0. With ρ = ‖y‖ + s min ‖a_j‖ the
# best single column has e ≤ ρ, and no digits are lost. Everything is divided by ρ.


@cython.final
cdef class SimplexCoder(PositiveCoder):
    cdef AugmentedDictionary augmented

    def __init__(self, plan, sources, double total, exclude):
        Coder.__init__(self, plan, sources)
        self.augmented = AugmentedDictionary(self.dictionary, total, exclude)
        source = None if self.gram is None else AugmentedGram(self.augmented, self.gram)
        self.prepare(self.augmented, plan, source)

    cdef int solve(self, Target target, Outcomes outcomes) except -1 nogil:
        self.augmented.fix_sum(target)
        self.tolerances = with_own(self.tolerances, target.tolerances)
        cdef double length = sqrt(self.augmented.y_squared), rho = self.augmented.rho
        cdef double tolerance = tolerance_of(self.tolerances, rho, length)
        self.search(
            Target(&self.augmented.target[0], 1, &self.augmented.factors[2, 0], -1, NULL),
            augmented_tolerance(tolerance),
            augmented_tolerance(drop_tolerance_of(self.tolerances, rho, length)),
        )
        cdef double residual_norm = self.restore_sum(self.pursuit.factor)
        self.record(outcomes, residual_norm * rho, residual_norm <= tolerance)
        return 0

    cdef double restore_sum(self, Factor factor) except -1 nogil:
        """From the factor's coefficients u, put x in its scratch. Returns ‖y - A x‖ / ρ."""
        cdef Py_ssize_t i, n = self.dictionary.n_rows, size = factor.size
        cdef Py_ssize_t stride = factor.columns.shape[1]
        cdef scalar* columns = &factor.columns[0, 0]
        cdef real* coef = &factor.coef[0]
        cdef scalar* r = &factor.residual[0]
        cdef double total = 0, share
        for i in range(size):
            total += coef[i] * self.augmented.share(factor.support[i])
        for i in range(size):
            share = coef[i] * self.augmented.share(factor.support[i]) / total
            factor.scratch[i] = <real> (self.augmented.total * share)
            share = factor.scratch[i] / self.augmented.total
            factor.z[i] = from_real(share * self.augmented.lengths[factor.support[i]])
        if size == 0:  # the only columns allowed are too long to weigh
            return INFINITY
        self.dictionary.gather(size, &factor.support[0], columns, stride)
        subtract(n, size, columns, stride, &factor.z[0], &self.augmented.y[0], r)
        cdef double unit = rescale(n, r)
        return unit * sqrt(norm2(n, r)) if unit else INFINITY


cdef inline double augmented_tolerance(double tolerance) noexcept nogil:
    """It stays below 1, the residual with no columns, since they cannot have the sum."""
    tolerance = min(tolerance, 100)
    return tolerance / sqrt(1 + tolerance * tolerance)

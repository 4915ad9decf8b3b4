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
    cdef LiftedDictionary lifted

    def __init__(
        self, Dictionary dictionary, plan, GramSource gram, cancelled, double total, exclude
    ):
        self.lifted = LiftedDictionary(dictionary, dictionary.n_rows, total, exclude)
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
        gather_or_zero(
            self.dictionary, size, &factor.support[0],
            &factor.columns[0, 0], factor.columns.shape[1],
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

# Which picks of a round are worth taking. The paper takes them all, for k rounds. On noisy data
# that is three times the work, and on coherent columns the picks are near copies, whose huge
# coefficients cancel. So a selective plan has two rules:
#
# 1. A round's later picks must gain a share of what its first has gained: as they were ranked, and
#    again once the earlier picks are in. One that does not is skipped, and may be picked again.
# 2. Past k columns, the search ends unless the best pick gains a share of what the k-th
#    most useful column would lose. That share rises with the number of spare columns.
#
# A pick that would need a huge coefficient fails either rule.

cdef double PICK_SHARE = 0.59  # not a simple fraction, which a structured dictionary could meet
cdef double HUGE_COEFFICIENT = 10  # times ‖y‖


cdef inline bint is_huge(Factor factor, Py_ssize_t i) noexcept nogil:
    """The coefficient that the column in position i had when it joined."""
    return magnitude(factor.z[i]) > HUGE_COEFFICIENT * factor.target_norm * factor.pivot(i)


cdef inline double spare_share(Py_ssize_t size, Py_ssize_t bound) noexcept nogil:
    """For a support of this size. It rises slowly for a large k, where hard recoveries need many
    spare columns, and fast for a small one, where each is a large part of the time."""
    return (1 + 24.0 / bound) * (size - bound) / bound


@cython.final
cdef class Losses:
    """What ‖r‖² would rise by without each chosen column, kept up as a factor grows.

    That is |x_i|² over a variance, as in prune.pxi.
    """

    cdef Py_ssize_t size  # the columns that are accounted for; set it to 0 to start again
    cdef scalar[::1] coef
    cdef double[::1] variances

    def __init__(self, Py_ssize_t capacity):
        self.coef, self.variances = np.empty(capacity, SCALAR), np.empty(capacity)

    cdef Py_ssize_t count_above(
        self, Factor factor, Py_ssize_t first, double loss, InterruptCheck interrupts
    ) except -1 nogil:
        """The columns from position `first` on that would lose more than this."""
        cdef Py_ssize_t i, p, size = factor.size, count = 0
        cdef scalar* term = &factor.scratch[0]
        for p in range(self.size, size):  # column p of R⁻¹
            set_zero(p, term)
            term[p], self.coef[p], self.variances[p], factor.size = 1, 0, 0, p + 1
            factor.solve_upper(term)
            factor.size = size
            for i in range(p + 1):
                self.coef[i] = self.coef[i] + term[i] * factor.z[p]
                self.variances[i] += abs2(term[i])
            interrupts.count(p * p)
        self.size = size
        for i in range(first, size):
            count += abs2(self.coef[i]) > loss * self.variances[i]
        return count

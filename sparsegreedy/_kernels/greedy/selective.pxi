# Which picks of a round are worth taking. The paper takes them all, for k rounds. On noisy data
# that is three times the work, and on coherent columns the picks are near copies, whose huge
# coefficients cancel. So a selective plan has two rules:
#
# 1. A round's later picks must gain a share of what its first has gained: as they were ranked, and
#    again once the earlier picks are in. One that does not is skipped, and may be picked again.
# 2. Past k columns, the search ends unless the best pick gains a share of what the k-th
#    most useful column would lose. That share rises with the number of spare columns.
#
# A pick that would need a huge coefficient fails either rule. A search for an exact fit with no
# bound has no use for the share of rule 1: it may go the whole way, and weak picks help it recover.

cdef double PICK_SHARE = 0.59  # not a simple fraction, which a structured dictionary could meet
cdef double HUGE_COEFFICIENT = 10  # times ‖y‖
cdef double EXACT_RTOL = 1e-5  # a tolerance up to this asks for an exact fit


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

    That is |x_i|² over a variance. It borrows the terms of a `Pruner` that is not yet in use.
    """

    cdef Pruner pruner
    cdef Py_ssize_t size  # the columns that are accounted for; set it to 0 to start again
    cdef scalar[::1] coef
    cdef double[::1] variances

    def __init__(self, Pruner pruner):
        self.pruner, capacity = pruner, pruner.factor.capacity
        self.coef, self.variances = np.empty(capacity, SCALAR), np.empty(capacity)

    cdef Py_ssize_t count_above(self, Py_ssize_t first, double loss) except -1 nogil:
        """The columns from position `first` on that would lose more than this."""
        cdef Py_ssize_t i, p, size = self.pruner.factor.size, count = 0
        cdef scalar* coef = &self.coef[0]
        cdef double* variances = &self.variances[0]
        cdef scalar* term
        cdef scalar z
        self.pruner.find_terms(self.size, size, padded(size))
        for p in range(self.size, size):
            term, z, coef[p], variances[p] = &self.pruner.terms[p, 0], self.pruner.factor.z[p], 0, 0
            for i in range(p + 1):
                coef[i] = coef[i] + term[i] * z
                variances[i] += abs2(term[i])
        self.size = size
        for i in range(first, size):
            count += abs2(coef[i]) > loss * variances[i]
        return count

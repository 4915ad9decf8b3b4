# Backward elimination: dropping the column whose loss raises ‖r‖ least, one at a time.


@cython.final
cdef class Pruner:
    """Says which column of a factor is the weakest, and keeps that up as columns leave."""

    cdef Factor factor
    cdef InterruptCheck interrupts
    # The diagonal of (RᴴR)⁻¹: losing column i adds |x_i|² / variance_i to ‖r‖².
    cdef double[::1] variance, exact_variance, losses
    cdef Py_ssize_t first  # the columns before this one must stay
    cdef bint has_variances
    cdef Py_ssize_t[::1] old_support

    def __init__(self, Factor factor, InterruptCheck interrupts):
        cdef double[:, ::1] reals = np.empty((3, factor.capacity))
        self.factor, self.interrupts = factor, interrupts
        self.variance, self.exact_variance, self.losses = reals[0], reals[1], reals[2]
        self.old_support = np.empty(factor.capacity, np.intp)

    cdef int prune(
        self, Py_ssize_t n_fixed, Py_ssize_t bound, bint by_magnitude, double tolerance
    ) except -1 nogil:
        """Cut a fitted factor to `bound` columns, and on while ‖r‖ stays within tolerance.

        Q is left behind, so the factor cannot grow again.
        """
        cdef Py_ssize_t i, old = 0
        cdef double max_rss = tolerance * tolerance
        memcpy(&self.old_support[0], &self.factor.support[0], self.factor.size * sizeof(Py_ssize_t))
        self.first, self.has_variances = n_fixed, False
        while by_magnitude and self.factor.size > bound:
            self.drop(self.weakest(True, INFINITY, NULL))
        while self.factor.size > bound or self.factor.rss <= max_rss:
            self.factor.solve()
            i = self.weakest(False, INFINITY if self.factor.size > bound else max_rss, NULL)
            if i < 0:
                break
            self.drop(i)
        for i in range(self.factor.size):
            while self.old_support[old] != self.factor.support[i]:
                old += 1
            if old != i:
                copy(self.factor.n_rows, &self.factor.columns[old, 0], &self.factor.columns[i, 0])
        self.factor.fitted = False
        return 0

    cdef Py_ssize_t weakest(
        self, bint by_magnitude, double max_rss, const unsigned char* must_stay
    ) except -2 nogil:
        """By the factor's coef, the position to drop; -1 if none leaves ‖r‖² within max_rss.

        `must_stay` has an entry for each column of A, or is NULL.
        """
        cdef Py_ssize_t* support = &self.factor.support[0]
        cdef Py_ssize_t i, worst = -1
        cdef double least = INFINITY, growth = 1
        for i in range(self.first, self.factor.size):
            self.losses[i] = abs2(self.factor.coef[i])
            if not by_magnitude:
                # A variance that has lost too many digits by subtraction starts afresh.
                if not self.has_variances or self.variance[i] < 0.01 * self.exact_variance[i]:
                    self.measure_variance(i)
                self.losses[i] /= self.variance[i]
                growth = max(growth, self.variance[i])
            if must_stay and must_stay[support[i]]:
                self.losses[i] = NAN
            elif worst < 0 or self.losses[i] < least:
                worst, least = i, self.losses[i]
        self.has_variances |= not by_magnitude
        if worst < 0 or self.factor.rss + least > max_rss:
            return -1
        least = largest_tied_loss(
            least, self.factor.target_norm, MAX_WIDENING if by_magnitude else sqrt(growth)
        )
        least = min(least, max_rss - self.factor.rss)
        for i in range(self.first, self.factor.size):
            if self.losses[i] <= least and support[i] > support[worst]:
                worst = i
        return worst

    cdef int drop(self, Py_ssize_t position) except -1 nogil:
        """`Factor.drop`, and variance -= |p|² / p[position], where p = (RᴴR)⁻¹ e_position."""
        cdef Py_ssize_t i, old, size = self.factor.size
        cdef scalar* p = &self.factor.scratch[0]
        cdef double inverse
        if self.has_variances:
            self.measure_variance(position)
            self.factor.solve_upper(p)
            inverse = 1 / self.variance[position]
            for i in range(self.first, size - 1):
                old = i + (i >= position)
                self.variance[i] = self.variance[old] - abs2(p[old]) * inverse
                self.exact_variance[i] = self.exact_variance[old]
        self.factor.drop(position)
        return self.interrupts.count(4 * size * size)

    cdef int measure_variance(self, Py_ssize_t i) except -1 nogil:
        """variance_i = ‖R⁻ᴴ e_i‖², leaving R⁻ᴴ e_i in the factor's scratch."""
        cdef Py_ssize_t size = self.factor.size
        self.factor.dual_vector(i, &self.factor.scratch[0])
        self.variance[i] = self.exact_variance[i] = norm2(size - i, &self.factor.scratch[i])
        return self.interrupts.count((size - i) * (size - i))

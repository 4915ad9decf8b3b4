# Dropping columns from a factor. Givens rotations keep R and z exact for the columns
# that remain; Q is left behind, so a pruned factor cannot grow again.


@cython.final
cdef class Pruner:
    cdef Factor factor
    cdef Pulse pulse
    cdef Py_ssize_t n_fixed  # leading columns that must stay
    cdef Py_ssize_t[::1] origin  # each remaining column's row in factor.columns
    # The diagonal of (RᴴR)⁻¹: losing column i adds |x_i|² / variance_i to ‖r‖².
    cdef double[::1] variance, exact_variance, magnitude
    cdef scalar[::1] cosine, sine

    def __init__(self, Factor factor, Pulse pulse):
        cdef double[:, ::1] reals = np.empty((3, factor.capacity))
        cdef scalar[:, ::1] rotations = np.empty((2, factor.capacity), SCALAR)
        self.factor, self.pulse = factor, pulse
        self.origin = np.empty(factor.capacity, np.intp)
        self.variance, self.exact_variance, self.magnitude = reals[0], reals[1], reals[2]
        self.cosine, self.sine = rotations[0], rotations[1]

    cdef int prune(
        self, Py_ssize_t n_fixed, Py_ssize_t bound, bint by_magnitude, double tolerance
    ) except -1 nogil:
        """Cut a fitted factor to `bound` columns, and on while ‖r‖ stays within tolerance."""
        cdef Py_ssize_t i
        self.n_fixed, self.factor.fitted = n_fixed, False
        for i in range(self.factor.size):
            self.origin[i] = i
        if by_magnitude:
            self.drop_smallest(bound)
        if self.factor.size > bound or self.factor.rss <= tolerance * tolerance:
            self.drop_backward(bound, tolerance * tolerance)
        for i in range(self.factor.size):
            if self.origin[i] != i:
                copy(
                    self.factor.n_rows,
                    &self.factor.columns[self.origin[i], 0], &self.factor.columns[i, 0],
                )
        return 0

    cdef int drop_smallest(self, Py_ssize_t bound) except -1 nogil:
        cdef Py_ssize_t i, worst
        for i in range(self.factor.size):
            self.magnitude[i] = abs2(self.factor.coef[i])
        while self.factor.size > bound:
            worst = self.n_fixed
            for i in range(self.n_fixed, self.factor.size):
                if self.magnitude[self.origin[i]] <= self.magnitude[self.origin[worst]]:
                    worst = i
            self.remove(worst)
        return 0

    cdef int drop_backward(self, Py_ssize_t bound, double max_rss) except -1 nogil:
        cdef Py_ssize_t i, worst
        cdef double loss, least
        for i in range(self.n_fixed, self.factor.size):
            self.measure_variance(i)
        while self.factor.size > self.n_fixed:
            self.factor.solve()
            worst, least = self.n_fixed, INFINITY
            for i in range(self.n_fixed, self.factor.size):
                loss = abs2(self.factor.coef[i]) / self.variance[self.origin[i]]
                if loss <= least:
                    worst, least = i, loss
            if self.factor.size <= bound and self.factor.rss + least > max_rss:
                break
            self.downdate_variances(worst)
            self.remove(worst)
            for i in range(self.n_fixed, self.factor.size):
                # A variance that has lost too many digits by subtraction starts afresh.
                if self.variance[self.origin[i]] < 0.01 * self.exact_variance[self.origin[i]]:
                    self.measure_variance(i)
        return 0

    cdef int measure_variance(self, Py_ssize_t i) except -1 nogil:
        """variance_i = ‖R⁻ᴴ e_i‖², leaving R⁻ᴴ e_i in the factor's scratch."""
        cdef Py_ssize_t size = self.factor.size
        cdef scalar* v = &self.factor.scratch[0]
        memset(v, 0, size * sizeof(scalar))
        v[i] = 1
        self.factor.solve_lower(v, i)
        self.variance[self.origin[i]] = norm2(size - i, v + i)
        self.exact_variance[self.origin[i]] = self.variance[self.origin[i]]
        return self.pulse.beat((size - i) * (size - i))

    cdef int downdate_variances(self, Py_ssize_t leaving) except -1 nogil:
        """variance -= |p|² / p[leaving], where p = (RᴴR)⁻¹ e_leaving"""
        cdef Py_ssize_t i
        self.measure_variance(leaving)
        self.factor.solve_upper(&self.factor.scratch[0])
        cdef double inverse = 1 / self.variance[self.origin[leaving]]
        for i in range(self.n_fixed, self.factor.size):
            self.variance[self.origin[i]] -= abs2(self.factor.scratch[i]) * inverse
        return 0

    cdef int remove(self, Py_ssize_t leaving) except -1 nogil:
        cdef Py_ssize_t i, size = self.factor.size - 1
        cdef scalar* column
        cdef double length
        for i in range(leaving, size):
            self.origin[i], self.factor.support[i] = self.origin[i + 1], self.factor.support[i + 1]
            column = &self.factor.triangle[i, 0]
            copy(i + 2, &self.factor.triangle[i + 1, 0], column)
            self.rotate(column, leaving, i)
            length = sqrt(abs2(column[i]) + abs2(column[i + 1]))
            self.cosine[i] = column[i] * from_real(1 / length)
            self.sine[i] = column[i + 1] * from_real(1 / length)
            column[i] = from_real(length)
        self.rotate(&self.factor.z[0], leaving, size)
        self.factor.rss += abs2(self.factor.z[size])
        self.factor.size = size
        return self.pulse.beat(4 * size * size)

    cdef inline void rotate(self, scalar* x, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
        """Apply rotations first to last - 1; rotation t mixes entries t and t + 1."""
        cdef scalar* cosine = &self.cosine[0]
        cdef scalar* sine = &self.sine[0]
        cdef scalar upper = x[first], lower
        cdef Py_ssize_t t
        for t in range(first, last):
            lower = x[t + 1]
            x[t] = conj(cosine[t]) * upper + conj(sine[t]) * lower
            upper = cosine[t] * lower - sine[t] * upper
        x[last] = upper

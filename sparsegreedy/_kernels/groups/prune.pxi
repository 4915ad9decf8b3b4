# Backward elimination of whole groups, for several targets at once.
#
# Each chosen column has a row [R⁻ᴴ e_i, its coefficients conjugated]. Make a group's rows
# orthonormal in their first part, and the squares of their second part are what each target
# loses if the group leaves. Projecting them out of the other rows removes the group.
#
# `Pruner` cannot do this, as a group's loss is not the sum of its columns' losses. With single
# columns, `aols` takes 4 times as long here (`python -m asv_benches engine-copies`).


@cython.final
cdef class GroupPruner:
    cdef Factor factor
    cdef Residuals residuals
    cdef Py_ssize_t size, width  # of a row's first part, and of all of it
    cdef scalar[:, ::1] rows, basis
    cdef double[::1] rss, losses, penalties, weights  # by target
    cdef double target_norm, growth  # of all targets, and an estimate of ‖R⁻¹‖
    cdef double[::1] magnitudes  # by column of the factor

    def __init__(self, Factor factor, Residuals residuals):
        self.factor, self.residuals = factor, residuals
        self.rows = new_rows(factor.capacity, factor.capacity + residuals.count)
        self.basis = new_rows(factor.capacity + 1, factor.capacity + residuals.count)
        self.rss, self.losses, self.penalties, self.weights = np.empty((4, residuals.count))
        self.magnitudes = np.zeros(factor.capacity)

    cdef int start(self) except -1 nogil:
        cdef Py_ssize_t i, t, size = self.factor.size, count = self.residuals.count
        cdef double largest = 0
        self.size, self.width, self.target_norm, self.growth = size, size + count, 0, 1
        for i in range(size):
            self.factor.dual_vector(i, &self.rows[i, 0])
            self.magnitudes[i] = 0
            self.growth = max(self.growth, sqrt(norm2(size, &self.rows[i, 0])))
            self.residuals.interrupts.count(size * size)
        for t in range(count):
            if self.residuals.lengths[t] > 0:
                largest = max(largest, self.residuals.units[t])
        for t in range(count):
            self.rss[t] = self.residuals.rss[t]
            self.weights[t] = min(self.residuals.units[t] / largest, 1) ** 2 if largest else 1
            self.target_norm = sqrt(
                self.target_norm ** 2 + self.weights[t] * self.residuals.lengths[t] ** 2
            )
            fit_target(self.factor, &self.residuals.targets[t, 0])
            for i in range(size):
                self.rows[i, size + t] = conj(self.factor.coef[i])
                self.magnitudes[i] += self.weights[t] * abs2(self.factor.coef[i])
            self.residuals.interrupts.count(size * self.factor.n_rows)
        return 0

    cdef double measure(self, Py_ssize_t first, Py_ssize_t last) except -1 nogil:
        """The total loss without rows first to last - 1, each target's being in `losses`."""
        cdef Py_ssize_t i, t
        cdef double length, total = 0
        cdef scalar* row
        memset(&self.losses[0], 0, self.residuals.count * sizeof(double))
        for i in range(last - first):
            row = &self.basis[i, 0]
            copy(self.width, &self.rows[first + i, 0], row)
            self.project_out(i, row)
            length = sqrt(norm2(self.size, row))
            scale(self.width, 1 / length if length > 0 else 0, row, row)
            for t in range(self.residuals.count):
                self.losses[t] += abs2(row[self.size + t])
            self.residuals.interrupts.count(4 * (i + 1) * self.width)
        for t in range(self.residuals.count):
            total += self.weights[t] * self.losses[t]
        return total

    cdef double magnitude(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
        cdef Py_ssize_t i
        cdef double total = 0
        for i in range(first, last):
            total += self.magnitudes[i]
        return total

    cdef double length_of_coefs(self, Py_ssize_t t) noexcept nogil:
        """‖x‖² over ‖y‖², for target t on the groups that are left."""
        cdef Py_ssize_t i
        cdef double total = 0
        for i in range(self.size):
            total += abs2(self.rows[i, self.size + t])
        return total / self.residuals.lengths[t] ** 2

    cdef inline bint is_weaker(self, double loss, double other, bint is_later) noexcept nogil:
        """Of two groups whose losses are tied, the later one leaves."""
        if is_later:
            return loss <= largest_tied_loss(other, self.target_norm, self.growth)
        return largest_tied_loss(loss, self.target_norm, self.growth) < other

    cdef bint can_spare(self, Py_ssize_t n_measured) noexcept nogil:
        """Whether every target would stay within its tolerance without the measured rows."""
        cdef Py_ssize_t i, t
        cdef scalar* row = &self.basis[n_measured, 0]
        memset(&self.penalties[0], 0, self.residuals.count * sizeof(double))
        for i in range(self.size if self.factor.has_ridge and self.residuals.are_close() else 0):
            copy(self.width, &self.rows[i, 0], row)
            self.project_out(n_measured, row)
            for t in range(self.residuals.count):
                self.penalties[t] += self.factor.ridge_weight(self.factor.support[i]) * abs2(
                    row[self.size + t]
                )
        for t in range(self.residuals.count):
            if not (
                self.rss[t] + self.losses[t] - self.penalties[t]
                <= self.residuals.drop_tolerances[t] ** 2
            ):
                return False
        return True

    cdef int remove(self, Py_ssize_t first, Py_ssize_t last) except -1 nogil:
        cdef Py_ssize_t i, t
        self.measure(first, last)
        for t in range(self.residuals.count):
            self.rss[t] += self.losses[t]
        for i in range(self.size):
            self.project_out(last - first, &self.rows[i, 0])
            self.residuals.interrupts.count(2 * (last - first) * self.width)
        return 0

    cdef inline void project_out(self, Py_ssize_t count, scalar* row) noexcept nogil:
        cdef Py_ssize_t i
        cdef scalar overlap
        for i in range(count):
            overlap = dot(self.size, &self.basis[i, 0], row)
            subtract(self.width, 1, &self.basis[i, 0], 0, &overlap, row, row)


cdef inline void fit_target(Factor factor, scalar* y) noexcept nogil:
    """coef = R⁻¹ Qᴴ y, in an explicit factor."""
    cdef Py_ssize_t n = factor.dictionary.n_rows
    dots(n, factor.size, &factor.basis[0, 0], factor.basis.shape[1], y, &factor.z[0])
    factor.solve()

# Several targets on one support: their residuals, and the upkeep of the groups' blocks.


@cython.final
cdef class Residuals:
    """The residuals of several targets, each in its own unit, and the E that they give.

    A direction q changes them along one combination only: with z = Rᴴ q and p = R z / ‖z‖,
    p becomes p - ‖z‖ q. So E is kept up by two products with A, however many targets there
    are, and is computed afresh only when its errors have grown.

    If `whitens`, the changed combination is stretched by 1 / sqrt(1 - ‖z‖²). Targets that
    start as Y (YᴴY + λ)^(-1/2) then stay R (RᴴR + λ)^(-1/2): orthonormal where the true
    residuals are well above sqrt(λ), and negligible where they are below it.
    """

    cdef Dictionary dictionary
    cdef Groups groups
    cdef InterruptCheck interrupts
    cdef Py_ssize_t count
    cdef Py_ssize_t n_rows  # of the residuals: those of the factor
    cdef bint whitens
    cdef scalar[:, ::1] targets, rows
    cdef double[::1] units, lengths, rss
    cdef double[::1] misfits  # ‖y - A x‖², which is `rss` less the ridge penalty
    cdef double[::1] tolerances, drop_tolerances
    cdef double least_share  # of ‖y‖², below which `mean_log` counts no gain
    cdef double[::1] weights  # they bring the squares of all targets to one unit
    cdef scalar[::1] overlaps, mixture
    # Directions that the blocks do not account for yet, each followed by its p.
    cdef scalar[:, ::1] pending, products
    cdef double[:, ::1] steps  # for each of them, ‖z‖ and the squared stretch
    cdef Py_ssize_t n_absorbed, n_pending
    cdef bint is_stale  # E must be computed afresh
    cdef double error  # of an entry of E, beyond that of a fresh one

    def __init__(self, Groups groups, Py_ssize_t count, bint whitens, Py_ssize_t max_size):
        self.dictionary, self.groups, self.interrupts = groups.dictionary, groups, groups.interrupts
        self.count, self.whitens = count, whitens
        n, m = self.dictionary.n_rows, self.dictionary.n_columns
        max_rows = n + (max_size + RIDGE_BLOCK if self.dictionary.root_ridge else 0)
        self.targets, self.rows = new_rows(count, n), new_rows(count, max_rows)
        self.units, self.lengths, self.rss, self.misfits, self.weights = np.ones((5, count))
        self.tolerances, self.drop_tolerances = np.ones((2, count))
        self.overlaps, self.mixture = new_rows(2, count)
        width = max(2, min(24, 2**22 // max(n, m) // 2 * 2))
        self.pending, self.products = new_rows(width, max_rows), zero_padded_rows(width, m)
        self.steps = np.empty((width // 2, 2))

    cdef void start(self, Tolerances common, const double* own) noexcept nogil:
        """R = Y. `own` has the rtol and the atol of each target, or is NULL."""
        cdef Py_ssize_t t, n = self.dictionary.n_rows
        cdef Tolerances tolerances
        self.n_rows = n
        for t in range(self.count):
            copy(n, &self.targets[t, 0], &self.rows[t, 0])
            self.rss[t] = self.misfits[t] = norm2(n, &self.rows[t, 0])
            self.lengths[t] = sqrt(self.rss[t])
            tolerances = with_own(common, own + 2 * t if own else NULL)
            self.drop_tolerances[t] = drop_tolerance_of(tolerances, self.units[t], self.lengths[t])
            self.tolerances[t] = tolerance_of(tolerances, self.units[t], self.lengths[t])
        self.n_absorbed, self.n_pending, self.is_stale = 0, 0, True
        self.weigh()

    cdef inline void lengthen(self, Py_ssize_t n_rows) noexcept nogil:
        """By zeros, as a factor with a ridge does."""
        cdef Py_ssize_t t
        for t in range(self.count if n_rows > self.n_rows else 0):
            set_zero(n_rows - self.n_rows, &self.rows[t, self.n_rows])
        self.n_rows = n_rows

    cdef double mean_log(self, const double* rss) noexcept nogil:
        """Of sums of squares, one for each target. One that is all zero counts for nothing,
        and neither does what a column gains within the tolerance, where it fits only rounding."""
        cdef Py_ssize_t t
        cdef double floor, total = 0
        for t in range(self.count):
            floor = max(self.tolerances[t] ** 2, self.least_share * self.lengths[t] ** 2)
            total += log_of_rss(max(rss[t], floor), self.lengths[t]) if self.lengths[t] else 0
        return total / self.count_nonzero()

    cdef Py_ssize_t count_nonzero(self) noexcept nogil:
        """The targets that are not all zero, and at least 1."""
        cdef Py_ssize_t t, count = 0
        for t in range(self.count):
            count += self.lengths[t] > 0
        return max(count, 1)

    cdef inline bint is_close(self, Py_ssize_t t) noexcept nogil:
        return sqrt(self.misfits[t]) <= self.tolerances[t]

    cdef bint are_close(self) noexcept nogil:
        cdef Py_ssize_t t
        for t in range(self.count):
            if not self.is_close(t):
                return False
        return True

    cdef void weigh(self) noexcept nogil:
        """A target that is down to rounding gets no weight, or it would drown a smaller one."""
        cdef Py_ssize_t t
        cdef double largest = 0, level
        for t in range(0 if self.whitens else self.count):
            level = (32 * SLACK if self.is_close(t) else EPS) * self.lengths[t]
            self.weights[t] = self.units[t] if self.rss[t] > level * level else 0
            largest = max(largest, self.weights[t])
        for t in range(self.count if largest else 0):
            self.weights[t] = (self.weights[t] / largest) ** 2

    cdef double total(self) noexcept nogil:
        """‖R‖²"""
        cdef Py_ssize_t t
        cdef double total = 0
        for t in range(self.count):
            total += self.weights[t] * self.rss[t]
        return total

    cdef double gain(self, scalar* q) noexcept nogil:
        """‖z‖², leaving z in `overlaps`."""
        cdef Py_ssize_t t
        cdef double total = 0
        dots(self.n_rows, self.count, &self.rows[0, 0], self.rows.shape[1], q, &self.overlaps[0])
        for t in range(self.count):
            total += self.weights[t] * abs2(self.overlaps[t])
        return total

    cdef int project_out(self, scalar* q) except -1 nogil:
        cdef Py_ssize_t t, n = self.n_rows, top = self.dictionary.n_rows
        cdef double length = sqrt(self.gain(q)), stretch = 1
        cdef scalar weight
        # With one or two targets a fresh E costs no more than an update.
        self.is_stale |= self.count <= 2 or self.n_pending == self.steps.shape[0]
        cdef Py_ssize_t slot = 0 if self.is_stale else self.n_pending
        cdef scalar* p = &self.pending[2 * slot + 1, 0]
        if self.whitens or not self.is_stale:
            for t in range(self.count):
                self.mixture[t] = self.overlaps[t] * from_real(
                    -self.weights[t] / length if length > 0 else 0
                )
            memset(p, 0, n * sizeof(scalar))
            subtract(n, self.count, &self.rows[0, 0], self.rows.shape[1], &self.mixture[0], p, p)
            if self.whitens:
                stretch = 1 / max(1 - length * length, 16 * SLACK)
            copy(n, q, &self.pending[2 * slot, 0])
            self.steps[slot, 0], self.steps[slot, 1] = length, stretch
            self.error += SLACK * stretch * norm2(n, p)
            self.n_pending += not self.is_stale
        for t in range(self.count):
            weight = conj(self.overlaps[t])
            if stretch > 1:  # the row also gains (sqrt(stretch) - 1) (p - ‖z‖ q) conj(z_t) / ‖z‖
                self.mixture[0] = weight * from_real((1 - sqrt(stretch)) / length)
                subtract(n, 1, p, n, &self.mixture[0], &self.rows[t, 0], &self.rows[t, 0])
                weight = weight * from_real(sqrt(stretch))
            subtract(n, 1, q, n, &weight, &self.rows[t, 0], &self.rows[t, 0])
            self.rss[t] = norm2(n, &self.rows[t, 0])
            self.misfits[t] = norm2(top, &self.rows[t, 0]) if top < n else self.rss[t]
        return self.interrupts.count(4 * n * self.count)

    cdef int update(self, Factor factor) except -1 nogil:
        """Bring D and E up to date with the factor."""
        cdef Py_ssize_t i
        cdef scalar* w
        cdef scalar* u
        cdef scalar length
        if self.is_stale:
            return self.refresh(factor)
        self.correlate(2 * self.n_pending, &self.pending[0, 0], self.pending.shape[1])
        for i in range(self.n_pending):
            w, u = &self.products[2 * i, 0], &self.products[2 * i + 1, 0]
            length = from_real(self.steps[i, 0])
            self.groups.absorb(w)
            self.groups.add_correlations(u, -1)
            subtract(self.dictionary.n_columns, 1, w, 0, &length, u, u)
            self.groups.add_correlations(u, self.steps[i, 1])
        self.n_absorbed, self.n_pending = factor.size, 0
        return 0

    cdef int refresh(self, Factor factor) except -1 nogil:
        cdef Py_ssize_t i, t, count, width = self.products.shape[0]
        while self.groups.shrinks and self.n_absorbed < factor.size:
            count = min(width, factor.size - self.n_absorbed)
            self.correlate(count, &factor.basis[self.n_absorbed, 0], factor.basis.shape[1])
            for i in range(count):
                self.groups.absorb(&self.products[i, 0])
            self.n_absorbed += count
        for t in range(self.count if factor.size else 0):  # rounding errors that lie along Q
            factor.project_out(&self.rows[t, 0], &self.rows[t, 0], &factor.scratch[0])
            self.interrupts.count(factor.size * factor.n_rows)
        self.weigh()
        self.groups.clear_energies()
        t = 0
        while t < self.count:
            count = min(width, self.count - t)
            self.correlate(count, &self.rows[t, 0], self.rows.shape[1])
            for i in range(count):
                self.groups.add_correlations(&self.products[i, 0], self.weights[t + i])
            t += count
        self.n_absorbed, self.n_pending, self.is_stale, self.error = factor.size, 0, False, 0
        return 0

    cdef int correlate(self, Py_ssize_t count, scalar* vectors, Py_ssize_t stride) except -1 nogil:
        """products[:count] = Aᴴ @ vectors[:count]"""
        cdef Py_ssize_t m = self.dictionary.n_columns
        if count:
            self.dictionary.correlate(
                m, count, vectors, stride, &self.products[0, 0], self.products.shape[1]
            )
        return self.interrupts.count(0.5 * count * m * self.dictionary.n_rows)

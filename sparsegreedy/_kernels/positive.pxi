# The search for a few non-negative coefficients. Forward selection alone goes wrong on
# similar columns, such as spectra, where the full fit does well. So a plan that prunes runs
# on toward that fit, prunes back, and then tries to replace each column by a better one.

cdef enum:
    MAX_OVERSHOOTS = 8
    MAX_SWEEPS = 4


cdef class PositiveCoder(Coder):
    cdef ActiveSet active
    cdef Pursuit pursuit
    cdef double rtol, atol, max_drop_rtol
    cdef bint by_magnitude
    cdef Py_ssize_t max_places
    cdef Py_ssize_t[::1] best  # the best support so far within the bound
    cdef Py_ssize_t best_size
    cdef double best_rss
    cdef unsigned char[::1] marks  # by column; all zero between uses

    def __init__(self, Dictionary dictionary, plan, GramSource gram, cancelled):
        self.prepare(dictionary, dictionary, plan, gram, cancelled)

    cdef int prepare(
        self, Dictionary dictionary, Dictionary searched, plan, GramSource gram, cancelled
    ) except -1:
        if n_parts() == 2:
            raise TypeError("complex numbers have no sign")
        self.active = ActiveSet(searched, plan, gram, cancelled)
        self.dictionary, self.pursuit = dictionary, self.active.pursuit
        self.pulse, self.max_places = self.pursuit.pulse, plan.bound
        self.bound = min(plan.bound, searched.n_rows, searched.n_columns)
        self.rtol, self.atol, self.max_drop_rtol = plan.rtol, plan.atol, plan.max_drop_rtol
        self.by_magnitude = plan.by_magnitude
        self.best = np.empty(min(searched.n_rows, searched.n_columns), np.intp)
        self.marks = np.zeros(searched.n_columns, np.uint8)
        return 0

    cdef int code(self, Target target, Limits limits, Outcomes outcomes) except -1 nogil:
        cdef double length = sqrt(norm2(self.dictionary.n_rows, target.values))
        cdef double tolerance = max(self.atol / target.unit, self.rtol * length)
        self.search(target, limits.max_size, tolerance, self.drop_tolerance(tolerance, length))
        cdef double residual_norm = sqrt(self.pursuit.factor.rss)
        restore_units(self.pursuit.factor, target.unit, length)
        self.record(outcomes, residual_norm * target.unit, residual_norm <= tolerance)
        return 0

    cdef inline double drop_tolerance(self, double tolerance, double length) noexcept nogil:
        if self.max_drop_rtol < INFINITY:
            return min(tolerance, self.max_drop_rtol * length)
        return tolerance

    cdef void record(self, Outcomes outcomes, double residual_norm, bint is_close) noexcept nogil:
        cdef int status = MAX_ITER if self.active.gave_up else EXHAUSTED
        if is_close:
            status = TOLERANCE
        elif self.active.n_places() >= self.max_places:
            status = N_NONZERO_COEFS
        record_fit(outcomes, self.pursuit.factor, residual_norm, self.pursuit.n_rounds, status)

    cdef int search(
        self, Target target, Py_ssize_t reach, double tolerance, double drop_tolerance
    ) except -1 nogil:
        """Leave the answer in the factor. `reach` is the most columns held before pruning."""
        self.active.start(target, tolerance)
        self.active.grow(self.max_places)
        if reach > self.max_places > 0 and self.active.n_places() >= self.max_places:
            if not self.pursuit.meets_tolerance():
                self.best_rss = INFINITY
                self.keep_if_best()
                self.overshoot(reach)
                self.exchange()
        if self.pursuit.meets_tolerance() and self.pursuit.factor.rss < drop_tolerance ** 2:
            self.active.shrink(self.max_places, drop_tolerance, False)
            self.active.grow(self.max_places)  # if keeping the signs has cost too much
        return self.active.fit()

    cdef int overshoot(self, Py_ssize_t reach) except -1 nogil:
        """Run on to `reach` columns and prune back, for as long as that helps."""
        for _ in range(MAX_OVERSHOOTS):
            self.active.grow(reach)
            self.active.shrink(self.max_places, 0, self.by_magnitude)
            self.active.grow(self.max_places)
            if not self.keep_if_best() or self.pursuit.meets_tolerance():
                break
        return self.return_to_best()

    cdef int exchange(self) except -1 nogil:
        """Drop each column in turn and fill its place, until none can be bettered."""
        cdef Py_ssize_t i, n_failures = 0
        for _ in range(MAX_SWEEPS * self.best_size):
            if n_failures >= self.pursuit.factor.size or self.pursuit.meets_tolerance():
                break
            i = 0  # whatever joins goes last, so the first has waited longest
            while self.active.is_included[self.pursuit.factor.support[i]]:
                i += 1
                if i == self.pursuit.factor.size:
                    return 0
            self.active.remove(i)
            self.active.restore()
            self.active.grow(self.max_places)
            n_failures = 0 if self.keep_if_best() else n_failures + 1
            self.return_to_best()
        return 0

    cdef bint keep_if_best(self) noexcept nogil:
        cdef Py_ssize_t size = self.pursuit.factor.size
        if not self.pursuit.factor.rss < self.best_rss * (1 - TRUST):
            return False
        memcpy(&self.best[0], &self.pursuit.factor.support[0], size * sizeof(Py_ssize_t))
        self.best_size, self.best_rss = size, self.pursuit.factor.rss
        return True

    cdef int return_to_best(self) except -1 nogil:
        cdef Py_ssize_t i, j
        for i in range(self.best_size):
            self.marks[self.best[i]] = True
        for i in reversed(range(self.pursuit.factor.size)):
            j = self.pursuit.factor.support[i]
            if not self.marks[j]:
                self.active.remove(i)
            self.marks[j] = False
        for i in range(self.best_size):
            j = self.best[i]
            if self.marks[j]:
                self.marks[j], self.active.x[j] = False, 0
                self.pursuit.take(j)
        return self.active.restore()

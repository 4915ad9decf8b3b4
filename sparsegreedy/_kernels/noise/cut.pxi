# The best subset of the columns that a search has taken, by the criterion of criterion.pxi.

# Backward elimination starts only from columns whose rounding errors are this far below the noise,
# or whose ‖R⁻¹‖ is within the second number.
cdef double NOISE_MARGIN = 100
cdef double WELL_CONDITIONED = 5


@cython.final
cdef class NoiseCut:
    """Looks for the best subset of a factor's columns by backward elimination.

    It starts from all of them, which suits any order. On coherent columns that may lose a true one
    among its neighbours, so it also starts from the first few. And since neighbours can stand in
    for a column, with huge coefficients that cancel, those are charged for their size, unless they
    win clearly.
    """

    cdef Factor factor
    cdef Pruner pruner
    cdef Sample sample
    cdef Py_ssize_t n_fixed
    cdef Subset kept, closest  # the best with that charge, and without it
    cdef Py_ssize_t[::1] kept_support, closest_support
    cdef double kept_value
    cdef double free_length  # the ‖x‖² that is not charged for

    def __init__(self, Pruner pruner):
        self.factor, self.pruner = pruner.factor, pruner
        self.kept_support, self.closest_support = np.empty((2, self.factor.capacity), np.intp)

    cdef int cut(self, Sample sample, Py_ssize_t n_fixed, bint is_exact) except -1 nogil:
        """The factor has been fitted. Returns whether it has lost columns."""
        cdef Py_ssize_t size = self.factor.size
        self.search(sample, n_fixed)
        cdef double length = norm2(size, &self.factor.coef[0])
        cdef bint is_sound = not is_exact and length <= CANCELLING * self.free_length
        if is_worth_cutting(sample, self.subset(size, self.factor.rss), self.kept, is_sound):
            return self.drop_the_rest()
        # What is beyond luck may still not be worth huge coefficients.
        if is_exact or 2 * size > sample.n_rows or self.count_modest() == size:
            return False
        self.waive_charge()
        return self.drop_the_rest()

    cdef int cut_to_best(self, Sample sample, Py_ssize_t n_fixed) except -1 nogil:
        """The same, whatever the other columns have gained."""
        self.search(sample, n_fixed)
        return self.drop_the_rest()

    cdef int drop_the_rest(self) except -1 nogil:
        if self.kept.size == self.factor.size:
            return False
        self.pruner.size = self.kept.size
        copy_indices(self.kept.size, &self.kept_support[0], &self.pruner.support[0])
        self.pruner.update_factor()
        return True

    cdef Py_ssize_t count_modest(self) noexcept nogil:
        """The leading columns, before one has needed a huge coefficient."""
        cdef Py_ssize_t count = self.n_fixed
        while count < self.factor.size and not is_huge(self.factor, count):
            count += 1
        return count

    cdef Subset best_prefix(self, Py_ssize_t max_size) noexcept nogil:
        """The best number of leading columns."""
        cdef Py_ssize_t i
        cdef double value, least = INFINITY, rss = self.factor.rss
        cdef Subset best = self.subset(self.n_fixed, rss)
        for i in range(self.factor.size, self.n_fixed - 1, -1):
            value = extended_bic(self.sample, self.subset(i, rss))
            if i <= max_size and value <= least:
                best, least = self.subset(i, rss), value
            rss += abs2(self.factor.z[i - 1]) if i else 0
        return best

    cdef int search(self, Sample sample, Py_ssize_t n_fixed) except -1 nogil:
        """Leave the best subset in `kept`."""
        self.sample, self.n_fixed = sample, n_fixed
        cdef Subset prefix = self.best_prefix(self.count_modest())
        cdef Py_ssize_t i, size = self.factor.size, last_start = 0
        cdef Py_ssize_t[3] starts = [prefix.size, min(with_spare(prefix.size), size), size]
        cdef double rounding = NOISE_MARGIN * EPS * self.factor.target_norm
        cdef double limit = max(exp(prefix.log_rss) / (rounding * rounding), WELL_CONDITIONED ** 2)
        self.keep(&self.factor.support[0], prefix)
        self.kept_value = extended_bic(sample, prefix)
        self.closest = self.best_prefix(size)
        copy_indices(self.closest.size, &self.factor.support[0], &self.closest_support[0])
        self.free_length = self.factor.target_norm ** 2
        for i in range(3):
            if starts[i] > max(last_start, self.n_fixed):
                self.pruner.start_trial(self.n_fixed, starts[i], limit)
                last_start = starts[i] if self.pruner.size == starts[i] else size
                if i == 0:
                    self.free_length = max(self.free_length, self.length())
                self.eliminate()
        if self.is_regression():
            self.waive_charge()
        return 0

    cdef inline bint is_regression(self) noexcept nogil:
        """The fit holds every column. With more to pick from, some that cancel win by chance."""
        cdef Py_ssize_t size = self.factor.size
        return size - self.n_fixed == self.sample.n_choices and size < self.sample.n_rows

    cdef inline void waive_charge(self) noexcept nogil:
        if wins_clearly(self.sample, self.judge(self.closest), self.judge(self.kept)):
            self.keep(&self.closest_support[0], self.closest)

    cdef int eliminate(self) except -1 nogil:
        cdef Subset left
        cdef double value
        while True:
            left = self.subset(self.pruner.size, self.pruner.rss)
            value = extended_bic(self.sample, left)
            if self.is_regression() and value < extended_bic(self.sample, self.closest):
                self.closest = left
                copy_indices(left.size, &self.pruner.support[0], &self.closest_support[0])
            if value < self.kept_value:
                value += price_of(left.size, self.length() / self.free_length)
            if value < self.kept_value:
                self.kept_value = value
                self.keep(&self.pruner.support[0], left)
            if self.pruner.size == self.n_fixed:
                return 0
            self.pruner.forget(self.pruner.weakest(False, INFINITY, NULL))

    cdef inline Subset subset(self, Py_ssize_t size, double rss) noexcept nogil:
        return Subset(size, size - self.n_fixed, log_of_rss(rss, self.factor.target_norm))

    cdef inline Verdict judge(self, Subset subset, double length=1) noexcept nogil:
        return verdict_of(self.sample, subset, subset.log_rss, length)

    cdef inline double length(self) noexcept nogil:
        return norm2(self.pruner.size, &self.pruner.coef[0])

    cdef inline void keep(self, Py_ssize_t* support, Subset subset) noexcept nogil:
        self.kept = subset
        copy_indices(subset.size, support, &self.kept_support[0])

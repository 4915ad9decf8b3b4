# The stop at the noise. A search with no bound and no tolerance goes the whole way, since a hard
# exact problem looks like noise in the middle. Its fit is then cut back to the columns that the
# extended BIC prefers, unless those that would go have gained more than luck can explain.

# A fit is more than luck if at most this share of random targets would get one as close.
cdef double MAX_CHANCE = 0.01
# A cut must lower the variance of the coefficients this much, unless it undoes an exact fit.
cdef double MIN_SAVING = 2
# Backward elimination starts only from columns whose rounding errors are this far below the noise,
# or whose ‖R⁻¹‖ is within the second number.
cdef double NOISE_MARGIN = 100
cdef double WELL_CONDITIONED = 5
# What each coefficient adds to the criterion when log ‖x‖² rises by 1: see `NoiseCut`.
cdef double SIZE_PRICE = 4


cdef struct Sample:
    # What a fit is judged against.
    double n_rows
    double n_choices  # the columns, or groups, that it could pick from
    double n_series  # the real vectors that share its support


cdef struct Subset:
    Py_ssize_t size, n_picks  # its columns, and those of them, or of its groups, that were chosen
    double log_rss  # the mean over the targets


cdef inline double count_rows(Dictionary dictionary, Py_ssize_t rank, bint is_exact) noexcept nogil:
    """Rows that repeat others tell of the noise only if the fit is not exact on them."""
    return min(dictionary.n_rows, rank) if is_exact else dictionary.n_rows


cdef inline double log_choices(Sample sample, double n_picks) noexcept nogil:
    cdef double m = max(sample.n_choices, n_picks)
    return lgamma(m + 1) - lgamma(n_picks + 1) - lgamma(m - n_picks + 1)


cdef bint is_beyond_luck(
    Sample sample, Py_ssize_t size, Py_ssize_t n_picks, double ratio
) noexcept nogil:
    """For a fit on `size` columns whose residual is this `ratio` of the target's length.

    The squared ratio of a random target on one support has the distribution Beta(a, b), whose
    distribution function is at most x^a / (a B(a, b)).
    """
    if size >= sample.n_rows:
        return False
    cdef double a = sample.n_series * (sample.n_rows - size) / 2, b = sample.n_series * size / 2
    cdef double log_chance = 2 * a * log(max(ratio, EPS))
    log_chance += lgamma(a + b) - lgamma(a + 1) - lgamma(b)
    return log_chance + log_choices(sample, n_picks) < log(MAX_CHANCE)


cdef inline bint is_plainly_exact(
    Sample sample, Py_ssize_t size, double rss, double tolerance
) noexcept nogil:
    """On generic columns, no other fit is exact with up to half as many as there are rows. But one
    that has only just met the tolerance may have got there by fitting faint noise."""
    return 2 * size <= sample.n_rows and 16 * rss <= tolerance * tolerance


def proves_sparsity(
    Py_ssize_t n_rows, Py_ssize_t n_choices, Py_ssize_t n_included, Py_ssize_t size, double ratio
):
    """Whether one target's support is short, or its fit `is_beyond_luck`."""
    cdef Sample sample = Sample(n_rows, n_choices, n_parts())
    return 2 * size <= n_rows or is_beyond_luck(sample, size, max(size - n_included, 0), ratio)


cdef double extended_bic(Sample sample, Subset subset) noexcept nogil:
    """With the small-sample factor of AICc."""
    cdef double n = sample.n_rows, size = subset.size
    if subset.n_picks and size + 1 >= n:
        return INFINITY
    cdef double penalty = sample.n_series * size * log(n) + 2 * log_choices(
        sample, min(<double> subset.n_picks, sample.n_choices // 2)
    )
    return sample.n_series * n * subset.log_rss + penalty * n / max(n - size - 1, 1)


cdef inline double log_of_rss(double rss, double target_norm) noexcept nogil:
    return log(max(rss, (EPS * target_norm) ** 2) + 1e-300)


cdef bint is_worth_cutting(Sample sample, Subset whole, Subset kept, bint is_exact) noexcept nogil:
    """Least squares on s random columns has errors whose variances add up to s / (n - s). So the
    plain least-squares fit on a tall A is left whole, if most of its columns matter."""
    cdef double n = sample.n_rows
    if kept.size == whole.size or n <= 2:  # with so few rows, the criterion allows no column
        return False
    if not is_exact and whole.size * (n - kept.size) <= MIN_SAVING * kept.size * (n - whole.size):
        return False
    return not is_beyond_luck(
        Sample(n - kept.size, sample.n_choices - kept.n_picks, sample.n_series),
        whole.size - kept.size, whole.n_picks - kept.n_picks,
        exp((whole.log_rss - kept.log_rss) / 2),
    )


cdef inline Py_ssize_t with_spare(Py_ssize_t size) noexcept nogil:
    """The first steps of a search hold wrong picks, and the right ones for them come later."""
    return 2 * size + 4


@cython.final
cdef class NoiseCut:
    """Looks for the best subset of a factor's columns by backward elimination.

    It starts from all of them, which suits any order. On coherent columns that may lose a true one
    among its neighbours, so it also starts from the first few. And since neighbours can stand in
    for a column, with huge coefficients that cancel, those are charged for their size.
    """

    cdef Factor factor
    cdef Pruner pruner
    cdef Sample sample
    cdef Py_ssize_t n_fixed
    cdef Py_ssize_t[::1] best
    cdef Subset kept  # that of `best`
    cdef double best_value
    cdef double free_length  # the ‖x‖² that is not charged for

    def __init__(self, Pruner pruner):
        self.factor, self.pruner = pruner.factor, pruner
        self.best = np.empty(self.factor.capacity, np.intp)

    cdef int cut(self, Sample sample, Py_ssize_t n_fixed, bint is_exact) except -1 nogil:
        """The factor has been fitted. Returns whether it has lost columns."""
        cdef Py_ssize_t size = self.factor.size, n_modest = n_fixed
        while n_modest < size and not is_huge(self.factor, n_modest):
            n_modest += 1
        self.sample, self.n_fixed = sample, n_fixed
        self.search(self.best_prefix(n_modest))
        if not is_worth_cutting(sample, self.subset(size, self.factor.rss), self.kept, is_exact):
            if is_exact or 2 * size > sample.n_rows or n_modest == size:
                return False
            self.allow_huge()
        if self.kept.size == size:
            return False
        self.pruner.size = self.kept.size
        memcpy(&self.pruner.support[0], &self.best[0], self.kept.size * sizeof(Py_ssize_t))
        self.pruner.update_factor()
        return True

    cdef Subset best_prefix(self, Py_ssize_t max_size) noexcept nogil:
        """The best number of leading columns."""
        cdef Py_ssize_t i
        cdef double value, least = INFINITY, rss = self.factor.rss
        cdef Subset best = self.subset(self.n_fixed, rss)
        for i in range(self.factor.size, self.n_fixed - 1, -1):
            value = self.value(i, rss)
            if i <= max_size and value <= least:
                best, least = self.subset(i, rss), value
            rss += abs2(self.factor.z[i - 1]) if i else 0
        return best

    cdef int search(self, Subset prefix) except -1 nogil:
        """Leave the best subset in `best`."""
        cdef Py_ssize_t i, size = self.factor.size, last_start = 0
        cdef Py_ssize_t[3] starts = [prefix.size, min(with_spare(prefix.size), size), size]
        cdef double rounding = NOISE_MARGIN * EPS * self.factor.target_norm
        cdef double limit = max(exp(prefix.log_rss) / (rounding * rounding), WELL_CONDITIONED ** 2)
        self.keep(&self.factor.support[0], prefix)
        self.best_value = extended_bic(self.sample, prefix)
        self.free_length = self.factor.target_norm ** 2
        for i in range(3):
            if starts[i] > max(last_start, self.n_fixed):
                self.pruner.start_trial(self.n_fixed, starts[i], limit)
                last_start = starts[i] if self.pruner.size == starts[i] else size
                if i == 0:
                    self.free_length = max(self.free_length, self.length())
                self.eliminate()
        return 0

    cdef void allow_huge(self) noexcept nogil:
        """Columns with huge coefficients have gained more than luck can explain, as those of a
        polynomial do. The best leading ones are then kept, if the data clearly need them."""
        cdef Subset prefix = self.best_prefix(self.factor.size)
        if extended_bic(self.sample, prefix) + SIZE_PRICE * self.factor.size < self.best_value:
            self.keep(&self.factor.support[0], prefix)

    cdef int eliminate(self) except -1 nogil:
        cdef double value
        while True:
            value = self.value(self.pruner.size, self.pruner.rss)
            if value < self.best_value and self.length() > self.free_length:
                value += SIZE_PRICE * self.pruner.size * log(self.length() / self.free_length)
            if value < self.best_value:
                self.best_value = value
                self.keep(&self.pruner.support[0], self.subset(self.pruner.size, self.pruner.rss))
            if self.pruner.size == self.n_fixed:
                return 0
            self.pruner.forget(self.pruner.weakest(False, INFINITY, NULL))

    cdef inline Subset subset(self, Py_ssize_t size, double rss) noexcept nogil:
        return Subset(size, size - self.n_fixed, log_of_rss(rss, self.factor.target_norm))

    cdef inline double value(self, Py_ssize_t size, double rss) noexcept nogil:
        return extended_bic(self.sample, self.subset(size, rss))

    cdef inline double length(self) noexcept nogil:
        return norm2(self.pruner.size, &self.pruner.coef[0])

    cdef inline void keep(self, Py_ssize_t* support, Subset subset) noexcept nogil:
        self.kept = subset
        memcpy(&self.best[0], support, subset.size * sizeof(Py_ssize_t))

# The stop at the noise. A search with no bound and no tolerance goes the whole way, since a hard
# exact problem looks like noise in the middle. Its fit is then cut back to the columns that the
# extended BIC prefers, unless those that would go have gained more than luck can explain.

# A fit is more than luck if at most this share of random targets would get one as close.
cdef double MAX_CHANCE = 0.01
# A cut must lower the variance of the coefficients this much, if the whole fit is a sound one.
cdef double MIN_SAVING = 1.6
# Coefficients cancel if ‖x‖² is this many times ‖y‖², or that of another fit which is as good.
cdef double CANCELLING = 4
# Where they do, each adds this to the criterion when log ‖x‖² rises by 1.
cdef double SIZE_PRICE = 4
cdef double TIED_VALUES = 0.5  # of the criterion


cdef struct Sample:
    # What a fit is judged against.
    double n_rows
    double n_choices  # the columns, or groups, that it could pick from
    double n_series  # the real vectors that share its support


cdef struct Subset:
    Py_ssize_t size, n_picks  # its columns, and those of them, or of its groups, that were chosen
    double log_rss  # the mean over the targets


cdef struct Verdict:
    # What decides between two fits. The last two are those of one target.
    Py_ssize_t size
    double value  # the criterion
    double log_variance  # of the noise, as the residual estimates it
    double length  # ‖x‖² over ‖y‖², and at least 1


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


cdef bint is_worth_cutting(Sample sample, Subset whole, Subset kept, bint is_sound) noexcept nogil:
    """Least squares on s random columns has errors whose variances add up to s / (n - s). So the
    plain least-squares fit on a tall A is left whole, if most of its columns matter. That holds if
    it `is_sound`: it is not exact, and its coefficients do not cancel."""
    cdef double n = sample.n_rows
    if kept.size == whole.size or n <= 2:  # with so few rows, the criterion allows no column
        return False
    if is_sound and whole.size * (n - kept.size) <= MIN_SAVING * kept.size * (n - whole.size):
        return False
    return not is_beyond_luck(
        Sample(n - kept.size, sample.n_choices - kept.n_picks, sample.n_series),
        whole.size - kept.size, whole.n_picks - kept.n_picks,
        exp((whole.log_rss - kept.log_rss) / 2),
    )


cdef inline Verdict verdict_of(
    Sample sample, Subset subset, double log_rss, double length
) noexcept nogil:
    cdef double log_variance = log_rss - log(max(sample.n_rows - subset.size, 1))
    return Verdict(subset.size, extended_bic(sample, subset), log_variance, max(length, 1))


cdef inline double price_of(Py_ssize_t size, double length) noexcept nogil:
    """For a ‖x‖² that is `length` times what is free of charge."""
    return SIZE_PRICE * size * log(length) if length > 1 else 0


cdef bint wins_clearly(Sample sample, Verdict large, Verdict modest) noexcept nogil:
    """Whether the data need large coefficients, as those of a polynomial do: they halve the
    variance or, with many rows, lower it far more than chance would."""
    cdef double margin = 2 * SIZE_PRICE * max(large.size, modest.size) / sample.n_rows
    return (
        large.value < modest.value
        and modest.log_variance - large.log_variance > min(margin, log(2))
    )


cdef bint is_better(Sample sample, Verdict new, Verdict old) noexcept nogil:
    """A fit whose coefficients cancel must win clearly. Otherwise a near tie goes to the old."""
    if CANCELLING * new.length < old.length:
        return not wins_clearly(sample, old, new)
    if CANCELLING * old.length < new.length:
        return wins_clearly(sample, new, old)
    return new.value < old.value - TIED_VALUES


cdef inline Py_ssize_t with_spare(Py_ssize_t size) noexcept nogil:
    """The first steps of a search hold wrong picks, and the right ones for them come later."""
    return 2 * size + 4

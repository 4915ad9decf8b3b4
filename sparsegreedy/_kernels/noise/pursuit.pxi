# The stop at the noise for a `Pursuit`, whose factor has been fitted.
#
# Among overlapping columns the search may have taken poor ones to cut from, so others are tried:
#
# - A round's near copies often hold a true column that single picks miss, but they can also crowd
#   one out. So a search by rounds is made again, a column at a time.
# - The OLS rule mends a slightly wrong pick with its neighbours, by coefficients that cancel. OMP's
#   rule takes more columns, but may fit as well without that.

# Columns overlap if one of the first quarter is nearer than this to the span of those before it.
cdef double OVERLAPPING_PIVOT = 0.5


cdef inline Sample sample_of(Pursuit search) noexcept nogil:
    cdef double n_rows = count_rows(search.dictionary, search.max_rank, search.is_close())
    return Sample(n_rows, search.n_choices, n_parts())


cdef inline bint may_fit_noise(Pursuit search) noexcept nogil:
    """A target of a batch may have an `atol` of its own."""
    cdef Py_ssize_t size = search.factor.size
    if not search.stops_at_noise or search.tolerances.atol or size == search.n_fixed:
        return False
    return not is_plainly_exact(sample_of(search), size, search.factor.rss, search.tolerance)


cdef int stop_at_the_noise(Pursuit search) except -1 nogil:
    cdef bint may_be_crowded = search.limits.n_select > 1 and has_overlaps(search.factor)
    make_noise_cut(search)
    search.is_cut = search.noise_cut.cut(sample_of(search), search.n_fixed, search.is_close())
    search.factor.fit(search.interrupts)
    if search.n_rounds == 0 or search.is_close():  # the columns were given, or there is no noise
        return 0
    if search.is_cut and may_be_crowded:
        search_again(search, search.ranking.shrinks)
    cdef bint was_omp = not search.ranking.shrinks and search.limits.n_select == 1
    if not was_omp and judge(search).length > CANCELLING:
        search_again(search, False)
    return 0


cdef bint has_overlaps(Factor factor) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(min(factor.size, factor.n_rows // 4)):
        if factor.pivot(i) < OVERLAPPING_PIVOT:
            return True
    return False


cdef int search_again(Pursuit search, bint ols_rule) except -1 nogil:
    """Take single picks, cut them back, and keep the better of that fit and the present one."""
    cdef Verdict first = judge(search)
    cdef Py_ssize_t max_size = min(with_spare(with_spare(first.size)), search.limits.max_size)
    with gil:
        search.first_support = np.array(search.factor.support)
    search.start_from(&search.first_support[0], search.n_fixed)
    search.ranking.use_d(ols_rule)
    while search.factor.size < max_size and not search.meets_tolerance() and search.rank(1):
        search.take(search.ranking.picks[0])
    search.ranking.use_d(True)
    search.factor.fit(search.interrupts)
    make_noise_cut(search)
    search.noise_cut.cut_to_best(sample_of(search), search.n_fixed)
    search.factor.fit(search.interrupts)
    if is_better(sample_of(search), judge(search), first):
        search.is_cut = True
        return 0
    search.start_from(&search.first_support[0], first.size)
    return search.factor.fit(search.interrupts)


cdef inline Verdict judge(Pursuit search) noexcept nogil:
    cdef Py_ssize_t size = search.factor.size
    cdef double length = norm2(size, &search.factor.coef[0]) / search.factor.target_norm ** 2
    return search.noise_cut.judge(search.noise_cut.subset(size, search.factor.rss), length)


cdef inline int make_noise_cut(Pursuit search) except -1 nogil:
    search.make_pruner()
    if search.noise_cut is None:
        with gil:
            search.noise_cut = NoiseCut(search.pruner)
    return 0

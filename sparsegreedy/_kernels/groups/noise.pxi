# The stop at the noise of greedy/noise.pxi, for whole groups and for targets that share a support.


cdef Sample sample_of(GroupPursuit search) noexcept nogil:
    cdef Py_ssize_t n = search.dictionary.n_rows
    return Sample(
        min(n, search.max_rank) if search.residuals.are_close() else n,
        search.groups.count - search.n_fixed, n_parts() * search.residuals.count_nonzero(),
    )


cdef bint groups_may_fit_noise(GroupPursuit search) noexcept nogil:
    cdef Py_ssize_t t, n_picks = search.n_chosen - search.n_fixed
    cdef double ratio = 0
    cdef Tolerances tolerances = with_own(search.tolerances, search.own_tolerances)
    if not search.stops_at_noise or tolerances.atol or n_picks == 0:
        return False
    for t in range(search.residuals.count):
        if search.residuals.lengths[t]:
            ratio = max(ratio, sqrt(search.residuals.misfits[t]) / search.residuals.lengths[t])
    return not (
        search.residuals.are_close()
        and is_beyond_luck(sample_of(search), search.factor.size, n_picks, ratio)
    )


cdef int cut_groups_back(GroupPursuit search) except -1 nogil:
    """Backward elimination, from the first few groups. Returns whether any has left."""
    cdef Sample sample = sample_of(search)
    cdef bint is_exact = search.residuals.are_close()
    cdef Py_ssize_t i, count = search.n_chosen, size = search.factor.size, n_struck = 0
    memcpy(&search.order[0], &search.chosen[0], count * sizeof(Py_ssize_t))
    cdef Py_ssize_t n_start = min(with_spare(count_leading_groups(search, sample, count)), count)
    search.refit(&search.order[0], n_start)
    search.start_pruning()
    cdef Py_ssize_t n_columns = search.factor.size, n_kept = n_columns
    cdef double value, best = group_bic(search, sample, n_columns, n_start, &search.pruner.rss[0])
    for i in range(n_start - search.n_fixed):
        search.struck[i] = search.weakest(True)
        n_columns -= search.strike(search.struck[i])
        value = group_bic(search, sample, n_columns, n_start - i - 1, &search.pruner.rss[0])
        if value <= best:
            best, n_struck, n_kept = value, i + 1, n_columns
    if not is_worth_cutting(sample, size, n_kept, is_exact):
        return search.refit(&search.order[0], count)
    for i in range(n_struck):
        search.order[search.struck[i]] = -1
    search.refit(&search.order[0], n_start)
    return True


cdef Py_ssize_t count_leading_groups(
    GroupPursuit search, Sample sample, Py_ssize_t count
) except -1 nogil:
    """The best number of groups, if they are taken in their `order`."""
    cdef Py_ssize_t i, n_best = search.n_fixed
    search.refit(&search.order[0], search.n_fixed)
    cdef double* rss = &search.residuals.rss[0]
    cdef double value, best = group_bic(search, sample, search.factor.size, n_best, rss)
    for i in range(search.n_fixed, count):
        search.take(search.order[i], search.max_size())
        value = group_bic(search, sample, search.factor.size, i + 1, rss)
        if value < best:
            best, n_best = value, i + 1
    return n_best


cdef inline double group_bic(
    GroupPursuit search, Sample sample, Py_ssize_t size, Py_ssize_t n_groups, const double* rss
) noexcept nogil:
    return extended_bic(sample, size, n_groups - search.n_fixed, search.residuals.mean_log(rss))

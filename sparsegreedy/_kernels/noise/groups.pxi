# The stop at the noise for whole groups and for targets that share a support.


cdef Sample group_sample_of(GroupPursuit search) noexcept nogil:
    return Sample(
        count_rows(search.dictionary, search.max_rank, search.residuals.are_close()),
        search.groups.count - search.n_fixed, n_parts() * search.residuals.count_nonzero(),
    )


cdef inline Subset subset_of(GroupPursuit search) noexcept nogil:
    """The groups that are chosen now."""
    cdef double log_rss = search.residuals.mean_log(&search.residuals.rss[0])
    return Subset(search.factor.size, search.n_chosen - search.n_fixed, log_rss)


cdef bint groups_may_fit_noise(GroupPursuit search) noexcept nogil:
    cdef Py_ssize_t t
    cdef Tolerances tolerances = with_own(search.tolerances, search.own_tolerances)
    if not search.stops_at_noise or tolerances.atol or search.n_chosen == search.n_fixed:
        return False
    cdef Sample sample = group_sample_of(search)
    for t in range(search.residuals.count):
        if not is_plainly_exact(
            sample, search.factor.size, search.residuals.rss[t], search.residuals.tolerances[t]
        ):
            return True
    return False


cdef int cut_groups_back(GroupPursuit search) except -1 nogil:
    """Backward elimination, from the first few groups. Returns whether any has left."""
    cdef Sample sample = group_sample_of(search)
    cdef Subset whole = subset_of(search)
    cdef bint is_exact = search.residuals.are_close()
    cdef Py_ssize_t i, count = search.n_chosen, n_struck = 0
    memcpy(&search.order[0], &search.chosen[0], count * sizeof(Py_ssize_t))
    cdef Py_ssize_t n_start = min(with_spare(count_leading_groups(search, sample, count)), count)
    search.refit(&search.order[0], n_start)
    search.start_pruning()
    cdef Subset left = subset_of(search), kept = left
    for i in range(left.n_picks):
        search.struck[i] = search.weakest(True)
        left.size -= search.strike(search.struck[i])
        left.n_picks -= 1
        left.log_rss = search.residuals.mean_log(&search.pruner.rss[0])
        if extended_bic(sample, left) <= extended_bic(sample, kept):
            kept, n_struck = left, i + 1
    if not is_worth_cutting(sample, whole, kept, not is_exact):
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
    cdef double value, best = extended_bic(sample, subset_of(search))
    for i in range(search.n_fixed, count):
        search.take(search.order[i], search.max_size())
        value = extended_bic(sample, subset_of(search))
        if value < best:
            best, n_best = value, i + 1
    return n_best

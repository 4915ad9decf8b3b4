# The stop at the noise for whole groups and for targets that share a support.
#
# If the coefficients of the first cut cancel, searches by single picks compete with it, as in
# pursuit.pxi. They are charged for the coefficients of one target: that which cancels most.

cdef enum:
    NO_TARGET = -1


cdef struct Choice:
    # The first `n_start` groups of the search's `order`, less the first `n_struck` that are struck.
    Py_ssize_t n_start, n_struck
    Subset subset
    double value  # the criterion, with any charge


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


cdef int stop_groups_at_the_noise(GroupPursuit search) except -1 nogil:
    """Returns whether the fit has been cut back."""
    cdef Py_ssize_t t, worst = 0
    cdef double length, longest = 0
    cdef bint is_cut = cut_groups_back(search, NO_TARGET)
    for t in range(search.residuals.count):
        length = 0 if search.residuals.is_close(t) else length_of_coefs(search, t)
        if length > longest:
            worst, longest = t, length
    if longest > CANCELLING:
        is_cut |= search_groups_again(search, search.groups.shrinks, worst)
        if search.groups.shrinks and length_of_coefs(search, worst) > CANCELLING:
            is_cut |= search_groups_again(search, False, worst)
    return is_cut


cdef int search_groups_again(GroupPursuit search, bint ols_rule, Py_ssize_t t) except -1 nogil:
    """As `search_again`. Returns whether the new fit is the better one."""
    cdef Sample sample = group_sample_of(search)
    cdef Verdict first = judge_groups(search, sample, t)
    cdef Py_ssize_t count = search.n_chosen, n_rounds = search.n_rounds
    cdef Py_ssize_t max_groups = with_spare(with_spare(count))
    cdef double share = search.residuals.rss[t] / search.residuals.lengths[t] ** 2
    cdef bint own_rule = search.groups.shrinks
    copy_indices(count, &search.chosen[0], &search.first_chosen[0])
    search.groups.shrinks = ols_rule
    search.refit(&search.first_chosen[0], search.n_fixed)
    search.grow(Limits(1, n_rounds + max_groups, search.bound), max_groups)
    search.groups.shrinks, search.n_rounds = own_rule, n_rounds
    # A target with less noise would gain enough from ever more columns to pay any charge.
    search.residuals.least_share = share / 2
    cut_groups_back(search, t)
    search.residuals.least_share = 0
    if is_better(sample, judge_groups(search, sample, t), first):
        return True
    return search.refit(&search.first_chosen[0], count)


cdef Verdict judge_groups(GroupPursuit search, Sample sample, Py_ssize_t t) noexcept nogil:
    cdef double log_rss = log_of_rss(search.residuals.rss[t], search.residuals.lengths[t])
    return verdict_of(sample, subset_of(search), log_rss, length_of_coefs(search, t))


cdef double length_of_coefs(GroupPursuit search, Py_ssize_t t) noexcept nogil:
    """‖x‖² over ‖y‖², for target t."""
    if t == NO_TARGET:
        return 0
    fit_target(search.factor, &search.residuals.targets[t, 0])
    return norm2(search.factor.size, &search.factor.coef[0]) / search.residuals.lengths[t] ** 2


cdef int cut_groups_back(GroupPursuit search, Py_ssize_t charged) except -1 nogil:
    """Backward elimination, from the first few groups. Returns whether it has made the cut, which
    it always does if the coefficients of a target are `charged` for."""
    cdef Sample sample = group_sample_of(search)
    cdef Subset whole = subset_of(search)
    cdef bint is_exact = search.residuals.are_close()
    cdef Py_ssize_t i, count = search.n_chosen
    copy_indices(count, &search.chosen[0], &search.order[0])
    cdef Choice leading, best
    choose_leading_groups(search, sample, count, charged, &leading)
    eliminate_groups(search, sample, min(with_spare(leading.n_start), count), charged, &best)
    if leading.value < best.value - TIED_VALUES:
        eliminate_groups(search, sample, leading.n_start, charged, &best)
    if charged == NO_TARGET and not is_worth_cutting(sample, whole, best.subset, not is_exact):
        return search.refit(&search.order[0], count)
    for i in range(best.n_struck):
        search.order[search.struck[i]] = -1
    search.refit(&search.order[0], best.n_start)
    return True


cdef int choose_leading_groups(
    GroupPursuit search, Sample sample, Py_ssize_t count, Py_ssize_t charged, Choice* best
) except -1 nogil:
    cdef Py_ssize_t i
    cdef double value
    search.refit(&search.order[0], search.n_fixed)
    best[0] = Choice(search.n_fixed, 0, subset_of(search), INFINITY)
    for i in range(search.n_fixed, count + 1):
        value = extended_bic(sample, subset_of(search))
        value += price_of(search.factor.size, length_of_coefs(search, charged))
        if value < best.value:
            best[0] = Choice(i, 0, subset_of(search), value)
        if i < count:
            search.take(search.order[i], search.max_size())
    return 0


cdef int eliminate_groups(
    GroupPursuit search, Sample sample, Py_ssize_t n_start, Py_ssize_t charged, Choice* best
) except -1 nogil:
    cdef Py_ssize_t i
    cdef double value
    search.refit(&search.order[0], n_start)
    search.start_pruning()
    cdef Subset left = subset_of(search)
    best[0] = Choice(n_start, 0, left, INFINITY)
    for i in range(left.n_picks + 1):
        if i:
            search.struck[i - 1] = search.weakest(True)
            left.size -= search.strike(search.struck[i - 1])
            left.n_picks -= 1
            left.log_rss = search.residuals.mean_log(&search.pruner.rss[0])
        value = extended_bic(sample, left)
        if charged != NO_TARGET:
            value += price_of(left.size, search.pruner.length_of_coefs(charged))
        if value <= best.value:
            best[0] = Choice(n_start, i, left, value)
    return 0

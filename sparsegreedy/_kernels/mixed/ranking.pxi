# Step 1 of a `Float32Pursuit`: the best columns in their order, where float32 can be sure of it.


cdef inline Py_ssize_t rank_candidates(Float32Pursuit search, Py_ssize_t n_wanted) except -1 nogil:
    """Put the picks first in `candidates`. Returns how many, or 0 if they are not certain."""
    cdef Py_ssize_t i, count
    cdef double floor = INFINITY, cut = search.bound * (1 - 1 / 128.0)
    cdef double share = search.pursuit.ranking.least_share
    count = float_list_above(search.n_padded, search.scores, <float> cut, search.listed)
    if count == 1 == n_wanted and is_clear_winner(search, search.listed[0], cut):
        search.candidates[0].column = search.listed[0]
        return 1
    if not sort_listed(search, count, n_wanted):
        return 0
    for i in range(n_wanted):
        floor = min(floor, COVER * search.candidates[i].low)
    floor = max(floor, COVER * share * search.candidates[0].low)
    if floor < cut:  # a column that was not listed may still belong
        count = float_list_above(search.n_padded, search.scores, <float> floor, search.listed)
        if floor == 0 or not sort_listed(search, count, n_wanted):
            return 0
    for i in range(n_wanted):
        if i and share and are_below(search, i, count, share * search.candidates[0].low):
            return i
        if not decide(search, i, count):
            return 0
        if i and search.candidates[i].low <= share * search.candidates[0].high:
            examine_pair(search, search.candidates, search.candidates + i)
            if search.candidates[i].high < share * search.candidates[0].low:
                return i
            if search.candidates[i].low <= share * search.candidates[0].high:
                return 0
    return n_wanted if search.candidates[n_wanted - 1].low > 0 else 0


cdef inline bint are_below(
    Float32Pursuit search, Py_ssize_t first, Py_ssize_t count, double score
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(first, count):
        if search.candidates[i].high >= score:
            return False
    return True


cdef inline bint is_clear_winner(Float32Pursuit search, Py_ssize_t j, double cut) noexcept nogil:
    """Whether column j surely beats all whose scores are below `cut`: the usual case."""
    cdef double lift = LIFT * search.errors.c_squared
    cdef double least = abs2(entry(search.c, 0, j)) * (1 - 1 / LIFT) - lift
    return COVER * least > cut * max(search.d[j] + search.errors.d, search.min_d)


cdef bint sort_listed(Float32Pursuit search, Py_ssize_t count, Py_ssize_t n_wanted) noexcept nogil:
    """Fill `candidates`, best first. Returns False if they are too few or too many."""
    cdef Py_ssize_t i, p
    cdef Candidate new
    if not n_wanted <= count <= MAX_LISTED:
        return False
    for i in range(count):
        new.column = search.listed[i]
        set_bracket(search, &new, abs2(entry(search.c, 0, new.column)), search.d[new.column], 1)
        p = i
        while p > 0 and search.candidates[p - 1].score < new.score:
            search.candidates[p] = search.candidates[p - 1]
            p -= 1
        search.candidates[p] = new
    return True


cdef inline void set_bracket(
    Float32Pursuit search, Candidate* candidate, double c_squared, double d, double share
) noexcept nogil:
    """Score a column whose c and d have this `share` of the errors."""
    cdef double c_error = share * sqrt(search.errors.c_squared), d_error = share * search.errors.d
    if share < 1:
        c_error, d_error = c_error + SLACK * search.factor.target_norm, d_error + SLACK
    candidate.score = c_squared / max(d, search.min_d)
    cdef Bracket score = bracket_of(c_squared, c_error, d, d_error, search.min_d)
    candidate.low, candidate.high = score.low, score.high


cdef int decide(Float32Pursuit search, Py_ssize_t position, Py_ssize_t count) except -1 nogil:
    """Move the best of the remaining candidates to `position`, if it is certain."""
    cdef Candidate* best = search.candidates + position
    cdef Candidate* other
    cdef Py_ssize_t i
    for i in range(position + 1, count):
        other = search.candidates + i
        if other.high < best.low:
            continue
        if SINGLE:
            if wins_in_single(search, other, best):
                best[0], other[0] = other[0], best[0]
            continue
        examine_pair(search, best, other)
        if other.low > best.high:
            best[0], other[0] = other[0], best[0]
        elif other.high >= best.low:
            return False
    return not SINGLE or best.low > 0.98 * best.high


cdef int wins_in_single(Float32Pursuit search, Candidate* other, Candidate* best) except -1 nogil:
    """There is no finer precision, so this decides as `Ranking.first_tied` does."""
    cdef double gap = sqrt(other.score) - sqrt(best.score)
    if fabs(gap) <= SLACK * search.factor.target_norm / 2:
        return other.column < best.column
    if (gap > 0) == (other.column < best.column) or 1024 * fabs(gap) > sqrt(best.score):
        return gap > 0
    examine_pair(search, best, other)
    if are_tied(best.gain, other.gain):
        return other.column < best.column
    return other.score > best.score


cdef int examine_pair(Float32Pursuit search, Candidate* best, Candidate* other) except -1 nogil:
    """Narrow the brackets of two candidates, by measuring them in full precision."""
    cdef Py_ssize_t[2] pair = [best.column, other.column]
    cdef double[2] c_squared, d
    cdef Candidate* candidate
    cdef Py_ssize_t i
    search.stage(search.factor.size)
    search.inverse.examine(pair, search.w, c_squared, d)
    for i in range(2):
        candidate = other if i else best
        if SINGLE:
            d[i] = max(d[i], search.min_d)
            candidate.gain = measured_gain(search.factor, c_squared[i], d[i], search.inverse.growth)
        set_bracket(search, candidate, c_squared[i], d[i], search.errors.d)
    return 0

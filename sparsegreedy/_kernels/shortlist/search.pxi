# One target's shortlist search: a `Pursuit` whose dictionary is the candidates of the last pass.
#
# Its factor lasts from pass to pass, and its ranking starts again with each. During a pass the
# pursuit names columns by their slots, and between passes by their indices in A.

# A pass ends early once the best candidate would gain less than this share of what the best column
# that was left out promised. The residual has then turned away from the list.
cdef double USED_UP = 0.5


cdef class Search:
    cdef Candidates candidates
    cdef Pursuit pursuit
    cdef Py_ssize_t[::1] included, ends
    cdef bint is_limit  # see `Passes`
    cdef bint only_positive
    cdef Py_ssize_t own, n_passes
    cdef Py_ssize_t n_indexed  # leading entries of the support that are indices in A, not slots
    cdef bint needs_exact_pass  # the last one found nothing, which rounding to 8 bits may explain
    cdef bint is_done, is_out_of_passes

    def __init__(self, Candidates candidates, plan, InterruptCheck interrupts):
        self.candidates, self.included = candidates, np.array(plan.forced, np.intp)
        self.ends, self.is_limit = np.array(plan.passes.ends, np.intp), plan.passes.is_limit
        self.prepare(plan._replace(forced=tuple(range(len(plan.forced)))), interrupts)

    cdef int start(self, Target target) except -1 nogil:
        """Take the included columns."""
        self.own, self.n_passes, self.n_indexed = target.own, 0, 0
        self.needs_exact_pass = self.is_out_of_passes = False
        self.pursuit.factor.size = 0
        self.hold_included()
        self.load()
        self.begin(Target(target.values, target.unit, NULL, -1, target.tolerances))
        return self.end_pass(False)

    cdef int take_pass(self, Screen screen, bint is_exact) except -1 nogil:
        """`screen.c` is Aᴴr for all columns, and is overwritten."""
        cdef Py_ssize_t i, size = self.size(), end = self.next_end()
        cdef double rss = self.pursuit.factor.rss
        cdef real* c = <real*> screen.c
        for i in range(self.pursuit.factor.size):
            c[self.pursuit.factor.support[i]] = 0
        for i in range(self.included.shape[0]):
            c[self.included[i]] = 0
        if self.own >= 0:
            c[self.own] = 0
        screen.only_positive = self.only_positive
        self.hold_chosen()
        cdef double least_score = USED_UP * self.candidates.hold_best(&screen)
        self.load()
        self.resume()
        while self.size() < end and not self.pursuit.meets_tolerance():
            if self.size() > size and not self.is_limit and self.best_score() < least_score:
                break
            if not self.step():
                break
        self.n_passes += 1
        cdef bint is_stuck = self.size() <= size and self.pursuit.factor.rss >= rss * (1 - SLACK)
        self.needs_exact_pass |= is_stuck
        return self.end_pass(is_stuck and is_exact)

    cdef inline bint wants_exact_pass(self) noexcept nogil:
        return self.needs_exact_pass and not self.is_done

    cdef Py_ssize_t next_end(self) noexcept nogil:
        cdef Py_ssize_t i = self.n_passes if self.is_limit else 0
        while self.ends[i] <= self.size() and i + 1 < self.ends.shape[0]:
            i += 1
        return self.ends[i]

    cdef void hold_included(self) noexcept nogil:
        cdef Py_ssize_t i
        self.candidates.count = 0
        for i in range(self.included.shape[0]):
            self.candidates.hold(self.included[i])

    cdef int load(self) except -1 nogil:
        cdef Py_ssize_t i, count = self.candidates.count
        self.candidates.load(self.pursuit.factor, &self.pursuit.ranking.d[0])
        for i in range(count):
            if self.candidates.columns[i] == self.own:
                self.candidates.initial_d[i] = self.pursuit.ranking.d[i] = INFINITY
        return self.pursuit.interrupts.count(
            <double> count * (self.pursuit.factor.size + 8) * self.candidates.n_rows
        )

    cdef int resume(self) except -1 nogil:
        """c for the new candidates, whose d is known."""
        cdef Py_ssize_t i
        for i in range(self.n_indexed, self.pursuit.factor.size):
            self.pursuit.ranking.bar(self.pursuit.factor.support[i])
        self.pursuit.factor.clean_residual()
        self.pursuit.ranking.has_floors = self.pursuit.is_fresh = self.pursuit.exhausted = False
        self.pursuit.ranking.restart(
            self.pursuit.correlate(&self.pursuit.factor.residual[0]), sqrt(self.pursuit.factor.rss)
        )
        self.pursuit.n_absorbed = self.pursuit.factor.size
        return 0

    cdef double best_score(self) except -1 nogil:
        if not self.pursuit.rank(1):
            return 0
        return self.pursuit.ranking.score(self.pursuit.ranking.picks[0])

    cdef int end_pass(self, bint is_exhausted) except -1 nogil:
        self.is_done = (
            is_exhausted
            or self.size() >= self.pursuit.limits.max_size
            or self.pursuit.meets_tolerance()
        )
        if not self.is_done and self.is_limit and self.n_passes == self.ends.shape[0]:
            self.is_done = self.is_out_of_passes = True
        if self.is_done:
            self.finish()
        self.name_by_index()
        return 0

    cdef void name_by_index(self) noexcept nogil:
        cdef Py_ssize_t* support = &self.pursuit.factor.support[0]
        cdef Py_ssize_t i
        for i in range(self.n_indexed, self.pursuit.factor.size):
            support[i] = self.candidates.columns[support[i]]
        self.n_indexed = self.pursuit.factor.size

    cdef void record(self, Outcomes outcomes) noexcept nogil:
        cdef int status = TOLERANCE
        if not self.pursuit.is_close():
            status = MAX_ITER if self.is_out_of_passes else EXHAUSTED
            status = N_NONZERO_COEFS if self.size() >= self.pursuit.bound else status
            status = NOISE if self.pursuit.is_cut else status
        self.pursuit.n_rounds = self.n_passes
        outcomes.record_as(self.pursuit, status)

    # A search with signs replaces the rest.

    cdef int prepare(self, plan, InterruptCheck interrupts) except -1:
        self.pursuit = Pursuit(self.candidates, plan, None, interrupts)
        return 0

    cdef int begin(self, Target target) except -1 nogil:
        return self.pursuit.start(target)

    cdef Py_ssize_t size(self) noexcept nogil:
        """What counts toward the bound."""
        return self.pursuit.factor.size

    cdef void hold_chosen(self) noexcept nogil:
        """Start a new list, with the columns that the steps need beside the best ones."""
        self.candidates.count = 0

    cdef int step(self) except -1 nogil:
        """Returns whether it is worth trying another."""
        self.pursuit.take_round()
        return not self.pursuit.exhausted

    cdef int finish(self) except -1 nogil:
        self.name_by_index()  # by which pruning breaks ties
        self.pursuit.n_rounds = 0  # it has only its last list, and must not search that again
        return self.pursuit.finish()

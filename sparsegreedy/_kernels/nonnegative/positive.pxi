# The search for a few non-negative coefficients. Forward selection alone goes wrong on
# similar columns, such as spectra, where the full fit does well. So a plan that prunes runs
# on toward that fit, prunes back, and then tries to replace each column by a better one.
#
# If running on fills the rank, the full fit is one of many and tells little. The search then
# also starts from the fit of least l1 norm, reweighted as by Candès, Wakin and Boyd (2008).

cdef enum:
    MAX_OVERSHOOTS = 8
    MAX_PASSES = 4
    MAX_REWEIGHTINGS = 8
    MAX_SHUNNED = 6  # each costs a search of its own, so only a small support can afford it

# Small enough to leave an almost exact fit, and large enough for its square to be seen.
cdef double PENALTY = 1e-2 if SINGLE else 1e-3
# Where reweighting recovers a signal, its first two rounds nearly always bring ‖r‖² under this
# share of what the greedy search has left. On noise they seldom do.
cdef double PROMISING = 0.7


@cython.final
cdef class Relaxation:
    """Minimises ‖y - A x‖² + (penalties @ x)² over x ≥ 0."""

    cdef AugmentedDictionary augmented
    cdef ActiveSet active
    cdef double[::1] penalties
    cdef scalar[::1] correlations
    cdef Py_ssize_t[::1] support  # the largest coefficient first
    cdef Py_ssize_t size

    def __init__(self, Dictionary dictionary, plan, Gram gram, InterruptCheck interrupts):
        self.augmented = AugmentedDictionary(dictionary)
        source = None if gram is None else AugmentedGram(self.augmented, gram)
        max_size = min(dictionary.max_rows + 1, dictionary.n_columns)
        # It has one optimum, and OMP's rule is the cheaper way there.
        plan = plan._replace(forced=(), max_size=max_size, ols_rule=False)
        self.active = ActiveSet(self.augmented, plan, source, interrupts)
        self.penalties = np.empty(dictionary.n_columns)
        self.correlations = new_rows(1, padded(dictionary.n_columns))[0]
        self.support = np.empty(plan.max_size, np.intp)

    cdef int solve(self, Target target, Py_ssize_t n_large) except -1 nogil:
        """Unless `n_large` is 0, so many columns of the last answer set the scale of weights, and
        the search starts from that answer."""
        cdef Py_ssize_t i, p, j
        cdef double* x = &self.active.x[0]
        cdef double level = 0
        for j in range(self.penalties.shape[0]):
            self.penalties[j] = PENALTY
        n_large = min(n_large, self.size)
        for i in range(n_large):
            level += x[self.support[i]] / n_large
        for i in range(self.size if level > 0 else 0):
            self.penalties[self.support[i]] /= 1 + x[self.support[i]] / level
        self.augmented.penalise(target, &self.penalties[0], &self.correlations[0])
        self.active.start(Target(&self.augmented.target[0], 1, &self.correlations[0], -1, NULL), 0)
        for i in range(self.size if n_large else 0):
            self.active.pursuit.take(self.support[i])
        self.active.restore()
        self.active.grow(self.support.shape[0])
        self.size = self.active.pursuit.factor.size
        for i in range(self.size):
            j, p = self.active.pursuit.factor.support[i], i
            while p > 0 and x[self.support[p - 1]] < x[j]:
                self.support[p] = self.support[p - 1]
                p -= 1
            self.support[p] = j
        return 0


cdef class PositiveCoder(Coder):
    cdef ActiveSet active
    cdef Pursuit pursuit
    cdef Relaxation relaxation  # made on first use, from `recipe`
    cdef tuple recipe  # None with a sum or a ridge, which leave the l1 norm nothing to say
    cdef Py_ssize_t max_places
    cdef Py_ssize_t[::1] best  # the best support so far within the bound
    cdef Py_ssize_t best_size
    cdef double best_rss
    cdef unsigned char[::1] marks  # by column; all zero between uses

    def __init__(self, plan, sources):
        Coder.__init__(self, plan, sources)
        self.prepare(self.dictionary, plan, self.gram)
        if not self.dictionary.root_ridge:
            self.recipe = self.dictionary, plan, self.gram, self.interrupts

    cdef int prepare(self, Dictionary searched, plan, GramSource gram) except -1:
        self.active = ActiveSet(searched, plan, gram, self.interrupts)
        self.pursuit, self.max_places = self.active.pursuit, plan.bound
        self.best = np.empty(min(n_stacked_rows(searched), searched.n_columns), np.intp)
        self.bound = min(plan.bound, self.best.shape[0])
        self.marks = np.zeros(searched.n_columns, np.uint8)
        return 0

    cdef int solve(self, Target target, Outcomes outcomes) except -1 nogil:
        cdef double length = sqrt(norm2(self.dictionary.n_rows, target.values))
        self.tolerances = with_own(self.tolerances, target.tolerances)
        cdef double tolerance = tolerance_of(self.tolerances, target.unit, length)
        self.search(target, tolerance, drop_tolerance_of(self.tolerances, target.unit, length))
        cdef double residual_norm = sqrt(self.pursuit.factor.misfit())
        self.pursuit.factor.restore_units(target.unit, length)
        self.record(outcomes, residual_norm * target.unit, residual_norm <= tolerance)
        return 0

    cdef void record(self, Outcomes outcomes, double residual_norm, bint is_close) noexcept nogil:
        """The coefficients are in the factor's scratch."""
        cdef int status = MAX_ITER if self.active.gave_up else EXHAUSTED
        if is_close:
            status = TOLERANCE
        elif self.active.n_places() >= self.max_places:
            status = N_NONZERO_COEFS
        outcomes.append(
            self.pursuit.factor, &self.pursuit.factor.scratch[0], residual_norm,
            self.pursuit.n_rounds, status,
        )

    cdef int search(self, Target target, double tolerance, double drop_tolerance) except -1 nogil:
        """Leave the answer in the factor."""
        cdef Py_ssize_t reach = self.limits.max_size  # the most columns held before pruning
        cdef Py_ssize_t n_rows = self.dictionary.n_rows, n_included = self.active.included.shape[0]
        self.active.start(target, tolerance)
        self.active.grow(self.max_places)
        if reach > self.max_places > 0 and self.active.n_places() >= self.max_places:
            if not self.pursuit.meets_tolerance():
                self.best_rss = INFINITY
                self.keep_if_best()
                # Far below the limit of recovery, the greedy search does not need the help.
                if self.overshoot(reach) and 5 * self.max_places >= n_rows:
                    self.relax(target)
                self.exchange()
                if self.max_places <= MAX_SHUNNED and self.shun_each(reach):
                    self.exchange()
        self.active.trim(self.max_places, drop_tolerance)
        if self.tolerances.max_drop_rtol == INFINITY and self.max_places - n_included >= n_rows:
            self.seek_sparser(target, drop_tolerance)
        return self.active.fit()

    cdef inline bint fills_rank(self) noexcept nogil:
        return (
            self.recipe is not None
            and not self.active.has_wandered
            and self.dictionary.n_columns > self.dictionary.n_rows > 1
            and 10 * self.pursuit.factor.size >= 9 * self.dictionary.n_rows
        )

    cdef int overshoot(self, Py_ssize_t reach) except -1 nogil:
        """Run on and prune back while that helps. Returns whether the rank was filled."""
        cdef bint was_full = False
        for _ in range(MAX_OVERSHOOTS):
            self.active.grow(reach)
            was_full |= self.fills_rank()
            if not self.prune_back() or self.pursuit.meets_tolerance():
                break
        self.move_to(&self.best[0], self.best_size)
        return was_full

    cdef int prune_back(self) except -1 nogil:
        """Returns whether the result is the best so far."""
        self.active.shrink(self.max_places, 0, self.by_magnitude)
        self.active.grow(self.max_places)
        return self.keep_if_best()

    cdef int relax(self, Target target) except -1 nogil:
        cdef Py_ssize_t i
        cdef double promising = PROMISING * self.best_rss
        for i in range(MAX_REWEIGHTINGS):
            if self.pursuit.meets_tolerance() or i >= 2 and self.best_rss > promising:
                break
            self.move_to_relaxation(target, self.max_places if i else 0)
            self.prune_back()
        return self.move_to(&self.best[0], self.best_size)

    cdef int seek_sparser(self, Target target, double drop_tolerance) except -1 nogil:
        """With no bound to meet, two rounds look for a fit that does not fill the rank."""
        cdef Py_ssize_t i
        for i in range(2):
            if self.fills_rank() and self.pursuit.meets_tolerance():
                self.move_to_relaxation(target, i * self.dictionary.n_rows // 2)
                self.active.grow(self.max_places)
                self.active.trim(self.max_places, drop_tolerance)
        return 0

    cdef int move_to_relaxation(self, Target target, Py_ssize_t n_large) except -1 nogil:
        if self.relaxation is None:
            with gil:
                self.relaxation = Relaxation(*self.recipe)
        self.relaxation.solve(target, n_large)
        cdef Py_ssize_t size = min(self.relaxation.size, self.dictionary.n_rows)
        return self.move_to(&self.relaxation.support[0], size)

    cdef int exchange(self) except -1 nogil:
        """Drop each column in turn and fill its place, until none can be bettered."""
        cdef Py_ssize_t i, n_failures = 0
        for _ in range(MAX_PASSES * self.best_size):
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
            self.move_to(&self.best[0], self.best_size)
        return 0

    cdef int shun_each(self, Py_ssize_t reach) except -1 nogil:
        """Search again without each column in turn. Returns whether that helped.

        A wrong column may stand in for several right ones, which no exchange can mend.
        """
        cdef Py_ssize_t i, j, position
        cdef bint has_helped = False
        for i in range(self.best_size):
            if i >= self.best_size or self.pursuit.meets_tolerance():
                break
            j = self.best[i]
            for position in range(0 if self.active.is_included[j] else self.pursuit.factor.size):
                if self.pursuit.factor.support[position] == j:
                    self.active.remove(position)
                    self.active.restore()
                    self.active.ranking.shunned = j
                    self.active.grow(reach)
                    has_helped |= self.prune_back()
                    self.active.ranking.shunned = -1
                    self.move_to(&self.best[0], self.best_size)
                    break
        return has_helped

    cdef bint keep_if_best(self) noexcept nogil:
        cdef Py_ssize_t size = self.pursuit.factor.size
        if not self.pursuit.factor.rss < self.best_rss * (1 - TRUST):
            return False
        memcpy(&self.best[0], &self.pursuit.factor.support[0], size * sizeof(Py_ssize_t))
        self.best_size, self.best_rss = size, self.pursuit.factor.rss
        return True

    cdef int move_to(self, Py_ssize_t* support, Py_ssize_t size) except -1 nogil:
        cdef Py_ssize_t i, j
        for i in range(size):
            self.marks[support[i]] = True
        for i in reversed(range(self.pursuit.factor.size)):
            j = self.pursuit.factor.support[i]
            if not self.marks[j]:
                self.active.remove(i)
            self.marks[j] = False
        for i in range(size):
            j = support[i]
            if self.marks[j]:
                self.marks[j], self.active.x[j] = False, 0
                self.pursuit.take(j)
        return self.active.restore()

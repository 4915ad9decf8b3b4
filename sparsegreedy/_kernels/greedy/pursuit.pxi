# The paper's Algorithm 2 for one target: rank the columns, take the best few, update, repeat;
# then prune. `run` is the algorithm, and the methods below it follow its steps.

# While ‖R⁻¹‖ is under this, the errors that Gram columns leave in c and d are harmless.
cdef double MILD_GROWTH = 30


@cython.final
cdef class Pursuit:
    """The workspace and the state of one solve. `plan` is a `_kernels.Plan`."""

    cdef Dictionary dictionary
    cdef GramSource gram  # None if each direction takes a pass over A
    cdef Factor factor
    cdef Ranking ranking
    cdef Pruner pruner  # made on first use, as are the next two
    cdef Losses losses
    cdef NoiseCut noise_cut
    cdef Py_ssize_t[::1] first_support  # while noise/pursuit.pxi makes a second search
    cdef InterruptCheck interrupts

    cdef Limits limits
    cdef Py_ssize_t bound, max_w_rows
    cdef bint by_magnitude, is_selective, stops_at_noise
    cdef Py_ssize_t n_choices, max_rank  # as in `NoiseStop`
    cdef Tolerances tolerances
    cdef Py_ssize_t[::1] forced
    cdef Py_ssize_t n_forced, n_protected

    cdef scalar[:, ::1] w  # the rows of W = Qᴴ A, kept only with a `gram`
    cdef scalar[:, ::1] weights  # of the earlier rows in each new one
    cdef Py_ssize_t n_absorbed  # directions that c and d account for
    cdef double gram_growth  # Gram columns have multiplied their errors by the square of this
    # With an explicit factor the errors of Gram rows grow only as ‖R⁻¹‖ does, not as its square. So
    # where the Gram form fails, `run` goes on with both before it turns to passes over A.
    cdef bint can_keep_gram, keeps_gram
    cdef Py_ssize_t n_fixed, n_rounds
    cdef double unit, tolerance  # the target is y / unit, and the tolerance is in its terms
    cdef bint is_fresh  # nothing was taken since c and d were measured
    cdef bint exhausted  # no column is left that is worth taking
    cdef bint is_cut  # back to the noise

    def __init__(self, Dictionary dictionary, plan, GramSource gram, InterruptCheck interrupts):
        self.dictionary, self.gram, self.interrupts = dictionary, gram, interrupts
        self.limits = Limits(plan.n_select, plan.max_rounds, plan.max_size)
        self.bound, self.max_w_rows = plan.bound, plan.max_w_rows
        self.by_magnitude, self.is_selective = plan.by_magnitude, plan.is_selective
        if plan.noise is not None:
            self.stops_at_noise = True
            self.n_choices, self.max_rank = plan.noise
        self.tolerances = Tolerances(plan.rtol, plan.atol, plan.max_drop_rtol)
        self.n_forced, self.n_protected = len(plan.forced), plan.n_protected
        if self.n_forced:
            self.forced = np.array(plan.forced, np.intp)
        self.ranking = Ranking(dictionary, plan.ols_rule, plan.by_length, plan.n_select)
        self.reserve(plan.capacity)

    cdef int reserve(self, Py_ssize_t capacity) except -1:
        """Make room for `capacity` columns, keeping those that are chosen."""
        cdef Factor factor = Factor(self.dictionary, capacity)
        # The base class has no Gram columns. It serves fits that rank nothing, and so need no W.
        cdef Py_ssize_t n_w_rows = min(capacity, self.max_w_rows)
        if type(self.gram) is GramSource:
            n_w_rows = 1
        if self.gram is not None and (self.factor is None or n_w_rows > self.w.shape[0]):
            w = new_rows(n_w_rows, self.ranking.n_padded)
            if self.factor is not None:
                w[:self.w.shape[0]] = self.w
            self.w, self.weights = w, new_rows(MAX_NEW_ROWS, n_w_rows)
        if self.factor is not None:
            factor.copy_from(self.factor, 0)
        self.factor, self.pruner, self.losses, self.noise_cut = factor, None, None, None
        return 0

    cdef inline Py_ssize_t next_capacity(self, Py_ssize_t size) noexcept nogil:
        return max(size, min(2 * self.factor.capacity, self.limits.max_size))

    cdef int run(self) except -1 nogil:
        self.can_keep_gram = self.gram is not None and self.gram.is_whole
        while self.wants_round():
            self.take_round()
        self.can_keep_gram = self.keeps_gram = False
        return self.finish()

    cdef inline void aim(self, Target target) noexcept nogil:
        self.factor.aim(target.values, self.gram is None)
        self.tolerances = with_own(self.tolerances, target.tolerances)
        self.unit, self.n_absorbed, self.n_fixed, self.n_rounds = target.unit, 0, 0, 0
        self.tolerance = tolerance_of(self.tolerances, self.unit, self.factor.target_norm)
        self.is_fresh, self.exhausted, self.is_cut, self.gram_growth = False, False, False, 1
        if self.losses is not None:
            self.losses.size = 0
        self.ranking.least_share = PICK_SHARE if self.is_selective and not self.seeks_exact() else 0

    cdef inline bint seeks_exact(self) noexcept nogil:
        return (
            self.bound >= min(n_stacked_rows(self.dictionary), self.dictionary.n_columns)
            and self.tolerance <= EXACT_RTOL * self.factor.target_norm
        )

    cdef int start(self, Target target) except -1 nogil:
        """S = ∅ and r = y."""
        cdef Py_ssize_t i
        self.aim(target)
        if target.correlations == NULL:
            target.correlations = self.correlate(&self.factor.target[0])
        self.ranking.start(target.correlations, self.factor.target_norm)
        if target.own >= 0:
            self.ranking.bar(target.own)
        for i in range(self.n_forced):
            if not self.ranking.is_barred(self.forced[i]):
                self.take(self.forced[i])
            if i < self.n_protected:
                self.n_fixed = self.factor.size
        return 0

    cdef int start_from(self, Py_ssize_t* support, Py_ssize_t size) except -1 nogil:
        """Start again on the same target, with these columns and an explicit factor."""
        cdef Py_ssize_t i
        self.factor.clear(True)
        self.ranking.start(self.correlate(&self.factor.target[0]), self.factor.target_norm)
        self.n_absorbed, self.gram_growth, self.is_fresh = 0, 1, False
        for i in range(size):
            self.take(support[i])
        return 0

    cdef inline int wants_round(self) except -1 nogil:
        return not (
            self.exhausted
            or self.factor.size >= self.limits.max_size
            or self.n_rounds >= self.limits.max_rounds
            or self.meets_tolerance()
        )

    cdef inline int meets_tolerance(self) except -1 nogil:
        cdef double max_rss = self.tolerance * self.tolerance
        cdef double least = self.factor.rss - self.factor.rss_error
        if self.factor.has_ridge:
            if least > max_rss * self.factor.max_ratio:
                return False
            if not (self.factor.explicit or self.factor.fitted):
                self.factor.solve()
                least -= self.factor.penalty() + sqrt(TRUST) * self.factor.rss
                if not least <= max_rss:
                    return False
        if not self.factor.explicit and least <= max_rss:
            self.factor.fit(self.interrupts)  # too close to call by subtraction
        return self.is_close()

    cdef inline bint is_close(self) noexcept nogil:
        """Norms are compared, not squares, so that ‖y‖ is always within a tolerance of ‖y‖."""
        return sqrt(max(self.factor.misfit(), 0)) <= self.tolerance

    cdef int take_round(self) except -1 nogil:
        """Steps 1 to 4: rank once, then orthogonalise the best one after another."""
        cdef Py_ssize_t i, j, size = self.factor.size
        cdef Py_ssize_t n_picked = self.rank(min(self.limits.n_select, self.limits.max_size - size))
        self.exhausted = n_picked == 0
        for i in range(n_picked):
            if i > 0 and self.meets_tolerance():
                break
            j = self.ranking.picks[i]
            if not self.try_column(j) or self.factor.gains_only_rounding():
                self.ranking.bar(j)
            elif not self.is_selective or self.is_worth_taking(size):
                self.accept(j)
            elif self.factor.size == size:
                self.exhausted = True
                break
        self.n_rounds += self.factor.size > size
        return 0

    cdef int is_worth_taking(self, Py_ssize_t first) except -1 nogil:
        """The rules of selective.pxi, for the staged column. The round began at `first`."""
        cdef Py_ssize_t size = self.factor.size, n_wanted = self.bound - self.n_fixed
        cdef double gain = abs2(self.factor.z[size])
        if (size > first or size >= self.bound) and is_huge(self.factor, size):
            return False
        if size > first:
            return gain >= self.ranking.least_share * abs2(self.factor.z[first])
        if size <= self.bound:
            return True
        if self.losses is None:
            self.make_pruner()
            with gil:
                self.losses = Losses(self.pruner)
        gain /= spare_share(size - self.n_fixed, n_wanted)
        return self.losses.count_above(self.n_fixed, gain) < n_wanted

    cdef Py_ssize_t rank(self, Py_ssize_t n_wanted) except -1 nogil:
        """Step 1: put the best columns in `ranking.picks`, and return how many there are."""
        cdef Py_ssize_t n_picked
        self.update()
        while True:
            n_picked = self.ranking.pick(n_wanted, self.factor, self.gram_growth)
            if self.dictionary.has_estimates and self.settle_picks(n_picked):
                continue
            if self.is_fresh or self.can_trust(n_picked):
                return n_picked
            if self.bar_dependent():
                continue
            if self.can_keep_gram and not self.factor.explicit and self.ranking.can_trust(n_picked):
                self.leave_gram_form()
                self.update()
            else:
                self.recompute()

    cdef inline bint uses_gram(self) noexcept nogil:
        return not self.factor.explicit or self.keeps_gram

    cdef int leave_gram_form(self) except -1 nogil:
        self.factor.make_explicit(self.interrupts)
        self.keeps_gram = self.can_keep_gram
        if self.keeps_gram:
            self.start_again()
        return 0

    cdef int start_again(self) except -1 nogil:
        """Forget c and d: the errors of Gram rows cancel only against rows of the same kind."""
        self.ranking.start_again(self.correlate(&self.factor.target[0]), self.factor.target_norm)
        self.n_absorbed, self.gram_growth = 0, 1
        return 0

    cdef inline bint can_skip_dependent(self) noexcept nogil:
        """Without giving up Gram columns. With signs, such a column may be needed again."""
        return self.uses_gram() and not self.ranking.only_positive

    cdef int bar_dependent(self) except -1 nogil:
        """Their scores are ratios of rounding errors. Returns whether it has found any."""
        cdef Py_ssize_t j, n_found = 0
        for j in range(self.ranking.n_columns if self.can_skip_dependent() else 0):
            if self.ranking.is_suspect(j) and self.factor.spans(j, self.interrupts):
                self.ranking.bar(j)
                n_found += 1
        return n_found > 0

    cdef inline bint can_trust(self, Py_ssize_t n_picked) noexcept nogil:
        """Gram columns add errors to d_j that grow with the coefficients of its direction."""
        cdef Py_ssize_t i, j
        cdef double longest = self.factor.size * self.gram_growth  # that those can be
        for i in range(n_picked if self.gram_growth > MILD_GROWTH else 0):
            j = self.ranking.picks[i]
            if self.ranking.shrinks and is_accurate(self.ranking.d[j], longest):
                continue
            if not self.factor.has_accurate_d(&self.w[0, j], self.w.shape[1]):
                return False
        return self.ranking.can_trust(n_picked)

    cdef int settle_picks(self, Py_ssize_t n_picked) except -1 nogil:
        """Replace estimated norms by exact ones. Returns whether any score has changed."""
        cdef Py_ssize_t i, n_changed = 0
        for i in range(n_picked):
            n_changed += self.settle(self.ranking.picks[i]) != 1
        self.interrupts.count(20.0 * self.ranking.n_columns * n_changed)
        return n_changed > 0

    cdef double settle(self, Py_ssize_t j) except -1 nogil:
        cdef double factor = self.dictionary.settle(j)
        if factor == 0:
            self.ranking.bar(j)
        elif factor != 1:
            self.ranking.rescale(j, factor)
        return factor

    cdef int take(self, Py_ssize_t j) except -1 nogil:
        """Add column j, unless it has become dependent. Returns whether it was added."""
        if self.try_column(j):
            self.accept(j)
            return True
        self.ranking.bar(j)
        return False

    cdef inline void accept(self, Py_ssize_t j) noexcept nogil:
        """Add column j, which `try_column` has staged."""
        self.ranking.bar(j)
        self.factor.append()
        self.is_fresh = False

    cdef inline int try_column(self, Py_ssize_t j) except -1 nogil:
        """Work out, in the factor's spare row, what column j would add."""
        if self.factor.size == n_stacked_rows(self.dictionary):
            return False
        if self.dictionary.has_estimates and self.settle(j) == 0:
            return False
        if self.factor.size == self.factor.capacity:
            with gil:
                self.reserve(self.next_capacity(self.factor.size + 1))
        self.factor.stage(j, NULL if self.gram is None else self.gram.copy_of(j))
        if not self.factor.explicit:
            if self.factor.size < self.max_w_rows and self.factor.project(
                &self.w[0, j], self.w.shape[1], self.n_absorbed, self.ranking.c[j]
            ):
                return True
            if self.can_skip_dependent() and self.factor.spans(j, self.interrupts):
                return False
            self.leave_gram_form()
            self.factor.stage(j, NULL)
        self.interrupts.count(4 * self.factor.size * self.factor.n_rows)
        return self.factor.orthogonalise() > 0

    cdef int update(self) except -1 nogil:
        """Step 5: bring c and d up to date with the directions added since the last ranking."""
        self.keeps_gram &= self.factor.size <= self.max_w_rows
        if not self.uses_gram() and self.gram_growth > MILD_GROWTH:
            self.start_again()
        while self.n_absorbed < self.factor.size:
            if self.uses_gram():
                self.absorb_gram()
            else:
                self.absorb_products()
        return 0

    cdef inline Py_ssize_t n_products(self) noexcept nogil:
        """With A, that the new directions need. Under OMP's rule only their sum matters."""
        cdef Py_ssize_t count = self.factor.size - self.n_absorbed
        return count if self.ranking.shrinks else min(count, 1)

    cdef inline bint merges(self) noexcept nogil:
        return self.n_products() < self.factor.size - self.n_absorbed

    cdef scalar* directions(self) noexcept nogil:
        """The vectors of those products, at the stride of the basis."""
        cdef Py_ssize_t i = self.n_absorbed, n = self.factor.n_rows
        cdef scalar* change = &self.factor.spare[0]
        if not self.merges():
            return &self.factor.basis[i, 0]
        memset(change, 0, n * sizeof(scalar))
        subtract(
            n, self.factor.size - i, &self.factor.basis[i, 0], self.factor.basis.shape[1],
            &self.factor.z[i], change, change,
        )
        return change  # in r

    cdef inline int absorb(self, scalar* w) except -1 nogil:
        """Account for the next of those products."""
        if self.merges():
            self.ranking.absorb(w, from_real(-1))
            self.n_absorbed = self.factor.size
        else:
            self.ranking.absorb(w, self.factor.z[self.n_absorbed])
            self.n_absorbed += 1
        return self.interrupts.count(self.ranking.n_columns * (8 + self.factor.n_rows // 16))

    cdef int absorb_products(self) except -1 nogil:
        """A few directions share one pass over A."""
        cdef Py_ssize_t i, count = min(self.n_products(), self.ranking.work.shape[0])
        self.dictionary.correlate(
            self.ranking.n_columns, count, self.directions(), self.factor.basis.shape[1],
            &self.ranking.work[0, 0], self.ranking.work.shape[1],
        )
        for i in range(count):
            self.absorb(&self.ranking.work[i, 0])
        return self.interrupts.count(<double> count * self.factor.n_rows * self.ranking.n_columns)

    cdef int absorb_gram(self) except -1 nogil:
        """A few new rows of W share one pass over the earlier ones: see dictionary/gram.pxi."""
        cdef Py_ssize_t i, p, old = self.n_absorbed, first = old, stride = self.w.shape[1]
        cdef Py_ssize_t count = min(self.factor.size - old, self.gram.max_count)
        cdef GramColumn columns[MAX_NEW_ROWS]
        cdef void* bases[MAX_NEW_ROWS]
        cdef real[MAX_NEW_ROWS] shrinks, factors
        cdef scalar* weights
        cdef scalar* above
        cdef History history = History(
            &self.factor.support[0], self.factor.size, &self.w[0, 0], stride, old, NULL,
            &self.ranking.scores[0],
        )
        cdef Py_ssize_t n_fetched = self.gram.find(&history, count, columns)
        for i in range(count):
            first, bases[i] = min(first, columns[i].n_removed), columns[i].entries
            shrinks[i], factors[i] = self.ranking.shrinks, <real> (1 / self.factor.pivot(old + i))
            weights, above = &self.weights[i, 0], &self.factor.triangle[old + i, 0]
            for p in range(old + i):
                weights[p] = above[p] * from_real(-factors[i])
            for p in range(columns[i].n_removed if count > 1 else 0):
                weights[p] = 0
        cdef NewRows rows = NewRows(
            &self.factor.z[old], &shrinks[0], &self.weights[0, first], &factors[0], &bases[0],
            &self.w[old, 0], &self.ranking.c[0], &self.ranking.d[0], count, old - first, stride,
            self.weights.shape[1],
        )
        self.ranking.absorb_rows(rows)
        self.n_absorbed = old + count
        if not self.factor.explicit:
            self.gram_growth = self.factor.growth
        for i in range(old, old + count if self.factor.explicit else 0):
            self.gram_growth = max(self.gram_growth, sqrt(self.factor.extend_probe(i)))
        return self.interrupts.count(
            self.ranking.n_columns * (count * (old + 8) + n_fetched * self.factor.n_rows / 8.0)
        )

    cdef scalar* correlate(self, scalar* x) except NULL nogil:
        """Aᴴ x, valid until the next call."""
        cdef Py_ssize_t n = self.dictionary.n_rows, m = self.dictionary.n_columns
        self.dictionary.correlate(m, 1, x, n, &self.ranking.work[0, 0], m)
        self.interrupts.count(<double> n * m)
        return &self.ranking.work[0, 0]

    cdef int recompute(self) except -1 nogil:
        """Recompute exactly: go on with an explicit Q, a fresh c and every suspect d measured."""
        cdef Py_ssize_t j
        if self.uses_gram():
            if not self.factor.explicit:
                self.factor.make_explicit(self.interrupts)
            self.n_absorbed, self.keeps_gram = self.factor.size, False
            self.update()
        self.factor.clean_residual()
        for j in range(self.ranking.n_columns):
            if self.ranking.is_suspect(j):
                if self.try_column(j):
                    self.ranking.set_distance(j, self.factor.pivot(self.factor.size))
                else:
                    self.ranking.bar(j)
        self.ranking.restart(self.correlate(&self.factor.residual[0]), sqrt(self.factor.rss))
        self.is_fresh = True
        return 0

    cdef int finish(self) except -1 nogil:
        """x = A_S⁺ y, after dropping the columns over the bound and those not needed."""
        cdef double drop_tolerance = self.drop_tolerance()
        cdef bint is_over = self.factor.size > self.bound
        # Pruning to the bound has the factor fitted if a choice is close, and seldom needs that.
        if SINGLE or self.by_magnitude or not is_over or self.meets_tolerance():
            self.factor.fit(self.interrupts)
        if self.factor.size > self.n_fixed and (
            is_over or self.factor.misfit() < drop_tolerance * drop_tolerance
        ):
            self.make_pruner()
            self.pruner.prune(self.n_fixed, self.bound, self.by_magnitude, drop_tolerance)
        self.factor.fit(self.interrupts)
        return stop_at_the_noise(self) if may_fit_noise(self) else 0

    cdef inline int make_pruner(self) except -1 nogil:
        if self.pruner is None:
            with gil:
                self.pruner = Pruner(self.factor, self.interrupts)
        return 0

    cdef inline double drop_tolerance(self) noexcept nogil:
        return drop_tolerance_of(self.tolerances, self.unit, self.factor.target_norm)

    cdef inline int status(self) noexcept nogil:
        if self.is_cut and not self.is_close():
            return NOISE
        if self.is_close():
            return TOLERANCE
        return N_NONZERO_COEFS if self.factor.size == self.bound else EXHAUSTED

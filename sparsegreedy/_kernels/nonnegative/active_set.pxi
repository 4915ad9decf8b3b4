# Least squares with no negative coefficient: Lawson and Hanson's active-set method, on a
# pursuit's factor and ranking. Only columns with c > 0 are ranked. If the new fit has a
# negative coefficient, x moves toward it until one reaches zero, and that column leaves.
#
# Leaving is the c/d recursion run backward. Givens rotations turn the last direction q
# into the one that only the leaver spans; then  c += (qᵀ r) w  and  d += w².
#
# The OLS rule ranks a column by its step without signs. Among overlapping columns that step is
# stopped almost at once by a coefficient that reaches zero, and the search wanders for thousands of
# steps. So after a few such steps it goes on by OMP's rule, which is Lawson and Hanson's own. On
# the way to a small bound it allows more of them, since each puts a better column in the answer.

cdef enum:
    # Steps in a row that drop a column and gain nothing: only rounding can cause one.
    MAX_STALLS = 16
    MAX_BLOCKED = 3  # steps that bring less than BLOCKED of the gain that they promised
    PATIENCE = 2000  # on the way to the bound, this many over the size of the support

cdef double BLOCKED = 0.25
# Without a bound, a step along a column this near the span of the others counts as one of them.
cdef double NEAR_SPAN = 0.03


cdef object marks_of(Py_ssize_t n_columns, columns):
    """A byte for each column, which is 1 for these."""
    marks = np.zeros(n_columns, np.uint8)
    for j in columns:
        marks[j] = 1
    return marks


cdef inline void remove_entry(Py_ssize_t n, Py_ssize_t position, scalar* x) noexcept nogil:
    memmove(x + position, x + position + 1, (n - position - 1) * sizeof(scalar))
    x[n - 1] = 0


@cython.final
cdef class ActiveSet:
    """A non-negative fit that columns can join and leave."""

    cdef Pursuit pursuit
    cdef Ranking ranking
    cdef Py_ssize_t[::1] included  # these go first, and each has a place kept for it
    cdef unsigned char[::1] is_included
    cdef double[::1] x  # the last feasible coefficients, by column
    cdef bint is_pruning
    cdef bint gave_up, has_wandered
    cdef bint is_stale  # c has not followed the columns that have left

    def __init__(self, Dictionary dictionary, plan, GramSource gram, InterruptCheck interrupts):
        unforced, self.included = plan._replace(forced=()), np.array(plan.forced, np.intp)
        self.pursuit = Pursuit(dictionary, unforced, gram, interrupts)
        self.ranking = self.pursuit.ranking
        self.is_included = marks_of(dictionary.n_columns, plan.forced)
        self.x, self.ranking.only_positive = np.zeros(dictionary.n_columns), True

    cdef int start(self, Target target, double tolerance) except -1 nogil:
        self.ranking.min_d, self.is_stale = DEPENDENT * DEPENDENT, False
        self.pursuit.start(target)
        self.pursuit.tolerance, self.is_pruning, self.gave_up = tolerance, False, False
        self.ranking.shunned, self.has_wandered = -1, False
        return 0

    cdef inline double zero(self) noexcept nogil:
        """A coefficient up to this is zero but for rounding, and must not hold a place."""
        return SLACK * self.pursuit.factor.target_norm

    cdef inline Py_ssize_t n_places(self) noexcept nogil:
        """The columns in use, and the included ones that may yet join them."""
        cdef Py_ssize_t i, count = self.pursuit.factor.size
        for i in range(self.included.shape[0]):
            count += self.pursuit.dictionary.initial_d[self.included[i]] < INFINITY
        for i in range(self.pursuit.factor.size if self.included.shape[0] else 0):
            count -= self.is_included[self.pursuit.factor.support[i]]
        return count

    cdef int grow(self, Py_ssize_t max_size) except -1 nogil:
        """Add columns until `max_size` places are taken, or the tolerance or optimum is met."""
        cdef Py_ssize_t j, size, n_steps = 0, n_stalls = 0, n_blocked = 0
        cdef Py_ssize_t n_rows = n_stacked_rows(self.pursuit.dictionary)
        cdef bint is_bounded = self.pursuit.bound < min(n_rows, self.x.shape[0])
        cdef Py_ssize_t patience = PATIENCE if is_bounded and max_size == self.pursuit.bound else 0
        cdef Py_ssize_t max_steps = 100 + 10 * (n_rows + self.x.shape[0])
        cdef double lowest = INFINITY, promise, rss
        # The Gram form finds ‖r‖² by subtraction, so it may hide gains, or set `lowest` too low.
        cdef bint may_be_gram_error = not self.pursuit.factor.explicit
        while self.pursuit.factor.size < n_rows and n_stalls < MAX_STALLS:
            j, size = self.choose_included(), self.pursuit.factor.size
            if j < 0 and self.n_places() < max_size and not self.pursuit.meets_tolerance():
                self.catch_up()
                j = self.ranking.picks[0] if self.pursuit.rank(1) else -1
            if j < 0:
                break
            if not self.add(j):
                continue
            promise, rss = abs2(self.pursuit.factor.z[size]), self.pursuit.factor.rss
            n_blocked += not is_bounded and self.pursuit.factor.pivot(size) < NEAR_SPAN
            self.restore()
            n_blocked += self.pursuit.factor.rss - rss > (1 - BLOCKED) * promise
            if n_blocked >= MAX_BLOCKED and n_blocked * size >= patience and self.ranking.uses_d():
                self.ranking.use_d(False)
                self.has_wandered = True
            self.pursuit.n_rounds += 1
            n_steps += 1
            if self.pursuit.factor.rss < lowest:
                lowest, n_stalls = self.pursuit.factor.rss, 0
            else:
                n_stalls += self.pursuit.factor.size <= size
            if n_stalls == MAX_STALLS and may_be_gram_error:
                self.catch_up()
                self.pursuit.update()
                self.pursuit.recompute()
                lowest, n_stalls, may_be_gram_error = INFINITY, 0, False
            if n_steps == max_steps:
                self.gave_up = True
                break
        return self.resume_ols_rule() if is_bounded else 0

    cdef int resume_ols_rule(self) except -1 nogil:
        if self.ranking.shrinks and not self.ranking.uses_d():
            self.ranking.use_d(True)
            if self.pursuit.factor.explicit:  # so d has not been kept up
                self.is_stale = False
                self.pursuit.start_again()
        return 0

    cdef int catch_up(self) except -1 nogil:
        """One product with the residual stands for those of all the columns that have left."""
        if self.is_stale:
            self.ranking.set_c(self.pursuit.correlate(&self.pursuit.factor.residual[0]))
            self.pursuit.n_absorbed, self.is_stale = self.pursuit.factor.size, False
        return 0

    cdef Py_ssize_t choose_included(self) except -2 nogil:
        cdef Py_ssize_t i, j
        for i in range(self.included.shape[0]):
            j = self.included[i]
            if not self.ranking.is_barred(j):
                self.catch_up()
                self.pursuit.update()
                if real_part(&self.ranking.c[j]) > SLACK * self.ranking.c_scale:
                    return j
        return -1

    cdef int add(self, Py_ssize_t j) except -1 nogil:
        """Append column j at x = 0, unless measuring shows that it cannot help."""
        if not self.pursuit.try_column(j):
            self.ranking.bar(j)
            return False
        cdef double step = real_part(&self.pursuit.factor.z[self.pursuit.factor.size])
        if not step > self.zero():
            self.ranking.c[j] = 0
            return False
        self.pursuit.accept(j)
        self.x[j] = 0
        return True

    cdef int restore(self) except -1 nogil:
        """Move x to the least-squares fit, dropping each column that reaches zero on the way."""
        cdef Py_ssize_t i, first
        cdef Py_ssize_t* support = &self.pursuit.factor.support[0]
        cdef real* fit = &self.pursuit.factor.coef[0]
        cdef double share, x
        while True:
            self.pursuit.factor.solve()
            self.pursuit.factor.fitted = False
            first, share = -1, 1
            for i in range(self.pursuit.factor.size):
                x = self.x[support[i]]
                if 0 < fit[i] <= self.zero():
                    fit[i] = 0
                if fit[i] <= 0 and (first < 0 or x < share * (x - fit[i])):
                    first, share = i, x / (x - fit[i]) if x > 0 else 0
            for i in range(self.pursuit.factor.size):
                self.x[support[i]] += share * (fit[i] - self.x[support[i]])
            if first < 0:
                return 0
            self.remove(first)

    cdef int remove(self, Py_ssize_t position) except -1 nogil:
        self.is_stale = self.pursuit.factor.explicit and not self.ranking.uses_d()
        if not self.is_stale:
            self.pursuit.update()
        cdef Py_ssize_t j = self.pursuit.factor.support[position]
        cdef double own_entry = self.rotate_out(self.pursuit.factor, position)
        cdef Py_ssize_t last = self.pursuit.factor.size
        cdef scalar step = -self.pursuit.factor.z[last]
        cdef scalar* w
        self.ranking.c_scale = max(self.ranking.c_scale, sqrt(abs2(step)))
        self.pursuit.n_absorbed, self.pursuit.is_fresh = last, False
        self.pursuit.interrupts.count(4 * last * (self.ranking.n_columns + last))
        if self.pursuit.factor.explicit:
            self.reopen_dependent()
            if self.is_stale:
                return 0
            w = self.pursuit.correlate(&self.pursuit.factor.basis[last, 0])
            w[j] += own_entry
        else:
            w = &self.pursuit.w[last, 0]
            self.rotate(
                self.ranking.n_padded, &self.pursuit.w[0, 0], self.pursuit.w.shape[1],
                position, last,
            )
        self.reopen(j)
        if self.ranking.shrinks:
            simd_add_squares(self.ranking.n_padded, 1, w, 0, &self.ranking.d[0])
            if self.ranking.has_floors:
                self.raise_floors(w)
        self.ranking.update(w, step, False, &self.ranking.c[0], &self.ranking.d[0])
        return 0

    cdef double rotate_out(self, Factor factor, Py_ssize_t position) except? -1 nogil:
        """Take a column out of the factor. Its direction is left in the spare row.

        With a ridge, the column's own entries of W lack its row below A. They are mended or, for
        an explicit factor, what is lacking in that of its direction is returned.
        """
        cdef Py_ssize_t i, j = factor.support[position], n = factor.n_rows, last = factor.size - 1
        cdef scalar* r = &factor.residual[0]
        if self.is_pruning:
            self.pursuit.pruner.forget(position)
        for i in range(factor.size if factor.has_ridge and not factor.explicit else 0):
            self.pursuit.w[i, j] = factor.triangle[position, i] if i <= position else 0
        factor.drop(position)
        for i in range(position, last):
            factor.move_column(i + 1, i)
        cdef scalar step = -factor.z[last]
        cdef double loss = abs2(step)
        if factor.explicit:
            self.rotate(n, &factor.basis[0, 0], factor.basis.shape[1], position, last)
            subtract(n, 1, &factor.basis[last, 0], n, &step, r, r)
            factor.rss = norm2(n, r)
            factor.rss_error = SLACK * factor.rss
        else:
            self.rotate(1, &factor.probe[0], 1, position, last)
            factor.rss_error += SLACK * factor.growth * (
                factor.growth * loss + sqrt(loss) * factor.target_norm
            )
        if not (factor.has_ridge and factor.explicit):
            return 0
        cdef Py_ssize_t row = factor.dictionary.n_rows + position
        cdef double own_entry = factor.dictionary.ridge_entry(j) * factor.basis[last, row]
        remove_entry(n, row, r)
        for i in range(last):
            remove_entry(n, row, &factor.basis[i, 0])
        return own_entry

    cdef inline void rotate(
        self, Py_ssize_t n, scalar* rows, Py_ssize_t stride, Py_ssize_t first, Py_ssize_t last
    ) noexcept nogil:
        simd_rotate(
            n, last - first, rows + first * stride, stride,
            &self.pursuit.factor.cosine[first], &self.pursuit.factor.sine[first],
        )

    cdef inline void reopen(self, Py_ssize_t j) noexcept nogil:
        """Rank a column that lay in the span of the support until now."""
        self.ranking.c[j] = 0
        self.ranking.d[j] = 0 if self.ranking.shrinks else self.pursuit.dictionary.initial_d[j]

    cdef void reopen_dependent(self) noexcept nogil:
        cdef Py_ssize_t i, j
        for j in range(self.ranking.n_columns):
            if self.ranking.is_barred(j) and self.pursuit.dictionary.initial_d[j] < INFINITY:
                self.reopen(j)
        for i in range(self.pursuit.factor.size):
            self.ranking.bar(self.pursuit.factor.support[i])

    cdef void raise_floors(self, real* w) noexcept nogil:
        """Adding w² to d adds errors in proportion to |w|; see `Ranking.set_distance`."""
        cdef Py_ssize_t j
        for j in range(self.ranking.n_columns):
            self.ranking.floors[j] = <real> max(
                self.ranking.floors[j], fabs(w[j]) * min(EPS / TRUST, fabs(w[j]) / 2)
            )

    cdef int shrink(self, Py_ssize_t bound, double tolerance, bint by_magnitude) except -1 nogil:
        """Drop the least useful columns down to `bound`, and on while ‖r‖ ≤ tolerance."""
        cdef Py_ssize_t worst
        cdef bint is_over
        # Finding d again for the columns that stay then takes fewer products than keeping it up.
        cdef bint skips_d = self.ranking.uses_d() and self.pursuit.factor.size // 2 > bound
        if skips_d:
            self.ranking.use_d(False)
        self.pursuit.make_pruner()
        self.pursuit.factor.solve()
        self.pursuit.pruner.start(0, True)
        self.pursuit.factor.fitted, self.is_pruning = False, True
        while self.pursuit.factor.size > 1 or self.n_places() > bound:
            is_over = self.n_places() > bound
            worst = self.pursuit.pruner.weakest(
                by_magnitude and is_over, INFINITY if is_over else tolerance * tolerance,
                &self.is_included[0],
            )
            if worst == NO_COLUMN:
                break
            if worst == IN_DOUBT:
                self.pursuit.pruner.refresh()
            else:
                self.remove(worst)
                self.restore()
                self.pursuit.pruner.take_fit()
        self.is_pruning = False
        return self.resume_ols_rule() if skips_d else 0

    cdef int trim(self, Py_ssize_t bound, double drop_tolerance) except -1 nogil:
        """Drop the columns that the tolerance does not need."""
        if self.pursuit.meets_tolerance() and self.pursuit.factor.misfit() < drop_tolerance ** 2:
            self.shrink(bound, drop_tolerance, False)
            self.grow(bound)  # if keeping the signs has cost too much
        return 0

    cdef int fit(self) except -1 nogil:
        """The accurate coefficients, without any that the last digits have made negative."""
        cdef Py_ssize_t i = 0
        self.pursuit.factor.fit(self.pursuit.interrupts)
        while i < self.pursuit.factor.size:
            if real_part(&self.pursuit.factor.coef[i]) > 0:
                i += 1
            else:
                self.remove(i)
                self.pursuit.factor.fit(self.pursuit.interrupts)
                i = 0
        return 0

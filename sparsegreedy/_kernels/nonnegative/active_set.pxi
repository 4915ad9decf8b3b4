# Least squares with no negative coefficient: Lawson and Hanson's active-set method, on a
# pursuit's factor and ranking. Only columns with c > 0 are ranked. If the new fit has a
# negative coefficient, x moves toward it until one reaches zero, and that column leaves.
#
# Leaving is the c/d recursion run backward. Givens rotations turn the last direction q
# into the one that only the leaver spans; then  c += (qᵀ r) w  and  d += w².

cdef enum:
    # Steps in a row that drop a column and gain nothing: only rounding can cause one.
    MAX_STALLS = 16


@cython.final
cdef class ActiveSet:
    """A non-negative fit that columns can join and leave."""

    cdef Pursuit pursuit
    cdef Ranking ranking
    cdef Py_ssize_t[::1] included  # these go first, and each has a place kept for it
    cdef unsigned char[::1] is_included
    cdef double[::1] x  # the last feasible coefficients, by column
    cdef bint is_pruning
    cdef bint gave_up

    def __init__(self, Dictionary dictionary, plan, GramSource gram, InterruptCheck interrupts):
        unforced, self.included = plan._replace(forced=()), np.array(plan.forced, np.intp)
        self.pursuit = Pursuit(dictionary, unforced, gram, interrupts)
        self.ranking = self.pursuit.ranking
        self.is_included = np.isin(np.arange(dictionary.n_columns), plan.forced).view(np.uint8)
        self.x, self.ranking.only_positive = np.zeros(dictionary.n_columns), True

    cdef int start(self, Target target, double tolerance) except -1 nogil:
        self.pursuit.start(target)
        self.pursuit.tolerance, self.is_pruning, self.gave_up = tolerance, False, False
        self.ranking.shunned = -1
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
        cdef Py_ssize_t j, size, n_steps = 0, n_stalls = 0
        cdef Py_ssize_t max_steps = 100 + 10 * (self.pursuit.factor.n_rows + self.x.shape[0])
        cdef double lowest = INFINITY
        while self.pursuit.factor.size < self.pursuit.factor.n_rows and n_stalls < MAX_STALLS:
            j, size = self.choose_included(), self.pursuit.factor.size
            if j < 0 and self.n_places() < max_size and not self.pursuit.meets_tolerance():
                j = self.ranking.picks[0] if self.pursuit.rank(1) else -1
            if j < 0:
                break
            if not self.add(j):
                continue
            self.restore()
            self.pursuit.n_rounds += 1
            n_steps += 1
            if self.pursuit.factor.rss < lowest:
                lowest, n_stalls = self.pursuit.factor.rss, 0
            else:
                n_stalls += self.pursuit.factor.size <= size
            if n_steps == max_steps:
                self.gave_up = True
                break
        return 0

    cdef Py_ssize_t choose_included(self) except -2 nogil:
        cdef Py_ssize_t i, j
        for i in range(self.included.shape[0]):
            j = self.included[i]
            if not self.ranking.is_barred(j):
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
        self.ranking.bar(j)
        self.pursuit.factor.append()
        self.x[j], self.pursuit.is_fresh = 0, False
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
        self.pursuit.update()
        cdef Py_ssize_t j = self.pursuit.factor.support[position]
        self.rotate_out(self.pursuit.factor, position)
        cdef Py_ssize_t last = self.pursuit.factor.size
        cdef scalar step = -self.pursuit.factor.z[last]
        cdef scalar* w
        if self.pursuit.factor.explicit:
            w = self.pursuit.correlate(&self.pursuit.factor.basis[last, 0])
            self.reopen_dependent()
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
        self.ranking.c_scale = max(self.ranking.c_scale, sqrt(abs2(step)))
        self.pursuit.n_absorbed, self.pursuit.is_fresh = last, False
        return self.pursuit.interrupts.count(4 * last * (self.ranking.n_columns + last))

    cdef int rotate_out(self, Factor factor, Py_ssize_t position) except -1 nogil:
        """Take a column out of the factor. Its direction is left in the spare row."""
        cdef Py_ssize_t i, n = factor.n_rows, last = factor.size - 1
        cdef scalar* r = &factor.residual[0]
        if self.is_pruning:
            self.pursuit.pruner.forget(position)
        factor.drop(position)
        for i in range(position, last):
            copy(n, &factor.columns[i + 1, 0], &factor.columns[i, 0])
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
        return 0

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
        return 0

    cdef int trim(self, Py_ssize_t bound, double drop_tolerance) except -1 nogil:
        """Drop the columns that the tolerance does not need."""
        if self.pursuit.meets_tolerance() and self.pursuit.factor.rss < drop_tolerance ** 2:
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

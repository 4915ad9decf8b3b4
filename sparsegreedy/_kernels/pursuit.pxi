# Algorithm 2 for one target: rank the columns, take the best few, update, repeat; then
# prune. `run` is the algorithm, and the methods below it follow its steps.

# The order of `Status` in _core/solution.py.
cdef enum:
    TOLERANCE, N_NONZERO_COEFS, EXHAUSTED


@cython.final
cdef class Pursuit:
    """The workspace and the state of one solve. `plan` is a `_kernels.Plan`."""

    cdef Dictionary dictionary
    cdef GramSource gram  # None on the explicit route
    cdef Factor factor
    cdef Ranking ranking
    cdef Pruner pruner  # made on first use
    cdef Pulse pulse

    cdef Py_ssize_t n_select, max_rounds, max_size, bound
    cdef bint by_magnitude
    cdef double rtol, atol, max_drop_rtol
    cdef Py_ssize_t[::1] forced
    cdef Py_ssize_t n_forced, n_protected

    cdef scalar[:, ::1] swept  # the rows of W; Gram route only
    cdef scalar[::1] weights
    cdef Py_ssize_t n_swept  # directions that c and d account for
    cdef double swept_growth  # the factor's, when they last took a row from the Gram matrix
    cdef Py_ssize_t n_fixed, n_rounds
    cdef double unit, tolerance  # the target is y / unit, and the tolerance is in its terms
    cdef bint sharp  # nothing was taken since c and d were measured
    cdef bint exhausted

    def __init__(self, Dictionary dictionary, plan, GramSource gram=None, cancelled=None):
        self.dictionary, self.gram, self.pulse = dictionary, gram, Pulse(cancelled)
        self.n_select, self.max_rounds = plan.n_select, plan.max_rounds
        self.max_size, self.bound, self.by_magnitude = plan.max_size, plan.bound, plan.by_magnitude
        self.rtol, self.atol, self.max_drop_rtol = plan.rtol, plan.atol, plan.max_drop_rtol
        self.n_forced, self.n_protected = len(plan.forced), plan.n_protected
        if self.n_forced:
            self.forced = np.array(plan.forced, np.intp)
        self.ranking = Ranking(dictionary, plan.ols_rule)
        self.reserve(plan.capacity)

    cdef int reserve(self, Py_ssize_t capacity) except -1:
        """Make room for `capacity` columns, keeping those that are chosen."""
        cdef Factor factor = Factor(self.dictionary, capacity)
        if self.gram is not None:
            self.weights = np.empty(capacity, SCALAR)
            self.swept = (
                new_rows(capacity, self.ranking.n_padded) if self.factor is None
                else more_rows(self.swept, capacity, self.ranking.n_padded)
            )
        if self.factor is not None:
            factor.copy_from(self.factor, 0)
        self.factor, self.pruner = factor, None
        return 0

    cdef int run(self) except -1 nogil:
        while self.wants_round():
            self.take_round()
        return self.finish()

    cdef inline void aim(self, scalar* target, double unit) noexcept nogil:
        copy(self.factor.n_rows, target, &self.factor.target[0])
        self.factor.clear(self.gram is None)
        self.unit, self.n_swept, self.n_fixed, self.n_rounds = unit, 0, 0, 0
        self.tolerance = max(self.atol / unit, self.rtol * self.factor.target_norm)
        self.sharp, self.exhausted, self.swept_growth = False, False, 0

    cdef int start(
        self, scalar* target, double unit, scalar* correlations, Py_ssize_t barred
    ) except -1 nogil:
        """S = ∅ and r = y. `correlations` is Aᴴ y, or NULL; `barred` is a column, or -1."""
        cdef Py_ssize_t i
        self.aim(target, unit)
        if self.dictionary.has_rows:
            self.ranking.start_from_rows(&self.factor.target[0], self.factor.target_norm)
        else:
            if correlations == NULL:
                correlations = self.correlate(&self.factor.target[0])
            self.ranking.start(correlations, self.factor.target_norm)
        if barred >= 0:
            self.ranking.bar(barred)
        for i in range(self.n_forced):
            if not self.ranking.is_barred(self.forced[i]):
                self.take(self.forced[i])
            if i < self.n_protected:
                self.n_fixed = self.factor.size
        return 0

    cdef inline int wants_round(self) except -1 nogil:
        return not (
            self.exhausted
            or self.factor.size >= self.max_size
            or self.n_rounds >= self.max_rounds
            or self.meets_tolerance()
        )

    cdef inline int meets_tolerance(self) except -1 nogil:
        cdef double max_rss = self.tolerance * self.tolerance
        if not self.factor.explicit and self.factor.rss - self.factor.rss_error <= max_rss:
            self.factor.fit(self.pulse)  # too close to call by subtraction
        return self.is_close()

    cdef inline bint is_close(self) noexcept nogil:
        """Norms are compared, not squares, so that ‖y‖ is always within a tolerance of ‖y‖."""
        return sqrt(max(self.factor.rss, 0)) <= self.tolerance

    cdef int take_round(self) except -1 nogil:
        """Steps 1 to 4: rank once, then orthogonalise the best one after another."""
        cdef Py_ssize_t i, size = self.factor.size
        cdef Py_ssize_t n_picked = self.rank(min(self.n_select, self.max_size - size))
        for i in range(n_picked):
            if i > 0 and self.meets_tolerance():
                break
            self.take(self.ranking.picks[i])
        self.n_rounds += self.factor.size > size
        self.exhausted = n_picked == 0
        return 0

    cdef Py_ssize_t rank(self, Py_ssize_t n_wanted) except -1 nogil:
        cdef Py_ssize_t n_picked
        self.update()
        while True:
            n_picked = self.ranking.pick(n_wanted, self.factor.rss - self.factor.rss_error)
            if self.dictionary.has_estimates and self.settle_picks(n_picked):
                continue
            if self.sharp or self.ranking.can_trust(n_picked):
                return n_picked
            self.sharpen()

    cdef int settle_picks(self, Py_ssize_t n_picked) except -1 nogil:
        """Replace estimated norms by exact ones. Returns whether any score has changed."""
        cdef Py_ssize_t i, n_changed = 0
        for i in range(n_picked):
            n_changed += self.settle(self.ranking.picks[i]) != 1
        self.pulse.beat(20.0 * self.ranking.n_columns * n_changed)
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
        cdef bint independent = self.try_column(j)
        self.ranking.bar(j)
        if independent:
            self.factor.append()
            self.sharp = False
        return independent

    cdef inline int try_column(self, Py_ssize_t j) except -1 nogil:
        """Work out, in the factor's spare row, what column j would add."""
        if self.factor.size == self.dictionary.n_rows:
            return False
        if self.dictionary.has_estimates and self.settle(j) == 0:
            return False
        if self.factor.size == self.factor.capacity:
            with gil:
                self.reserve(max(self.factor.size + 1, min(2 * self.factor.size, self.max_size)))
        self.factor.stage(j, NULL if self.gram is None else self.gram.copy_of(j))
        if not self.factor.explicit:
            if self.factor.project(
                &self.swept[0, j], self.swept.shape[1], self.n_swept, self.ranking.c[j]
            ):
                return True
            self.factor.make_explicit(self.pulse)
            self.factor.stage(j, NULL)
        self.pulse.beat(4 * self.factor.size * self.factor.n_rows)
        return self.factor.orthogonalise() > 0

    cdef int update(self) except -1 nogil:
        """Step 5: bring c and d up to date with the directions added since the last ranking."""
        if self.factor.explicit and self.swept_growth > 30:
            # The errors of Gram rows, which grow with the square of that, cancel against later Gram
            # rows but not against explicit ones. So c and d start again.
            self.ranking.start_again(
                self.correlate(&self.factor.target[0]), self.factor.target_norm
            )
            self.n_swept, self.swept_growth = 0, 0
        while self.n_swept < self.factor.size:
            if not self.factor.explicit:
                self.absorb_gram()
            elif self.dictionary.has_rows:
                self.absorb(self.dictionary.combine_rows(&self.factor.basis[self.n_swept, 0]), NULL)
            else:
                self.absorb(just(self.correlate(&self.factor.basis[self.n_swept, 0])), NULL)
        return 0

    cdef inline int absorb(self, Combination w, scalar* out) except -1 nogil:
        self.ranking.absorb(w, out, self.factor.z[self.n_swept])
        self.n_swept += 1
        return self.pulse.beat(self.ranking.n_columns * (w.n_rows + 8 + self.factor.n_rows // 16))

    cdef inline int absorb_gram(self) except -1 nogil:
        cdef GramColumn column
        cdef Py_ssize_t p, i = self.n_swept, stride = self.swept.shape[1]
        cdef double inverse = 1 / self.factor.pivot(i)
        self.gram.column(self.factor, self.ranking, &self.swept[0, 0], stride, i, &column)
        for p in range(column.n_removed, i):
            self.weights[p] = self.factor.triangle[i, p] * from_real(-inverse)
        p, self.swept_growth = column.n_removed, self.factor.growth
        cdef Combination w = Combination(
            column.entries, inverse, &self.swept[p, 0], &self.weights[p], i - p, stride
        )
        return self.absorb(w, &self.swept[i, 0])

    cdef scalar* correlate(self, scalar* x) except NULL nogil:
        """Aᴴ x, valid until the next call."""
        cdef Py_ssize_t n = self.dictionary.n_rows, m = self.dictionary.n_columns
        self.dictionary.correlate(m, 1, x, n, &self.ranking.work[0], m)
        self.pulse.beat(<double> n * m)
        return &self.ranking.work[0]

    cdef int sharpen(self) except -1 nogil:
        """The accurate route: go on with an explicit Q, a fresh c and every suspect d measured."""
        cdef Py_ssize_t j
        if not self.factor.explicit:
            self.factor.make_explicit(self.pulse)
            self.n_swept = self.factor.size
            self.update()
        self.factor.clean_residual()
        for j in range(self.ranking.n_columns):
            if self.ranking.is_suspect(j):
                if self.try_column(j):
                    self.ranking.set_distance(j, self.factor.pivot(self.factor.size))
                else:
                    self.ranking.bar(j)
        self.ranking.restart(self.correlate(&self.factor.residual[0]), sqrt(self.factor.rss))
        self.sharp = True
        return 0

    cdef int finish(self) except -1 nogil:
        """x = A_S⁺ y, after dropping the columns over the bound and those not needed."""
        cdef double drop_tolerance = self.drop_tolerance()
        self.factor.fit(self.pulse)
        if self.factor.size > self.n_fixed and (
            self.factor.size > self.bound or self.factor.rss < drop_tolerance * drop_tolerance
        ):
            if self.pruner is None:
                with gil:
                    self.pruner = Pruner(self.factor, self.pulse)
            self.pruner.prune(self.n_fixed, self.bound, self.by_magnitude, drop_tolerance)
            self.factor.fit(self.pulse)
        return 0

    cdef inline double drop_tolerance(self) noexcept nogil:
        if self.max_drop_rtol == INFINITY:
            return self.tolerance
        return min(self.tolerance, self.max_drop_rtol * self.factor.target_norm)

    cdef inline int status(self) noexcept nogil:
        if self.is_close():
            return TOLERANCE
        return N_NONZERO_COEFS if self.factor.size == self.bound else EXHAUSTED

    cdef inline scalar coefficient(self, Py_ssize_t i) noexcept nogil:
        """Of column support[i], in the caller's units."""
        cdef double norm = self.dictionary.norms[self.factor.support[i]]
        return untame(self.factor.coef[i], self.unit, norm, self.factor.target_norm)

    # From Python: `begin`, then `solve`. A tree search steers in between.

    def begin(self, const scalar[:] y, const scalar[::1] products=None):
        """`products` is Aᴴ y for the caller's columns, if that is known."""
        cdef double unit = self.load(y)
        cdef scalar* correlations = NULL if products is None else self.known(products, unit)
        with nogil:
            self.start(&self.factor.residual[0], unit, correlations, -1)

    cdef double load(self, const scalar[:] y) except 0:
        """Put y / unit in the factor's residual, which is free for now, and return the unit."""
        cdef Py_ssize_t i
        if y.shape[0] != self.dictionary.n_rows:
            raise ValueError("y does not match the rows of A")
        for i in range(self.dictionary.n_rows):
            self.factor.residual[i] = y[i]
        cdef double unit = tame(self.dictionary.n_rows, &self.factor.residual[0])
        if unit == 0:
            raise ValueError("y contains NaN or infinity")
        return unit

    cdef scalar* known(self, const scalar[::1] products, double unit) noexcept:
        """The products for unit columns, or NULL if they may have left the dtype's range."""
        if unit != 1:
            return NULL
        copy(self.dictionary.n_columns, <scalar*> &products[0], &self.ranking.work[0])
        self.dictionary.normalise(self.dictionary.n_columns, &self.ranking.work[0])
        return &self.ranking.work[0]

    def solve(self):
        """Run to the end, and return the `result`."""
        with nogil:
            self.run()
        self.n_swept = 0  # pruning may have parted the factor from W, so share none of it
        return self.result()

    cdef tuple result(self):
        """coef, support, the residual norm, the rounds run and the status."""
        cdef Py_ssize_t i, size = self.factor.size
        cdef double residual_norm = sqrt(max(self.factor.rss, 0)) * self.unit
        result = np.zeros(self.dictionary.n_columns, SCALAR)
        cdef scalar* coef = <scalar*> address_of(result)
        for i in range(size):
            coef[self.factor.support[i]] = self.factor.scratch[i] = self.coefficient(i)
        check_range(size, &self.factor.scratch[0], 1, &residual_norm)
        support = np.empty(size, np.intp)
        memcpy(<void*> address_of(support), &self.factor.support[0], size * sizeof(Py_ssize_t))
        return result, support, residual_norm, self.n_rounds, self.status()

    @property
    def residual_norm(self):
        return sqrt(max(self.factor.rss, 0)) * self.unit

    @property
    def is_growing(self):
        return bool(self.wants_round())

    @property
    def is_within_tolerance(self):
        return bool(self.meets_tolerance())

    def candidates(self, Py_ssize_t n_wanted):
        """The best-ranked independent columns, each with the residual norm it would leave."""
        cdef Py_ssize_t j, n_picked = 1
        cdef double rss
        found = []
        while n_picked and not found:
            with nogil:
                n_picked = self.rank(min(n_wanted, self.ranking.n_columns))
            for j in self.ranking.picks[:n_picked]:
                if self.try_column(j):
                    rss = self.factor.rss - abs2(self.factor.z[self.factor.size])
                    found.append((j, sqrt(max(rss, 0)) * self.unit))
                else:
                    self.ranking.bar(j)
        self.exhausted = not found
        return found

    def extend(self, Py_ssize_t j):
        self.n_rounds += self.take(j)

    def copy_from(self, Pursuit other):
        """Continue from `other`, a search on the same target. Only what differs is copied."""
        cdef Py_ssize_t i, n_shared = 0
        if self.factor.capacity < other.factor.capacity:
            self.reserve(other.factor.capacity)
        if self.factor.explicit == other.factor.explicit:
            for i in range(min(self.n_swept, other.n_swept, self.factor.size)):
                if self.factor.support[i] != other.factor.support[i]:
                    break
                n_shared += 1
        with nogil:
            self.factor.copy_from(other.factor, n_shared)
            self.ranking.copy_from(other.ranking)
            for i in range(n_shared, 0 if other.factor.explicit else other.n_swept):
                copy(self.ranking.n_padded, &other.swept[i, 0], &self.swept[i, 0])
        self.n_swept, self.n_fixed, self.n_rounds = other.n_swept, other.n_fixed, other.n_rounds
        self.unit, self.tolerance = other.unit, other.tolerance
        self.sharp, self.exhausted = other.sharp, other.exhausted
        self.swept_growth = other.swept_growth

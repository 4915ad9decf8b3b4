# One target, driven from Python: `begin`, and then `solve`. A tree search steers in between.


cdef class Path:
    cdef Pursuit pursuit

    def __init__(self, plan, sources):
        interrupts = InterruptCheck(sources.cancelled)
        self.pursuit = Pursuit(sources.dictionary, plan, sources.gram, interrupts)

    def begin(self, const scalar[:] y, const scalar[::1] products=None):
        """`products` is Aᴴ y for the caller's columns, if that is known."""
        cdef Target target = self.load(y, products)
        with nogil:
            self.pursuit.start(target)

    def solve(self):
        """Run to the end, and return the `result`."""
        with nogil:
            self.pursuit.run()
        self.pursuit.n_absorbed = 0  # pruning may have parted the factor from W
        return self.result()

    cdef Target load(self, const scalar[:] y, const scalar[::1] products) except *:
        """The target borrows the factor's residual and the ranking's spare row."""
        cdef Dictionary dictionary = self.pursuit.dictionary
        cdef Target target = Target(&self.pursuit.factor.residual[0], 1, NULL, -1, NULL)
        cdef Py_ssize_t i
        if y.shape[0] != dictionary.n_rows:
            raise ValueError("y does not match the rows of A")
        for i in range(dictionary.n_rows):
            target.values[i] = y[i]
        target.unit = rescale(dictionary.n_rows, target.values)
        if target.unit == 0:
            raise ValueError("y contains NaN or infinity")
        if products is not None and target.unit == 1:  # or they may have left the dtype's range
            target.correlations = &self.pursuit.ranking.work[0, 0]
            copy(dictionary.n_columns, <scalar*> &products[0], target.correlations)
            dictionary.normalise(dictionary.n_columns, target.correlations)
        return target

    cdef tuple result(self):
        """coef, support, the residual norm, the rounds run and the status."""
        cdef Factor factor = self.pursuit.factor
        cdef scalar* values = factor.restore_units(self.pursuit.unit, factor.target_norm)
        cdef double residual_norm = self.residual_norm
        cdef Py_ssize_t i
        check_range(factor.size, values, 1, &residual_norm)
        result = np.zeros(factor.dictionary.n_columns, SCALAR)
        cdef scalar* coef = <scalar*> address_of(result)
        for i in range(factor.size):
            coef[factor.support[i]] = values[i]
        support = np.empty(factor.size, np.intp)
        memcpy(<void*> address_of(support), &factor.support[0], factor.size * sizeof(Py_ssize_t))
        return result, support, residual_norm, self.pursuit.n_rounds, self.pursuit.status()

    @property
    def residual_norm(self):
        return sqrt(max(self.pursuit.factor.misfit(), 0)) * self.pursuit.unit

    @property
    def is_growing(self):
        return bool(self.pursuit.wants_round())

    @property
    def is_within_tolerance(self):
        return bool(self.pursuit.meets_tolerance())

    def candidates(self, Py_ssize_t n_wanted):
        """The best-ranked independent columns, each with the residual norm it would leave."""
        cdef Pursuit pursuit = self.pursuit
        cdef Py_ssize_t j, n_picked = 1
        cdef double rss
        found = []
        while n_picked and not found:
            with nogil:
                n_picked = pursuit.rank(min(n_wanted, pursuit.ranking.n_columns))
            for j in pursuit.ranking.picks[:n_picked]:
                if pursuit.try_column(j):
                    rss = pursuit.factor.rss - abs2(pursuit.factor.z[pursuit.factor.size])
                    found.append((j, sqrt(max(rss, 0)) * pursuit.unit))
                else:
                    pursuit.ranking.bar(j)
        pursuit.exhausted = not found
        return found

    def extend(self, Py_ssize_t j):
        """Returns whether column j has joined, which it does unless it depends on the others."""
        cdef bint is_taken = self.pursuit.take(j)
        self.pursuit.n_rounds += is_taken
        return is_taken

    def copy_from(self, Path other):
        """Continue from `other`, a path for the same target. Only what differs is copied."""
        cdef Pursuit new = self.pursuit, old = other.pursuit
        cdef Py_ssize_t i, n_shared = 0
        if new.factor.capacity < old.factor.capacity:
            new.reserve(old.factor.capacity)
        if new.factor.explicit == old.factor.explicit:
            for i in range(min(new.n_absorbed, old.n_absorbed, new.factor.size)):
                if new.factor.support[i] != old.factor.support[i]:
                    break
                n_shared += 1
        with nogil:
            new.factor.copy_from(old.factor, n_shared)
            new.ranking.copy_from(old.ranking)
            for i in range(n_shared, 0 if old.factor.explicit else old.n_absorbed):
                copy(new.ranking.n_padded, &old.w[i, 0], &new.w[i, 0])
        new.n_absorbed, new.n_fixed, new.n_rounds = old.n_absorbed, old.n_fixed, old.n_rounds
        new.unit, new.tolerance, new.gram_growth = old.unit, old.tolerance, old.gram_growth
        new.is_fresh, new.exhausted = old.is_fresh, old.exhausted

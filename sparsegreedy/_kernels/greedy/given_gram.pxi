# OMP by the caller's lengths, when all that is known is G = AᵀA and Aᵀy. Float64 only: a G in
# float32 is read in place, and the arithmetic is in double precision all the same.
#
# The recursion of c and d, and the factor, are those of `Pursuit`. But where their digits run out
# it goes back to the columns of A, and here there are none. So this coder takes the steps itself,
# and passes over each column whose d_j or c_j is no more than the rounding of G and Aᵀy.

# An entry of G for unit columns that is this far from a possible value is not a rounding error.
cdef double MISMATCH = 1e-3
GRAM_MISMATCH = MISMATCH
# A step lowers the true residual only if c is twice its error, and the best-ranked column is apt
# to be the one whose error is largest.
cdef double C_MARGIN = 3


def find_flawed_row(const either_real[:, ::1] gram, const double[::1] norms):
    """A row in which G is not finite, not symmetric or has a cosine above 1; or -1."""
    cdef Py_ssize_t i, j, first, m = gram.shape[0]
    cdef double most, excess, total
    with nogil:
        for first in range(0, m, 8):  # a band of rows shares the cache lines of its columns
            for i in range(first, m):
                total = 0
                for j in range(first, min(first + 8, m)):
                    most = norms[i] * norms[j]
                    excess = fabs(<double> gram[i, j] - gram[j, i]) - MISMATCH * most
                    total += excess + fabs(excess)  # which keeps a NaN, as `max` may not
                    excess = fabs(gram[i, j]) - (1 + MISMATCH) * most
                    total += excess + fabs(excess)
                if total != 0:
                    with gil:
                        return i
    return -1


@cython.final
cdef class GivenGram(GramSource):
    """Forms each row of a `GramMatrix`, for unit columns, when it is asked for."""

    cdef const double[:, ::1] doubles, removed
    cdef const float[:, ::1] floats
    cdef const double[::1] shift
    cdef bint is_single, has_removed, has_shift
    cdef real[::1] inverse_norms, row

    def __init__(self, Dictionary dictionary, gram):
        self.max_count, self.is_whole, self.is_single = 1, True, gram.entries.dtype == np.float32
        if self.is_single:
            self.floats = gram.entries
        else:
            self.doubles = gram.entries
        self.removed, self.has_removed = gram.removed, gram.removed is not None
        self.shift, self.has_shift = gram.shift, gram.shift is not None
        self.inverse_norms = dictionary.inverse_norms
        self.row = zero_padded_rows(1, dictionary.n_columns)[0]

    cdef Py_ssize_t find(self, History* history, Py_ssize_t count, GramColumn* out) except -1 nogil:
        cdef Py_ssize_t j = history.support[history.n_absorbed]
        cdef Py_ssize_t m = self.floats.shape[1] if self.is_single else self.doubles.shape[1]
        cdef real* inverses = &self.inverse_norms[0]
        cdef real* row = &self.row[0]
        cdef real one = 1
        out[0] = GramColumn(row, 0)
        if self.is_single:
            scale_row(m, &self.floats[j, 0], inverses, j, row)
            return 0
        cdef real* entries = <real*> &self.doubles[j, 0]
        if self.has_removed:
            subtract(m, 1, <real*> &self.removed[j, 0], m, &one, entries, row)
            entries = row
        if self.has_shift:
            subtract(m, 1, <real*> &self.shift[0], m, <real*> &self.shift[j], entries, row)
            entries = row
        scale_row(m, entries, inverses, j, row)
        return 0


cdef inline void scale_row(
    Py_ssize_t m, const either_real* row, real* inverses, Py_ssize_t j, real* out
) noexcept nogil:
    cdef Py_ssize_t i
    cdef real factor = inverses[j]
    for i in range(m):
        out[i] = row[i] * factor * inverses[i]


@cython.final
cdef class GivenGramCoder(Coder):
    """A target is Aᵀy for unit columns, and then ‖y‖, or -1 if that is not known."""

    cdef Pursuit pursuit
    cdef double rounding, faint  # as in `GramMatrix`
    cdef double scale, rss  # of the target: at most ‖y‖, and ‖r‖² if that is known
    cdef bint has_norm

    def __init__(self, plan, sources, gram):
        Coder.__init__(self, plan, sources)
        cdef Dictionary unseen = Dictionary(0, self.dictionary.norms, ())
        self.pursuit = Pursuit(unseen, plan, GivenGram(unseen, gram), self.interrupts)
        self.pursuit.ranking.shrinks = True  # d does not rank, but shows what is wrong with G
        self.rounding, self.faint = gram.rounding, gram.faint

    cdef int correlate(self, Block block) except -1 nogil:
        cdef Py_ssize_t t
        for t in range(block.count):
            copy(self.dictionary.n_columns, block.targets[t].values, block.targets[t].correlations)
        return 0

    cdef int solve(self, Target target, Outcomes outcomes) except -1 nogil:
        cdef Py_ssize_t j
        cdef int status = N_NONZERO_COEFS
        cdef double max_rss = (self.tolerances.atol / target.unit) ** 2
        self.start(target)
        while self.pursuit.factor.size < self.limits.max_size:
            j = self.best_column()
            if j < 0:
                status = EXHAUSTED
                break
            if self.take(j) and self.has_norm and self.rss <= max_rss:
                status = TOLERANCE
                break
        self.check_rest()
        outcomes.append(
            self.pursuit.factor, self.pursuit.factor.restore_units(target.unit, self.scale),
            sqrt(max(self.rss, 0)) * target.unit, self.pursuit.factor.size, status,
        )
        return 0

    cdef int start(self, Target target) except -1 nogil:
        cdef Py_ssize_t j, m = self.dictionary.n_columns
        cdef double length = target.values[m], largest = 0
        for j in range(m):
            if fabs(target.values[j]) > largest and self.dictionary.norms[j] >= self.faint:
                largest = fabs(target.values[j])
        self.has_norm, self.scale = length >= 0, max(length, largest)
        self.rss = length * length if self.has_norm else 0
        self.pursuit.aim(target)
        self.pursuit.ranking.start(target.correlations, self.scale)
        return 0

    cdef inline double c_noise(self) noexcept nogil:
        """The error of c = Aᵀy - G x."""
        cdef Py_ssize_t size = self.pursuit.factor.size
        return self.rounding * (self.scale + sqrt(norm2(size, &self.pursuit.factor.coef[0])))

    cdef Py_ssize_t best_column(self) noexcept nogil:
        """Of columns that are tied the first, or -1 if none is left."""
        cdef Py_ssize_t i, count = self.pursuit.ranking.list_by_length(self.c_noise())
        cdef real* scores = &self.pursuit.ranking.exact_scores[0]
        cdef double top = 0
        for i in range(count):
            top = max(top, scores[i])
        for i in range(count):
            if scores[i] >= max(top - SLACK * sqrt(top) * self.scale, top * (1 - TRUST)):
                return self.pursuit.ranking.shortlist[i]
        return -1

    cdef int take(self, Py_ssize_t j) except -1 nogil:
        """Add column j, unless rounding explains its d or its c. Returns whether it was added."""
        cdef Py_ssize_t p, k = self.pursuit.factor.size
        cdef double d = self.pursuit.ranking.d[j] + SLACK, growth = self.check_column(j)
        cdef double c = fabs(self.pursuit.ranking.c[j])
        self.pursuit.ranking.bar(j)
        if not (d > self.rounding * growth and c > C_MARGIN * self.c_noise() * sqrt(growth)):
            return False
        if k == self.pursuit.factor.capacity:
            with gil:
                self.pursuit.reserve(self.pursuit.next_capacity(k + 1))
        cdef scalar* above = &self.pursuit.factor.triangle[k, 0]
        for p in range(k):
            above[p] = self.pursuit.w[p, j]
        above[k] = sqrt(d)
        self.pursuit.factor.z[k] = self.pursuit.ranking.c[j] / above[k]
        self.pursuit.factor.support[k], self.pursuit.factor.size = j, k + 1
        self.pursuit.factor.solve()
        self.pursuit.update()
        if self.has_norm:
            self.rss -= abs2(self.pursuit.factor.z[k])
            self.check_norm()
        return True

    # What follows looks for inputs that no A and y could have given.

    cdef double check_column(self, Py_ssize_t j) except -1 nogil:
        """Returns 1 + ‖v‖², if A_S v is the part of column j in the span of the chosen ones.

        The error of d_j is that many times the error of an entry of G, and that of c_j grows by
        its square root.
        """
        cdef Py_ssize_t p, k = self.pursuit.factor.size
        cdef scalar* v = &self.pursuit.factor.scratch[0]
        for p in range(k):
            v[p] = self.pursuit.w[p, j]
        self.pursuit.factor.solve_upper(v)
        self.interrupts.count(k * k + 4.0 * self.dictionary.n_columns)
        cdef double growth = 1 + norm2(k, v), d = self.pursuit.ranking.d[j]
        if self.dictionary.norms[j] < self.faint:
            return growth
        if d < -MISMATCH * growth:
            raise ValueError(
                "the Gram matrix is not positive semidefinite, so it is not X.T @ X for any X. If "
                "its entries were rounded or estimated, add a small multiple of the identity"
            )
        # |c_j| ≤ ‖r‖ sqrt(d_j), but ‖r‖ may be far above `scale`.
        cdef double most = max(100 * sqrt(self.rounding * growth), 0.01) * self.scale
        if fabs(d) <= self.rounding * growth and fabs(self.pursuit.ranking.c[j]) > most:
            raise ValueError(
                "Xy does not match the Gram matrix: a column that depends on others there has a "
                "product with y that does not follow from theirs. Either they come from different "
                "X, or y is orthogonal to X and Xy is all rounding"
            )
        return growth

    cdef int check_rest(self) except -1 nogil:
        """Look at the column that is closest to the span of the chosen ones."""
        cdef Py_ssize_t j, closest = -1
        cdef double least = MISMATCH
        cdef real* d = &self.pursuit.ranking.d[0]
        for j in range(self.dictionary.n_columns):
            if d[j] < least and self.dictionary.norms[j] >= self.faint:
                closest, least = j, d[j]
        if closest >= 0:
            self.check_column(closest)
        return 0

    cdef inline int check_norm(self) except -1 nogil:
        if self.rss < -MISMATCH * (self.c_noise() / self.rounding) ** 2:
            raise ValueError(
                "norms_squared is too small for Xy and the Gram matrix: it must be y @ y for "
                "each target, with the y and the X of Xy = X.T @ y and X.T @ X. If they are "
                "covariances, give all three the same ddof"
            )
        return 0

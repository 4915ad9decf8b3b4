# Forward selection under a mask is bound by reading the observed rows, so for float64 it reads
# a float32 copy. That gives each score a ceiling. Columns are measured in float64, from the
# highest ceiling down, until none is left above the best score; usually the first is enough.
# A target with a tie, or with too many columns to measure, starts again without the screen.

cdef enum:
    MAX_MEASURED = 12  # in one step


def round_rows(entries, Py_ssize_t n_columns):
    """`pack_rows` in float32. No entry is left so small that its square would vanish."""
    rows = new_rows(len(entries), padded(n_columns), np.dtype(np.float32))
    rows[:] = 0
    given = entries[:, :n_columns]
    np.copyto(rows[:, :n_columns], given, casting="same_kind")
    rows[:, :n_columns][(given != 0) & (abs(rows[:, :n_columns]) < 1e-15)] = 1e-15
    return rows


@cython.final
cdef class ScreenedMaskCoder(PlainCoder):
    """For real data, and a plan that forces no column and takes one at a time."""

    cdef MaskedDictionary view
    cdef float[:, ::1] entries, state
    cdef float[::1] weights
    cdef Py_ssize_t[::1] addresses
    cdef MaskScreen screen

    def __init__(self, MaskedDictionary view, plan, cancelled, entries):
        PlainCoder.__init__(self, view, plan, cancelled)
        self.view, self.entries, self.measures_masks = view, entries, True
        self.state = new_rows(5, padded(view.n_columns), np.dtype(np.float32))
        self.weights = np.empty(view.n_rows, np.float32)
        self.addresses = np.empty(view.n_rows, np.intp)
        cdef Py_ssize_t j
        for j in range(padded(view.n_columns)):
            self.state[0, j] = <float> view.initial_d[j]
        self.screen = MaskScreen(
            padded(view.n_columns), 0, <const float**> &self.addresses[0], &self.weights[0],
            &self.state[0, 0], &self.state[1, 0], &self.state[2, 0], &self.state[3, 0],
            &self.state[4, 0], 0, plan.ols_rule, 0, 0, False,
        )

    cdef int code(self, Target target, Limits limits, Outcomes outcomes) except -1 nogil:
        self.pursuit.max_rounds = limits.max_rounds
        self.pursuit.max_size = min(limits.max_size, self.view.n_rows)
        if self.select(target):
            self.pursuit.finish()
            outcomes.record(self.pursuit)
            return 0
        self.view.measure(target.values, target.correlations)
        return PlainCoder.code(self, target, limits, outcomes)

    cdef int select(self, Target target) except -1 nogil:
        """Fill the pursuit's factor, without its ranking. Returns False to give up."""
        cdef Py_ssize_t i, n = self.view.n_rows
        # The worst error of a product of unit vectors, over that of the column's norm.
        cdef double error = FLT_EPSILON * (n + 8)
        match_rows(self.pursuit)
        self.pursuit.aim(target.values, target.unit)
        if not self.pursuit.wants_round():
            return True
        for i in range(n):
            self.addresses[i] = <Py_ssize_t> &self.entries[self.view.observed[i], 0]
        self.load(target.values)
        self.screen.n_rows, self.screen.d_error = n, <float> error
        self.screen.c_error = <float> (error * self.pursuit.factor.target_norm)
        if not structure_loops().start_screen(&self.screen):
            return False
        while self.take_best():
            self.pursuit.n_rounds += 1
            if not self.pursuit.wants_round():
                return True
            i = self.pursuit.factor.size - 1
            self.load(&self.pursuit.factor.basis[i, 0])
            self.screen.step = <float> real_part(&self.pursuit.factor.z[i])
            self.screen.c_error += <float> (error * fabs(self.screen.step))
            self.screen.d_error = <float> (error * (1 + 2 * sqrt(i + 1)))
            self.screen.backward = i % 2 == 0
            structure_loops().advance_screen(&self.screen)
            self.pulse.beat(0.25 * n * self.screen.n_padded)
        return False

    cdef inline void load(self, scalar* vector) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.view.n_rows):
            self.weights[i] = <float> real_part(vector + i)

    cdef int take_best(self) except -1 nogil:
        """Returns whether there was a clear winner."""
        cdef Py_ssize_t j, winner = -1, staged = -1
        cdef double score, best = 0, second = 0
        for _ in range(MAX_MEASURED + 1):
            j = structure_loops().take_ceiling(
                self.screen.n_padded, self.screen.ceilings, <float> (best * (1 - 1e-5))
            )
            if j < 0:
                break
            score, staged = self.measure(j), j
            if score > best:
                winner, best, second = j, score, best
            else:
                second = max(second, score)
        if j >= 0 or second >= best * (1 - 2 * TRUST) or best < EPS * self.pursuit.factor.rss:
            return False
        if staged != winner:
            self.measure(winner)
        self.pursuit.factor.append()
        self.screen.d[winner] = INFINITY
        return True

    cdef double measure(self, Py_ssize_t j) except -1 nogil:
        """Stage column j, and return its exact score."""
        self.view.measure_column(j)
        if not self.pursuit.try_column(j):
            self.screen.d[j] = INFINITY
            return 0
        cdef Py_ssize_t size = self.pursuit.factor.size
        cdef double pivot = 1 if self.screen.shrink else self.pursuit.factor.pivot(size)
        return abs2(self.pursuit.factor.z[size]) * pivot * pivot

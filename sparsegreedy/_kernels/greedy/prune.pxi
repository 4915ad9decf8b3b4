# Backward elimination: dropping the column whose loss raises ‖r‖ least, one at a time.
#
# With T = R⁻¹ the coefficients are x = T z, and losing column i adds |x_i|² / ‖T_i‖² to ‖r‖², where
# T_i is row i. To drop it, a Householder reflection turns T_i into the last coordinate, which is
# then left out. That is two passes over T, with none of the serial steps of a triangular solve. The
# factor itself catches up at the end, when few of its columns are left to rotate.

cdef enum:
    NO_COLUMN = -1
    IN_DOUBT = -2  # `refresh` would tell

# A row of T is made with a relative error of about eps ‖T‖, and keeps that error as it shrinks.
# Once one has shrunk by this factor, a close choice is made from a new T.
cdef double STALE = 4


@cython.final
cdef class Pruner:
    """Says which column of a factor is the weakest, and keeps that up as columns leave.

    A position counts the columns that are left. A lane is the row of T that belongs to one.
    """

    cdef Factor factor
    cdef InterruptCheck interrupts
    cdef Py_ssize_t first, size  # the columns before `first` must stay
    cdef Py_ssize_t[::1] support, lanes  # by position, as are the next two
    cdef scalar[::1] coef
    cdef double[::1] losses
    cdef double rss
    cdef bint is_refined  # the factor has been fitted, so z has none of the errors of Gram columns
    cdef bint is_trial  # the factor is to stay as it is, so no choice can be put in doubt
    cdef scalar[:, ::1] terms  # the columns of T, of which `size` are in use
    cdef Py_ssize_t n_lanes  # padded for the SIMD loops; 0 until T is needed
    cdef scalar[::1] weights, change  # by term, and by lane
    cdef real[::1] variance, first_variance  # ‖T_i‖², by lane: now, and when T was made
    cdef double first_growth  # the largest ‖T_i‖ then
    cdef double decay  # the largest factor by which a variance has fallen since

    def __init__(self, Factor factor, InterruptCheck interrupts):
        cdef Py_ssize_t capacity = factor.capacity
        cdef scalar[:, ::1] rows = new_rows(capacity + 3, padded(capacity))
        self.factor, self.interrupts = factor, interrupts
        self.coef, self.weights, self.change, self.terms = rows[0], rows[1], rows[2], rows[3:]
        self.support, self.lanes = np.empty((2, capacity), np.intp)
        self.losses = np.empty(capacity)
        self.variance, self.first_variance = np.empty((2, padded(capacity)), REAL)

    cdef int prune(
        self, Py_ssize_t n_fixed, Py_ssize_t bound, bint by_magnitude, double tolerance
    ) except -1 nogil:
        """Cut a factor to `bound` columns, and on while ‖r‖ stays within tolerance.

        Q is left behind, so the factor cannot grow again.
        """
        cdef Py_ssize_t i
        cdef double max_rss = tolerance * tolerance, trace = 0
        self.start(n_fixed, self.factor.fitted)
        if not self.is_refined:
            self.invert()
            self.solve()
        if by_magnitude and self.size > bound:
            while self.size > bound:
                self.forget(self.weakest(True, INFINITY, NULL))
            self.refresh()
        while self.size > bound or self.rss <= max_rss or self.factor.has_ridge:
            i = self.weakest(False, INFINITY if self.size > bound else max_rss, NULL)
            if i == NO_COLUMN:
                break
            if i == IN_DOUBT:
                self.refresh()
            else:
                self.forget(i)
        self.update_factor()
        if self.n_lanes:  # the fit may no longer need refining
            for i in range(self.size):
                trace += self.variance[self.lanes[i]]
            self.factor.growth = min(self.factor.growth, sqrt(trace))
        return 0

    cdef void start(self, Py_ssize_t n_fixed, bint is_refined) noexcept nogil:
        self.first, self.size = n_fixed, self.factor.size
        self.is_refined, self.is_trial, self.n_lanes = is_refined, False, 0
        memcpy(&self.support[0], &self.factor.support[0], self.size * sizeof(Py_ssize_t))
        self.take_fit()

    cdef int start_trial(self, Py_ssize_t n_fixed, Py_ssize_t size, double limit) except -1 nogil:
        """Start from the first `size` columns of a fitted factor, or from fewer: those before
        the first whose term has a squared length above the `limit`."""
        cdef Py_ssize_t p
        self.start(n_fixed, True)
        self.size, self.is_trial = size, True
        self.invert()
        for p in range(n_fixed, size):
            if not norm2(p + 1, &self.terms[p, 0]) <= limit:
                self.size = p
                self.invert()
                break
        self.solve()
        for p in range(self.size, self.factor.size):
            self.rss += abs2(self.factor.z[p])
        return 0

    cdef void solve(self) noexcept nogil:
        """x = T z"""
        cdef Py_ssize_t i
        for i in range(self.size):
            self.weights[i] = -self.factor.z[i]
        set_zero(self.n_lanes, &self.coef[0])
        subtract(
            self.n_lanes, self.size, &self.terms[0, 0], self.terms.shape[1], &self.weights[0],
            &self.coef[0], &self.coef[0],
        )

    cdef inline void take_fit(self) noexcept nogil:
        """From a factor that has the same columns."""
        copy(self.size, &self.factor.coef[0], &self.coef[0])
        self.rss = self.factor.rss

    cdef int refresh(self) except -1 nogil:
        """Start again from the columns that are left."""
        self.update_factor()
        if self.is_refined:
            self.factor.solve()
        else:
            self.factor.fit(self.interrupts)
        self.start(self.first, True)
        return 0

    cdef int update_factor(self) except -1 nogil:
        """Take the columns that were forgotten out of the factor, the last one first."""
        cdef Py_ssize_t i, kept = 0, size = self.factor.size
        cdef Py_ssize_t* support = &self.factor.support[0]
        for i in range(size):
            if kept < self.size and support[i] == self.support[kept]:
                if kept < i:
                    self.factor.move_column(i, kept)
                kept += 1
        for i in reversed(range(size)):
            if kept and support[i] == self.support[kept - 1]:
                kept -= 1
            else:
                self.factor.drop(i)
                self.interrupts.count(4 * (self.factor.size - i) * size)
        return 0

    cdef Py_ssize_t weakest(
        self, bint by_magnitude, double max_rss, const unsigned char* must_stay
    ) except -3 nogil:
        """The position to drop, or NO_COLUMN if none leaves ‖y - A x‖² within max_rss, or
        IN_DOUBT.

        `must_stay` has an entry for each column of A, or is NULL.
        """
        if not (by_magnitude or self.n_lanes):
            self.invert()
        cdef Py_ssize_t i, worst
        cdef double* losses = &self.losses[0]
        cdef scalar* coef = &self.coef[0]
        cdef Py_ssize_t* lanes = &self.lanes[0]
        cdef real* variances = &self.variance[0]
        cdef double loss, variance, least = INFINITY, second = INFINITY, growth = 1, length = 0
        for i in range(self.first, self.size):
            variance, loss = 1 if by_magnitude else variances[lanes[i]], abs2(coef[i])
            growth, length, losses[i] = max(growth, variance), length + loss, loss / variance
        for i in range(self.first, self.size if must_stay else 0):
            losses[i] = INFINITY if must_stay[self.support[i]] else losses[i]
        for i in range(self.first, self.size):  # in a form that needs no branch
            second, least = min(second, max(least, losses[i])), min(least, losses[i])
        if not least < INFINITY:
            if self.n_lanes and self.decay > 1 and not self.is_trial:
                return IN_DOUBT
            return self.any_column(must_stay) if max_rss == INFINITY else NO_COLUMN
        worst = self.first
        while losses[worst] != least:
            worst += 1
        growth = sqrt(growth)
        if self.factor.has_ridge and max_rss < INFINITY:
            max_rss += self.penalty_without(worst)
        cdef double tied = largest_tied_loss(
            least, self.factor.target_norm, MAX_WIDENING if by_magnitude else growth
        )
        cdef double error = 0 if by_magnitude else self.avoidable_error(least, growth, length)
        if error and (
            second <= (sqrt(tied) + error) ** 2
            or max_rss < INFINITY and fabs(sqrt(self.rss + least) - sqrt(max_rss)) <= error
        ):
            return IN_DOUBT
        if self.rss + least > max_rss:
            return NO_COLUMN
        tied = min(tied, max_rss - self.rss)
        for i in range(self.first, self.size if second <= tied else 0):
            if losses[i] <= tied and self.support[i] > self.support[worst]:
                worst = i
        return worst

    cdef double penalty_without(self, Py_ssize_t position) noexcept nogil:
        """The ridge's part of `rss`, if this column were dropped."""
        cdef Py_ssize_t i, lane = self.lanes[position]
        cdef scalar step = self.coef[position] * from_real(1 / self.variance[lane])
        cdef double total = 0
        for i in range(self.size):
            self.weights[i] = conj(self.terms[i, lane]) * step
        set_zero(self.n_lanes, &self.change[0])
        subtract(
            self.n_lanes, self.size, &self.terms[0, 0], self.terms.shape[1], &self.weights[0],
            &self.change[0], &self.change[0],
        )
        for i in range(self.size):
            total += self.factor.ridge_weight(self.support[i]) * abs2(
                self.coef[i] + self.change[self.lanes[i]]
            )
        return total

    cdef Py_ssize_t any_column(self, const unsigned char* must_stay) noexcept nogil:
        """Where no loss is a finite number, the bound must still be met."""
        cdef Py_ssize_t i
        for i in reversed(range(self.first, self.size)):
            if not (must_stay and must_stay[self.support[i]]):
                return i
        return NO_COLUMN

    cdef inline double avoidable_error(
        self, double loss, double growth, double length
    ) noexcept nogil:
        """A bound on the error in the root of a loss, or 0 if `refresh` would gain nothing.

        `length` is ‖x‖².
        """
        cdef double error = SLACK * self.first_growth * sqrt(self.decay) * self.factor.target_norm
        if self.is_refined:
            return error if self.decay > STALE * STALE and not self.is_trial else 0
        length = self.factor.target_norm + sqrt(length) + growth * sqrt(loss)
        return error + DOUBT * SLACK * growth * length

    cdef int invert(self) except -1 nogil:
        """T = R⁻¹"""
        cdef Py_ssize_t p, block = SIMD_BLOCK
        self.n_lanes = (self.size + block - 1) // block * block
        for p in range(self.size):
            self.lanes[p] = p
        self.find_terms(0, self.size, self.n_lanes)
        self.measure_variances(self.size)
        memcpy(&self.first_variance[0], &self.variance[0], self.size * sizeof(real))
        self.first_growth = self.decay = 1
        for p in range(self.size):
            self.first_growth = max(self.first_growth, self.variance[p])
        self.first_growth = sqrt(self.first_growth)
        return 0

    cdef int find_terms(self, Py_ssize_t first, Py_ssize_t last, Py_ssize_t n) except -1 nogil:
        """Terms first to last - 1, of n lanes, a block of lanes at a time:

            t_p = (e_p - Σ_q R[q, p] t_q) / R[p, p]
        """
        cdef Py_ssize_t p, top = 0, block = SIMD_BLOCK, stride = self.terms.shape[1]
        cdef scalar* term
        for p in range(first, last):
            set_zero(n, &self.terms[p, 0])
            self.terms[p, p] = 1
        while top < last:
            for p in range(max(top, first), last):
                term = &self.terms[p, top]
                subtract(
                    block, p - top, &self.terms[top, top], stride, &self.factor.triangle[p, top],
                    term, term,
                )
                scale(block, 1 / self.factor.pivot(p), term, term)
            self.interrupts.count(block * (last - max(top, first)) * (last - top))
            top += block
        return 0

    cdef void measure_variances(self, Py_ssize_t n_terms) noexcept nogil:
        cdef Py_ssize_t i, p
        memset(&self.variance[0], 0, self.n_lanes * sizeof(real))
        if n_parts() == 1:
            simd_add_squares(
                self.n_lanes, n_terms, <real*> &self.terms[0, 0], self.terms.shape[1],
                &self.variance[0],
            )
        for p in range(n_terms if n_parts() == 2 else 0):
            for i in range(self.n_lanes):
                self.variance[i] += <real> abs2(self.terms[p, i])

    cdef int forget(self, Py_ssize_t position) except -1 nogil:
        """Drop a column here, and leave the factor as it is. Without T, the fit is left too."""
        cdef Py_ssize_t i, lane = self.lanes[position]
        cdef scalar* coef = &self.coef[0]
        cdef scalar step
        if self.n_lanes:
            step = coef[position] * from_real(1 / sqrt(self.variance[lane]))
            self.rss += abs2(step)
            self.reflect(lane)
            for i in range(self.size):
                coef[i] = coef[i] - step * self.change[self.lanes[i]]
        self.size -= 1
        for i in range(position, self.size):
            coef[i], self.lanes[i] = coef[i + 1], self.lanes[i + 1]
            self.support[i] = self.support[i + 1]
        if self.n_lanes:
            self.fill_lane(lane)
        return self.interrupts.count(3 * self.size * self.n_lanes)

    cdef inline void fill_lane(self, Py_ssize_t lane) noexcept nogil:
        """The last lane takes the place of one that was dropped."""
        cdef Py_ssize_t i, last = self.size, stride = self.terms.shape[1], block = SIMD_BLOCK
        cdef scalar* terms = &self.terms[0, 0]
        cdef Py_ssize_t* lanes = &self.lanes[0]
        for i in range(last):
            terms[i * stride + lane] = terms[i * stride + last]
            lanes[i] = lane if lanes[i] == last else lanes[i]
        self.variance[lane] = self.variance[last]
        self.first_variance[lane] = self.first_variance[last]
        for i in range(last):
            if self.first_variance[i] > self.decay * self.variance[i]:
                self.decay = self.first_variance[i] / <double> self.variance[i]
        if 0 < last <= self.n_lanes - block:
            self.n_lanes -= block

    cdef void reflect(self, Py_ssize_t lane) noexcept nogil:
        """With u the unit vector along the lane's row of T, set change = T u. Then reflect u onto
        the last term, and measure the variances without that."""
        cdef Py_ssize_t p, last = self.size - 1, n = self.n_lanes, stride = self.terms.shape[1]
        cdef scalar* u = &self.weights[0]
        cdef scalar* terms = &self.terms[0, 0]
        cdef scalar* pivot = terms + last * stride
        cdef scalar weight, inverse = from_real(1 / sqrt(self.variance[lane]))
        for p in range(self.size):
            u[p] = conj(terms[p * stride + lane]) * inverse
        cdef double length = magnitude(u[last])
        cdef scalar sign = phase(u[last])
        if n_parts() == 1:
            simd_reflect(
                n, last, <real*> terms, stride, <real*> u, <real> real_part(&sign),
                <real> (1 / (1 + length)), <real*> &self.change[0], &self.variance[0],
            )
            return
        multiply(<char> b"N", n, 1, self.size, terms, stride, u, 0, False, &self.change[0], 0)
        for p in range(n):
            pivot[p] = (self.change[p] + sign * pivot[p]) * from_real(1 / (1 + length))
        for p in range(last):
            weight = conj(u[p])
            subtract(n, 1, pivot, n, &weight, terms + p * stride, terms + p * stride)
        self.measure_variances(last)

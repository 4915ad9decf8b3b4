# The screen's fit. It keeps the inverse of the chosen columns' Gram matrix in float,
#
#     H = Σ_p scales[p] t_p t_pᴴ,
#
# where t_p holds the coefficients, on the chosen columns, of the p-th orthogonal direction.
# A few corrections by H, each from a residual in full precision, give coefficients as
# accurate as a QR solve's. Dropping a column adds one more term, with a negative scale.


@cython.final
cdef class Inverse:
    cdef Factor factor  # has the columns, the coefficients and the residual, but no R
    cdef Py_ssize_t capacity, n_terms
    cdef Py_ssize_t n_directions  # the entries of a term; dropped columns keep theirs
    cdef Py_ssize_t n_solved  # directions that factor.coef accounts for
    cdef Vectors terms, weights, work
    cdef float* scales
    cdef Vectors steps  # one row of weights: coef = steps @ terms
    cdef Py_ssize_t* place  # each remaining column's entry in a term
    cdef double* variance  # the diagonal of H, while pruning
    cdef double growth  # the largest of scales[p] ‖t_p‖², which estimates ‖H‖
    cdef double error  # relative, in H
    cdef list memory

    def __init__(self, Factor factor, Inverse old=None):
        """`old` is a smaller one to continue from, which has dropped no column."""
        cdef Py_ssize_t size = 0 if old is None else old.n_terms, capacity = factor.capacity
        self.factor, self.capacity, self.memory = factor, capacity, []
        if old is not None:
            self.terms, self.steps = old.terms, old.steps
            self.n_terms = self.n_directions = size
            self.n_solved, self.growth, self.error = old.n_solved, old.growth, old.error
            copy(old.n_solved, &old.factor.coef[0], &factor.coef[0])
        self.terms = more_vectors(self.memory, 2 * capacity, capacity, self.terms, size)
        self.steps = more_vectors(self.memory, 1, capacity * n_parts(), self.steps, size > 0)
        self.weights = new_vectors(self.memory, 1, 2 * capacity * n_parts())
        self.work = new_vectors(self.memory, 2, 2 * capacity * n_parts())
        self.scales = <float*> allocate(self.memory, 2 * capacity * sizeof(float))
        self.variance = <double*> allocate(self.memory, capacity * sizeof(double))
        self.place = <Py_ssize_t*> allocate(self.memory, capacity * sizeof(Py_ssize_t))
        if size:
            memcpy(self.scales, old.scales, size * sizeof(float))
            memcpy(self.place, old.place, size * sizeof(Py_ssize_t))

    cdef inline void clear(self) noexcept nogil:
        self.n_terms = self.n_directions = self.n_solved = 0
        self.growth = 1

    cdef inline double expand(
        self, Vectors weights, Py_ssize_t first, Py_ssize_t n, Vectors out
    ) noexcept nogil:
        """out[:n] = weights[first:] @ terms[first:]. Returns its squared length."""
        cdef Py_ssize_t part
        cdef double length = 0
        for part in range(n_parts()):
            length += narrow.combine(
                whole_lines(n), (self.n_terms - first) * n_parts(), vector(self.terms, first),
                self.terms.stride, weights.data + part * weights.stride + first * n_parts(),
                out.data + part * out.stride,
            )
        return length

    cdef inline double add(self, Vectors weights, double scale, scalar step) noexcept nogil:
        """A new direction: the newest column + weights @ the earlier ones. Returns ‖t‖²."""
        cdef Py_ssize_t part, i = self.n_terms, n = whole_lines(i + 1)
        cdef Vectors term = skip(self.terms, i)
        cdef double length = 1 + self.expand(weights, 0, n, term)
        for part in range(n_parts() if n < self.capacity else 0):
            memset(term.data + part * term.stride + n, 0, (term.stride - n) * sizeof(float))
        term.data[i], self.scales[i], self.place[i] = 1, <float> scale, i
        set_weight(self.steps, 0, i, step)
        self.n_terms = self.n_directions = i + 1
        self.growth = max(self.growth, scale * length)
        return length

    cdef inline bint advance(self) noexcept nogil:
        """Bring the coefficients up to date, roughly. Returns whether they have changed."""
        cdef Py_ssize_t i
        cdef scalar* coef = &self.factor.coef[0]
        if self.n_solved == self.n_directions:
            return False
        self.expand(self.steps, self.n_solved, self.n_directions, self.work)
        for i in range(self.n_directions):
            coef[i] = (coef[i] if i < self.n_solved else from_real(0)) + entry(self.work, 0, i)
        self.n_solved = self.n_directions
        return True

    cdef double correct(self) noexcept nogil:
        """coef += H A_Sᴴ r. Returns the squared length of that step."""
        cdef Py_ssize_t i, p, k = self.factor.size, n = whole_lines(self.n_directions)
        cdef scalar* products = &self.factor.scratch[0]
        cdef Vectors overlaps = skip(self.work, 1)
        cdef scalar x
        cdef double length = 0
        dots(
            self.factor.n_rows, k, &self.factor.columns[0, 0], self.factor.columns.shape[1],
            &self.factor.residual[0], products,
        )
        for p in range(n_parts()):
            memset(self.work.data + p * self.work.stride, 0, n * sizeof(float))
        for i in range(k):
            set_entry(self.work, 0, self.place[i], products[i])
        for p in range(n_parts()):
            narrow.dots(
                n, self.n_terms * n_parts(), self.terms.data, self.terms.stride,
                self.work.data + p * self.work.stride, overlaps.data + p * overlaps.stride,
            )
        for p in range(self.n_terms):
            x = entry(overlaps, 0, p * n_parts())
            if n_parts() == 2:  # less i times the product with the imaginary row
                (<real*> &x)[0] += overlaps.data[overlaps.stride + 2 * p + 1]
                (<real*> &x)[1] -= overlaps.data[2 * p + 1]
            set_weight(self.weights, 0, p, x * from_real(self.scales[p]))
        self.expand(self.weights, 0, n, self.work)
        for i in range(k):
            x = entry(self.work, 0, self.place[i])
            self.factor.coef[i] = self.factor.coef[i] + x
            length += abs2(x)
        return length

    cdef bint refine(self, double precision) noexcept nogil:
        """Correct the coefficients until their error is `precision` times ‖r‖, or rounding.

        Returns whether that converged. ‖r‖ is then true, though r may lack the last step.
        """
        cdef double length, rounding
        if self.factor.fitted:
            return True
        self.advance()
        rounding = EPS * EPS * (
            norm2(self.factor.size, &self.factor.coef[0]) + 0.01 * self.factor.target_norm ** 2
        )
        for _ in range(8):
            self.factor.measure()
            length = self.correct() if self.factor.size else 0
            if self.error * self.error * length <= rounding + precision**2 * self.factor.rss:
                if length > max(precision, EPS) * self.factor.rss:
                    self.factor.measure()
                self.factor.fitted = precision == 0
                return True
        return False

    cdef int examine(
        self, Py_ssize_t j, Directions known, double* c_squared, double* d
    ) except -1 nogil:
        """|c_j|² and d_j in full precision, but for errors of the second order in those of H.

        The factor must have a spare row, and its residual must be up to date.
        """
        cdef Py_ssize_t p, k = self.factor.size, n = self.factor.n_rows
        cdef scalar* rest = &self.factor.columns[k, 0]
        cdef scalar* along = &self.factor.scratch[0]
        self.factor.stage(j, NULL)
        for p in range(k):
            set_weight(
                self.weights, 0, p, conj(entry(known.swept, p, j)) * from_real(self.scales[p])
            )
        self.expand(self.weights, 0, k, self.work)
        for p in range(k):
            along[p] = entry(self.work, 0, p)
        subtract(n, k, &self.factor.columns[0, 0], self.factor.columns.shape[1], along, rest, rest)
        c_squared[0], d[0] = abs2(dot(n, rest, &self.factor.residual[0])), norm2(n, rest)
        return 0

    cdef bint prune(self, Py_ssize_t bound, double max_rss, double noise) noexcept nogil:
        """`Pruner.drop_backward`, for refined coefficients. `noise` is the rounding of float.

        Returns False, with all columns still in the factor, if a choice is too close to call.
        """
        cdef Py_ssize_t i, worst, size = self.factor.size
        cdef scalar* coef = &self.factor.coef[0]
        cdef double rss = self.factor.rss, lost = 0, least, second, loss, error
        noise *= self.measure_variances()
        while size:
            worst, least, second = 0, INFINITY, INFINITY
            for i in range(size):
                loss = abs2(coef[i]) / self.variance[i]
                second = min(second, max(least, loss))
                worst = i if loss < least else worst
                least = min(least, loss)
            # The coefficients were exact, and have since moved by what was lost.
            error = noise * (sqrt(lost) + 2 * sqrt(least)) + 2e-7 * sqrt(rss)
            error += EPS * self.growth * self.factor.target_norm
            if size <= bound:
                if fabs(rss + least - max_rss) <= 4 * error * (sqrt(lost + least) + error):
                    return False
                if rss + least > max_rss:
                    break
            # What an exact fit leaves at zero is dropped in any order.
            if not sqrt(second) - sqrt(least) > 2 * error and rss + 4 * size * second > max_rss:
                return False
            size, rss, lost = size - 1, rss + least, lost + least
            self.drop(worst, size)
        for i in range(size):
            if self.place[i] != i:
                self.factor.support[i] = self.factor.support[self.place[i]]
                copy(
                    self.factor.n_rows,
                    &self.factor.columns[self.place[i], 0], &self.factor.columns[i, 0],
                )
        self.factor.fitted &= size == self.factor.size
        self.factor.size = size
        return True

    cdef inline double measure_variances(self) noexcept nogil:
        """Returns the largest."""
        cdef Py_ssize_t i, p
        cdef double largest = 1
        memset(self.variance, 0, self.n_terms * sizeof(double))
        for p in range(self.n_terms):
            for i in range(p + 1):
                self.variance[i] += self.scales[p] * abs2(entry(self.terms, p, i))
        for i in range(self.n_terms):
            largest = max(largest, self.variance[i])
        return largest

    cdef inline void drop(self, Py_ssize_t leaving, Py_ssize_t n_left) noexcept nogil:
        """With h = H e_leaving:  coef -= h coef_leaving / h_leaving;  H -= h hᴴ / h_leaving"""
        cdef Py_ssize_t i, p, q = self.place[leaving], last = self.n_terms
        cdef Vectors terms = self.terms
        cdef scalar* coef = &self.factor.coef[0]
        cdef scalar h
        for p in range(q, last):
            set_weight(self.weights, 0, p, conj(entry(terms, p, q)) * from_real(self.scales[p]))
        self.expand(self.weights, q, self.n_directions, skip(terms, last))
        cdef double inverse = 1 / vector(terms, last)[q]
        cdef scalar step = coef[leaving] * from_real(inverse)
        self.scales[last], self.n_terms = <float> -inverse, last + 1
        for i in range(n_left):
            p = i + (i >= leaving)
            self.place[i] = self.place[p]
            h = entry(terms, last, self.place[i])
            coef[i], self.variance[i] = coef[p] - step * h, self.variance[p] - abs2(h) * inverse

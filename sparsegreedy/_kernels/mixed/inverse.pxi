# The fit of `Float32Pursuit`. It keeps the inverse of the chosen columns' Gram matrix in float32,
#
#     H = Σ_p scales[p] t_p t_pᴴ,
#
# where t_p holds the coefficients, on the chosen columns, of the p-th orthogonal direction.
# A few corrections by H, each from a residual in full precision, give coefficients as
# accurate as a QR solve's. Dropping a column adds one more term, with a negative scale.
#
# So it prunes without R. Factoring the columns again for `Pruner` makes a batch of `aols` take 1.9
# times as long (`python -m asv_benches engine-copies`).

# Added to a squared coefficient, so that its reciprocal stays in the range of float.
cdef float TINY = 1e-32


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
    cdef Vectors pruning  # the coefficients, the diagonal of H, and scores
    cdef float* variances  # the diagonal of H, while it grows
    cdef Py_ssize_t n_measured  # the terms that they account for
    cdef int* listed
    cdef scalar* rests  # of two columns and of y, outside the span of the chosen columns
    cdef scalar* along  # the negated coefficients of their parts inside it
    cdef double growth  # the largest of scales[p] ‖t_p‖², which estimates ‖H‖
    cdef double error  # relative, in H
    cdef double found_error  # the largest |A_Sᴴ r|² that the last `refine` met, unless pruned
    cdef list memory

    def __init__(self, Factor factor, Inverse old=None):
        """`old` is a smaller one to continue from, which has dropped no column."""
        cdef Py_ssize_t size = 0 if old is None else old.n_terms, capacity = factor.capacity
        cdef Py_ssize_t n_padded = padded(capacity)
        self.factor, self.capacity, self.memory = factor, capacity, []
        if old is not None:
            self.terms, self.steps = old.terms, old.steps
            self.n_terms = self.n_directions = size
            self.n_solved, self.growth, self.error = old.n_solved, old.growth, old.error
            copy(old.n_solved, &old.factor.coef[0], &factor.coef[0])
        self.terms = more_vectors(self.memory, 2 * capacity, n_padded, self.terms, size)
        self.steps = more_vectors(self.memory, 1, capacity * n_parts(), self.steps, size > 0)
        self.weights = new_vectors(self.memory, 1, 2 * capacity * n_parts())
        self.work = new_vectors(self.memory, 2, 2 * capacity * n_parts())
        self.scales = <float*> allocate(self.memory, 2 * capacity * sizeof(float))
        self.pruning = new_vectors(self.memory, 4, n_padded)
        self.variances = <float*> allocate(self.memory, n_padded * sizeof(float))
        self.listed = <int*> allocate(self.memory, n_padded * sizeof(int))
        self.place = <Py_ssize_t*> allocate(self.memory, capacity * sizeof(Py_ssize_t))
        self.rests = <scalar*> allocate(self.memory, 3 * factor.columns.strides[0])
        self.along = <scalar*> allocate(self.memory, 3 * capacity * sizeof(scalar))
        if size:
            memcpy(self.scales, old.scales, size * sizeof(float))
            memcpy(self.place, old.place, size * sizeof(Py_ssize_t))

    cdef inline void clear(self) noexcept nogil:
        self.n_terms = self.n_directions = self.n_solved = self.n_measured = 0
        self.growth = 1

    cdef inline double expand(
        self, Vectors weights, Py_ssize_t first, Py_ssize_t n, Vectors out
    ) noexcept nogil:
        """out[:n] = weights[first:] @ terms[first:]. Returns its squared length."""
        cdef Py_ssize_t part
        cdef double length = 0
        for part in range(n_parts()):
            length += float_combine(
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
            memset(term.data + part * term.stride + n, 0, (whole_lines(self.capacity) - n) * 4)
        term.data[i], self.scales[i], self.place[i] = 1, <float> scale, i
        set_weight(self.steps, 0, i, step)
        self.n_terms = self.n_directions = i + 1
        self.growth = max(self.growth, scale * length)
        return length

    cdef inline void advance(self) noexcept nogil:
        """Bring the coefficients up to date, roughly."""
        cdef Py_ssize_t i
        cdef scalar* coef = &self.factor.coef[0]
        if self.n_solved == self.n_directions:
            return
        self.expand(self.steps, self.n_solved, self.n_directions, self.work)
        for i in range(self.n_directions):
            coef[i] = (coef[i] if i < self.n_solved else from_real(0)) + entry(self.work, 0, i)
        self.n_solved = self.n_directions

    cdef double measure_variances(self) noexcept nogil:
        """Bring them up to date, and return the largest. No column has been dropped."""
        cdef Py_ssize_t i, p, part
        cdef float* variances = self.variances
        cdef float* term
        cdef float weight, largest = 1
        for p in range(self.n_measured, self.n_terms):
            variances[p], weight = 0, self.scales[p]
            for part in range(n_parts()):
                term = vector(self.terms, p) + part * self.terms.stride
                for i in range(p + 1):
                    variances[i] += weight * term[i] * term[i]
        self.n_measured = self.n_terms
        for i in range(self.n_terms):
            largest = max(largest, variances[i])
        return largest

    cdef Bracket count_losses_above(self, Bracket loss, Errors errors) noexcept nogil:
        """`Losses.count_above`: the least and the most that it could be."""
        cdef Py_ssize_t i, n_sure = 0, n_possible = 0
        cdef double widening = (1 + self.measure_variances()) / (1 + self.growth)
        cdef double error = sqrt(widening * errors.c_squared), share = widening * errors.d
        cdef double low = max(sqrt(loss.low) * (1 - share) - error, 0) ** 2
        cdef double high = (sqrt(loss.high) * (1 + share) + error) ** 2
        self.advance()
        for i in range(self.n_terms):
            n_sure += abs2(self.factor.coef[i]) > high * self.variances[i]
            n_possible += abs2(self.factor.coef[i]) >= low * self.variances[i]
        return Bracket(n_sure, n_possible)

    cdef double correct(self) noexcept nogil:
        """coef += H A_Sᴴ r. Returns the squared length of that step."""
        cdef Py_ssize_t i
        cdef scalar x
        cdef double length = 0, largest = 0
        self.factor.correlate_columns(&self.factor.residual[0], &self.factor.scratch[0])
        self.multiply(&self.factor.scratch[0])
        for i in range(self.factor.size):
            x = entry(self.work, 0, self.place[i])
            self.factor.coef[i] = self.factor.coef[i] + x
            length, largest = length + abs2(x), max(largest, abs2(self.factor.scratch[i]))
        if self.n_terms == self.factor.size:
            self.found_error = max(self.found_error, largest)
        return length

    cdef void multiply(self, scalar* products) noexcept nogil:
        """work[0] = H @ products"""
        cdef Py_ssize_t i, p, n = whole_lines(self.n_directions)
        cdef Vectors overlaps = skip(self.work, 1)
        cdef scalar x
        for p in range(n_parts()):
            memset(self.work.data + p * self.work.stride, 0, n * sizeof(float))
        for i in range(self.factor.size):
            set_entry(self.work, 0, self.place[i], products[i])
        for p in range(n_parts()):
            float_dots(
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

    cdef bint refine(self, double precision) noexcept nogil:
        """Correct the coefficients until their error is `precision` times ‖r‖, or rounding.

        Returns whether that converged. ‖r‖ is then true, though r may lack the last step.
        """
        cdef double length, rounding
        self.found_error = 0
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
                if length > max(precision, EPS) * self.factor.rss or (
                    self.factor.has_ridge and not precision  # `misfit` needs r itself
                ):
                    self.factor.measure()
                self.factor.fitted = precision == 0
                return True
        return False

    cdef int examine(
        self, Py_ssize_t* pair, Vectors w, double* c_squared, double* d
    ) except -1 nogil:
        """|c|² and d of two columns in full precision, but for errors of the second order in those
        of H. One pass over the chosen columns projects both of them, and y."""
        cdef Py_ssize_t i, p, k = self.factor.size, n = self.factor.n_rows
        cdef Py_ssize_t stride = self.factor.columns.shape[1], capacity = self.capacity
        cdef scalar* r = self.rests + 2 * stride
        cdef scalar overlap
        self.advance()
        for i in range(2):
            d[i] = self.factor.fetch_outsider(pair[i], self.rests + i * stride)
        copy(n, &self.factor.target[0], r)
        for i in range(2):
            for p in range(k):
                overlap = conj(entry(w, p, pair[i]))
                set_weight(self.weights, 0, p, overlap * from_real(self.scales[p]))
            self.expand(self.weights, 0, k, self.work)
            for p in range(k):
                self.along[i * capacity + p] = -entry(self.work, 0, p)
        scale(k, -1, &self.factor.coef[0], self.along + 2 * capacity)
        add_mix(n, Mix(
            self.along, &self.factor.columns[0, 0], self.rests, NULL, 3, k, capacity, 1, stride,
            stride, True,
        ))
        for i in range(2):
            c_squared[i] = abs2(dot(n, self.rests + i * stride, r))
            d[i] += norm2(n, self.rests + i * stride)
        if not self.factor.fitted:
            self.factor.rss = norm2(n, r)
        return 0

    cdef bint prune(self, Py_ssize_t bound, double max_rss, double noise) noexcept nogil:
        """`Pruner.prune`, for refined coefficients. `noise` is the ε of bound.pxi.

        Returns False, with all columns still in the factor, if a choice is too close to call.
        """
        cdef Py_ssize_t i, j, count, worst = 0, size = self.factor.size, block = FLOAT_BLOCK
        cdef Py_ssize_t n = (size + block - 1) // block * block
        cdef double rss = self.factor.rss, lost = 0, moved = 0, least, second, loss, error, margin
        cdef double penalty = 0
        cdef bint is_needless
        cdef float* variance = vector(self.pruning, 1)
        cdef float cut = self.start_pruning(n, &noise)
        while size:
            # Scores are the reciprocals of the losses, so what is not listed loses more.
            cut *= 1 - 1 / 32.0
            least, second = INFINITY, 0.999 / cut - TINY
            for i in range(float_list_above(n, vector(self.pruning, 2), cut, self.listed)):
                j = self.listed[i]
                loss = abs2(entry(self.pruning, 0, j)) / variance[j]
                second = min(second, max(least, loss))
                worst = j if loss < least else worst
                least = min(least, loss)
            if not 0 <= least < INFINITY:
                return False
            # The coefficients were exact, and have since moved by what was lost.
            error = noise * (sqrt(moved) + 2 * sqrt(least)) + 2e-7 * sqrt(rss)
            error += EPS * self.growth * self.factor.target_norm
            if size <= bound:
                margin = 4 * (error + noise * sqrt(lost)) * (sqrt(lost + least) + error)
                if self.factor.has_ridge:
                    penalty = self.penalty_without(worst, n)
                    margin += 4 * (error + noise * sqrt(penalty)) * (sqrt(penalty) + error)
                if fabs(rss + least - penalty - max_rss) <= margin:
                    return False
                if rss + least - penalty > max_rss:
                    break
            # What an exact fit leaves at zero is dropped in any order.
            is_needless = rss + 4 * size * least <= max_rss
            if not (is_needless or sqrt(max(second, 0)) - sqrt(least) > 2 * error):
                cut = <float> (0.999 / ((sqrt(least) + 2 * error) ** 2 + TINY))
                count = float_list_above(n, vector(self.pruning, 2), cut, self.listed)
                if count > 1:
                    worst, moved = self.measure_weakest(count, n, noise * error), 0
                if worst < 0:
                    return False
            size, rss, lost, moved = size - 1, rss + least, lost + least, moved + least
            cut = self.drop(worst, n)
        if size < self.factor.size:
            self.keep_the_rest()
        return True

    cdef double penalty_without(self, Py_ssize_t q, Py_ssize_t n) noexcept nogil:
        """As `Pruner.penalty_without`."""
        cdef Vectors h = self.column(q, n)
        cdef scalar step = entry(self.pruning, 0, q) * from_real(1 / h.data[q])
        cdef double total = 0
        cdef Py_ssize_t i
        for i in range(self.factor.size):
            if self.pruning.data[i] < INFINITY:
                total += self.factor.ridge_weight(self.factor.support[i]) * abs2(
                    entry(self.pruning, 0, i) - entry(h, 0, i) * step
                )
        return total

    cdef Py_ssize_t measure_weakest(
        self, Py_ssize_t count, Py_ssize_t n, double error
    ) noexcept nogil:
        """Of the `count` listed columns the weakest, or -1 if that is still in doubt.

        `error` is that of the root of a measured loss. The coefficients are made exact again.
        """
        cdef Py_ssize_t i, j, worst = -1
        cdef scalar* products = &self.factor.scratch[0]
        cdef double losses[MAX_LISTED]
        cdef double least = INFINITY
        if count > MAX_LISTED:
            return -1
        self.subtract_remaining(self.pruning, &self.factor.target[0], &self.factor.residual[0])
        for i in range(count):
            losses[i] = self.measure_loss(self.listed[i], n)
            least = min(least, losses[i])
        self.factor.correlate_columns(&self.factor.residual[0], products)
        self.clear_dropped(products)
        self.multiply(products)
        for i in range(self.factor.size):  # a dropped one stays infinite
            set_entry(self.pruning, 0, i, entry(self.pruning, 0, i) + entry(self.work, 0, i))
        least = (sqrt(least) + (0 if SINGLE else 2 * error)) ** 2
        least = largest_tied_loss(least, self.factor.target_norm, sqrt(self.growth))
        for i in range(count):
            j = self.listed[i]
            if losses[i] <= least:
                if worst >= 0 and not SINGLE:  # `Pruner` has the digits to tell if this is a tie
                    return -1
                if worst < 0 or self.factor.support[j] > self.factor.support[worst]:
                    worst = j
        return worst

    cdef double measure_loss(self, Py_ssize_t q, Py_ssize_t n) noexcept nogil:
        """With u = A_S H e_q, the true coefficient is coef_q + uᴴr, and the true variance is
        2 H_qq - ‖u‖², but for errors of the second order."""
        cdef Vectors h = self.column(q, n)
        cdef scalar* negated = &self.factor.spare[0]
        memset(negated, 0, self.factor.n_rows * sizeof(scalar))
        self.subtract_remaining(h, negated, negated)
        return abs2(
            entry(self.pruning, 0, q) - dot(self.factor.n_rows, negated, &self.factor.residual[0])
        ) / (2.0 * h.data[q] - norm2(self.factor.n_rows, negated))

    cdef void subtract_remaining(self, Vectors weights, scalar* x, scalar* out) noexcept nogil:
        """out = x - A_S @ weights, over the columns that have not been dropped."""
        cdef Py_ssize_t i
        for i in range(self.factor.size):
            self.factor.scratch[i] = entry(weights, 0, i)
        self.clear_dropped(&self.factor.scratch[0])
        self.factor.subtract_columns(&self.factor.scratch[0], x, out)

    cdef inline void clear_dropped(self, scalar* x) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.factor.size):
            if not self.pruning.data[i] < INFINITY:
                x[i] = 0

    cdef inline float rescore(self, Py_ssize_t first, float* steps, Py_ssize_t n) noexcept nogil:
        """The c/d recursion on the coefficients and variances, for the terms from `first` on."""
        cdef Py_ssize_t p, count = self.n_terms - first
        for p in range(count):
            self.weights.data[p] = -self.scales[first + p]
        cdef Float32Update update = Float32Update(
            steps, self.weights.data, NULL, NULL, vector(self.terms, first),
            self.pruning.data, vector(self.pruning, 1), vector(self.pruning, 2),
            count, 0, n_parts(), self.terms.stride, 0, TINY, 0, 0, True,
        )
        return float_update(n, &update, 1)

    cdef inline float start_pruning(self, Py_ssize_t n, double* noise) noexcept nogil:
        """Multiplies `noise` by the largest variance, and returns the largest score."""
        cdef Py_ssize_t i, size = self.n_terms, used = whole_lines(size)
        cdef float* variance = vector(self.pruning, 1)
        cdef float top, largest = 1
        for i in range(size * n_parts() if used < n else 0):
            memset(self.terms.data + i * self.terms.stride + used, 0, (n - used) * sizeof(float))
        round_vector(size, &self.factor.coef[0], self.pruning)
        for i in range(size, n):
            set_entry(self.pruning, 0, i, from_real(INFINITY))  # which bars an entry
        memset(variance, 0, n * sizeof(float))
        memset(self.work.data, 0, size * n_parts() * sizeof(float))
        top = self.rescore(0, self.work.data, n)
        for i in range(size):
            largest = max(largest, variance[i])
        noise[0] *= largest
        return top

    cdef inline Vectors column(self, Py_ssize_t q, Py_ssize_t n) noexcept nogil:
        """H e_q, in the place of the next term."""
        cdef Py_ssize_t p, last = self.n_terms
        cdef Vectors terms = self.terms, weights = self.weights
        cdef float* scales = self.scales
        for p in range(q, last):
            if n_parts() == 1:  # the same, without leaving float
                weights.data[p] = scales[p] * terms.data[p * terms.stride + q]
            else:
                set_weight(weights, 0, p, conj(entry(terms, p, q)) * from_real(scales[p]))
        self.expand(weights, q, n, skip(terms, last))
        return skip(terms, last)

    cdef inline float drop(self, Py_ssize_t q, Py_ssize_t n) noexcept nogil:
        """With h = H e_q:  coef -= h coef_q / h_q;  H -= h hᴴ / h_q"""
        cdef Py_ssize_t last = self.n_terms
        cdef float inverse = 1 / self.column(q, n).data[q]
        self.scales[last], self.n_terms = -inverse, last + 1
        set_entry(Vectors(self.work.data, 1), 0, 0, entry(self.pruning, 0, q) * from_real(inverse))
        self.pruning.data[q] = INFINITY
        return self.rescore(last, self.work.data, n)

    cdef inline void keep_the_rest(self) noexcept nogil:
        cdef Py_ssize_t i, size = 0
        for i in range(self.factor.size):
            if self.pruning.data[i] < INFINITY:
                self.place[size], self.factor.support[size] = i, self.factor.support[i]
                self.factor.coef[size] = entry(self.pruning, 0, i)
                if size < i:
                    self.factor.move_column(i, size)
                size += 1
        self.factor.size, self.factor.fitted = size, False

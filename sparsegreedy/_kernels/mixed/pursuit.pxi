# Algorithm 2 in float32, with the answer of full precision.
#
# Choosing a column needs few digits, and float32 has twice the lanes and half the traffic. So this
# second copy of the pursuit runs the c/d recursion in float32, within the bounds of bound.pxi.
# Where they leave two columns in doubt, both are measured in full precision. Where even that
# cannot decide, as at a tie or near a dependent column, it gives the target back to `Pursuit`.
#
# Without this copy, the manual's workloads take 1.4 to 2 times as long
# (`python -m asv_benches engine-copies`).
#
# The directions are not normalised, which spares a square root and a pass for each.

# Scores are (|c|² + 513 δc²) / (d - δd). That is at least the true score, less a
# share of 1/512 for the missing cross term and 1/2048 for the approximate reciprocal.
cdef double LIFT = 513, COVER = 1 - 3 / 1024.0
# Shares of `extent`: with ‖r‖² under the first, c is computed again; under the second, too, if
# δc² is a DOUBTFUL share of the best scores, and enough steps are left to repay a product.
cdef double CANCELLED = 5e-5, MOSTLY_FITTED = 1 / 16.0, DOUBTFUL = 4e-6


cdef struct Candidate:
    Py_ssize_t column
    double score, low, high  # the true score lies between the last two
    Gain gain  # once it is examined, and only if the dtype is single precision


@cython.final
cdef class Float32Pursuit:
    """Solves on a pursuit's plan, and leaves the solution in its factor. No column is forced."""

    cdef Pursuit pursuit
    cdef Factor factor
    cdef Inverse inverse
    cdef GramSource source
    cdef Float32Source rows  # the same, unless it is a `LookAhead`
    cdef Vectors w  # row p of W is w[p] * sqrt(inverse.scales[p])
    cdef Py_ssize_t n_absorbed
    cdef Vectors products, scratch  # Aᴴ y for a block of targets, which becomes each one's c
    cdef Vectors c, weights  # direction i of a round is its column + weights[i] @ earlier ones
    cdef float* d
    cdef float* initial_d
    cdef float* scores
    cdef float* steps  # of the round's directions: c -= steps @ w
    cdef int* listed
    cdef Candidate candidates[MAX_LISTED]
    cdef Py_ssize_t n_padded, max_select, n_wanted, n_staged
    cdef float bound  # no more than the n_wanted-th largest score
    cdef double min_d  # 1 under OMP's rule, which so ignores d
    cdef double rss, product_error, extent  # see bound.pxi
    cdef Errors errors
    cdef Bracket first_gain  # of the round
    cdef bint is_lost
    cdef list memory, sized  # the second depends on the capacity

    def __init__(self, Pursuit pursuit, GramSource source, Py_ssize_t block_size):
        cdef Py_ssize_t j, n = pursuit.dictionary.max_rows, m = pursuit.ranking.n_padded
        if pursuit.limits.n_select > MAX_SELECT or pursuit.n_forced:
            raise ValueError("this problem cannot be ranked in float32")
        self.pursuit, self.source, self.n_padded, self.memory = pursuit, source, m, []
        self.rows = source if isinstance(source, Float32Source) else None
        self.products = new_vectors(self.memory, block_size, m)
        self.c, self.max_select = self.products, pursuit.limits.n_select  # a mask may lower it
        self.scratch = new_vectors(self.memory, block_size, n * n_parts())
        self.d = <float*> allocate(self.memory, 4 * (4 * m + 2 * SG_TILE))
        self.initial_d, self.scores = self.d + m, self.d + 2 * m
        self.steps = self.scores + m + SG_TILE
        self.listed = <int*> (self.steps + 2 * MAX_SELECT)
        for j in range(m):
            self.initial_d[j] = INFINITY if pursuit.dictionary.initial_d[j] == INFINITY else 1
        self.min_d = 1e-20 if pursuit.ranking.shrinks else 1
        self.product_error = product_error(n, self.rows is None, isinstance(source, Float32Mask))
        self.follow_factor()

    cdef int follow_factor(self) except -1:
        """Make room for as many columns as the pursuit's factor has."""
        cdef list sized = []
        self.factor = self.pursuit.factor
        cdef Py_ssize_t capacity = self.factor.capacity, n_select = self.max_select
        self.w = more_vectors(
            sized, min(capacity, self.pursuit.max_w_rows), self.n_padded, self.w, self.n_absorbed
        )
        self.weights = more_vectors(
            sized, n_select, capacity * n_parts(), self.weights, n_select if self.sized else 0
        )
        if self.sized is None:  # whole lines of them are read, so they must be finite
            memset(self.weights.data, 0, n_select * n_parts() * self.weights.stride * 4)
        self.inverse, self.sized = Inverse(self.factor, self.inverse), sized
        return 0

    cdef int run(self, Target target, float* products) except -1 nogil:
        """As `Pursuit.start` and `run`, with Aᴴ y in `products`. Returns whether it decided."""
        cdef Limits limits = self.pursuit.limits
        self.start(target, products)
        while not self.is_lost and self.wants_round():
            self.n_wanted = min(limits.n_select, limits.max_size - self.factor.size)
            if not self.reserve(self.factor.size + self.n_wanted):
                return False
            if self.factor.size:
                self.update()
            else:
                self.rescore(0, NULL, 0)
            self.is_lost = self.is_lost or not self.take_round()
        if not self.is_lost:
            self.finish()
        return not self.is_lost

    cdef inline int start(self, Target target, float* products) except -1 nogil:
        if self.factor is not self.pursuit.factor:  # it grew on a target that was given back
            with gil:
                self.n_absorbed, self.inverse = 0, None
                self.follow_factor()
        self.pursuit.aim(target)
        self.inverse.clear()
        self.n_absorbed, self.n_staged, self.is_lost, self.c.data = 0, 0, False, products
        self.rss = self.extent = self.factor.rss
        self.bound_errors()
        memcpy(self.d, self.initial_d, self.n_padded * sizeof(float))
        if target.own >= 0:
            self.d[target.own] = INFINITY
        return 0

    cdef inline int take_round(self) except -1 nogil:
        """Steps 1 to 4: rank once, then take the best in turn. Returns False if it is lost."""
        cdef Py_ssize_t i, n_picked = rank_candidates(self, self.n_wanted)
        if not n_picked:
            return False
        for i in range(n_picked):
            if i > 0 and self.meets_tolerance():
                break
            if not self.take(self.candidates[i].column):
                return False
            if self.factor.size == self.n_absorbed:
                self.pursuit.exhausted = True
                return not self.is_lost
        self.pursuit.n_rounds += 1
        return not self.is_lost

    cdef inline int stage(self, Py_ssize_t count) except -1 nogil:
        """Give the factor its first `count` columns. It is put off until they are in cache."""
        cdef Py_ssize_t i = self.n_staged, stride = self.factor.columns.shape[1]
        if i < count:
            self.n_staged = count
            self.pursuit.dictionary.gather(
                count - i, &self.factor.support[i], &self.factor.columns[i, 0], stride
            )
            for i in range(i, count if self.factor.has_ridge else 0):
                self.factor.stack(i)
        return 0

    cdef inline int reserve(self, Py_ssize_t size) except -1 nogil:
        """Returns False if the rows of W would pass their share of the memory."""
        if size > self.pursuit.max_w_rows:
            return False
        if size > self.factor.capacity:
            with gil:
                self.pursuit.reserve(self.pursuit.next_capacity(size))
                self.follow_factor()
        return True

    cdef inline void bound_errors(self) noexcept nogil:
        self.errors = errors_of(self.factor, self.product_error, self.inverse.growth, self.extent)
        # Refinement is taken to converge 8 times as fast as is sure, which risks three bits.
        self.inverse.error = self.errors.d / 8

    cdef inline bint refine(self, double precision) noexcept nogil:
        """`Inverse.refine`, which also checks the bound: see bound.pxi."""
        cdef bint has_converged = self.inverse.refine(precision)
        cdef double limit = self.errors.c_squared / (1 + self.inverse.growth)
        self.is_lost |= not SINGLE and self.inverse.found_error > limit
        return has_converged

    cdef inline int wants_round(self) except -1 nogil:
        return not (
            self.pursuit.exhausted
            or self.factor.size >= self.pursuit.limits.max_size
            or self.pursuit.n_rounds >= self.pursuit.limits.max_rounds
            or self.meets_tolerance()
        )

    cdef inline int meets_tolerance(self) except -1 nogil:
        cdef double max_rss = self.pursuit.tolerance * self.pursuit.tolerance
        cdef double misfit = self.rss, error = 2 * self.errors.entry * self.extent, penalty
        if self.factor.has_ridge:
            self.stage(self.factor.size)
            if self.rss - error > max_rss * self.factor.max_ratio:
                return False
            self.inverse.advance()
            penalty = self.factor.penalty()
            misfit -= penalty
            error += 4 * self.errors.d * (penalty + sqrt(penalty * self.extent))
        if fabs(misfit - max_rss) > error:
            return misfit < max_rss
        self.stage(self.factor.size)
        if not self.refine(0):
            self.is_lost = True
        self.rss = self.factor.rss
        return self.is_lost or self.pursuit.is_close()

    cdef inline void rescore(self, Py_ssize_t count, void** bases, Py_ssize_t first) noexcept nogil:
        """Absorb the next `count` directions. With `bases`, form them from row `first` on."""
        cdef Float32Update update = Float32Update(
            self.steps, self.inverse.scales + self.n_absorbed, self.weights.data + first, bases,
            vector(self.w, self.n_absorbed), self.c.data, self.d, self.scores,
            count, self.n_absorbed - first, n_parts(), self.c.stride, self.weights.stride,
            <float> (LIFT * self.errors.c_squared), <float> self.errors.d, <float> self.min_d,
            False,
        )
        self.n_absorbed += count
        self.bound = float_update(self.n_padded, &update, self.n_wanted)

    cdef inline int update(self) except -1 nogil:
        """Step 5. The round's new rows of W share one pass over the earlier ones."""
        cdef Py_ssize_t i, p, old = self.n_absorbed, count = self.factor.size - old, first = old
        cdef GramColumn columns[MAX_SELECT]
        cdef void* bases[2 * MAX_SELECT]
        cdef History history = History(
            &self.factor.support[0], self.factor.size, self.w.data, self.w.stride, old,
            self.inverse.scales, self.scores,
        )
        cdef Py_ssize_t n_fetched = self.source.find(&history, count, columns)
        for i in range(count):
            first = min(first, columns[i].n_removed)
            for p in range(n_parts()):
                bases[i * n_parts() + p] = <float*> columns[i].entries + p * self.w.stride
            for p in range(columns[i].n_removed if count > 1 else 0):
                set_weight(self.weights, i, p, from_real(0))
        if count <= MAX_NEW_ROWS and n_parts() == 1:
            self.rescore(count, bases, first)
        else:
            self.form_rows(count, bases, first)
            self.rescore(count, NULL, 0)
        if self.wants_restart():
            self.restart()
        return self.pursuit.interrupts.count(
            self.n_padded // 8 * (n_fetched * self.factor.n_rows + count * (old + 8))
        )

    cdef void form_rows(self, Py_ssize_t count, void** bases, Py_ssize_t first) noexcept nogil:
        cdef Py_ssize_t i, old = self.n_absorbed
        cdef Vectors w = self.w
        cdef Mix mix = mixing(count, self.weights, w, first, old, skip(w, old))
        mix.bases = bases
        float_mix(self.n_padded, &mix)
        for i in range(1, count):
            mix = mixing(1, skip(self.weights, i), w, old, old + i, skip(w, old + i))
            mix.adds = True
            float_mix(self.n_padded, &mix)

    cdef inline bint wants_restart(self) noexcept nogil:
        """Whether c has lost most of its digits, or so many that measuring would cost more."""
        cdef Py_ssize_t size = self.factor.size, n_left = self.pursuit.limits.max_size - size
        cdef bint pays = n_left * size > self.n_padded
        pays &= self.errors.c_squared > DOUBTFUL * self.bound
        return self.rss <= (MOSTLY_FITTED if pays else CANCELLED) * self.extent

    cdef int correlate(self, scalar* x) except -1 nogil:
        """c = Aᴴ x"""
        if self.rows is None:
            round_vector(self.n_padded, self.pursuit.correlate(x), self.c)
        else:
            self.rows.correlate(1, x, 0, self.scratch, self.c)
        return 0

    cdef int restart(self) except -1 nogil:
        """Compute c again, from the true residual."""
        self.stage(self.factor.size)
        if not self.refine(ROUNDOFF):
            self.is_lost = True
        self.factor.measure()
        self.correlate(&self.factor.residual[0])
        self.rss = self.extent = self.factor.rss
        self.bound_errors()
        self.is_lost |= self.rss < 1e-20  # its squares would leave the range of float
        self.rescore(0, NULL, 0)
        return 0

    cdef inline int take(self, Py_ssize_t j) except -1 nogil:
        """Steps 3 and 4 for column j, if it is worth it. Returns False if digits have run out."""
        cdef Py_ssize_t p, i = self.factor.size, old = self.n_absorbed
        cdef Vectors weights = skip(self.weights, i - old), w = self.w
        cdef float* shrinks = self.inverse.scales
        cdef Vectors overlaps = Vectors(self.inverse.weights.data, 1)  # entry j of each row of W
        cdef float parts[2]
        cdef scalar overlap, c = entry(self.c, 0, j)
        cdef double d = self.d[j]
        self.factor.support[i] = j
        if self.source.has_copies:
            self.factor.stage(j, self.source.copy_of(j))
            self.n_staged = i + 1
        if i > old:
            self.stage(i + 1)
            memset(vector(overlaps, old), 0, (whole_lines(i * n_parts()) - old * n_parts()) * 4)
        if n_parts() == 1:  # the same as below, without leaving float
            for p in range(old):
                overlaps.data[p] = w.data[p * w.stride + j]
                weights.data[p] = -shrinks[p] * overlaps.data[p]
        else:
            for p in range(old):
                set_entry(overlaps, p, 0, entry(w, p, j))
                set_weight(weights, 0, p, conj(entry(w, p, j)) * from_real(-shrinks[p]))
        for p in range(old, i):  # a direction of this round, whose row is still to come
            float_dots(
                whole_lines(p * n_parts()), n_parts(), vector(self.weights, p - old),
                weights.stride, overlaps.data, parts,
            )
            overlap = entry(Vectors(&parts[0], 1), 0, 0) + dot(
                self.factor.dictionary.n_rows, &self.factor.columns[i, 0],
                &self.factor.columns[p, 0],
            )
            set_entry(overlaps, p, 0, overlap)
            set_weight(weights, 0, p, conj(overlap) * from_real(-shrinks[p]))
            c = c - entry(Vectors(self.steps, 1), p - old, 0) * overlap
            d -= abs2(overlap) * shrinks[p]
        if self.pursuit.is_selective and not self.is_worth_taking(j, abs2(c), d):
            self.n_staged = min(self.n_staged, i)
            return not self.is_lost
        if not d > 16 * self.errors.d:
            return False
        cdef scalar step = c * from_real(1 / d)
        set_entry(Vectors(self.steps, 1), i - old, 0, step)
        self.extent += abs2(step) * self.inverse.add(weights, 1 / d, step)
        self.rss -= abs2(step) * d
        self.d[j], self.scores[j] = INFINITY, 0
        self.factor.size, self.factor.fitted = i + 1, False
        self.bound_errors()
        return self.errors.d < 1 / 16.0

    cdef inline int is_worth_taking(self, Py_ssize_t j, double c_squared, double d) except -1 nogil:
        """As `Pursuit.is_worth_taking`, which is asked if float32 cannot tell."""
        cdef Py_ssize_t size = self.factor.size, bound = self.pursuit.bound
        cdef double share
        cdef Bracket count, gain = bracket_of(
            c_squared, sqrt(self.errors.c_squared), d, self.errors.d, 1e-20
        )
        cdef double largest = (HUGE_COEFFICIENT * self.factor.target_norm) ** 2
        if size == self.n_absorbed:
            self.first_gain = gain
        if (size > self.n_absorbed or size >= bound) and gain.high >= largest * (d - self.errors.d):
            pass  # its coefficient may be huge
        elif size > self.n_absorbed:
            share = self.pursuit.ranking.least_share
            if gain.low > share * self.first_gain.high:
                return True
            if gain.high < share * self.first_gain.low:
                return False
        else:
            if size <= bound:
                return True
            share = spare_share(size, bound)
            count = self.inverse.count_losses_above(
                Bracket(gain.low / share, gain.high / share), self.errors
            )
            if count.high < bound or count.low >= bound:
                return count.high < bound
        self.stage(size)
        self.factor.make_explicit(self.pursuit.interrupts)
        if self.factor.size < size or not self.pursuit.try_column(j):
            self.is_lost = True
            return False
        self.n_staged = size + 1
        return self.pursuit.is_worth_taking(self.n_absorbed)

    cdef int finish(self) except -1 nogil:
        """As `Pursuit.finish`, which takes over, on the same columns, if float32 will not do."""
        cdef double max_rss = self.pursuit.drop_tolerance() ** 2
        cdef bint is_over = self.factor.size > self.pursuit.bound, is_sure = True
        self.stage(self.factor.size)
        cdef double least = self.rss - 2 * self.errors.entry * self.extent
        if is_over and self.pursuit.by_magnitude:
            is_sure = False
        elif is_over or least < max_rss * self.factor.max_ratio:
            is_sure = self.refine(1e-7)
            if is_sure and (is_over or self.factor.misfit() < max_rss):
                is_sure = self.inverse.prune(self.pursuit.bound, max_rss, self.errors.entry)
        if not (is_sure and self.refine(0)) and not self.is_lost:
            self.factor.make_explicit(self.pursuit.interrupts)
            self.pursuit.finish()
        elif may_fit_noise(self.pursuit):  # the cut needs R
            self.is_lost = True
        return 0

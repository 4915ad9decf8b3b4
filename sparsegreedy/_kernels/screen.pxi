# Algorithm 2 in float, with the answer of full precision.
#
# Choosing a column needs few digits, and float has twice the lanes and half the traffic.
# So the screen runs the c/d recursion in float and carries bounds on the errors of c and d.
# Where the bounds leave two columns in doubt, both are measured in full precision. Where
# even that cannot decide, as at a tie or near a dependent column, it gives the target back.
#
# The directions are not normalised, which spares a square root and a pass for each.

cdef enum:
    MAX_SELECT = 8  # columns a round
    MAX_LISTED = 32

SCREEN_MAX_SELECT = MAX_SELECT

cdef double ROUNDOFF = FLT_EPSILON / 2
# Scores are (|c|² + 513 c_variance) / (d - d_error). That is at least the true score, less a
# share of 1/512 for the missing cross term and 1/2048 for the approximate reciprocal.
cdef double LIFT = 513, COVER = 1 - 3 / 1024.0


cdef struct Candidate:
    Py_ssize_t column
    double score, low, high  # the true score lies between the last two
    bint is_examined


@cython.final
cdef class Screen:
    """Solves on a pursuit's plan, and leaves the solution in its factor. No column is forced."""

    cdef Pursuit pursuit
    cdef Factor factor
    cdef Inverse inverse
    cdef NarrowSource source
    cdef Directions known
    cdef Vectors products, scratch  # Aᴴ y for a block of targets, which becomes each one's c
    cdef Vectors c, weights  # direction i of a round is its column + weights[i] @ earlier ones
    cdef float* d
    cdef float* initial_d
    cdef float* scores
    cdef float* steps  # of the round's directions: c -= steps @ swept
    cdef int* listed
    cdef Candidate candidates[MAX_LISTED]
    cdef Py_ssize_t n_padded, n_wanted, n_staged
    cdef float bound  # no more than the n_wanted-th largest score
    cdef double min_d  # 1 under OMP's rule, which so ignores d
    cdef double noise  # ten standard deviations of the rounding in a product of unit vectors
    cdef double extent  # ‖r‖² when c was computed from it, plus the coefficients' squares since
    cdef double rss, c_variance, d_error  # the second is the square of c's error
    cdef bint is_lost
    cdef list memory, sized  # the second depends on the capacity

    def __init__(self, Pursuit pursuit, NarrowSource source, Py_ssize_t block_size=1):
        cdef Py_ssize_t j, n = pursuit.dictionary.n_rows, m = pursuit.ranking.n_padded
        if pursuit.n_select > MAX_SELECT or pursuit.n_forced:
            raise ValueError("this plan is not for the screen")
        self.pursuit, self.source, self.n_padded, self.memory = pursuit, source, m, []
        self.products = new_vectors(self.memory, block_size, m)
        self.c = self.products
        self.scratch = new_vectors(self.memory, block_size, n * n_parts())
        self.d = <float*> allocate(self.memory, 4 * (4 * m + 2 * SG_TILE))
        self.initial_d, self.scores = self.d + m, self.d + 2 * m
        self.steps = self.scores + m + SG_TILE
        self.listed = <int*> (self.steps + 2 * MAX_SELECT)
        for j in range(m):
            self.initial_d[j] = INFINITY if pursuit.dictionary.initial_d[j] == INFINITY else 1
        self.min_d = 1e-20 if pursuit.ranking.shrinks else 1
        self.noise = ROUNDOFF * (12 + sqrt(n / 32.0))
        self.follow_factor()

    cdef int follow_factor(self) except -1:
        """Make room for as many columns as the pursuit's factor has."""
        cdef list sized = []
        self.factor = self.pursuit.factor
        cdef Py_ssize_t capacity = self.factor.capacity, n_select = self.pursuit.n_select
        self.known.swept = more_vectors(
            sized, capacity, self.n_padded, self.known.swept, self.known.count
        )
        self.weights = more_vectors(
            sized, n_select, capacity * n_parts(), self.weights, n_select if self.sized else 0
        )
        if self.sized is None:  # whole lines of them are read, so they must be finite
            memset(self.weights.data, 0, n_select * n_parts() * self.weights.stride * 4)
        self.inverse, self.sized = Inverse(self.factor, self.inverse), sized
        self.known.shrinks = self.inverse.scales
        return 0

    cdef int run(
        self, scalar* target, double unit, float* products, Py_ssize_t barred
    ) except -1 nogil:
        """As `Pursuit.start` and `run`. Returns whether it could decide."""
        self.start(target, unit, products, barred)
        while not self.is_lost and self.wants_round():
            self.n_wanted = min(self.pursuit.n_select, self.pursuit.max_size - self.factor.size)
            self.reserve(self.factor.size + self.n_wanted)
            if self.factor.size:
                self.update()
            else:
                self.rescore(0, NULL, 0)
            self.is_lost = self.is_lost or not self.take_round()
        if not self.is_lost:
            self.finish()
        return not self.is_lost

    cdef inline int start(
        self, scalar* target, double unit, float* products, Py_ssize_t barred
    ) except -1 nogil:
        if self.factor is not self.pursuit.factor:  # it grew on a target that was given back
            with gil:
                self.known.count, self.inverse = 0, None
                self.follow_factor()
        self.pursuit.aim(target, unit)
        self.inverse.clear()
        self.known.count, self.n_staged, self.is_lost, self.c.data = 0, 0, False, products
        self.rss = self.extent = self.factor.rss
        self.bound_errors()
        memcpy(self.d, self.initial_d, self.n_padded * sizeof(float))
        if barred >= 0:
            self.d[barred] = INFINITY
        return 0

    cdef inline int take_round(self) except -1 nogil:
        """Steps 1 to 4: rank once, then take the best in turn. Returns False if it is lost."""
        cdef Py_ssize_t i
        if not self.rank(self.n_wanted):
            return False
        for i in range(self.n_wanted):
            self.source.expect(self.candidates[i].column)
        for i in range(self.n_wanted):
            if i > 0 and self.meets_tolerance():
                break
            if not self.take(self.candidates[i].column):
                return False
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
        return 0

    cdef inline int reserve(self, Py_ssize_t size) except -1 nogil:
        if size > self.factor.capacity:
            with gil:
                self.pursuit.reserve(max(size, min(2 * self.factor.size, self.pursuit.max_size)))
                self.follow_factor()
        return 0

    cdef inline void bound_errors(self) noexcept nogil:
        """An error E in the Gram matrix changes d_j by vᴴEv and c_j by vᴴEx.

        x is the coefficients and v those of column j's direction, so ‖v‖² is about ‖H‖.
        """
        cdef double growth = self.inverse.growth
        self.c_variance = growth * (
            2 * self.noise**2 * self.extent + (SLACK * self.factor.target_norm) ** 2
        )
        self.d_error = 2 * growth * (self.noise + ROUNDOFF * self.factor.size / 4)
        self.inverse.error = self.d_error

    cdef inline int wants_round(self) except -1 nogil:
        return not (
            self.factor.size >= self.pursuit.max_size
            or self.pursuit.n_rounds >= self.pursuit.max_rounds
            or self.meets_tolerance()
        )

    cdef inline int meets_tolerance(self) except -1 nogil:
        cdef double max_rss = self.pursuit.tolerance * self.pursuit.tolerance
        if fabs(self.rss - max_rss) > 4 * self.noise * self.extent:
            return self.rss < max_rss
        self.stage(self.factor.size)
        self.is_lost |= not self.inverse.refine(0)
        self.rss = self.factor.rss
        return self.is_lost or self.pursuit.is_close()

    cdef inline void rescore(self, Py_ssize_t count, void** bases, Py_ssize_t first) noexcept nogil:
        """Absorb the next `count` directions. With `bases`, form them from row `first` on."""
        cdef Update update = Update(
            self.steps, self.known.shrinks + self.known.count, self.weights.data + first, bases,
            vector(self.known.swept, self.known.count), self.c.data, self.d, self.scores,
            count, self.known.count - first, n_parts(), self.c.stride, self.weights.stride,
            <float> (LIFT * self.c_variance), <float> self.d_error, <float> self.min_d, False,
        )
        self.known.count += count
        self.bound = narrow.update(self.n_padded, &update, self.n_wanted)

    cdef inline int update(self) except -1 nogil:
        """Step 5. The round's new rows of W share one pass over the earlier ones."""
        cdef Py_ssize_t i, p, old = self.known.count, count = self.factor.size - old, first = old
        cdef Vectors columns[MAX_SELECT]
        cdef Py_ssize_t n_removed[MAX_SELECT]
        cdef void* bases[2 * MAX_SELECT]
        cdef Py_ssize_t n_fetched = self.source.find(
            self.factor, self.known, self.scores, columns, n_removed
        )
        for i in range(count):
            first = min(first, n_removed[i])
            for p in range(n_parts()):
                bases[i * n_parts() + p] = columns[i].data + p * columns[i].stride
            for p in range(n_removed[i] if count > 1 else 0):
                set_weight(self.weights, i, p, from_real(0))
        if count <= 3 and n_parts() == 1:
            self.rescore(count, bases, first)
        else:
            self.form_rows(count, bases, first)
            self.rescore(count, NULL, 0)
        if self.rss <= 5e-5 * self.extent:
            self.restart()
        return self.pursuit.pulse.beat(
            self.n_padded // 8 * (n_fetched * self.factor.n_rows + count * (old + 8))
        )

    cdef void form_rows(self, Py_ssize_t count, void** bases, Py_ssize_t first) noexcept nogil:
        cdef Py_ssize_t i, old = self.known.count
        cdef Vectors swept = self.known.swept
        cdef Mix mix = mixing(count, self.weights, swept, first, old, skip(swept, old))
        mix.bases = bases
        narrow.mix(self.n_padded, &mix)
        for i in range(1, count):
            mix = mixing(1, skip(self.weights, i), swept, old, old + i, skip(swept, old + i))
            mix.adds = True
            narrow.mix(self.n_padded, &mix)

    cdef int restart(self) except -1 nogil:
        """Most digits of c have cancelled, so compute it again from the true residual."""
        self.stage(self.factor.size)
        self.is_lost |= not self.inverse.refine(0)
        self.factor.measure()
        self.source.correlate(1, &self.factor.residual[0], 0, self.scratch, self.c)
        self.rss = self.extent = self.factor.rss
        self.bound_errors()
        self.is_lost |= self.rss < 1e-20  # its squares would leave the range of float
        self.rescore(0, NULL, 0)
        return 0

    cdef inline int rank(self, Py_ssize_t n_wanted) except -1 nogil:
        """Put the best columns first in `candidates`. Returns whether their order is certain."""
        cdef Py_ssize_t i, count
        cdef double floor = INFINITY, cut = self.bound * (1 - 1 / 128.0)
        count = narrow.list_above(self.n_padded, self.scores, <float> cut, self.listed)
        if count == 1 == n_wanted and self.is_clear(self.listed[0], cut):
            self.candidates[0].column = self.listed[0]
            return True
        if not self.sort_listed(count, n_wanted):
            return False
        for i in range(n_wanted):
            floor = min(floor, COVER * self.candidates[i].low)
        if floor < cut:  # a column that was not listed may still belong
            count = narrow.list_above(self.n_padded, self.scores, <float> floor, self.listed)
            if floor == 0 or not self.sort_listed(count, n_wanted):
                return False
        for i in range(min(n_wanted, count - 1)):
            if not self.decide(i, count):
                return False
        return self.candidates[n_wanted - 1].low > (0.98 if SINGLE else 0) * (
            self.candidates[n_wanted - 1].high
        )

    cdef inline bint is_clear(self, Py_ssize_t j, double cut) noexcept nogil:
        """Whether column j surely beats all whose scores are below `cut`: the usual case."""
        cdef double least = abs2(entry(self.c, 0, j)) * (1 - 1 / LIFT) - LIFT * self.c_variance
        return COVER * least > cut * max(self.d[j] + self.d_error, self.min_d)

    cdef bint sort_listed(self, Py_ssize_t count, Py_ssize_t n_wanted) noexcept nogil:
        """Fill `candidates`, best first. Returns False if they are too few or too many."""
        cdef Py_ssize_t i, p
        cdef Candidate new
        if not n_wanted <= count <= MAX_LISTED:
            return False
        for i in range(count):
            new.column, new.is_examined = self.listed[i], False
            self.bracket(&new, abs2(entry(self.c, 0, new.column)), self.d[new.column], 1)
            p = i
            while p > 0 and self.candidates[p - 1].score < new.score:
                self.candidates[p] = self.candidates[p - 1]
                p -= 1
            self.candidates[p] = new
        return True

    cdef inline void bracket(
        self, Candidate* candidate, double c_squared, double d, double share
    ) noexcept nogil:
        """Score a column whose c and d have this `share` of the errors."""
        cdef double size = sqrt(c_squared), c_error = share * sqrt(self.c_variance)
        cdef double d_error = share * self.d_error
        if share < 1:
            c_error, d_error = c_error + SLACK * self.factor.target_norm, d_error + SLACK
        candidate.score = c_squared / max(d, self.min_d)
        candidate.high = (size + c_error) ** 2 / max(d - d_error, self.min_d)
        candidate.low = max(size - c_error, 0) ** 2 / max(d + d_error, self.min_d)

    cdef int decide(self, Py_ssize_t position, Py_ssize_t count) except -1 nogil:
        """Move the best of the remaining candidates to `position`, if it is certain."""
        cdef Candidate* best = self.candidates + position
        cdef Candidate* other
        cdef Py_ssize_t i
        for i in range(position + 1, count):
            other = self.candidates + i
            if other.high < best.low:
                continue
            if SINGLE:  # there is no finer precision, so the rule of `Ranking.pick` decides
                if self.wins_in_single(other, best):
                    best[0], other[0] = other[0], best[0]
                continue
            self.examine(best)
            self.examine(other)
            if other.low > best.high:
                best[0], other[0] = other[0], best[0]
            elif other.high >= best.low:
                return False
        return not SINGLE or best.low > 0.98 * best.high

    cdef inline bint wins_in_single(self, Candidate* other, Candidate* best) noexcept nogil:
        cdef double gap = sqrt(other.score) - sqrt(best.score)
        if fabs(gap) <= SLACK * self.factor.target_norm / 2:
            return other.column < best.column
        return gap > 0

    cdef int examine(self, Candidate* candidate) except -1 nogil:
        cdef double c_squared, d
        if not candidate.is_examined:
            self.stage(self.factor.size)
            if self.inverse.advance() or self.factor.size == 0:
                self.factor.measure()
            self.inverse.examine(candidate.column, self.known, &c_squared, &d)
            self.bracket(candidate, c_squared, d, self.d_error)
            candidate.is_examined = True
        return 0

    cdef inline int take(self, Py_ssize_t j) except -1 nogil:
        """Steps 3 and 4 for column j. Returns False if too few digits are left."""
        cdef Py_ssize_t p, i = self.factor.size, old = self.known.count
        cdef Vectors weights = skip(self.weights, i - old), swept = self.known.swept
        cdef float* shrinks = self.known.shrinks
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
                overlaps.data[p] = swept.data[p * swept.stride + j]
                weights.data[p] = -shrinks[p] * overlaps.data[p]
        else:
            for p in range(old):
                set_entry(overlaps, p, 0, entry(swept, p, j))
                set_weight(weights, 0, p, conj(entry(swept, p, j)) * from_real(-shrinks[p]))
        for p in range(old, i):  # a direction of this round, whose row is still to come
            narrow.dots(
                whole_lines(p * n_parts()), n_parts(), vector(self.weights, p - old),
                weights.stride, overlaps.data, parts,
            )
            overlap = entry(Vectors(&parts[0], 1), 0, 0) + dot(
                self.factor.n_rows, &self.factor.columns[i, 0], &self.factor.columns[p, 0]
            )
            set_entry(overlaps, p, 0, overlap)
            set_weight(weights, 0, p, conj(overlap) * from_real(-shrinks[p]))
            c = c - entry(Vectors(self.steps, 1), p - old, 0) * overlap
            d -= abs2(overlap) * shrinks[p]
        if not d > 64 * self.d_error:
            return False
        cdef scalar step = c * from_real(1 / d)
        set_entry(Vectors(self.steps, 1), i - old, 0, step)
        self.extent += abs2(step) * self.inverse.add(weights, 1 / d, step)
        self.rss -= abs2(step) * d
        self.d[j], self.scores[j] = INFINITY, 0
        self.factor.size, self.factor.fitted = i + 1, False
        self.bound_errors()
        return self.d_error < 1 / 64.0

    cdef int finish(self) except -1 nogil:
        """As `Pursuit.finish`, which takes over, on the same columns, if float will not do."""
        cdef double max_rss = self.pursuit.drop_tolerance() ** 2
        cdef bint is_over = self.factor.size > self.pursuit.bound, is_sure = True
        self.stage(self.factor.size)
        if is_over and self.pursuit.by_magnitude:
            is_sure = False
        elif is_over or self.rss - 4 * self.noise * self.extent < max_rss:
            is_sure = self.inverse.refine(1e-7)
            if is_sure and (is_over or self.factor.rss < max_rss):
                is_sure = self.inverse.prune(self.pursuit.bound, max_rss, self.noise)
        if not (is_sure and self.inverse.refine(0)):
            self.factor.make_explicit(self.pursuit.pulse)
            self.pursuit.finish()
        return 0

    def solve(self, const scalar[:] y, const scalar[::1] products=None):
        """The pursuit's `result`, or None if the target is given back."""
        cdef double unit = self.pursuit.load(y)
        cdef scalar* target = &self.pursuit.factor.residual[0]
        cdef scalar* known = NULL if products is None else self.pursuit.known(products, unit)
        cdef bint is_solved
        with nogil:
            if known:  # only real data has them
                narrow.convert(self.n_padded, <real*> known, self.products.data)
            else:
                self.source.correlate(1, target, 0, self.scratch, self.products)
            is_solved = self.run(target, unit, self.products.data, -1)
        return self.pursuit.result() if is_solved else None

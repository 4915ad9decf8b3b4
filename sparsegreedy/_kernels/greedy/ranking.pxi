# Theorem 1 without its n x m matrix of t_j. For every column keep
#
#     c_j = a_jᴴ r    and    d_j = ‖P⊥ a_j‖²,
#
# so that ‖q_j‖² = |c_j|² / d_j is the fall in ‖r‖² if column j joins. A new orthonormal
# direction q needs only w = Aᴴ q:  c -= (qᴴ r) w  and  d -= |w|².
# OMP's rule is the same recursion with d left at 1. All of it is for unit columns, so a ranking by
# the products of the caller's columns multiplies |c_j| by their lengths.

# Scores within this share of the best are looked at for ties.
cdef double NEARLY_TIED = 1 / 512.0


@cython.final
cdef class Ranking:
    cdef Dictionary dictionary
    cdef Py_ssize_t n_columns, n_padded
    cdef bint shrinks  # the OLS rule
    cdef double min_d  # in a score. At 1 it gives OMP's rule, while d is still kept up
    cdef double least_share  # of the best score, that a round's other picks must have
    cdef bint by_length  # OMP's rule for the caller's columns, of which it wants one at a time
    cdef bint has_weights  # with that, for real columns whose lengths never change
    cdef real[::1] weights  # their squared lengths, over that of the longest
    cdef bint only_positive  # rank only the columns with c > 0
    cdef Py_ssize_t shunned  # with that, a column that is left out for the time being, or -1
    cdef scalar[::1] c
    cdef scalar[:, ::1] work  # for the products of a round
    cdef real[::1] d
    cdef real[::1] scores  # approximate: they only make the shortlist
    cdef Py_ssize_t n_select
    cdef real top  # no more than the n_select-th largest of them, or -1 if that is not known
    # d_j is suspect below floors[j]. Until one has been measured, all share one floor.
    cdef real[::1] floors
    cdef bint has_floors
    cdef double c_scale  # ‖r‖ when c was last computed from r; its errors are relative to that
    cdef int[::1] shortlist, picks
    cdef real[::1] exact_scores  # of the shortlist

    def __init__(self, Dictionary dictionary, bint shrinks, bint by_length, Py_ssize_t n_select):
        self.dictionary, self.shunned = dictionary, -1
        self.shrinks, self.by_length = shrinks, by_length
        self.min_d = DEPENDENT * DEPENDENT
        self.n_columns, self.n_padded = dictionary.n_columns, padded(dictionary.n_columns)
        n_products = min(n_select, <Py_ssize_t> MAX_PASS_VECTORS) if shrinks else 1
        cdef scalar[:, ::1] scalars = zero_padded_rows(1 + n_products, self.n_columns)
        cdef real[:, ::1] reals = new_rows(4, self.n_padded, REAL)
        cdef int[:, ::1] indices = np.empty((2, self.n_padded), np.intc)
        self.c, self.work, self.n_select = scalars[0], scalars[1:], n_select
        self.d, self.scores, self.floors, self.exact_scores = reals[0], reals[1], reals[2], reals[3]
        self.shortlist, self.picks = indices[0], indices[1]
        self.has_weights = by_length and n_parts() == 1 and not (
            dictionary.has_estimates or isinstance(dictionary, MaskedDictionary)
        )
        if self.has_weights:
            self.find_weights()

    cdef int find_weights(self) except -1:
        cdef Py_ssize_t j
        cdef double longest = 1e-300
        self.weights = np.zeros(self.n_padded, REAL)
        for j in range(self.n_columns):
            longest = max(longest, self.dictionary.norms[j])
        for j in range(self.n_columns):
            self.weights[j] = <real> ((self.dictionary.norms[j] / longest) ** 2)
        return 0

    cdef void copy_from(self, Ranking other) noexcept nogil:
        cdef size_t n_bytes = self.n_padded * sizeof(real)
        copy(self.n_padded, &other.c[0], &self.c[0])
        memcpy(&self.d[0], &other.d[0], n_bytes)
        memcpy(&self.scores[0], &other.scores[0], n_bytes)
        if other.has_floors:
            memcpy(&self.floors[0], &other.floors[0], n_bytes)
        self.top, self.has_floors, self.c_scale = other.top, other.has_floors, other.c_scale

    cdef inline void start(self, scalar* correlations, double target_norm) noexcept nogil:
        """c = Aᴴ y, as given, and d = 1."""
        self.has_floors, self.c_scale = False, target_norm
        self.update(NULL, 0, False, correlations, &self.dictionary.initial_d[0])

    cdef void start_again(self, scalar* correlations, double target_norm) noexcept nogil:
        """The same, but barred columns stay so."""
        cdef Py_ssize_t j
        for j in range(self.n_columns):
            if not self.is_barred(j):
                self.d[j] = self.dictionary.initial_d[j]
        self.has_floors = False
        self.restart(correlations, target_norm)

    cdef inline void restart(self, scalar* correlations, double residual_norm) noexcept nogil:
        """c = Aᴴ r, as given."""
        self.c_scale = residual_norm
        self.set_c(correlations)

    cdef inline void set_c(self, scalar* correlations) noexcept nogil:
        self.update(NULL, 0, False, correlations, &self.d[0])

    cdef inline void absorb(self, scalar* w, scalar step) noexcept nogil:
        """Account for a new direction."""
        self.update(w, step, self.shrinks, &self.c[0], &self.d[0])

    cdef void absorb_rows(self, NewRows rows) noexcept nogil:
        """Form new rows of W, and account for them."""
        cdef Py_ssize_t i, n = self.n_padded
        cdef scalar* w = <scalar*> rows.rows
        cdef scalar* earlier = w - rows.n_earlier * rows.stride
        if n_parts() == 1:
            simd_absorb_rows(n, &rows)
            self.update(NULL, 0, False, &self.c[0], &self.d[0])
        for i in range(rows.count if n_parts() == 2 else 0):
            scale(n, (<real*> rows.factors)[i], <scalar*> rows.bases[i], w)
            add_mix(n, Mix(
                <scalar*> rows.weights + i * rows.weight_stride, earlier, w, NULL, 1,
                rows.n_earlier + i, 0, 1, rows.stride, 0, True,
            ))
            self.absorb(w, (<scalar*> rows.steps)[i])
            w += rows.stride

    cdef inline void update(
        self, scalar* w, scalar step, bint shrink, scalar* old_c, real* old_d
    ) noexcept nogil:
        cdef Update update = Update(
            <real*> w, <real*> old_c, old_d, <real*> &self.c[0], &self.d[0], &self.scores[0],
            <real> real_part(&step), shrink, <real> self.min_d,
        )
        if n_parts() == 1:
            self.top = simd_update(self.n_padded, &update, self.n_select)
        else:
            self.update_complex(w, step, shrink, old_c, old_d)

    cdef void update_complex(
        self, scalar* w, scalar step, bint shrink, scalar* old_c, real* old_d
    ) noexcept nogil:
        cdef Py_ssize_t j
        cdef scalar entry = 0
        for j in range(self.n_padded):
            if w:
                entry = w[j]
            self.c[j] = old_c[j] - step * entry
            self.d[j] = <real> (old_d[j] - shrink * abs2(entry))
            self.scores[j] = <real> self.score(j)
        self.top = -1

    cdef inline double score(self, Py_ssize_t j) noexcept nogil:
        return abs2(self.c[j]) / max(<double> self.d[j], self.min_d)

    cdef inline bint uses_d(self) noexcept nogil:
        return self.shrinks and self.min_d < 1

    cdef void use_d(self, bint is_used) noexcept nogil:
        """Switch between the OLS rule and OMP's."""
        self.min_d = DEPENDENT * DEPENDENT if is_used else 1
        self.set_c(&self.c[0])

    cdef inline void bar(self, Py_ssize_t j) noexcept nogil:
        self.d[j], self.scores[j], self.top = INFINITY, 0, -1

    cdef void rescale(self, Py_ssize_t j, double factor) noexcept nogil:
        """Column j has been multiplied by `factor`, and only now has unit length."""
        self.c[j] = self.c[j] * from_real(factor)
        self.d[j] = <real> (1 - SLACK - (1 - SLACK - self.d[j]) * factor * factor)
        self.scores[j], self.top = <real> self.score(j), -1

    cdef inline bint is_barred(self, Py_ssize_t j) noexcept nogil:
        return self.d[j] == INFINITY

    cdef inline bint is_suspect(self, Py_ssize_t j) noexcept nogil:
        """Whether d_j has lost too many digits by subtraction."""
        return self.d[j] < (self.floors[j] if self.has_floors else EPS / TRUST) and self.min_d < 1

    cdef void set_distance(self, Py_ssize_t j, double distance) noexcept nogil:
        """Take a measured ‖P⊥ a_j‖. From here on the errors of d_j are relative to it."""
        cdef Py_ssize_t i
        if not self.has_floors:
            for i in range(self.n_columns):
                self.floors[i] = <real> (EPS / TRUST)
            self.has_floors = True
        self.d[j] = <real> (distance * (distance - SLACK / 4))
        self.floors[j] = <real> (distance * min(EPS / TRUST, distance / 2))

    cdef inline Py_ssize_t pick(
        self, Py_ssize_t n_wanted, Factor factor, double growth
    ) except -1 nogil:
        """Put the best columns in `picks`, best first, and return how many there are.

        The errors of c and d are `growth` squared times those of one step.
        """
        cdef double top, negligible = 16 * EPS * EPS * max(factor.rss - factor.rss_error, 0)
        cdef Py_ssize_t i, best, n_picked, count = (
            self.list_by_length(sqrt(negligible)) if self.by_length else self.list_best(n_wanted)
        )
        for n_picked in range(n_wanted):
            best, top = -1, negligible
            for i in range(count):
                if self.exact_scores[i] > top:
                    best, top = i, self.exact_scores[i]
            if best < 0:  # a NaN ends the search too
                return n_picked
            negligible = max(negligible, self.least_share * top)
            if best > 0:
                best = self.first_tied(best, factor, growth)
            self.picks[n_picked], self.exact_scores[best] = self.shortlist[best], 0
        return n_wanted

    cdef inline Py_ssize_t list_best(self, Py_ssize_t n_wanted) noexcept nogil:
        """Fill the shortlist and its exact scores, and return its length."""
        cdef real bound = self.top if n_wanted == self.n_select else -1
        if self.only_positive:  # which wants one column at a time
            if self.shunned >= 0:
                self.scores[self.shunned] = 0
            bound = simd_keep_positive(self.n_padded, <real*> &self.c[0], &self.scores[0])
        cdef Py_ssize_t i, count = simd_shortlist(
            self.n_padded, &self.scores[0], bound, n_wanted, &self.shortlist[0]
        )
        while count and self.shortlist[count - 1] >= self.n_columns:
            count -= 1  # padding, which only a NaN can promote
        for i in range(count):
            self.exact_scores[i] = <real> self.score(self.shortlist[i])
        return count

    cdef Py_ssize_t list_by_length(self, double noise) noexcept nogil:
        """The same by |c_j| ‖a_j‖, among the columns with |c_j| > noise.

        The lengths may span more than the dtype's range. So the products are compared in double
        precision, and the scores are in units of the best column's length.
        """
        cdef const double* norms = &self.dictionary.norms[0]
        cdef scalar* c = &self.c[0]
        cdef double product, top = 0, cut = 0, unit = 1 / max(self.c_scale, 1e-300), length = 1
        cdef Py_ssize_t i, j, n_listed = 0, count = 0
        for i in range(self.screen_by_length(noise)):
            j = self.shortlist[i]
            product = magnitude(c[j]) * unit * norms[j]
            if product > cut and magnitude(c[j]) > noise and not self.is_barred(j):
                self.shortlist[n_listed] = <int> j
                n_listed += 1
                if product > top:
                    top, cut, length = product, product * (1 - NEARLY_TIED), norms[j]
        for i in range(n_listed):
            j = self.shortlist[i]
            if magnitude(c[j]) * unit * norms[j] >= cut:
                self.shortlist[count] = <int> j
                self.exact_scores[count] = <real> ((magnitude(c[j]) * (norms[j] / length)) ** 2)
                count += 1
        return count

    cdef inline Py_ssize_t screen_by_length(self, double noise) noexcept nogil:
        """List the columns that can win: all of them, unless the SIMD loop can tell."""
        cdef Py_ssize_t j
        cdef real top = 0
        if self.has_weights:
            top = simd_weigh(
                self.n_padded, <real*> &self.c[0], &self.d[0], &self.weights[0],
                <real> (noise * noise), &self.scores[0],
            )
        if top > FAINT:  # so no score that matters has underflowed
            return simd_shortlist(self.n_padded, &self.scores[0], top, 1, &self.shortlist[0])
        for j in range(self.n_columns):
            self.shortlist[j] = <int> j
        return self.n_columns

    cdef Py_ssize_t first_tied(self, Py_ssize_t best, Factor factor, double growth) except -1 nogil:
        """The first entry of the shortlist, which rises by index, that is tied with `best`."""
        cdef double top = self.exact_scores[best], gain = sqrt(top), d, doubt, ratio
        # All columns that would remove the whole residual are tied too.
        cdef double surely_tied = max(
            min(top, factor.rss - factor.rss_error) - SLACK * gain * self.c_scale, top * (1 - TRUST)
        )
        cdef Gain leader = Gain(-1, 0), rival
        cdef Py_ssize_t i
        for i in range(best):
            if self.exact_scores[i] >= surely_tied:
                return i
            if not self.exact_scores[i] >= top * (1 - NEARLY_TIED):
                continue
            d = min(self.d[self.shortlist[i]], self.d[self.shortlist[best]]) if self.uses_d() else 1
            doubt = DOUBT * SLACK * growth * growth * (factor.target_norm * sqrt(d) + gain)
            if (gain - sqrt(self.exact_scores[i])) * d <= doubt:
                if leader.value < 0:
                    measure_gain(factor, self.shortlist[best], self.uses_d(), &leader)
                measure_gain(factor, self.shortlist[i], self.uses_d(), &rival)
                if self.by_length:
                    ratio = self.length_of(i) / self.length_of(best)
                    rival = Gain(rival.value * ratio, rival.error * ratio)
                if rival.value > leader.value or are_tied(leader, rival):
                    return i
        return best

    cdef inline double length_of(self, Py_ssize_t entry) noexcept nogil:
        return self.dictionary.norms[self.shortlist[entry]]

    cdef inline bint can_trust(self, Py_ssize_t n_picked) noexcept nogil:
        """Whether c and d still have enough digits for these picks, or to say there are none."""
        cdef Py_ssize_t i
        cdef double noise = EPS / TRUST * self.c_scale
        for i in range(n_picked):
            if self.is_suspect(self.picks[i]):
                return False
        if n_picked:
            return abs2(self.c[self.picks[0]]) >= noise * noise
        for i in range(self.n_columns if self.only_positive else 0):
            if real_part(&self.c[i]) > -noise and not self.is_barred(i) and i != self.shunned:
                return False
        return self.only_positive

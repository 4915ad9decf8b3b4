# Algorithm 2 with groups in place of columns, and any number of targets on one support.
# Scores come from the groups' blocks; the winner, and any group whose blocks cannot be
# trusted, is measured by orthogonalising its columns in the factor's spare rows.
#
# It would serve for single columns too, but takes 4 times as long as `Pursuit` does on them
# (`python -m asv_benches engine-copies`).

cdef enum:
    OPEN, MEASURED, CLOSED  # MEASURED lasts for one round


@cython.final
cdef class GroupPursuit(Coder):
    """`plan` counts groups in `n_select`, `forced` and `n_protected`, and otherwise columns."""

    cdef Groups groups
    cdef Residuals residuals
    cdef Factor factor
    cdef GroupPruner pruner  # made on first use

    cdef Py_ssize_t max_columns, max_groups  # in the answer
    cdef bint overshoots, is_selective, has_blocks, is_masked
    cdef double column_price  # as in `Request`
    cdef Py_ssize_t[::1] forced
    cdef Py_ssize_t n_protected

    cdef Py_ssize_t[::1] chosen, ends  # chosen[i] has the columns ends[i] to ends[i + 1] - 1
    cdef Py_ssize_t n_chosen, n_fixed, n_rounds
    cdef double[::1] scores
    cdef unsigned char[::1] states
    cdef Py_ssize_t staged, n_staged  # the group in the spare rows, or -1, and its columns there
    cdef double least_pivot  # of the groups that were measured in this round
    cdef bint is_crowded  # a group was passed over for want of room
    cdef const double* own_tolerances  # as `Residuals.start` takes them

    cdef bint stops_at_noise, is_cut
    cdef Py_ssize_t max_rank  # as in `NoiseStop`
    cdef Py_ssize_t[::1] order, struck  # the groups before a cut, and positions as they leave
    cdef Py_ssize_t[::1] first_chosen  # while a second search is made

    def __init__(self, plan, sources, grouping, Py_ssize_t count=1, bint whitens=False):
        """`count` targets share the support."""
        Coder.__init__(self, plan, sources)
        cdef Dictionary dictionary = self.dictionary
        self.groups = Groups(dictionary, grouping, plan.ols_rule, self.interrupts)
        self.residuals = Residuals(self.groups, count, whitens, dictionary.n_columns)
        self.factor = Factor(dictionary, plan.capacity)
        self.max_columns, self.max_groups = plan.bound, grouping.bound
        self.bound = min(plan.bound, n_stacked_rows(dictionary), dictionary.n_columns)
        self.overshoots, self.is_selective = grouping.overshoots, plan.is_selective
        self.column_price = grouping.column_price
        self.is_masked = isinstance(dictionary, MaskedDictionary)
        self.forced, self.n_protected = np.array(plan.forced, np.intp), plan.n_protected
        self.chosen, self.ends, self.order, self.struck, self.first_chosen = np.zeros(
            (5, self.groups.count + 1), np.intp
        )
        if plan.noise is not None:
            self.stops_at_noise, self.max_rank = True, plan.noise.rank
        self.scores = np.empty(self.groups.count + 1)
        self.states = np.empty(self.groups.count + 1, np.uint8)

    def solve_shared(self, const scalar[:, :] targets, const double[:, ::1] tolerances):
        """The shared solution as `Batch.solve` returns it, and the groups in the order chosen."""
        self.load(targets)
        if tolerances is not None:
            self.own_tolerances = &tolerances[0, 0]
        with nogil:
            self.run()
        cdef Outcomes outcomes = Outcomes(self.residuals.count, max(1, self.factor.size))
        with nogil:
            self.record(outcomes)
        return outcomes.arrays(), np.array(self.chosen[:self.n_chosen])

    cdef int load(self, const scalar[:, :] targets) except -1:
        cdef Py_ssize_t i, t, n = self.dictionary.n_rows
        if targets.shape[0] != n or targets.shape[1] != self.residuals.count:
            raise ValueError("the targets do not have the shape that was announced")
        for t in range(self.residuals.count):
            for i in range(n):
                self.residuals.targets[t, i] = targets[i, t]
            if not self.residuals.whitens:
                self.residuals.units[t] = rescale(n, &self.residuals.targets[t, 0])
            if self.residuals.units[t] == 0:
                raise ValueError("the targets must be finite")
        return 0

    cdef int solve(self, Target target, Outcomes outcomes) except -1 nogil:
        copy(self.dictionary.n_rows, target.values, &self.residuals.targets[0, 0])
        self.residuals.units[0], self.own_tolerances = target.unit, target.tolerances
        self.run()
        return self.record(outcomes)

    cdef int run(self) except -1 nogil:
        self.start()
        self.grow(self.limits, self.groups.count if self.overshoots else self.max_groups)
        if self.residuals.whitens:  # only the order is wanted
            return 0
        cdef bint was_over = self.is_over(self.n_chosen, self.factor.size)
        self.prune()
        if was_over:  # groups differ in size, so pruning may have left room for another
            self.grow(Limits(1, self.n_rounds + self.groups.count, self.bound), self.max_groups)
        self.is_cut = groups_may_fit_noise(self) and stop_groups_at_the_noise(self)
        return 0

    cdef int start(self) except -1 nogil:
        """Take the forced groups."""
        cdef Py_ssize_t i
        if self.is_masked or not self.has_blocks:
            self.groups.measure_blocks()
        self.has_blocks, self.n_rounds, self.n_fixed = True, 0, 0
        self.clear()
        for i in range(self.forced.shape[0]):
            self.take(self.forced[i], self.max_size())
            if i < self.n_protected:
                self.n_fixed = self.n_chosen
        return 0

    cdef inline Py_ssize_t max_size(self) noexcept nogil:
        return n_stacked_rows(self.dictionary)

    cdef int clear(self) except -1 nogil:
        set_zero(self.dictionary.n_rows, &self.factor.spare[0])
        self.factor.aim(&self.factor.spare[0], True)
        self.groups.start()
        self.residuals.start(self.tolerances, self.own_tolerances)
        memset(&self.states[0], OPEN, self.groups.count)
        self.n_chosen, self.staged, self.is_crowded = 0, -1, False
        return 0

    cdef inline bint is_over(self, Py_ssize_t n_groups, Py_ssize_t n_columns) noexcept nogil:
        return n_groups > self.max_groups or n_columns > self.max_columns

    cdef int grow(self, Limits limits, Py_ssize_t max_groups) except -1 nogil:
        """If it is selective, it skips a pick that the round's earlier ones have left with too
        little of its score, and later rounds make up the number."""
        cdef Py_ssize_t i, g, room, n_skipped = 0
        cdef bint may_skip = self.is_selective and not self.seeks_exact()
        while self.n_rounds < limits.max_rounds + n_skipped // limits.n_select:
            for i in range(limits.n_select):
                room = min(limits.max_size, self.max_size()) - self.factor.size
                if room <= 0 or self.n_chosen >= max_groups or self.residuals.are_close():
                    return 0
                room = min(room, self.max_columns - self.ends[self.n_fixed])
                g = self.choose(room) if i == 0 else self.best()
                if g < 0 and i == 0:
                    return 0
                self.n_rounds += i == 0
                if g < 0:
                    continue
                g = self.first_tied(g, room)
                if i and may_skip and self.gain(g, room) < PICK_SHARE * self.scores[g]:
                    self.scores[g], n_skipped = 0, n_skipped + 1
                else:
                    self.take(g, room)
        return 0

    cdef bint seeks_exact(self) noexcept nogil:
        cdef Py_ssize_t t
        for t in range(self.residuals.count):
            if self.residuals.tolerances[t] > EXACT_RTOL * self.residuals.lengths[t]:
                return False
        return not self.is_over(self.groups.count, min(self.max_size(), self.dictionary.n_columns))

    cdef Py_ssize_t choose(self, Py_ssize_t room) except -2 nogil:
        """Rank the groups, and return the best that has room, or -1."""
        cdef Py_ssize_t g
        self.residuals.update(self.factor)
        while True:
            self.rank(room)
            g = self.best()
            if self.residuals.error <= (TRUST * self.scores[g] if g >= 0 else 0):
                break
            self.residuals.refresh(self.factor)
        while g >= 0 and self.states[g] == OPEN:
            self.measure(g, room)
            g = self.best()
        return g

    cdef int rank(self, Py_ssize_t room) except -1 nogil:
        cdef double* scores = &self.scores[0]
        cdef unsigned char* states = &self.states[0]
        cdef Py_ssize_t g, count = self.groups.count
        # Under the OLS rule a finite estimate says that the live columns are independent.
        cdef bint may_crowd = (
            self.groups.shrinks and room < self.groups.widest
            and self.factor.size + room < self.max_size()
        )
        self.groups.estimate(self.residuals.error, scores)
        self.least_pivot = 1
        for g in range(count):
            if states[g] == CLOSED:
                scores[g] = 0
                continue
            states[g] = OPEN
            if not scores[g] < INFINITY:
                scores[g] = INFINITY
                self.measure(g, room)
            elif may_crowd and self.groups.count_live(g) > room:
                states[g], scores[g], self.is_crowded = CLOSED, 0, True
            else:
                scores[g] = self.charged(scores[g], self.groups.size(g))
        return 0

    cdef inline double charged(self, double gain, Py_ssize_t n_columns) noexcept nogil:
        """A group that cannot pay for its columns keeps a trace of its gain, and so comes last."""
        if not self.column_price or n_columns < 2:
            return gain
        cdef double price = self.column_price * (n_columns - 1) * self.residuals.total()
        return max(gain - price, 1e-6 * gain / n_columns)

    cdef Py_ssize_t best(self) noexcept nogil:
        """Scores that differ only by rounding are tied, and ties go to the first group."""
        cdef Py_ssize_t g
        cdef double top = 0
        for g in range(self.groups.count):
            if self.scores[g] > top:
                top = self.scores[g]
        if not top > 16 * EPS * EPS * self.residuals.total():
            return -1
        top -= self.tie_window(top)
        for g in range(self.groups.count):
            if self.scores[g] >= top:
                return g
        return -1

    cdef inline double tie_window(self, double score) noexcept nogil:
        cdef double error = 4 * SLACK * sqrt(score * self.residuals.total()) / self.least_pivot
        return min(error, 2 * MAX_TIE * score)

    cdef Py_ssize_t first_tied(self, Py_ssize_t best, Py_ssize_t room) except -1 nogil:
        """As `Ranking.first_tied`: earlier groups whose estimates come close are measured."""
        cdef double top = self.scores[best], leader = -1
        cdef double doubtful = top - min(DOUBT * self.tie_window(top), top / 512)
        cdef Py_ssize_t g
        for g in range(best):
            if self.scores[g] >= doubtful:
                if leader < 0:
                    leader = self.gain(best, room)
                if fabs(self.gain(g, room) - leader) <= self.tie_window(leader):
                    return g
        return best

    cdef int measure(self, Py_ssize_t g, Py_ssize_t room) except -1 nogil:
        if self.stage(g, room):
            self.states[g] = MEASURED
            if self.groups.shrinks or self.scores[g] == INFINITY:
                self.scores[g] = self.gain(g, room)
        return self.interrupts.count(self.groups.count + self.residuals.count * self.factor.n_rows)

    cdef double gain(self, Py_ssize_t g, Py_ssize_t room) except -1 nogil:
        """The fall in ‖R‖² if the group joins."""
        cdef Py_ssize_t i
        cdef double total = 0
        if self.stage(g, room):
            for i in range(self.factor.size, self.factor.size + self.n_staged):
                total += self.residuals.gain(&self.factor.basis[i, 0])
                self.least_pivot = min(self.least_pivot, self.factor.pivot(i))
        return self.charged(total, self.groups.size(g))

    cdef int stage(self, Py_ssize_t g, Py_ssize_t room) except -1 nogil:
        """Put a group's independent columns in the spare rows; close it if none or too many."""
        cdef Py_ssize_t i, j, size = self.factor.size
        if self.staged == g:
            return True
        for i in range(self.groups.starts[g], self.groups.starts[g + 1]):
            j = self.groups.members[i]
            if self.factor.size == self.max_size() or self.factor.size > size + room:
                break
            if self.groups.is_live[j]:
                if self.factor.size == self.factor.capacity:
                    with gil:
                        self.reserve()
                self.factor.stage(j, NULL)
                self.residuals.lengthen(self.factor.n_rows)
                if self.factor.orthogonalise() > 0:
                    self.factor.least_pivot = min(
                        self.factor.least_pivot, self.factor.pivot(self.factor.size)
                    )
                    self.factor.size += 1
                else:
                    self.groups.is_live[j] = False
                self.interrupts.count(4 * self.factor.size * self.factor.n_rows)
        self.staged, self.n_staged, self.factor.size = g, self.factor.size - size, size
        if 0 < self.n_staged <= room:
            return True
        self.is_crowded |= self.n_staged > 0
        self.states[g], self.scores[g], self.staged = CLOSED, 0, -1
        return False

    cdef int reserve(self) except -1:
        cdef Factor factor = Factor(self.dictionary, min(2 * self.factor.size, self.max_size()))
        factor.copy_from(self.factor, 0)
        self.factor, self.pruner = factor, None
        return 0

    cdef int take(self, Py_ssize_t g, Py_ssize_t room) except -1 nogil:
        if self.states[g] == CLOSED or not self.stage(g, room):
            return 0
        for _ in range(self.n_staged):
            self.residuals.project_out(&self.factor.basis[self.factor.size, 0])
            self.factor.size += 1
        self.states[g], self.scores[g], self.staged = CLOSED, 0, -1
        self.chosen[self.n_chosen], self.ends[self.n_chosen + 1] = g, self.factor.size
        self.n_chosen += 1
        return 0

    cdef int prune(self) except -1 nogil:
        """Drop the groups over the bounds and those not needed, and fit the rest again.

        A column that depended on a dropped group then counts, so it may take another pass.
        """
        while self.n_chosen > self.n_fixed and (
            self.is_over(self.n_chosen, self.factor.size)
            or self.tolerances.max_drop_rtol > 0 and self.residuals.are_close()
        ):
            if not self.strike_out():
                break
            self.refit(&self.chosen[0], self.n_chosen)
        return 0

    cdef int refit(self, Py_ssize_t* groups, Py_ssize_t count) except -1 nogil:
        """Start again with these groups, less the entries that are -1."""
        cdef Py_ssize_t i
        self.clear()
        for i in range(count):
            if groups[i] >= 0:
                self.take(groups[i], self.max_size())
        return 0

    cdef int start_pruning(self) except -1 nogil:
        if self.pruner is None:
            with gil:
                self.pruner = GroupPruner(self.factor, self.residuals)
        return self.pruner.start()

    cdef int strike_out(self) except -1 nogil:
        """Replace the groups that should leave by -1. Returns whether there are any."""
        cdef Py_ssize_t worst, n_groups = self.n_chosen, n_columns = self.factor.size
        self.start_pruning()
        while n_groups > self.n_fixed:
            worst = self.weakest(self.is_over(n_groups, n_columns))
            if worst < 0:
                break
            n_groups, n_columns = n_groups - 1, n_columns - self.strike(worst)
        return n_groups < self.n_chosen

    cdef Py_ssize_t weakest(self, bint is_over) except -2 nogil:
        """The position to drop. Unless the support `is_over`, -1 if all are needed."""
        cdef Py_ssize_t i, worst = -1
        cdef double loss, least = INFINITY
        cdef bint can_spare, found_spare = False
        for i in range(self.n_fixed, self.n_chosen):
            if self.chosen[i] < 0:
                continue
            if is_over and self.by_magnitude and not self.stops_at_noise:
                loss, can_spare = self.pruner.magnitude(self.ends[i], self.ends[i + 1]), False
            else:
                loss = self.pruner.measure(self.ends[i], self.ends[i + 1])
                loss = self.charged(loss, self.ends[i + 1] - self.ends[i])
                can_spare = self.pruner.can_spare(self.ends[i + 1] - self.ends[i])
            if worst < 0 or can_spare > found_spare or can_spare == found_spare and (
                self.pruner.is_weaker(loss, least, self.chosen[i] > self.chosen[worst])
            ):
                worst, least, found_spare = i, loss, can_spare
        return worst if is_over or found_spare else -1

    cdef Py_ssize_t strike(self, Py_ssize_t position) except -1 nogil:
        """Returns the number of the group's columns."""
        self.pruner.remove(self.ends[position], self.ends[position + 1])
        self.chosen[position] = -1
        return self.ends[position + 1] - self.ends[position]

    cdef int record(self, Outcomes outcomes) except -1 nogil:
        cdef Py_ssize_t t
        cdef int status = EXHAUSTED
        if self.n_chosen >= self.max_groups:
            status = N_NONZERO_GROUPS
        elif self.is_crowded or self.factor.size >= self.max_columns:
            status = N_NONZERO_COEFS
        if self.is_cut:
            status = NOISE
        for t in range(self.residuals.count):
            copy(self.dictionary.n_rows, &self.residuals.targets[t, 0], &self.factor.target[0])
            fit_target(self.factor, &self.factor.target[0])
            self.factor.measure()
            self.residuals.misfits[t] = self.factor.misfit()
            outcomes.append(
                self.factor,
                self.factor.restore_units(self.residuals.units[t], self.residuals.lengths[t]),
                sqrt(self.residuals.misfits[t]) * self.residuals.units[t],
                self.n_rounds, TOLERANCE if self.residuals.is_close(t) else status,
            )
            self.interrupts.count(2 * self.factor.size * self.factor.n_rows)
        return 0

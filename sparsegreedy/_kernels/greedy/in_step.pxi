# Targets that advance together, so that a round of all of them costs one product with A.
# It serves where the Gram matrix is too large, or would not repay its cost.

from cpython.object cimport PyObject


@cython.final
cdef class InStepCoder(Coder):
    """It holds up to `width` pursuits, with room for `max_capacity` columns between them.

    When their supports outgrow that, some of them are given up, and start again later.
    """

    cdef object plan
    cdef list pursuits
    cdef Py_ssize_t[::1] addresses  # of the pursuits, for use without the GIL
    cdef Py_ssize_t max_width, width, max_capacity
    cdef Py_ssize_t capacity  # that the longest support of this call to `Batch.solve` has needed
    cdef scalar[:, ::1] directions
    cdef Py_ssize_t[::1] waiting  # the pursuit that each of them belongs to

    def __init__(self, Dictionary dictionary, plan, cancelled, width, max_capacity):
        Coder.__init__(self, dictionary, plan, None, cancelled)
        self.plan, self.pursuits, self.max_width = plan, [], width
        self.max_capacity, self.directions = max_capacity, new_rows(width, dictionary.n_rows)
        self.addresses, self.waiting = np.empty((2, width), np.intp)

    cdef int reset(self) except -1:
        """Whatever this thread has solved before, the same targets then advance together."""
        cdef Py_ssize_t t
        self.capacity = self.plan.capacity
        if self.width < self.max_width:
            self.pursuits.clear()
            for t in range(self.max_width):
                self.pursuits.append(Pursuit(self.dictionary, self.plan, None, self.interrupts))
                self.addresses[t] = id(self.pursuits[t])
            self.width = self.max_width
        return 0

    cdef inline PyObject* at(self, Py_ssize_t t) noexcept nogil:
        return <PyObject*> self.addresses[t]

    cdef int solve_block(self, Block block, Outcomes outcomes) except -1 nogil:
        cdef Py_ssize_t t
        cdef Block part
        cdef Target target
        if outcomes.n_targets == 0:
            with gil:
                self.reset()
        while block.count:
            part = block
            part.count = min(block.count, self.width)
            self.correlate(part)
            for t in range(part.count):
                target = target_of(&part, t)
                (<Pursuit> self.at(t)).start(
                    target.values, target.unit, target.correlations, target.own
                )
            while self.take_round(&part):
                pass
            for t in range(part.count):
                (<Pursuit> self.at(t)).finish()
                outcomes.record(<Pursuit> self.at(t))
            skip_targets(&block, part.count)
        return 0

    cdef int take_round(self, Block* part) except -1 nogil:
        """Returns whether any pursuit went on. It may shorten the `part`."""
        cdef Py_ssize_t t = 0, n_pending = 0, n_growing = 0
        for t in range(part.count):
            if (<Pursuit> self.at(t)).wants_round():
                n_pending = self.enqueue(<Pursuit> self.at(t), t, n_pending, part)
        self.absorb(n_pending, part)
        t = 0
        while t < part.count:
            if (<Pursuit> self.at(t)).wants_round():
                self.make_room((<Pursuit> self.at(t)).factor.size + self.limits.n_select)
                part.count = min(part.count, self.width)
                if t < part.count:
                    (<Pursuit> self.at(t)).take_round()
                    n_growing += 1
            t += 1
        return n_growing

    cdef inline int make_room(self, Py_ssize_t size) except -1 nogil:
        while self.capacity < min(size, self.limits.max_size):
            self.capacity = min(2 * self.capacity, self.limits.max_size)
            with gil:
                self.width = max(1, min(self.width, self.max_capacity // self.capacity))
                del self.pursuits[self.width:]
        return 0

    cdef Py_ssize_t enqueue(
        self, Pursuit pursuit, Py_ssize_t t, Py_ssize_t n_pending, Block* part
    ) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(pursuit.n_absorbed, pursuit.factor.size):
            if n_pending == self.max_width:
                n_pending = self.absorb(n_pending, part)
            copy(pursuit.factor.n_rows, &pursuit.factor.basis[i, 0], &self.directions[n_pending, 0])
            self.waiting[n_pending] = t
            n_pending += 1
        return n_pending

    cdef int absorb(self, Py_ssize_t count, Block* part) except -1 nogil:
        """`Pursuit.update` for the waiting directions, with their products pooled."""
        cdef Py_ssize_t i, m = self.dictionary.n_columns
        if count:
            self.dictionary.correlate(
                m, count, &self.directions[0, 0], self.directions.shape[1],
                part.correlations, part.correlations_stride,
            )
        for i in range(count):
            (<Pursuit> self.at(self.waiting[i])).absorb(
                just(part.correlations + i * part.correlations_stride), NULL
            )
        return 0

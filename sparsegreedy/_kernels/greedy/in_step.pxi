# Targets that advance together, so that a round of all of them costs one product with A.
# It serves where the Gram matrix is too large, or would not repay its cost.

from cpython.object cimport PyObject


@cython.final
cdef class InStepCoder(Coder):
    """It holds up to `width` pursuits, with room for `max_capacity` columns between them.

    When their supports outgrow that, some of them are given up, and start again later.
    """

    cdef object plan
    cdef list owned, memory
    cdef PyObject** pursuits  # those in `owned`, for use without the GIL
    cdef Py_ssize_t max_width, width, max_capacity
    cdef Py_ssize_t capacity  # that the longest support of this call to `Batch.solve` has needed
    cdef scalar[:, ::1] directions
    cdef PyObject** waiting  # the pursuit that each of them belongs to
    cdef scalar* products  # of the directions, in the room of the block's correlations
    cdef Py_ssize_t n_waiting, stride

    def __init__(self, plan, sources, width, max_capacity):
        Coder.__init__(self, plan, sources)
        self.plan, self.owned, self.memory, self.max_width = plan, [], [], width
        self.max_capacity, self.directions = max_capacity, new_rows(width, self.dictionary.n_rows)
        self.pursuits = <PyObject**> allocate(self.memory, 2 * width * sizeof(PyObject*))
        self.waiting = self.pursuits + self.max_width

    cdef int reset(self) except -1:
        """Whatever this thread has solved before, the same targets then advance together."""
        if self.width < self.max_width:
            self.owned.clear()
        for t in range(len(self.owned), self.max_width):
            self.owned.append(Pursuit(self.dictionary, self.plan, None, self.interrupts))
            self.pursuits[t] = <PyObject*> self.owned[t]
        self.width, self.capacity = self.max_width, self.plan.capacity
        return 0

    cdef int solve_block(self, Block block, Outcomes outcomes) except -1 nogil:
        cdef Py_ssize_t t, n_left = block.count
        self.products, self.stride = block.targets.correlations, block.correlations_stride
        while n_left:
            block.count = min(n_left, self.width)
            self.correlate(block)
            for t in range(block.count):
                (<Pursuit> self.pursuits[t]).start(block.targets[t])
            while self.take_round(block.count):
                block.count = min(block.count, self.width)
            for t in range(min(block.count, self.width)):
                (<Pursuit> self.pursuits[t]).finish()
                outcomes.record(<Pursuit> self.pursuits[t])
                block.targets, n_left = block.targets + 1, n_left - 1
        return 0

    cdef int take_round(self, Py_ssize_t count) except -1 nogil:
        """Returns whether any of the first `count` pursuits went on. It may lower the `width`."""
        cdef Py_ssize_t t, n_growing = 0
        for t in range(count):
            if (<Pursuit> self.pursuits[t]).wants_round():
                self.enqueue(<Pursuit> self.pursuits[t])
        self.absorb()
        for t in range(count):
            if t < self.width and (<Pursuit> self.pursuits[t]).wants_round():
                self.make_room((<Pursuit> self.pursuits[t]).factor.size + self.limits.n_select)
                if t < self.width:
                    n_growing += 1
                    (<Pursuit> self.pursuits[t]).take_round()
        return n_growing

    cdef inline int make_room(self, Py_ssize_t size) except -1 nogil:
        while self.capacity < min(size, self.limits.max_size):
            self.capacity = min(2 * self.capacity, self.limits.max_size)
            with gil:
                self.width = max(1, min(self.width, self.max_capacity // self.capacity))
                del self.owned[self.width:]
        return 0

    cdef int enqueue(self, Pursuit pursuit) except -1 nogil:
        cdef Py_ssize_t i, n = self.dictionary.n_rows, stride = pursuit.factor.basis.shape[1]
        cdef scalar* directions = pursuit.directions()
        for i in range(pursuit.n_products()):
            if self.n_waiting == self.max_width:
                self.absorb()
            copy(n, directions + i * stride, &self.directions[self.n_waiting, 0])
            self.waiting[self.n_waiting] = <PyObject*> pursuit
            self.n_waiting += 1
        return 0

    cdef int absorb(self) except -1 nogil:
        """`Pursuit.update` for the waiting directions, with their products pooled."""
        cdef Py_ssize_t i, count = self.n_waiting
        self.n_waiting = 0
        if count:
            self.dictionary.correlate(
                self.dictionary.n_columns, count, &self.directions[0, 0], self.directions.shape[1],
                self.products, self.stride,
            )
        for i in range(count):
            (<Pursuit> self.waiting[i]).absorb(self.products + i * self.stride)
        return 0

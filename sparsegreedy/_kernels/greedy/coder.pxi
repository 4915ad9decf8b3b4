# A coder solves for the targets that `Batch` hands it, a block at a time. Most only write
# `solve`, for one target. One that has a faster way through a block writes `solve_block`.


cdef struct Block:
    # `count` targets. Their `correlations` are room for the coder to fill.
    Target* targets
    Py_ssize_t count, stride, correlations_stride  # from one target's arrays to the next one's


cdef class Coder:
    cdef Dictionary dictionary
    cdef Gram gram  # or None
    cdef InterruptCheck interrupts
    cdef Limits limits  # for the next target
    cdef Tolerances tolerances
    cdef bint by_magnitude
    cdef Py_ssize_t bound  # no solution has more columns

    def __init__(self, plan, sources):
        self.dictionary, self.gram = sources.dictionary, sources.gram
        self.interrupts = InterruptCheck(sources.cancelled)
        self.limits = Limits(plan.n_select, plan.max_rounds, plan.max_size)
        self.tolerances = Tolerances(plan.rtol, plan.atol, plan.max_drop_rtol)
        self.bound, self.by_magnitude = min(plan.bound, plan.max_size), plan.by_magnitude

    cdef int reset(self) except -1:
        """Forget the last call to `Batch.solve`, on which the next must not depend."""
        return 0

    cdef int solve(self, Target target, Outcomes outcomes) except -1 nogil:
        raise NotImplementedError

    cdef int solve_block(self, Block block, Outcomes outcomes) except -1 nogil:
        cdef Py_ssize_t t
        self.correlate(block)
        for t in range(block.count):
            self.solve(block.targets[t], outcomes)
        return 0

    cdef int correlate(self, Block block) except -1 nogil:
        """Fill the block's correlations, by one product with A."""
        cdef Py_ssize_t t, n_own = 0, m = self.dictionary.n_columns
        cdef Target* targets = block.targets
        for t in range(0 if self.gram is None else block.count):
            n_own += targets[t].own >= 0
        if n_own == block.count:  # Aᴴ y is in the Gram matrix
            for t in range(block.count):
                scale(
                    m, self.dictionary.norms[targets[t].own] / targets[t].unit,
                    self.gram.column(targets[t].own), targets[t].correlations,
                )
            return 0
        self.dictionary.correlate(
            m, block.count, targets.values, block.stride,
            targets.correlations, block.correlations_stride,
        )
        return self.interrupts.count(0.25 * block.count * m * self.dictionary.n_rows)


cdef class PlainCoder(Coder):
    """Algorithm 2 on one target after another."""

    cdef Pursuit pursuit

    def __init__(self, plan, sources):
        Coder.__init__(self, plan, sources)
        self.pursuit = Pursuit(self.dictionary, plan, self.gram, self.interrupts)

    cdef int solve(self, Target target, Outcomes outcomes) except -1 nogil:
        self.pursuit.limits = self.limits
        self.pursuit.start(target)
        self.pursuit.run()
        outcomes.record(self.pursuit)
        return 0

# A coder solves for the targets that `Batch` hands it, a block at a time. Most only write
# `solve`, for one target. One that has a faster way through a block writes `solve_block`.


cdef struct Target:
    scalar* values  # y / unit
    double unit
    scalar* correlations  # Aᴴ @ values, padded
    Py_ssize_t own  # the column of A that y is, and that it may not use, or -1


cdef struct Block:
    # `count` targets. Their `correlations` are room for the coder to fill.
    Py_ssize_t count
    scalar* values
    scalar* correlations
    Py_ssize_t stride, correlations_stride
    double* units
    const Py_ssize_t* own


cdef inline Target target_of(Block* block, Py_ssize_t t) noexcept nogil:
    return Target(
        block.values + t * block.stride, block.units[t],
        block.correlations + t * block.correlations_stride, block.own[t],
    )


cdef inline void skip_targets(Block* block, Py_ssize_t count) noexcept nogil:
    block.count -= count
    block.values += count * block.stride
    block.units, block.own = block.units + count, block.own + count


cdef inline bint are_all_own(Block* block) noexcept nogil:
    cdef Py_ssize_t t, n_own = 0
    for t in range(block.count):
        n_own += block.own[t] >= 0
    return n_own == block.count


cdef class Coder:
    cdef Dictionary dictionary
    cdef Gram gram  # or None
    cdef InterruptCheck interrupts
    cdef Limits limits  # for the next target
    cdef Py_ssize_t bound  # no solution has more columns

    def __init__(self, Dictionary dictionary, plan, Gram gram, cancelled):
        self.dictionary, self.gram, self.interrupts = dictionary, gram, InterruptCheck(cancelled)
        self.limits = Limits(plan.n_select, plan.max_rounds, plan.max_size)
        self.bound = min(plan.bound, plan.max_size)

    cdef int solve(self, Target target, Outcomes outcomes) except -1 nogil:
        raise NotImplementedError

    cdef int solve_block(self, Block block, Outcomes outcomes) except -1 nogil:
        cdef Py_ssize_t t
        self.correlate(block)
        for t in range(block.count):
            self.solve(target_of(&block, t), outcomes)
        return 0

    cdef int correlate(self, Block block) except -1 nogil:
        """Fill the block's correlations, by one product with A."""
        cdef Py_ssize_t t, m = self.dictionary.n_columns
        if self.gram is not None and are_all_own(&block):  # Aᴴ y is in the Gram matrix
            for t in range(block.count):
                scale(
                    m, self.dictionary.norms[block.own[t]] / block.units[t],
                    self.gram.column(block.own[t]), target_of(&block, t).correlations,
                )
            return 0
        self.dictionary.correlate(
            m, block.count, block.values, block.stride,
            block.correlations, block.correlations_stride,
        )
        return self.interrupts.count(0.25 * block.count * m * self.dictionary.n_rows)


cdef class PlainCoder(Coder):
    """Algorithm 2 on one target after another."""

    cdef Pursuit pursuit

    def __init__(self, Dictionary dictionary, plan, Gram gram, cancelled):
        Coder.__init__(self, dictionary, plan, gram, cancelled)
        self.pursuit = Pursuit(dictionary, plan, gram, self.interrupts)

    cdef int solve(self, Target target, Outcomes outcomes) except -1 nogil:
        self.pursuit.limits = self.limits
        self.pursuit.start(target.values, target.unit, target.correlations, target.own)
        self.pursuit.run()
        outcomes.record(self.pursuit)
        return 0

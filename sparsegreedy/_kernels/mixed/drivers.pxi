# A path and a coder that try a target in float32 first.


@cython.final
cdef class Float32Path(Path):
    cdef Float32Pursuit float32

    def __init__(self, plan, sources):
        Path.__init__(self, plan, sources)
        self.float32 = Float32Pursuit(self.pursuit, sources.float32, 1)

    def attempt(self, const scalar[:] y, const scalar[::1] products=None):
        """As `begin` and `solve`, or None if the target is given back."""
        cdef Target target = self.load(y, products)
        cdef bint is_decided
        with nogil:
            if target.correlations:
                round_vector(self.float32.n_padded, target.correlations, self.float32.c)
            else:
                self.float32.correlate(target.values)
            is_decided = self.float32.run(target, self.float32.c.data)
        return self.result() if is_decided else None


@cython.final
cdef class Float32Coder(PlainCoder):
    """Once it gives up float32, the `successor` takes over, or without one full precision here."""

    cdef Float32Pursuit float32
    cdef Coder successor
    cdef readonly Py_ssize_t n_decided  # in float32, of the targets in the last `Batch.solve`

    def __init__(self, plan, sources, block_size, successor=None):
        PlainCoder.__init__(self, plan, sources)
        self.successor = successor
        self.float32 = Float32Pursuit(self.pursuit, sources.float32, block_size)

    cdef inline bint pays(self, Outcomes outcomes) noexcept nogil:
        """A target that is given back costs double, so float32 is given up if a third are.

        There is a successor where it costs far more, as a pass over A for each step.
        """
        cdef Py_ssize_t cost = 3 if self.successor is None else 12
        return cost * (outcomes.n_targets - self.n_decided) <= outcomes.n_targets + 12

    cdef int reset(self) except -1:
        self.n_decided = 0
        return 0 if self.successor is None else self.successor.reset()

    cdef int solve_block(self, Block block, Outcomes outcomes) except -1 nogil:
        cdef Py_ssize_t t = 0, n = self.dictionary.n_rows
        cdef Vectors products = self.float32.products
        cdef Target target
        self.pursuit.limits = self.limits
        if self.pays(outcomes) and self.float32.rows.start(block, self.float32.scratch, products):
            self.interrupts.count(0.1 * block.count * self.float32.n_padded * n)
            while t < block.count:
                target = block.targets[t]
                if self.float32.run(target, vector(products, t)):
                    outcomes.record(self.pursuit)
                    self.n_decided += 1
                elif self.pays(outcomes):
                    target.correlations = NULL
                    self.solve(target, outcomes)
                else:
                    break
                t += 1
        block.targets, block.count = block.targets + t, block.count - t
        if self.successor is not None:
            return self.successor.solve_block(block, outcomes)
        return Coder.solve_block(self, block, outcomes) if block.count else 0

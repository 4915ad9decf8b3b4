# The batch driver: it reads many targets on one thread, and hands them to a coder.


@cython.final
cdef class Batch:
    cdef Coder coder
    cdef MaskedDictionary view  # the coder's dictionary if the targets have masks, or None
    cdef Py_ssize_t block_size
    cdef scalar[:, ::1] values, correlations
    cdef Target* targets
    cdef list memory

    def __init__(self, Coder coder, Py_ssize_t block_size):
        self.coder, self.block_size, self.memory = coder, block_size, []
        if isinstance(coder.dictionary, MaskedDictionary):
            self.view, self.block_size = coder.dictionary, 1
        self.values = new_rows(self.block_size, coder.dictionary.max_rows)
        self.correlations = zero_padded_rows(self.block_size, coder.dictionary.n_columns)
        self.targets = <Target*> allocate(self.memory, self.block_size * sizeof(Target))

    def solve(
        self, const scalar[:, :] targets, const Py_ssize_t[::1] own,
        const double[:, ::1] tolerances=None, const unsigned char[:, :] observed=None,
        const Py_ssize_t[:, ::1] limits=None,
    ):
        """Solve for each column of `targets`, or return None if one is not finite.

        Target t is column own[t] of the dictionary, which it may not use, or own[t] is -1.
        `tolerances` may have a row for each target, with its rtol and its atol.
        With masks, `observed` is shaped like `targets`, and `limits` may have a row for each.
        """
        cdef Py_ssize_t t, first = 0, n_targets = targets.shape[1]
        cdef Outcomes outcomes = Outcomes(n_targets, max(1, self.coder.bound))
        cdef Block block = Block(self.targets, 0, self.values.shape[1], self.correlations.shape[1])
        cdef double unit
        if (observed is None) != (self.view is None):
            raise ValueError("masks and a MaskedDictionary go together")
        self.coder.reset()
        with nogil:
            while first < n_targets:
                block.count = min(self.block_size, n_targets - first)
                if self.view is None:
                    self.load(targets, first, block.count)
                else:
                    self.load_observed(targets, observed, first)
                if limits is not None:
                    self.coder.limits = Limits(limits[first, 0], limits[first, 1], limits[first, 2])
                for t in range(block.count):
                    unit = rescale(self.coder.dictionary.n_rows, &self.values[t, 0])
                    if unit == 0:
                        with gil:
                            return None
                    self.targets[t] = Target(
                        &self.values[t, 0], unit, &self.correlations[t, 0], own[first + t], NULL
                    )
                    if tolerances is not None:
                        self.targets[t].tolerances = &tolerances[first + t, 0]
                self.coder.solve_block(block, outcomes)
                first += block.count
        return outcomes.arrays()

    cdef void load(
        self, const scalar[:, :] targets, Py_ssize_t first, Py_ssize_t count
    ) noexcept nogil:
        cdef Py_ssize_t i, t, tile, n = targets.shape[0]
        if targets.strides[0] == sizeof(scalar):
            for t in range(count):
                copy(n, <scalar*> &targets[0, first + t], &self.values[t, 0])
            return
        for tile in range(0, n, 8):
            for t in range(count):
                for i in range(tile, min(tile + 8, n)):
                    self.values[t, i] = targets[i, first + t]

    cdef void load_observed(
        self, const scalar[:, :] targets, const unsigned char[:, :] observed, Py_ssize_t t
    ) noexcept nogil:
        cdef scalar* y = &self.values[0, 0]
        cdef Py_ssize_t i
        self.view.hide_all()
        for i in range(targets.shape[0]):
            y[self.view.n_rows] = targets[i, t]  # a hidden entry is overwritten by the next
            self.view.observe(i, observed[i, t] != 0)

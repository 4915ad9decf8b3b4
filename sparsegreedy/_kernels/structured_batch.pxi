# Many targets on one thread, each handed to a coder with its correlations and its mask.


@cython.final
cdef class StructuredBatch:
    cdef Coder coder
    cdef Dictionary dictionary
    cdef MaskedDictionary view  # the same, if the targets have masks
    cdef Py_ssize_t block_size
    cdef scalar[:, ::1] vectors, products
    cdef double[::1] units

    def __init__(self, Coder coder, Py_ssize_t block_size):
        self.coder, self.dictionary, self.block_size = coder, coder.dictionary, block_size
        if isinstance(self.dictionary, MaskedDictionary):
            self.view, self.block_size = self.dictionary, 1
        self.vectors = new_rows(self.block_size, self.dictionary.n_rows)
        self.products = zero_padded_rows(self.block_size, self.dictionary.n_columns)
        self.units = np.empty(self.block_size)

    def solve(
        self, const scalar[:, :] targets, const unsigned char[:, :] observed,
        const Py_ssize_t[:, ::1] limits,
    ):
        """As `Batch.solve`. `observed` is None without masks; `limits` has a row a target."""
        cdef Py_ssize_t block, first, count, t, n_targets = targets.shape[1]
        cdef Outcomes outcomes = Outcomes(n_targets, max(1, self.coder.bound))
        cdef bint finite
        with nogil:
            for block in range((n_targets + self.block_size - 1) // self.block_size):
                first = block * self.block_size
                count = min(self.block_size, n_targets - first)
                if self.view is None:
                    finite = self.load(targets, first, count)
                else:
                    finite = self.load_observed(targets, observed, first)
                if not finite:
                    with gil:
                        return None
                self.coder.pulse.beat(0.25 * count * targets.shape[0] * self.dictionary.n_columns)
                for t in range(count):
                    self.coder.code(
                        Target(&self.vectors[t, 0], self.units[t], &self.products[t, 0]),
                        Limits(limits[first + t, 0], limits[first + t, 1], limits[first + t, 2]),
                        outcomes,
                    )
        return outcomes.arrays()

    cdef int load(
        self, const scalar[:, :] targets, Py_ssize_t first, Py_ssize_t count
    ) except -1 nogil:
        """Scale and correlate a block of targets. Returns whether they are finite."""
        cdef Py_ssize_t i, t, n = self.dictionary.n_rows
        for t in range(count):
            for i in range(n):
                self.vectors[t, i] = targets[i, first + t]
            self.units[t] = tame(n, &self.vectors[t, 0])
            if self.units[t] == 0:
                return False
        self.dictionary.correlate(
            self.dictionary.n_columns, count, &self.vectors[0, 0], self.vectors.shape[1],
            &self.products[0, 0], self.products.shape[1],
        )
        return True

    cdef bint load_observed(
        self, const scalar[:, :] targets, const unsigned char[:, :] observed, Py_ssize_t t
    ) noexcept nogil:
        cdef scalar* y = &self.vectors[0, 0]
        cdef Py_ssize_t i
        self.view.hide_all()
        for i in range(targets.shape[0]):
            y[self.view.n_rows] = targets[i, t]  # a hidden entry is overwritten by the next
            self.view.observe(i, observed[i, t] != 0)
        self.units[0] = tame(self.view.n_rows, y)
        if self.units[0] != 0 and not self.coder.measures_masks:
            self.view.measure(y, &self.products[0, 0])
        return self.units[0] != 0

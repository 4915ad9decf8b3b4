# The passes of a shortlist search. One product with A ranks the columns for a block of targets.


@cython.final
cdef class ShortlistCoder(Coder):
    """It holds `width` searches of this `kind`, which is `Search` or a subclass."""

    cdef Candidates candidates
    cdef list owned, memory
    cdef PyObject** searches  # those in `owned`, for use without the GIL
    cdef PyObject** waiting  # those that take part in the next product
    cdef Int8Products int8  # None if A is read in its own precision
    cdef scalar[:, ::1] residuals  # only then
    cdef real[::1] shares  # of the columns, along the direction that they share

    def __init__(self, plan, sources, Py_ssize_t width, kind):
        Coder.__init__(self, plan, sources)
        n_held = len(plan.forced) + (0 if kind is Search else plan.max_size)
        self.candidates = Candidates(self.dictionary, plan.passes.n_candidates, n_held)
        self.owned = [kind(self.candidates, plan, self.interrupts) for _ in range(width)]
        self.memory = []
        self.searches = <PyObject**> allocate(self.memory, 2 * width * sizeof(PyObject*))
        self.waiting = self.searches + width
        for t in range(width):
            self.searches[t] = <PyObject*> self.owned[t]
        if sources.int8 is None:
            self.residuals = new_rows(width, self.dictionary.n_rows)
            self.shares = np.zeros(padded(self.dictionary.n_columns), REAL)
        else:
            self.int8 = Int8Products(sources.int8, width)
            self.shares = self.int8.table.shares

    cdef int solve_block(self, Block block, Outcomes outcomes) except -1 nogil:
        cdef Py_ssize_t t
        for t in range(block.count):
            (<Search> self.searches[t]).start(block.targets[t])
        while self.take_pass(block):
            pass
        for t in range(block.count):
            (<Search> self.searches[t]).record(outcomes)
        return 0

    cdef int take_pass(self, Block block) except -1 nogil:
        """Returns whether any search has gone on."""
        cdef scalar* products = block.targets.correlations
        cdef Py_ssize_t t, count = 0, stride = block.correlations_stride
        cdef Py_ssize_t n = self.dictionary.n_rows, m = self.dictionary.n_columns
        cdef scalar* residual
        for t in range(block.count):
            while self.int8 is not None and (<Search> self.searches[t]).wants_exact_pass():
                residual = &(<Search> self.searches[t]).pursuit.factor.residual[0]
                self.dictionary.correlate(m, 1, residual, n, products, stride)
                self.interrupts.count(<double> n * m)
                self.follow(<Search> self.searches[t], products, True)
            if not (<Search> self.searches[t]).is_done:
                residual = &(<Search> self.searches[t]).pursuit.factor.residual[0]
                if self.int8 is None:
                    copy(n, residual, &self.residuals[count, 0])
                else:
                    self.int8.put(count, residual)
                self.waiting[count] = self.searches[t]
                count += 1
        if count and self.int8 is None:
            self.dictionary.correlate(
                m, count, &self.residuals[0, 0], self.residuals.shape[1], products, stride
            )
            self.interrupts.count(<double> n * m * count)
        elif count:
            self.int8.multiply(count, products, stride, self.dictionary.team, self.interrupts)
        for t in range(count):
            self.follow(<Search> self.waiting[t], products + t * stride, self.int8 is None)
        return count > 0

    cdef int follow(self, Search search, scalar* products, bint is_exact) except -1 nogil:
        """Hand a search its Aᴴr. Columns are ranked as OLS would if they overlapped the chosen
        ones only along the direction that they share."""
        cdef Py_ssize_t j, size = search.pursuit.factor.size, m = self.dictionary.n_columns
        cdef real* c = <real*> products
        cdef scalar* overlaps = &search.pursuit.factor.scratch[0]
        cdef double spanned = 0
        if n_parts() == 2:
            for j in range(m):
                c[j] = <real> sqrt(abs2(products[j]))
        if self.int8 is not None:
            dots(
                self.dictionary.n_rows, size, &search.pursuit.factor.basis[0, 0],
                search.pursuit.factor.basis.shape[1], &self.int8.table.direction[0], overlaps,
            )
            spanned = norm2(size, overlaps)
        cdef Screen screen = Screen(
            c, &self.dictionary.initial_d[0], &self.shares[0], <real> spanned, <real> (16 * SLACK),
            False,
        )
        return search.take_pass(screen, is_exact)

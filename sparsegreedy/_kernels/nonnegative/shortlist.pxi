# A shortlist search with no negative coefficient. A chosen column may leave again, so the chosen
# and the included columns have slots among the candidates of every pass.


@cython.final
cdef class PositiveSearch(Search):
    cdef ActiveSet active
    cdef Py_ssize_t n_places  # as last counted, while the support was in slots

    cdef int prepare(self, plan, InterruptCheck interrupts) except -1:
        self.active = ActiveSet(self.candidates, plan, None, interrupts)
        self.pursuit, self.only_positive = self.active.pursuit, True
        return 0

    cdef int begin(self, Target target) except -1 nogil:
        cdef double length = sqrt(norm2(self.candidates.n_rows, target.values))
        cdef Tolerances tolerances = with_own(self.pursuit.tolerances, target.tolerances)
        self.active.start(target, tolerance_of(tolerances, target.unit, length))
        return self.grow(0)

    cdef Py_ssize_t size(self) noexcept nogil:
        return self.n_places

    cdef void hold_chosen(self) noexcept nogil:
        cdef Py_ssize_t* support = &self.pursuit.factor.support[0]
        cdef Py_ssize_t i, slot, n_included = self.included.shape[0]
        self.hold_included()
        self.pursuit.factor.solve()
        for i in range(self.pursuit.factor.size):
            slot = 0
            while slot < n_included and self.included[slot] != support[i]:
                slot += 1
            support[i] = slot if slot < n_included else self.candidates.hold(support[i])
            self.active.x[support[i]] = max(self.pursuit.factor.coef[i], 0)
        self.n_indexed = 0

    cdef int step(self) except -1 nogil:
        cdef Py_ssize_t n_places = self.n_places
        self.grow(n_places + 1)
        return self.n_places > n_places

    cdef int grow(self, Py_ssize_t n_places) except -1 nogil:
        self.active.grow(n_places)
        self.n_places = self.active.n_places()
        return 0

    cdef int finish(self) except -1 nogil:
        cdef Py_ssize_t bound = self.pursuit.bound
        cdef double drop_tolerance = self.pursuit.drop_tolerance()
        if self.n_places > bound:
            self.active.shrink(bound, 0, False)
            self.active.grow(bound)
        self.active.trim(bound, drop_tolerance)
        self.active.fit()
        self.n_places = self.active.n_places()
        return 0

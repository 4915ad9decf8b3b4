# The c/d recursion for groups of columns and several targets. Each group g keeps
#
#     D = A_gᴴ P⊥ A_g    and    E = C Cᴴ,  where C = A_gᴴ R holds its correlations with the
#
# residuals, so that trace(D⁻¹ E) is the fall in ‖R‖² if the group joins. For one column and
# one target that is |c|² / d. The blocks are estimates: the pursuit measures the winner.

cdef enum:
    # A larger group has no blocks, and is measured in every round.
    MAX_BLOCK = 512


@cython.final
cdef class Groups:
    """Group g is the columns members[starts[g]:starts[g + 1]]. Their first columns rise."""

    cdef Dictionary dictionary
    cdef InterruptCheck interrupts
    cdef Py_ssize_t count, widest  # the columns of the largest block
    cdef const Py_ssize_t[::1] starts, members
    cdef Py_ssize_t[::1] offsets  # of the blocks, whose upper triangles are kept by rows
    cdef scalar[::1] initial, distances, energies  # D before anything is chosen, D and E
    cdef scalar[:, ::1] columns, work
    cdef scalar[:, ::1] entries  # one group's part of two vectors
    cdef unsigned char[::1] is_live  # by column: not zero, excluded or known to be dependent
    cdef bint shrinks  # the OLS rule

    def __init__(self, Dictionary dictionary, grouping, bint shrinks, interrupts):
        self.dictionary, self.shrinks, self.interrupts = dictionary, shrinks, interrupts
        self.starts, self.members = grouping.starts, grouping.members
        sizes, self.count = np.diff(grouping.starts), len(grouping.starts) - 1
        sizes[sizes > MAX_BLOCK] = 0
        self.widest = widest = int(sizes.max(initial=1))
        self.offsets = np.concatenate(([0], np.cumsum(sizes * sizes))).astype(np.intp)
        self.initial, self.distances, self.energies = np.zeros(
            (3, self.offsets[self.count] + 1), SCALAR
        )
        self.columns = new_rows(widest, dictionary.n_rows)
        self.work, self.entries = new_rows(2, widest * widest), new_rows(2, widest)
        self.is_live = np.empty(dictionary.n_columns, np.uint8)

    cdef inline Py_ssize_t size(self, Py_ssize_t g) noexcept nogil:
        return self.starts[g + 1] - self.starts[g]

    cdef inline Py_ssize_t block_size(self, Py_ssize_t g) noexcept nogil:
        return self.size(g) if self.size(g) <= MAX_BLOCK else 0

    cdef int measure_blocks(self) except -1 nogil:
        """D = A_gᴴ A_g, with a diagonal just under 1 as in `Dictionary.initial_d`."""
        cdef Py_ssize_t g, i, k, size, n = self.dictionary.n_rows
        cdef scalar* block
        for g in range(self.count):
            size, block = self.block_size(g), &self.initial[self.offsets[g]]
            if size > 1:
                self.dictionary.gather(
                    size, <Py_ssize_t*> &self.members[self.starts[g]],
                    &self.columns[0, 0], self.columns.shape[1],
                )
                self.interrupts.count(n * size * (size + 16))
            for i in range(size):
                block[i * size + i] = from_real(1 - SLACK)
                for k in range(i + 1, size):
                    block[i * size + k] = dot(n, &self.columns[i, 0], &self.columns[k, 0])
        return 0

    cdef void start(self) noexcept nogil:
        cdef Py_ssize_t j
        copy(self.initial.shape[0], &self.initial[0], &self.distances[0])
        for j in range(self.dictionary.n_columns):
            self.is_live[j] = self.dictionary.initial_d[j] < INFINITY

    cdef inline void clear_energies(self) noexcept nogil:
        memset(&self.energies[0], 0, self.energies.shape[0] * sizeof(scalar))

    cdef inline void add_correlations(self, scalar* c, double weight) noexcept nogil:
        """E += weight * c cᴴ"""
        self.add_outer(&self.energies[0], c, weight)

    cdef inline void absorb(self, scalar* w) noexcept nogil:
        """D -= w wᴴ, for w = Aᴴ q and a new direction q."""
        if self.shrinks:
            self.add_outer(&self.distances[0], w, -1)

    cdef void add_outer(self, scalar* blocks, scalar* x, double weight) noexcept nogil:
        cdef const Py_ssize_t* members = &self.members[0]
        cdef scalar* entries = &self.entries[0, 0]
        cdef Py_ssize_t g, i, k, size
        cdef scalar factor
        if self.count == self.dictionary.n_columns:  # group g is column g
            for g in range(self.count):
                blocks[g] = blocks[g] + from_real(weight * abs2(x[g]))
            return
        for g in range(self.count):
            size = self.block_size(g)
            for i in range(size):
                entries[i] = conj(x[members[self.starts[g] + i]])
            for i in range(size):
                factor = conj(entries[i]) * from_real(weight)
                for k in range(i, size):
                    blocks[k] = blocks[k] + factor * entries[k]
                blocks += size

    cdef int estimate(self, double error, double* scores) except -1 nogil:
        """trace(D⁻¹ E), raised by the `error` of E; infinity if only measuring can tell."""
        cdef scalar* distances = &self.distances[0]
        cdef scalar* energies = &self.energies[0]
        cdef unsigned char* is_live = &self.is_live[0]
        cdef Py_ssize_t g, count = self.count
        cdef double d, floor = EPS / TRUST
        if count == self.dictionary.n_columns:
            for g in range(count):
                d = real_part(distances + g)
                scores[g] = (real_part(energies + g) + error) / d if d > floor else INFINITY
                if not is_live[g]:
                    scores[g] = 0
        else:
            for g in range(count):
                scores[g] = self.eliminate(g, error) if self.size(g) <= MAX_BLOCK else INFINITY
                self.interrupts.count(self.size(g) * <double> self.block_size(g) ** 2)
        return self.interrupts.count(16 * count)

    cdef double eliminate(self, Py_ssize_t g, double error) noexcept nogil:
        """Gram-Schmidt on the group's live columns, carried out on copies of D and E."""
        cdef Py_ssize_t p, i, k, size = self.size(g)
        cdef scalar* d = &self.work[0, 0]
        cdef scalar* e = &self.work[1, 0]
        cdef scalar ratio, rest
        cdef double pivot, total = 0
        copy(size * size, &self.distances[self.offsets[g]], d)
        copy(size * size, &self.energies[self.offsets[g]], e)
        for p in range(size):
            e[p * size + p] = e[p * size + p] + from_real(error)
        for p in range(size):
            pivot = real_part(d + p * size + p)
            if not self.is_live[self.members[self.starts[g] + p]]:
                continue
            if not pivot > (EPS / TRUST if self.shrinks else 8 * SLACK):
                if self.shrinks:
                    return INFINITY
                continue
            total += real_part(e + p * size + p) / pivot
            for i in range(p + 1, size):
                ratio = conj(d[p * size + i]) * from_real(1 / pivot)
                rest = (conj(e[p * size + i]) - ratio * e[p * size + p]) * from_real(1 / pivot)
                for k in range(i, size):
                    e[i * size + k] = (
                        e[i * size + k] - ratio * e[p * size + k] - rest * d[p * size + k]
                    )
                    d[i * size + k] = d[i * size + k] - ratio * d[p * size + k]
        return total

    cdef Py_ssize_t count_live(self, Py_ssize_t g) noexcept nogil:
        cdef Py_ssize_t i, count = 0
        for i in range(self.starts[g], self.starts[g + 1]):
            count += self.is_live[self.members[i]]
        return count

# A bounded cache of Gram columns for one target, which never changes what is chosen.
#
# A pass over A costs about the same for one column as for dozens, so a miss also fetches
# the best-ranked columns, which are likely to be chosen soon.
#
# On coherent columns the ranking can change so fast that too few of them are. After such a fetch
# the next misses fetch only what is wanted, and four times as many of them if it happens again.


@cython.final
cdef class LookAhead(GramSource):
    """`sizes` are the slots in a block, the blocks, which are reused in turn, and the most
    columns that will be chosen. A fetch has paid if it serves `break_even` calls.

    If it `is_float32`, A is real, has no offsets, and is rounded as it is read. A matrix in
    Fortran order may then be kept as it was first rounded, if it `keeps_rounded`.
    """

    cdef DenseDictionary dictionary
    cdef Py_ssize_t width, max_size, first  # the first slot of the newest block
    cdef Py_ssize_t[::1] slot_of, owner
    cdef Py_ssize_t[::1] n_removed  # rows of W that a slot has had subtracted
    cdef scalar[:, ::1] copies  # each slot's unit column
    # Rows of entries, each of `itemsize` bytes: a Gram column for each slot, and the weights
    # with which a block's columns lose the rows of W.
    cdef unsigned char[:, ::1] cache, overlaps
    cdef Py_ssize_t itemsize
    cdef bint is_float32, keeps_rounded, has_rounded
    cdef Panel panel
    cdef double break_even
    cdef Py_ssize_t n_served  # by the last fetch, or -1 if it has been judged
    cdef Py_ssize_t n_plain, next_n_plain  # the misses that will not look ahead
    cdef scalar[:, ::1] plain_columns, plain_products

    def __init__(
        self, DenseDictionary dictionary, sizes, bint is_float32, bint keeps_rounded, break_even=0
    ):
        width, n_blocks, max_size = sizes
        self.break_even = break_even
        self.n_served, self.next_n_plain, self.max_count = -1, 1, MAX_NEW_ROWS
        cdef Py_ssize_t n = dictionary.n_rows, m = dictionary.n_columns, n_slots = n_blocks * width
        self.dictionary, self.width, self.max_size, self.first = dictionary, width, max_size, -width
        self.is_float32, self.keeps_rounded = is_float32, keeps_rounded
        self.slot_of = np.full(m, -1, np.intp)
        self.owner, self.n_removed = np.full((2, n_slots), -1, np.intp)
        self.has_copies = not (is_float32 and dictionary.column_major)
        if self.has_copies:
            self.copies = new_rows(n_slots, n)
        if is_float32:
            self.panel = Panel(n, m, width, True)
        else:
            dictionary.keep_panel(width)
        self.itemsize, byte = sizeof(float) if is_float32 else sizeof(scalar), np.dtype(np.uint8)
        # The rounded A follows the slots, in one block that the allocator keeps for the next call.
        n_kept = (m + 6) * padded(n) // padded(m) + 1 if keeps_rounded else 0
        self.cache = new_rows(n_slots + n_kept, padded(m) * self.itemsize, byte)
        self.plain_columns = new_rows(MAX_PASS_VECTORS, n)
        self.plain_products = new_rows(MAX_PASS_VECTORS, padded(m))
        self.overlaps = new_rows(width, max_size * self.itemsize, byte)

    cdef scalar* copy_of(self, Py_ssize_t j) noexcept nogil:
        cdef Py_ssize_t slot = self.slot_of[j]
        return &self.copies[slot, 0] if self.has_copies and slot >= 0 else NULL

    cdef Py_ssize_t find(self, History* history, Py_ssize_t count, GramColumn* out) except -1 nogil:
        cdef Py_ssize_t* wanted = history.support + history.n_absorbed
        cdef Py_ssize_t i, slot, n_missing = 0, n_fetched = 0
        for i in range(count):
            n_missing += self.slot_of[wanted[i]] < 0
        if n_missing and not self.looks_ahead(n_missing):
            self.fetch_plain(count, wanted, out)
            n_fetched = n_missing
        elif n_missing:
            n_fetched = self.nominate(history)  # all that are wanted, and more
            self.multiply(n_fetched)
            self.subtract_history(n_fetched, history)
        for i in range(count):
            slot = self.slot_of[wanted[i]]
            if slot >= 0:
                out[i] = GramColumn(&self.cache[slot, 0], self.n_removed[slot])
        self.n_served += self.n_served >= 0
        return n_fetched

    cdef bint looks_ahead(self, Py_ssize_t n_missing) noexcept nogil:
        """At a miss, judge the last fetch, and decide on this one."""
        if 0 <= self.n_served < self.break_even:
            self.n_plain, self.next_n_plain = self.next_n_plain, 4 * self.next_n_plain
        elif self.n_served >= 0:
            self.next_n_plain = 1
        if self.n_plain and n_missing <= MAX_PASS_VECTORS:
            self.n_plain, self.n_served = self.n_plain - 1, -1
            return False
        self.n_served = 0
        return True

    cdef int fetch_plain(
        self, Py_ssize_t count, Py_ssize_t* wanted, GramColumn* out
    ) except -1 nogil:
        """The wanted columns that have no slot, by a plain pass."""
        cdef Py_ssize_t i, n_missing = 0, m = self.dictionary.n_columns
        for i in range(count):
            if self.slot_of[wanted[i]] < 0:
                memset(&self.plain_products[n_missing, 0] + m, 0, (padded(m) - m) * sizeof(scalar))
                self.dictionary.gather(1, wanted + i, &self.plain_columns[n_missing, 0], 0)
                out[i] = GramColumn(&self.plain_products[n_missing, 0], 0)
                n_missing += 1
        self.dictionary.correlate(
            m, n_missing, &self.plain_columns[0, 0], self.plain_columns.shape[1],
            &self.plain_products[0, 0], self.plain_products.shape[1],
        )
        for i in range(n_missing if self.is_float32 and not SINGLE else 0):
            round_in_place(padded(m), <real*> &self.plain_products[i, 0])
        return 0

    cdef Py_ssize_t nominate(self, History* history) noexcept nogil:
        """Give the oldest block of slots to new owners, and return their number.

        They are the chosen columns that are not yet absorbed, and then the best-ranked ones.
        """
        self.first = (self.first + self.width) % self.owner.shape[0]
        cdef Py_ssize_t* owners = &self.owner[self.first]
        cdef Py_ssize_t i, j, count = 0, n_certain, n_left = self.max_size - history.n_absorbed
        cdef Py_ssize_t line = 16 if self.is_float32 else 64 // sizeof(real)
        cdef Py_ssize_t width = min(self.width, (2 * n_left // line + 1) * line)  # whole lines
        cdef double cut = 0
        for i in range(self.width):
            if owners[i] >= 0:
                self.slot_of[owners[i]], owners[i] = -1, -1
        for i in range(history.n_absorbed, history.size):
            if count < width and self.slot_of[history.support[i]] < 0:
                owners[count] = history.support[i]
                count += 1
        n_certain = count
        for j in range(self.dictionary.n_columns if n_certain < width else 0):
            if self.score(history, j) > cut and self.slot_of[j] < 0:  # insert it by score
                count = min(count + 1, width)
                i = count - 1
                while i > n_certain and self.score(history, owners[i - 1]) < self.score(history, j):
                    owners[i] = owners[i - 1]
                    i -= 1
                owners[i] = j
                if count == width:
                    cut = self.score(history, owners[count - 1])
        for i in range(count):
            self.slot_of[owners[i]] = self.first + i
            self.n_removed[self.first + i] = history.n_absorbed
        return count

    cdef inline double score(self, History* history, Py_ssize_t j) noexcept nogil:
        return (<float*> history.scores)[j] if self.is_float32 else (<real*> history.scores)[j]

    cdef int multiply(self, Py_ssize_t count) except -1 nogil:
        """The newest block = Aᴴ @ its owners' unit columns."""
        cdef Py_ssize_t i, m = self.dictionary.n_columns
        cdef Py_ssize_t stride = self.cache.shape[1] // self.itemsize
        cdef Py_ssize_t* owners = &self.owner[self.first]
        cdef Product product = self.dictionary.product(count, &self.cache[self.first, 0], stride)
        for i in range(self.first, self.first + count):
            memset(&self.cache[i, 0] + m * self.itemsize, 0, (padded(m) - m) * self.itemsize)
        if self.has_copies:
            self.dictionary.gather(count, owners, &self.copies[self.first, 0], self.copies.shape[1])
        if not self.is_float32:
            return self.dictionary.correlate(
                m, count, &self.copies[self.first, 0], self.copies.shape[1],
                <scalar*> product.out, stride,
            )
        if not self.dictionary.unit:
            product.scales = &self.dictionary.inverse_norms[0]
        for i in range(count):
            if self.has_copies:
                self.panel.put(i, &self.copies[self.first + i, 0], 1)
            else:
                self.panel.put(
                    i, <scalar*> &self.dictionary.matrix[0, owners[i]],
                    product.scales[owners[i]] if product.scales else 1,
                )
        if self.keeps_rounded:
            product.pieces = &self.cache[self.owner.shape[0], 0]
            product.has_pieces, self.has_rounded = self.has_rounded, True
        self.panel.multiply(self.dictionary.team, product)
        return 0

    cdef void subtract_history(self, Py_ssize_t count, History* history) noexcept nogil:
        """block += overlaps @ W: one product now, so that each step has few rows of W to read."""
        cdef Py_ssize_t i, p, at, m = self.dictionary.n_columns
        cdef Mix mix = Mix(
            &self.overlaps[0, 0], history.w, &self.cache[self.first, 0], NULL, count,
            history.n_absorbed, self.overlaps.shape[1] // self.itemsize, 1, history.stride,
            self.cache.shape[1] // self.itemsize, True,
        )
        if history.n_absorbed == 0:
            return
        for i in range(count):
            for p in range(history.n_absorbed):
                at = p * history.stride + self.owner[self.first + i]
                if self.is_float32:
                    (<float*> &self.overlaps[i, 0])[p] = (
                        -(<float*> history.w)[at] * history.shrinks[p]
                    )
                else:
                    (<scalar*> &self.overlaps[i, 0])[p] = -conj((<scalar*> history.w)[at])
        if self.is_float32:
            share(self.dictionary.team, mix_float32_columns, &mix, padded(m))
        else:
            add_mix(padded(m), mix, self.dictionary.team)


cdef void round_in_place(Py_ssize_t n, real* x) noexcept nogil:
    """Leave the first n floats of x's memory with its values. n is a multiple of SG_TILE."""
    cdef float tile[SG_TILE]
    cdef Py_ssize_t i
    for i in range(n // SG_TILE):
        float_round(SG_TILE, x + i * SG_TILE, tile)
        memcpy(<float*> x + i * SG_TILE, tile, sizeof(tile))

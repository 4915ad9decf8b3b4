# A bounded cache of Gram columns for one target, which never changes what is chosen.
#
# A pass over A costs about the same for one column as for dozens, so a miss also fetches
# the best-ranked columns, which are likely to be chosen soon.


@cython.final
cdef class Slots:
    """Which columns the cache holds. Blocks of `width` slots are reused in turn."""

    cdef Dictionary dictionary
    cdef Py_ssize_t width, max_size, first  # the first slot of the newest block
    cdef Py_ssize_t[::1] slot_of, owner
    cdef Py_ssize_t[::1] n_removed  # rows of W that a slot has had subtracted
    cdef bint has_columns
    cdef scalar[:, ::1] columns  # each slot's unit column

    def __init__(self, Dictionary dictionary, width, n_blocks, max_size, bint has_columns):
        self.dictionary, self.width, self.max_size = dictionary, width, max_size
        self.slot_of = np.full(dictionary.n_columns, -1, np.intp)
        self.owner, self.n_removed = np.full((2, n_blocks * width), -1, np.intp)
        self.first, self.has_columns = -width, has_columns
        if has_columns:
            self.columns = new_rows(n_blocks * width, dictionary.n_rows)

    cdef inline scalar* copy_of(self, Py_ssize_t j) noexcept nogil:
        if self.has_columns and self.slot_of[j] >= 0:
            return &self.columns[self.slot_of[j], 0]
        return NULL


cdef Py_ssize_t nominate(
    Slots slots, Factor factor, Py_ssize_t position, cython.floating* scores
) except -1 nogil:
    """Give the oldest block of slots to new owners, and return their number.

    They are the factor's columns from `position` on, and then the best by `scores`.
    """
    slots.first = (slots.first + slots.width) % slots.owner.shape[0]
    cdef Py_ssize_t* owners = &slots.owner[slots.first]
    cdef Py_ssize_t i, j, count = 0, n_certain
    cdef Py_ssize_t line = 64 // sizeof(scores[0])  # a product takes whole lines of vectors
    cdef Py_ssize_t width = min(slots.width, (2 * (slots.max_size - position) // line + 1) * line)
    cdef double cut = 0
    for i in range(slots.width):
        if owners[i] >= 0:
            slots.slot_of[owners[i]], owners[i] = -1, -1
    for i in range(position, factor.size):
        if count < width and slots.slot_of[factor.support[i]] < 0:
            owners[count] = factor.support[i]
            count += 1
    n_certain = count
    for j in range(slots.dictionary.n_columns if n_certain < width else 0):
        if scores[j] > cut and slots.slot_of[j] < 0:  # insert it by score
            count = min(count + 1, width)
            i = count - 1
            while i > n_certain and scores[owners[i - 1]] < scores[j]:
                owners[i] = owners[i - 1]
                i -= 1
            owners[i] = j
            if count == width:
                cut = scores[owners[count - 1]]
    for i in range(count):
        slots.slot_of[owners[i]], slots.n_removed[slots.first + i] = slots.first + i, position
    if slots.has_columns:
        slots.dictionary.gather(
            count, owners, &slots.columns[slots.first, 0], slots.columns.shape[1]
        )
    return count


@cython.final
cdef class LookAhead(GramSource):
    cdef Dictionary dictionary
    cdef Slots slots
    cdef scalar[:, ::1] cache, overlaps

    def __init__(self, DenseDictionary dictionary, width, n_blocks, max_size):
        dictionary.keep_panel(width)
        self.dictionary, self.slots = dictionary, Slots(dictionary, width, n_blocks, max_size, True)
        self.cache = zero_padded_rows(n_blocks * width, dictionary.n_columns)
        self.overlaps = new_rows(width, max_size)

    cdef int column(
        self, Factor factor, Ranking ranking, scalar* swept, Py_ssize_t stride,
        Py_ssize_t position, GramColumn* out,
    ) except -1 nogil:
        cdef Py_ssize_t j = factor.support[position]
        if self.slots.slot_of[j] < 0:
            self.fetch(
                nominate(self.slots, factor, position, &ranking.scores[0]), swept, stride, position
            )
        cdef Py_ssize_t slot = self.slots.slot_of[j]
        out[0] = GramColumn(&self.cache[slot, 0], self.slots.n_removed[slot])
        return 0

    cdef scalar* copy_of(self, Py_ssize_t j) noexcept nogil:
        return self.slots.copy_of(j)

    cdef int fetch(
        self, Py_ssize_t count, scalar* swept, Py_ssize_t stride, Py_ssize_t n_swept
    ) except -1 nogil:
        cdef Py_ssize_t i, p, first = self.slots.first, m = self.dictionary.n_columns
        cdef Mix mix = Mix(
            &self.overlaps[0, 0], swept, &self.cache[first, 0], NULL,
            count, n_swept, self.overlaps.shape[1], 1, stride, self.cache.shape[1], True,
        )
        self.dictionary.correlate(
            m, count, &self.slots.columns[first, 0], self.slots.columns.shape[1],
            <scalar*> mix.out, mix.out_stride,
        )
        for i in range(count):
            for p in range(n_swept):
                self.overlaps[i, p] = -conj(swept[p * stride + self.slots.owner[first + i]])
        # block += overlaps @ W: one product now, so that the fused loop has few rows to read.
        if n_swept and has_own_product():
            share(self.dictionary.crew, mix_columns, &mix, padded(m))
        elif n_swept:
            gemm(
                <char> b"N", m, count, n_swept, from_real(1), swept, stride, &self.overlaps[0, 0],
                mix.weight_stride, from_real(1), <scalar*> mix.out, mix.out_stride,
            )
        return 0

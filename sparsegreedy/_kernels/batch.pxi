# Many targets on one thread. They come in blocks, whose products Aᴴ Y are one gemm.

from cpython.object cimport PyObject
from libc.stdint cimport int8_t, int32_t


@cython.final
cdef class Outcomes:
    """Solutions laid end to end. `indices` is each support sorted, and goes with `values`."""

    cdef int32_t[::1] sizes, supports, indices, n_iter
    cdef scalar[::1] values
    cdef double[::1] residual_norm
    cdef int8_t[::1] status
    cdef Py_ssize_t n_targets, n_entries

    def __init__(self, Py_ssize_t n_targets, Py_ssize_t bound):
        self.sizes, self.n_iter = np.empty((2, n_targets), np.int32)
        self.supports, self.indices = np.empty((2, n_targets * bound), np.int32)
        self.values = np.empty(n_targets * bound, SCALAR)
        self.residual_norm = np.empty(n_targets)
        self.status = np.empty(n_targets, np.int8)

    cdef void record(self, Pursuit pursuit) noexcept nogil:
        cdef Py_ssize_t i, p, t = self.n_targets, size = pursuit.factor.size
        cdef Py_ssize_t first = self.n_entries
        cdef int32_t j, n_lower
        for i in range(size):
            self.supports[first + i] = <int32_t> pursuit.factor.support[i]
        for i in range(size):
            j, n_lower = self.supports[first + i], 0
            for p in range(first, first + size):
                n_lower += self.supports[p] < j
            self.indices[first + n_lower] = j
            self.values[first + n_lower] = pursuit.coefficient(i)
        self.sizes[t], self.n_iter[t] = <int32_t> size, <int32_t> pursuit.n_rounds
        self.residual_norm[t] = sqrt(pursuit.factor.rss) * pursuit.unit
        self.status[t] = <int8_t> pursuit.status()
        self.n_targets, self.n_entries = t + 1, first + size

    cdef tuple arrays(self):
        cdef Py_ssize_t end = self.n_entries
        if self.n_targets:
            check_range(end, &self.values[0], self.n_targets, &self.residual_norm[0])
        return (
            np.asarray(self.sizes), np.array(self.supports[:end]), np.array(self.indices[:end]),
            np.array(self.values[:end]), np.asarray(self.residual_norm),
            np.asarray(self.n_iter), np.asarray(self.status),
        )


cdef inline bint all_own(Py_ssize_t count, const Py_ssize_t* own) noexcept nogil:
    cdef Py_ssize_t t, n_own = 0
    for t in range(count):
        n_own += own[t] >= 0
    return n_own == count


@cython.final
cdef class Batch:
    """One thread's workspace.

    With `in_step`, the targets of a block advance together, so that a round of all of
    them costs one gemm; this is for dictionaries whose Gram matrix is too large. With a
    `narrow` Gram matrix they are screened first.
    """

    cdef Dictionary dictionary
    cdef GramSource gram
    cdef NarrowGram narrow
    cdef Screen screen
    cdef readonly Py_ssize_t n_screened  # of the targets in the last call
    cdef Py_ssize_t block_size, bound
    cdef bint in_step
    cdef list pursuits
    cdef Py_ssize_t[::1] addresses  # of the pursuits, for use without the GIL
    cdef scalar[:, ::1] vectors, products
    cdef double[::1] units
    cdef scalar* upcoming  # the next block's targets, if each is contiguous
    cdef Py_ssize_t n_upcoming, upcoming_stride
    cdef Py_ssize_t[::1] waiting  # the pursuit that each row of `vectors` belongs to

    def __init__(
        self, Dictionary dictionary, plan, GramSource gram, Py_ssize_t block_size,
        bint in_step, cancelled, NarrowGram narrow=None,
    ):
        self.dictionary, self.gram = dictionary, gram
        self.block_size, self.in_step = block_size, in_step
        self.bound = max(1, min(plan.bound, plan.max_size))
        self.pursuits = [
            Pursuit(dictionary, plan, gram, cancelled) for _ in range(block_size if in_step else 1)
        ]
        self.addresses = np.array([id(pursuit) for pursuit in self.pursuits], np.intp)
        self.vectors = new_rows(block_size, dictionary.n_rows)
        self.products = zero_padded_rows(block_size, dictionary.n_columns)
        self.units = np.empty(block_size)
        self.waiting = np.empty(block_size, np.intp)
        if narrow is not None:
            self.narrow, self.screen = narrow, Screen(self.pursuits[0], narrow, block_size)

    def solve(self, const scalar[:, :] targets, const Py_ssize_t[::1] own):
        """Solve for each column of `targets`, or return None if one is not finite.

        Target t is column own[t] of the dictionary, which it may not use, or own[t] is -1.
        """
        cdef Py_ssize_t block, first, count, n_done, n_targets = targets.shape[1]
        cdef Outcomes outcomes = Outcomes(n_targets, self.bound)
        self.n_screened = 0
        with nogil:
            for block in range((n_targets + self.block_size - 1) // self.block_size):
                first = block * self.block_size
                count = min(self.block_size, n_targets - first)
                if not self.load(targets, first, count):
                    with gil:
                        return None
                n_done = self.solve_screened(count, &own[first], outcomes)
                if n_done == count:
                    continue
                self.correlate_targets(count, &own[first])
                if self.in_step:
                    self.solve_in_step(count, &own[first], outcomes)
                else:
                    self.solve_in_turn(n_done, count, &own[first], outcomes)
        return outcomes.arrays()

    cdef inline PyObject* at(self, Py_ssize_t t) noexcept nogil:
        return <PyObject*> self.addresses[t]

    cdef bint load(
        self, const scalar[:, :] targets, Py_ssize_t first, Py_ssize_t count
    ) noexcept nogil:
        cdef Py_ssize_t i, t, tile, n = self.dictionary.n_rows
        self.n_upcoming = 0
        if targets.strides[0] == sizeof(scalar):
            if first + count < targets.shape[1]:
                self.upcoming = <scalar*> &targets[0, first + count]
                self.upcoming_stride = targets.strides[1] // <Py_ssize_t> sizeof(scalar)
                self.n_upcoming = targets.shape[1] - first - count
            for t in range(count):
                copy(n, <scalar*> &targets[0, first + t], &self.vectors[t, 0])
        else:
            for tile in range(0, n, 8):
                for t in range(count):
                    for i in range(tile, min(tile + 8, n)):
                        self.vectors[t, i] = targets[i, first + t]
        for t in range(count):
            self.units[t] = tame(n, &self.vectors[t, 0])
            if self.units[t] == 0:
                return False
        return True

    cdef inline bint screening_pays(self, Outcomes outcomes) noexcept nogil:
        """A target that is given back costs double, so the screen stops if a third are."""
        return self.screen is not None and 3 * self.n_screened + 12 >= 2 * outcomes.n_targets

    cdef Py_ssize_t solve_screened(
        self, Py_ssize_t count, const Py_ssize_t* own, Outcomes outcomes
    ) except -1 nogil:
        """Solve the block's targets while screening pays, and return how many that was."""
        cdef Py_ssize_t t
        if not self.screening_pays(outcomes):
            return 0
        if all_own(count, own):  # Aᴴ y is in the Gram matrix
            for t in range(count):
                self.narrow.look_up(
                    own[t], self.dictionary.norms[own[t]] / self.units[t],
                    skip(self.screen.products, t),
                )
        else:
            self.narrow.correlate(
                count, &self.vectors[0, 0], self.vectors.shape[1],
                self.screen.scratch, self.screen.products,
            )
        self.screen.pursuit.pulse.beat(0.1 * count * self.screen.n_padded * self.dictionary.n_rows)
        for t in range(count):
            if t < self.n_upcoming:
                fetch(self.dictionary.n_rows, self.upcoming + t * self.upcoming_stride)
            if self.screen.run(
                &self.vectors[t, 0], self.units[t], vector(self.screen.products, t), own[t]
            ):
                self.n_screened += 1
            elif self.screening_pays(outcomes):
                self.screen.pursuit.start(&self.vectors[t, 0], self.units[t], NULL, own[t])
                self.screen.pursuit.run()
            else:
                return t
            outcomes.record(self.screen.pursuit)
        return count

    cdef int correlate_targets(self, Py_ssize_t count, const Py_ssize_t* own) except -1 nogil:
        cdef Py_ssize_t t
        if self.dictionary.has_rows:  # the fused loop will do it
            return 0
        if self.gram is None or not all_own(count, own):
            return self.correlate(count)
        for t in range(count):  # Aᴴ y is in the Gram matrix
            scale(
                self.dictionary.n_columns, self.dictionary.norms[own[t]] / self.units[t],
                self.gram.whole_column(own[t]), &self.products[t, 0],
            )
        return 0

    cdef int correlate(self, Py_ssize_t count) except -1 nogil:
        """products[:count] = Aᴴ @ vectors[:count]"""
        cdef Py_ssize_t m = self.dictionary.n_columns
        self.dictionary.correlate(
            m, count, &self.vectors[0, 0], self.vectors.shape[1],
            &self.products[0, 0], self.products.shape[1],
        )
        return (<Pursuit> self.at(0)).pulse.beat(0.1 * count * m * self.dictionary.n_rows)

    cdef inline int start(self, Pursuit pursuit, Py_ssize_t t, Py_ssize_t own) except -1 nogil:
        return pursuit.start(&self.vectors[t, 0], self.units[t], &self.products[t, 0], own)

    cdef int solve_in_turn(
        self, Py_ssize_t first, Py_ssize_t count, const Py_ssize_t* own, Outcomes outcomes
    ) except -1 nogil:
        cdef Py_ssize_t t
        for t in range(first, count):
            self.start(<Pursuit> self.at(0), t, own[t])
            (<Pursuit> self.at(0)).run()
            outcomes.record(<Pursuit> self.at(0))
        return 0

    cdef int solve_in_step(
        self, Py_ssize_t count, const Py_ssize_t* own, Outcomes outcomes
    ) except -1 nogil:
        cdef Py_ssize_t t, n_growing = count
        for t in range(count):
            self.start(<Pursuit> self.at(t), t, own[t])
        while n_growing:
            self.update_all(count)
            n_growing = 0
            for t in range(count):
                if (<Pursuit> self.at(t)).wants_round():
                    (<Pursuit> self.at(t)).take_round()
                    n_growing += 1
        for t in range(count):
            (<Pursuit> self.at(t)).finish()
            outcomes.record(<Pursuit> self.at(t))
        return 0

    cdef int update_all(self, Py_ssize_t count) except -1 nogil:
        """`Pursuit.update` for every pursuit that goes on, with the products pooled."""
        cdef Py_ssize_t t, n_pending = 0
        for t in range(count):
            if (<Pursuit> self.at(t)).wants_round():
                n_pending = self.enqueue(<Pursuit> self.at(t), t, n_pending)
        return self.flush(n_pending)

    cdef Py_ssize_t enqueue(
        self, Pursuit pursuit, Py_ssize_t t, Py_ssize_t n_pending
    ) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(pursuit.n_swept, pursuit.factor.size):
            if n_pending == self.block_size:
                n_pending = self.flush(n_pending)
            copy(self.dictionary.n_rows, &pursuit.factor.basis[i, 0], &self.vectors[n_pending, 0])
            self.waiting[n_pending] = t
            n_pending += 1
        return n_pending

    cdef int flush(self, Py_ssize_t n_pending) except -1 nogil:
        cdef Py_ssize_t row
        if n_pending:
            self.correlate(n_pending)
        for row in range(n_pending):
            (<Pursuit> self.at(self.waiting[row])).absorb(just(&self.products[row, 0]), NULL)
        return 0

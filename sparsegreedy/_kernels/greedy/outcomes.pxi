# The solutions of a batch.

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

    cdef void append(
        self, Factor factor, scalar* values, double residual_norm, Py_ssize_t n_iter, int status
    ) noexcept nogil:
        """`values` go with the factor's support."""
        cdef Py_ssize_t i, p, t = self.n_targets, first = self.n_entries, size = factor.size
        cdef int32_t* support = &self.supports[0] + first
        cdef int32_t n_lower
        for i in range(size):
            support[i] = <int32_t> factor.support[i]
        for i in range(size):
            n_lower = 0
            for p in range(size):
                n_lower += support[p] < support[i]
            self.indices[first + n_lower], self.values[first + n_lower] = support[i], values[i]
        self.sizes[t], self.n_iter[t] = <int32_t> size, <int32_t> n_iter
        self.residual_norm[t], self.status[t] = residual_norm, <int8_t> status
        self.n_targets, self.n_entries = t + 1, first + size

    cdef inline void record(self, Pursuit pursuit) noexcept nogil:
        self.record_as(pursuit, pursuit.status())

    cdef inline void record_as(self, Pursuit pursuit, int status) noexcept nogil:
        self.append(
            pursuit.factor, pursuit.factor.restore_units(pursuit.unit, pursuit.factor.target_norm),
            sqrt(pursuit.factor.misfit()) * pursuit.unit, pursuit.n_rounds, status,
        )

    cdef tuple arrays(self):
        cdef Py_ssize_t end = self.n_entries
        if self.n_targets:
            check_range(end, &self.values[0], self.n_targets, &self.residual_norm[0])
        return (
            np.asarray(self.sizes), np.array(self.supports[:end]), np.array(self.indices[:end]),
            np.array(self.values[:end]), np.asarray(self.residual_norm),
            np.asarray(self.n_iter), np.asarray(self.status),
        )

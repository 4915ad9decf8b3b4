# A sparse matrix or an operator, whose products are made in Python.

from cpython.buffer cimport PyBUF_WRITE
from cpython.memoryview cimport PyMemoryView_FromMemory

from scipy.linalg import norm as vector_norm


@cython.final
cdef class ImplicitDictionary(Dictionary):
    """`source` is a `_dictionary.Dictionary` whose matrix has `column` and `correlate`.

    If it has `least_norms`, those lower bounds are used, which can only raise a score. Up to
    `n_kept` of the columns that are then measured are kept, in case they are chosen.
    """

    cdef object matrix
    cdef const double[::1] lengths  # of the matrix's columns
    cdef double[::1] own_norms
    cdef dict settled  # the columns whose norms are exact, each None if there was no room for it
    cdef Py_ssize_t n_kept

    def __init__(self, source, exclude, n_kept):
        self.matrix, self.n_kept, self.settled, norms = source.matrix, n_kept, {}, source.norms
        if source.least_norms is not None:
            self.own_norms = norms = source.least_norms.copy()
            self.has_estimates = True
        Dictionary.__init__(self, self.matrix.shape[0], norms, exclude)
        self.lengths = np.ones(self.n_columns) if source.unit else norms
        self.root_ridge = source.root_ridge

    cdef double settle(self, Py_ssize_t j) except -1 nogil:
        cdef double norm, estimate = self.norms[j]
        with gil:
            if j in self.settled:
                return 1
            column = self.matrix.column(j)
            self.settled[j] = column if len(self.settled) < self.n_kept else None
            norm = np.hypot(vector_norm(column, check_finite=False), self.root_ridge)
            self.own_norms[j] = norm
        return estimate / norm if norm else 0

    cdef int gather(
        self, Py_ssize_t count, Py_ssize_t* indices, scalar* out, Py_ssize_t stride
    ) except -1 nogil:
        cdef Py_ssize_t i
        with gil:
            columns = as_array(count, self.n_rows, out, stride)
            for i in range(count):
                column = self.settled.get(indices[i])
                if column is None:
                    column = self.matrix.column(indices[i])
                columns[i] = column / np.float64(self.lengths[indices[i]] or INFINITY)
        return 0

    cdef void normalise(self, Py_ssize_t m, scalar* products) noexcept nogil:
        """By division, as an operator's norms may be too small or too large to invert."""
        cdef real* parts = <real*> products
        cdef const double* norms = &self.lengths[0]
        cdef Py_ssize_t i
        for i in range(m * n_parts()):
            parts[i] = <real> (parts[i] / (norms[i // n_parts()] + (norms[i // n_parts()] == 0)))

    cdef int correlate(
        self, Py_ssize_t m, Py_ssize_t count, scalar* vectors, Py_ssize_t stride,
        scalar* out, Py_ssize_t out_stride,
    ) except -1 nogil:
        cdef Py_ssize_t i
        with gil:
            # The copy keeps the workspace from an operator that writes to its argument.
            products = self.matrix.correlate(as_array(count, self.n_rows, vectors, stride).T.copy())
            as_array(count, m, out, out_stride)[:] = products[:m].T
        for i in range(count):
            self.normalise(m, out + i * out_stride)
        return 0


cdef object as_array(Py_ssize_t n_rows, Py_ssize_t n, scalar* rows, Py_ssize_t stride):
    cdef Py_ssize_t n_bytes = ((n_rows - 1) * stride + n) * sizeof(scalar)
    memory = PyMemoryView_FromMemory(<char*> rows, n_bytes, PyBUF_WRITE)
    return np.ndarray((n_rows, n), SCALAR, memory, 0, (stride * sizeof(scalar), sizeof(scalar)))

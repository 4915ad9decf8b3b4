# Workspace. It comes from NumPy, so that Python frees it and tracemalloc sees it.

from cpython.buffer cimport PyBUF_SIMPLE, PyBuffer_Release, PyObject_GetBuffer


cdef inline Py_ssize_t padded(Py_ssize_t n) noexcept nogil:
    return (n + SG_TILE - 1) // SG_TILE * SG_TILE


cdef object new_rows(Py_ssize_t n_rows, Py_ssize_t n, dtype=SCALAR):
    """Uninitialised rows of at least n entries, each starting on a cache line.

    The stride is an odd number of lines: with a power of two, the same entry of
    every row would compete for one cache set.
    """
    cdef Py_ssize_t itemsize = dtype.itemsize
    cdef Py_ssize_t n_bytes = ((n * itemsize + 63) // 64 | 1) * 64
    cdef bytes_view = np.empty(max(n_rows, 1) * n_bytes + 64, np.uint8)
    cdef Py_ssize_t offset = -address_of(bytes_view) & 63
    return np.ndarray((max(n_rows, 1), n_bytes // itemsize), dtype, bytes_view, offset)


cdef Py_ssize_t address_of(array) except? -1:
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_SIMPLE)
    cdef Py_ssize_t address = <Py_ssize_t> view.buf
    PyBuffer_Release(&view)
    return address


cdef void* allocate(list owner, Py_ssize_t n_bytes) except NULL:
    """Uninitialised memory that starts on a cache line, and lives as long as `owner`."""
    owner.append(np.empty(n_bytes + 64, np.uint8))
    return <void*> (address_of(owner[len(owner) - 1]) + 63 & -64)


cpdef object zero_padded_rows(Py_ssize_t n_rows, Py_ssize_t n):
    """Rows that a SIMD loop may read once their first n entries are filled."""
    rows = new_rows(n_rows, padded(n))
    if padded(n) > n:
        rows[:, n:] = 0
    return rows

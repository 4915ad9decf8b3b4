# All that the engine asks of A: its columns and products with Aᴴ, both as if the columns
# had unit length.
#
# A ridge penalty λ‖x‖² is least squares with sqrt(λ) I stacked under A. The norms are then those of
# the stacked columns, but a dictionary still offers only the rows of A. That is all that a product
# needs: the new row of a column that is not chosen is zero in the residual and in every direction.
# `Factor` adds the rows of the chosen ones, for which c and w are not read.


cdef class Dictionary:
    """The interface, and the columns that may be chosen."""

    cdef Py_ssize_t n_rows, n_columns
    cdef Py_ssize_t max_rows  # under masks, n_rows changes from target to target
    cdef const double[::1] norms
    cdef real[::1] inverse_norms  # 0 for a zero column
    # d before anything is chosen. Infinity bars a column, by making its score 0. The
    # others start just under 1, so that rounding can only raise a score: a nearly
    # dependent column then wins and gets measured, where it might have been overlooked.
    cdef real[::1] initial_d
    cdef ThreadTeam team  # None if several threads use this dictionary
    cdef bint has_estimates  # of the norms, which `settle` makes exact
    cdef bint column_major  # it is an array whose columns are contiguous
    cdef double root_ridge  # sqrt(λ)

    def __init__(self, Py_ssize_t n_rows, const double[::1] norms, exclude):
        cdef Py_ssize_t j
        self.n_rows = self.max_rows = n_rows
        self.n_columns, self.norms = norms.shape[0], norms
        cdef real[:, ::1] vectors = new_rows(2, padded(self.n_columns), REAL)
        self.inverse_norms, self.initial_d = vectors[0], vectors[1]
        for j in range(padded(self.n_columns)):
            if j < self.n_columns and norms[j] > 0:
                self.inverse_norms[j] = <real> (1 / norms[j])
                self.initial_d[j] = <real> (1 - SLACK)
            else:
                self.inverse_norms[j] = 0
                self.initial_d[j] = INFINITY
        for j in exclude:
            self.initial_d[j] = INFINITY

    def usable_columns(self):
        """Those that are neither excluded nor all zero."""
        cdef Py_ssize_t j, count = 0
        cdef Py_ssize_t[::1] usable = np.empty(self.n_columns, np.intp)
        for j in range(self.n_columns):
            usable[count] = j
            count += self.initial_d[j] < INFINITY
        return usable.base[:count]

    def estimate_rank(self, Py_ssize_t j):
        """From one product, with column j. It is about n m / (n + m) for random columns, and lower
        for correlated ones: on average, a column's squared cosines add up to at least m / rank."""
        cdef Py_ssize_t i, n_usable = 0, m = self.n_columns
        cdef double total = 0
        cdef list memory = []
        cdef scalar* products = <scalar*> allocate(memory, padded(m) * sizeof(scalar))
        cdef scalar* column = <scalar*> allocate(memory, self.n_rows * sizeof(scalar))
        with nogil:
            self.gather(1, &j, column, self.n_rows)
            self.correlate(m, 1, column, self.n_rows, products, padded(m))
        for i in range(m):
            if self.initial_d[i] < INFINITY:
                n_usable, total = n_usable + 1, total + abs2(products[i])
        return <Py_ssize_t> (n_usable / total) if total > 0.5 else 0

    cdef int gather(
        self, Py_ssize_t count, Py_ssize_t* indices, scalar* out, Py_ssize_t stride
    ) except -1 nogil:
        """out[i] = A[:, indices[i]], which is zero if its norm is."""
        raise NotImplementedError

    cdef int correlate(
        self, Py_ssize_t m, Py_ssize_t count, scalar* vectors, Py_ssize_t stride,
        scalar* out, Py_ssize_t out_stride,
    ) except -1 nogil:
        """out[i] = A[:, :m]ᴴ @ vectors[i]"""
        raise NotImplementedError

    cdef void expect(self, Py_ssize_t j) noexcept nogil:
        """Column j will be gathered soon."""

    cdef double settle(self, Py_ssize_t j) except -1 nogil:
        """With `has_estimates`, make norms[j] exact. Returns the old norm over the new, or 0."""
        return 1

    cdef double ridge_entry(self, Py_ssize_t j) noexcept nogil:
        """The one entry that the unit column j has below A, once it has been gathered."""
        return self.root_ridge / self.norms[j] if self.norms[j] > 0 else 0

    cdef void normalise(self, Py_ssize_t m, scalar* products) noexcept nogil:
        cdef real* parts = <real*> products
        cdef real* factors = &self.inverse_norms[0]
        cdef Py_ssize_t i
        for i in range(m * n_parts()):
            parts[i] *= factors[i // n_parts()]


cdef inline Py_ssize_t n_stacked_rows(Dictionary dictionary) noexcept nogil:
    """No more columns than this are independent."""
    return dictionary.n_rows + (dictionary.n_columns if dictionary.root_ridge else 0)

# A target, and the limits and tolerances that end its search.

# The order of `Status` in _problem/solution.py.
cdef enum:
    TOLERANCE, N_NONZERO_COEFS, EXHAUSTED, CONVERGED, MAX_ITER, OPTIMAL, N_NONZERO_GROUPS, NOISE


cdef struct Target:
    scalar* values  # y / unit
    double unit
    scalar* correlations  # Aᴴ @ values, padded; NULL if it is not known
    Py_ssize_t own  # the column of A that y is, and that it may not use, or -1
    const double* tolerances  # its own rtol and atol, or NULL for those of the plan


cdef struct Limits:
    # The part of a plan that depends on the number of rows, and so on a target's mask.
    Py_ssize_t n_select, max_rounds, max_size


cdef struct Tolerances:
    double rtol, atol, max_drop_rtol  # as in the plan


cdef inline Tolerances with_own(Tolerances t, const double* own) noexcept nogil:
    return Tolerances(own[0], own[1], t.max_drop_rtol) if own else t


cdef inline double tolerance_of(Tolerances t, double unit, double length) noexcept nogil:
    """The ‖r‖ at which to stop, for a target y / unit of this length."""
    return max(t.atol / unit, t.rtol * length)


cdef inline double drop_tolerance_of(Tolerances t, double unit, double length) noexcept nogil:
    """The ‖r‖ up to which columns are dropped."""
    cdef double limit = t.max_drop_rtol * length if t.max_drop_rtol < INFINITY else INFINITY
    return min(tolerance_of(t, unit, length), limit)

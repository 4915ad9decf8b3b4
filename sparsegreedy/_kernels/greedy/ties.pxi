# Ties. Of columns that are equally good, the one of lowest index is taken first, or dropped last.
#
# Columns are compared by their gains: |c| / sqrt(d) for one that may join, and likewise the
# root of the rise in ‖r‖² for one that may leave. Two gains are tied if they differ by no more
# than their rounding errors. Those of c and d depend on the route and grow with 1 / d. So a
# column that is close enough to the best to be tied is measured from its own entries, which
# gives the same verdict on every route.

# Gains that differ by more than this share are not tied, however ill-conditioned the fit.
cdef double MAX_TIE = 5e-4 if SINGLE else 1e-6
# The most by which the conditioning of the chosen columns widens a tie. Beyond it, the errors
# of two gains are largely the same errors, and cancel.
cdef double MAX_WIDENING = 4 if SINGLE else 1024
# How much larger than SLACK the errors of c and d may be, when long sums come from BLAS or scipy.
cdef double DOUBT = 2 ** 8 if SINGLE else 2 ** 14


cdef struct Gain:
    double value, error


cdef inline Gain measured_gain(
    Factor factor, double c_squared, double d, double v_squared
) noexcept nogil:
    """The gain of a column whose direction is A_S v + a, measured from its own entries."""
    cdef double widening = min(sqrt(1 + v_squared), MAX_WIDENING) / sqrt(d)
    cdef double error = SLACK * (factor.target_norm + widening * sqrt(max(factor.rss, 0)))
    return Gain(sqrt(c_squared / d), error)


cdef inline bint are_tied(Gain a, Gain b) noexcept nogil:
    return fabs(a.value - b.value) <= min(a.error + b.error, MAX_TIE * a.value)


cdef int measure_gain(Factor factor, Py_ssize_t j, bint ols_rule, Gain* out) except -1 nogil:
    """Project column j away from the chosen ones. Errors in R enter only at second order."""
    cdef scalar* rest = &factor.spare[0]
    cdef scalar* v = &factor.scratch[0]
    cdef Py_ssize_t n = factor.n_rows
    cdef double own = factor.fetch_outsider(j, rest), d = norm2(n, rest) + own
    if factor.explicit:
        factor.project_out(rest, rest, v)
    else:
        factor.correlate_columns(rest, v)
        factor.solve_lower(v, 0)
    factor.solve_upper(v)
    cdef double v_squared = norm2(factor.size, v)
    if factor.explicit:
        factor.project_out(rest, rest, v)
    else:
        factor.subtract_columns(v, rest, rest)
        if not factor.fitted:
            factor.solve()
            factor.subtract_columns(&factor.coef[0], &factor.target[0], &factor.residual[0])
    if ols_rule:
        d = max(norm2(n, rest) + own, DEPENDENT * DEPENDENT)
    out[0] = measured_gain(factor, abs2(dot(n, rest, &factor.residual[0])), d, v_squared)
    return 0


cdef inline double largest_tied_loss(double loss, double target_norm, double growth) noexcept nogil:
    """The largest rise in ‖r‖² that is tied with `loss`. `growth` estimates ‖R⁻¹‖."""
    cdef double error = SLACK * target_norm * min(growth, MAX_WIDENING)
    return (sqrt(loss) * (1 + min(SLACK * growth * growth, MAX_TIE)) + error) ** 2

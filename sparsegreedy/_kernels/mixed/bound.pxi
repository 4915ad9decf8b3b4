# The errors of the ranking in float32.
#
# u = 2⁻²⁴ is the largest relative error of one rounding to float32, k is the number of columns
# chosen so far, and G is the Gram matrix of the unit columns and of y / ‖y‖.
#
# 1. One entry of G is a sum of n terms. A term is rounded at most four times: its two factors,
#    their product and the column's scale. The terms are added in runs of 64 (SG_RUN), and then the
#    n / 64 runs are added. No partial sum exceeds 1 (Cauchy-Schwarz), so an addition errs by at
#    most u. Removing k directions from the entry takes k more additions. These come after the
#    scaling, so their results are below 1, where a rounding errs by at most u / 2. In all,
#
#        ε = (4 + min(n, 64) + n / 64 + k / 2) u.
#
#    This is the worst case. It does not ask that rounding errors cancel, and on columns with few
#    distinct values they do not. `LookAhead` adds up its runs in stretches of 2,048 rows and then
#    adds up the stretches, so for it n / 64 becomes min(n, 2048) / 64 + n / 2048. A mask doubles
#    ε, as the two norms are then such sums as well.
#
# 2. So the recursion is exact for G + E, where no entry of E is above ε. Let v hold the
#    coefficients of column j's direction (1 for itself, and the rest for the chosen columns), and
#    x those of the residual (‖y‖, and the fit). Since d_j = vᴴGv and c_j = vᴴGx, and each is
#    stationary in those coefficients, to first order
#
#        |δd_j| = |vᴴEv| ≤ ‖E‖ ‖v‖²        |δc_j| = |vᴴEx| ≤ ‖E‖ ‖v‖ ‖x‖.
#
#    With H the inverse of the chosen columns' Gram matrix, ‖v‖² ≤ 1 + ‖H‖. The second order is
#    small while δd < 1/16; past that a target is given back.
#
# 3. The three norms are estimated, not bounded. The worst case of each is up to k times its
#    estimate, which would leave nearly every choice in doubt.
#      ‖H‖   is taken as `growth`, the largest of the k terms that H is the sum of (inverse.pxi).
#      ‖x‖²  is taken as `extent`, the sum of the squares of the steps that x is the sum of.
#            Computing c again from the true residual resets it.
#      ‖E‖   is taken as ε. The room for that, and for the other two, is that most entries of E
#            are far below ε: about a hundredth of it, if their rounding errors are random.
#    The last two are checked for each target. On the chosen columns c should be 0, so what full
#    precision finds there is Ex itself. Unless that is within ε ‖x‖, the target is given back.
#
# A column that has nothing to do with the residual has |c| of about ‖r‖ / sqrt(n), so telling such
# columns apart needs ε sqrt(n) to be small. Past 1/128 a dictionary is ranked in its own precision:
# that is from about 280,000 rows with `LookAhead`, 38,000 with `Float32Gram` and 23,000 with masks.
#
# Data in single precision has no finer answer to match. There the bounds only say when to give a
# target back. They use ε / 4, about the most that columns of equal entries reach, and no check.

cdef double ROUNDOFF = FLT_EPSILON / 2


cdef struct Errors:
    double entry  # ε
    double c_squared, d  # the square of δc, and δd


cdef struct Bracket:
    double low, high  # the true value lies between them


cdef inline Bracket bracket_of(
    double c_squared, double c_error, double d, double d_error, double min_d
) noexcept nogil:
    """For |c|² / max(d, min_d)."""
    cdef double size = sqrt(c_squared)
    return Bracket(
        max(size - c_error, 0) ** 2 / max(d + d_error, min_d),
        (size + c_error) ** 2 / max(d - d_error, min_d),
    )


cdef double product_error(Py_ssize_t n, bint looks_ahead, bint is_masked) noexcept:
    """ε before any column is chosen."""
    cdef Py_ssize_t stretch = min(n, <Py_ssize_t> SG_STRETCH) if looks_ahead else n
    cdef Py_ssize_t n_additions = min(n, <Py_ssize_t> SG_RUN) + stretch // SG_RUN + n // stretch
    return ROUNDOFF * (4 + n_additions) * (2 if is_masked else 1)


def has_few_enough_rows(Py_ssize_t n_rows, bint looks_ahead, bint is_masked):
    """Whether a dictionary may be ranked in float32."""
    return product_error(n_rows, looks_ahead, is_masked) * sqrt(n_rows) <= 1 / 128.0


cdef inline Errors errors_of(
    Factor factor, double product_error, double growth, double extent
) noexcept nogil:
    """Step 2. SLACK allows for the rounding of the true residual, in the dtype's own precision."""
    cdef double entry = (product_error + ROUNDOFF * factor.size / 2) * (0.25 if SINGLE else 1)
    cdef double c_squared = entry * entry * extent + (SLACK * factor.target_norm) ** 2
    return Errors(entry, (1 + growth) * c_squared, (1 + growth) * entry)

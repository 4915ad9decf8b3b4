# The interface of the pursuits with structure, and the loops that only they need.


cdef extern from "structure.h" nogil:
    ctypedef struct Pair "sg_pair":
        const real* matrix
        const real* vectors
        real* out
        Py_ssize_t n_rows, n_columns, stride, out_stride
        bint column_major, backward

    ctypedef struct MaskScreen "sg_mask_screen":
        Py_ssize_t n_padded, n_rows
        const float** rows
        const float* weights
        const float* initial_d
        float* inverse_norms
        float* c
        float* d
        float* ceilings
        float step, shrink, c_error, d_error
        bint backward

    ctypedef struct StructureLoops "sg_structure_loops":
        void (*combine)(Py_ssize_t, Py_ssize_t, const real**, real*, real*) noexcept nogil
        void (*combine_and_square)(
            Py_ssize_t, Py_ssize_t, const real**, real*, real*, real*
        ) noexcept nogil
        bint (*invert_lengths)(Py_ssize_t, real*, real, double*, double*, real*) noexcept nogil
        real (*keep_positive)(Py_ssize_t, real*, real*) noexcept nogil
        void (*rotate)(Py_ssize_t, Py_ssize_t, real*, Py_ssize_t, real*, real*) noexcept nogil
        void (*blend)(Py_ssize_t, real*, real*, Py_ssize_t, real*, real*) noexcept nogil
        void (*multiply_pair)(Pair*, Py_ssize_t, Py_ssize_t) noexcept nogil
        bint (*start_screen)(MaskScreen*) noexcept nogil
        void (*advance_screen)(MaskScreen*) noexcept nogil
        Py_ssize_t (*take_ceiling)(Py_ssize_t, float*, float) noexcept nogil

    const StructureLoops* sg_structure_loops_for(const Loops*)


cdef inline const StructureLoops* structure_loops() noexcept nogil:
    return sg_structure_loops_for(loops)


# Later members of `Status`.
cdef enum:
    MAX_ITER = 4
    N_NONZERO_GROUPS = 6


cdef struct Target:
    scalar* values  # y / unit
    double unit
    scalar* correlations  # Aᴴ @ values, padded


cdef struct Limits:
    # The part of a plan that depends on the number of rows, and so on the mask.
    Py_ssize_t n_select, max_rounds, max_size


cdef class Coder:
    """Solves for one target after another. The dictionary may change between them."""

    cdef Dictionary dictionary
    cdef Pulse pulse
    cdef Py_ssize_t bound  # no solution has more columns
    cdef bint measures_masks  # it calls `MaskedDictionary.measure` itself, if need be

    cdef int code(self, Target target, Limits limits, Outcomes outcomes) except -1 nogil:
        raise NotImplementedError


cdef class PlainCoder(Coder):
    """Algorithm 2 as it is."""

    cdef Pursuit pursuit

    def __init__(self, Dictionary dictionary, plan, cancelled):
        self.dictionary, self.pursuit = dictionary, Pursuit(dictionary, plan, None, cancelled)
        self.pulse, self.bound = self.pursuit.pulse, min(plan.bound, plan.max_size)

    cdef int code(self, Target target, Limits limits, Outcomes outcomes) except -1 nogil:
        self.pursuit.n_select, self.pursuit.max_rounds = limits.n_select, limits.max_rounds
        self.pursuit.max_size = limits.max_size
        match_rows(self.pursuit)
        self.pursuit.start(target.values, target.unit, target.correlations, -1)
        self.pursuit.run()
        outcomes.record(self.pursuit)
        return 0


cdef int match_rows(Pursuit pursuit) except -1 nogil:
    """Ready a pursuit whose dictionary may have changed its number of rows."""
    if pursuit.factor.target.shape[0] < pursuit.dictionary.n_rows:
        with gil:
            capacity, pursuit.factor = pursuit.factor.capacity, None
            pursuit.reserve(capacity)
    pursuit.factor.n_rows = pursuit.dictionary.n_rows
    return 0


cdef void record_fit(
    Outcomes outcomes, Factor factor, double residual_norm, Py_ssize_t n_iter, int status
) noexcept nogil:
    """Append a solution whose coefficients, in the caller's units, are in `factor.coef`."""
    cdef Py_ssize_t i, p, t = outcomes.n_targets, first = outcomes.n_entries, size = factor.size
    cdef int32_t* support = &outcomes.supports[0] + first
    cdef int32_t n_lower
    for i in range(size):
        support[i] = <int32_t> factor.support[i]
    for i in range(size):
        n_lower = 0
        for p in range(size):
            n_lower += support[p] < support[i]
        outcomes.indices[first + n_lower] = support[i]
        outcomes.values[first + n_lower] = factor.coef[i]
    outcomes.sizes[t], outcomes.n_iter[t] = <int32_t> size, <int32_t> n_iter
    outcomes.residual_norm[t], outcomes.status[t] = residual_norm, <int8_t> status
    outcomes.n_targets, outcomes.n_entries = t + 1, first + size


cdef void restore_units(Factor factor, double unit, double length) noexcept nogil:
    """Turn coefficients of unit columns, for y / unit of this length, into the caller's."""
    cdef Py_ssize_t i
    for i in range(factor.size):
        factor.coef[i] = untame(
            factor.coef[i], unit, factor.dictionary.norms[factor.support[i]], length
        )


cdef int gather_or_zero(
    Dictionary dictionary, Py_ssize_t count, Py_ssize_t* indices, scalar* out, Py_ssize_t stride
) except -1 nogil:
    """`Dictionary.gather`, for columns that may be zero."""
    cdef Py_ssize_t i, first = 0
    for i in range(count + 1):
        if i == count or dictionary.norms[indices[i]] == 0:
            if i > first:
                dictionary.gather(i - first, indices + first, out + first * stride, stride)
            if i < count:
                memset(out + i * stride, 0, dictionary.n_rows * sizeof(scalar))
            first = i + 1
    return 0

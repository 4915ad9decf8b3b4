# The least-squares fit of y on the chosen columns A_S, as A_S = Q R and z = Qᴴ y.
#
# There are two ways to keep it. The explicit one stores Q and the residual, and is as
# accurate as a QR solve. The Gram one reads R off the rows W = Qᴴ A that the ranking has
# anyway. That squares the condition number, so it is used only while `growth` is small,
# and its coefficients are refined against the true residual.
#
# With a ridge, the column in position i has one more entry, in row i below those of A. The vectors
# grow longer as columns join, and r and `rss` are those of the stacked problem.

cdef enum:
    RIDGE_BLOCK = 8  # rows that are added at a time
    SOLVE_BLOCK = 4  # columns of R that one pass over a vector subtracts
    SHARED_BASIS_BYTES = 1 << 19  # from here on, a thread team shares the passes over Q

# While the product of a pivot and the least one before it is above this, no column is near
# enough to the span of the others for rounding to matter.
cdef double SAFE_PIVOTS = 0.01


cdef inline bint is_accurate(double d, double length) noexcept nogil:
    """For a d from Gram columns, whose direction has coefficients of about this `length`."""
    return EPS * (1 + length) * (1 + length) <= TRUST * d


cdef struct Projection:
    # The arguments of `Factor.project_out`, for the tasks of a thread team.
    Py_ssize_t n_rows, size, stride
    scalar* basis
    scalar* x
    scalar* out
    scalar* weights


cdef void find_weights(void* arguments, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    cdef Projection* p = <Projection*> arguments
    dots(p.n_rows, last - first, p.basis + first * p.stride, p.stride, p.x, p.weights + first)


cdef void subtract_basis(void* arguments, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    cdef Projection* p = <Projection*> arguments
    subtract(last - first, p.size, p.basis + first, p.stride, p.weights, p.x + first, p.out + first)


@cython.final
cdef class Factor:
    cdef Dictionary dictionary
    cdef Py_ssize_t n_rows, size, capacity
    cdef bint explicit
    cdef Py_ssize_t[::1] support
    cdef scalar[:, ::1] columns  # row i is the unit column support[i]
    cdef scalar[:, ::1] basis  # row i is q_i; explicit only
    cdef scalar[:, ::1] triangle  # row i is column i of R
    cdef scalar[::1] target, residual, z, coef
    cdef scalar[::1] scratch, spare  # as long as the support, and as a column
    cdef scalar[::1] cosine, sine  # the rotations of the last `drop`
    # The solution of Rᴴ v = (±1, ±1, ...), with signs picked to make it large. Its
    # largest entry, `growth`, estimates ‖R⁻¹‖, which small pivots alone can miss.
    cdef scalar[::1] probe
    cdef double growth
    cdef double target_norm, rss, rss_error  # ‖y‖, ‖r‖² and a bound on the error of ‖r‖²
    cdef bint fitted  # coef and residual are up to date
    cdef double least_pivot
    cdef double blur  # the angle by which rounding may have turned the staged direction, or 0
    cdef bint has_ridge
    cdef double max_ratio  # with that, a bound on `rss` over ‖y - A x‖²

    def __init__(self, Dictionary dictionary, Py_ssize_t capacity):
        self.dictionary, self.n_rows, self.capacity = dictionary, dictionary.n_rows, capacity
        self.has_ridge = dictionary.root_ridge > 0
        cdef Py_ssize_t n_rows = dictionary.max_rows + self.has_ridge * (capacity + RIDGE_BLOCK)
        cdef scalar[:, ::1] tall = new_rows(2 * capacity + 3, n_rows)
        cdef scalar[:, ::1] small = new_rows(capacity + 6, capacity)
        self.target, self.residual, self.spare = tall[0], tall[1], tall[2]
        self.columns, self.basis = tall[3:capacity + 3], tall[capacity + 3:]
        self.z, self.coef, self.scratch, self.probe = small[0], small[1], small[2], small[3]
        self.cosine, self.sine, self.triangle = small[4], small[5], small[6:]
        self.support = np.empty(capacity, np.intp)

    cdef void copy_from(self, Factor other, Py_ssize_t n_shared) noexcept nogil:
        """Become `other`, whose first n_shared columns this factor has already."""
        cdef Py_ssize_t i, n = other.n_rows
        self.n_rows, self.least_pivot, self.max_ratio = n, other.least_pivot, other.max_ratio
        for i in range(n_shared, other.size):
            self.support[i], self.probe[i] = other.support[i], other.probe[i]
            copy(n, &other.columns[i, 0], &self.columns[i, 0])
            copy(i + 1, &other.triangle[i, 0], &self.triangle[i, 0])
            if other.explicit:
                copy(n, &other.basis[i, 0], &self.basis[i, 0])
        copy(other.size, &other.z[0], &self.z[0])
        copy(n, &other.target[0], &self.target[0])
        copy(n, &other.residual[0], &self.residual[0])
        self.size, self.explicit, self.growth = other.size, other.explicit, other.growth
        self.target_norm, self.rss, self.rss_error = other.target_norm, other.rss, other.rss_error
        self.fitted = False

    cdef inline void aim(self, scalar* y, bint explicit) noexcept nogil:
        self.n_rows, self.max_ratio = self.dictionary.n_rows, 1
        copy(self.n_rows, y, &self.target[0])
        self.clear(explicit)

    cdef void clear(self, bint explicit) noexcept nogil:
        """Start from no columns, with r = y."""
        self.size, self.explicit, self.fitted, self.least_pivot = 0, explicit, False, 1
        self.rss = norm2(self.n_rows, &self.target[0])
        self.target_norm, self.rss_error, self.growth = sqrt(self.rss), SLACK * self.rss, 1
        if explicit:
            copy(self.n_rows, &self.target[0], &self.residual[0])

    # A column joins in three steps, each of which works in row `size`: `stage` fetches
    # it; `orthogonalise` or `project` finds its column of R; `append` commits it.

    cdef inline int stage(self, Py_ssize_t j, scalar* at_hand) except -1 nogil:
        self.support[self.size] = j
        if at_hand:
            copy(self.dictionary.n_rows, at_hand, &self.columns[self.size, 0])
        else:
            self.dictionary.gather(1, &j, &self.columns[self.size, 0], self.n_rows)
        if self.has_ridge:
            self.stack(self.size)
        return 0

    cdef void stack(self, Py_ssize_t i) noexcept nogil:
        """Give column i its rows below those of A. The earlier columns have theirs."""
        cdef Py_ssize_t p, top = self.dictionary.n_rows, n = self.n_rows
        cdef Py_ssize_t n_new = RIDGE_BLOCK - n % RIDGE_BLOCK
        cdef double entry = self.dictionary.ridge_entry(self.support[i])
        if top + i >= n:
            set_zero(n_new, &self.target[n])
            set_zero(n_new, &self.residual[n])
            for p in range(i):
                set_zero(n_new, &self.columns[p, n])
            for p in range(i if self.explicit else 0):
                set_zero(n_new, &self.basis[p, n])
            self.n_rows = n + n_new
        set_zero(self.n_rows - top, &self.columns[i, top])
        self.columns[i, top + i] = from_real(entry)
        self.max_ratio += 1 / (entry * entry)  # since A_Sᴴ (y - A x) = λ x

    cdef inline void move_column(self, Py_ssize_t old, Py_ssize_t new) noexcept nogil:
        """To an earlier position. Its entry in `support` is left as it is."""
        cdef Py_ssize_t top = self.dictionary.n_rows
        cdef scalar* column = &self.columns[new, 0]
        copy(self.n_rows, &self.columns[old, 0], column)
        if self.has_ridge:
            column[top + new], column[top + old] = column[top + old], 0

    cdef inline double fetch_outsider(self, Py_ssize_t j, scalar* out) except -1 nogil:
        """Gather a column that is not chosen. Returns the square of its own ridge entry, for which
        `out` has no row."""
        self.dictionary.gather(1, &j, out, self.n_rows)
        if not self.has_ridge:
            return 0
        set_zero(self.n_rows - self.dictionary.n_rows, out + self.dictionary.n_rows)
        return self.dictionary.ridge_entry(j) ** 2

    cdef inline double ridge_weight(self, Py_ssize_t j) noexcept nogil:
        """The penalty on a coefficient of 1 for the unit column j."""
        return self.dictionary.ridge_entry(j) ** 2

    cdef double penalty(self) noexcept nogil:
        """The ridge's part of `rss`, for the present `coef`."""
        cdef Py_ssize_t i
        cdef double total = 0
        for i in range(self.size):
            total += self.ridge_weight(self.support[i]) * abs2(self.coef[i])
        return total

    cdef inline double misfit(self) noexcept nogil:
        """‖y - A x‖². With a ridge, the residual must be up to date."""
        return norm2(self.dictionary.n_rows, &self.residual[0]) if self.has_ridge else self.rss

    cdef double orthogonalise(self) noexcept nogil:
        """Gram-Schmidt on the staged column. Returns ‖P⊥ a‖, or 0 if it is dependent."""
        cdef Py_ssize_t i, k = self.size, n = self.n_rows
        cdef scalar* q = &self.basis[k, 0]
        cdef scalar* above = &self.triangle[k, 0]
        cdef double pivot
        self.project_out(&self.columns[k, 0], q, above)
        pivot = sqrt(norm2(n, q))
        if pivot < 0.7:  # digits cancelled: a second pass restores orthogonality
            self.project_out(q, q, &self.scratch[0])
            for i in range(k):
                above[i] = above[i] + self.scratch[i]
            pivot = sqrt(norm2(n, q))
        self.blur = 0
        if pivot * self.least_pivot < SAFE_PIVOTS:
            # If a = A_S x exactly, the rounding in A_S leaves a pivot of about eps * ‖x‖.
            copy(k, above, &self.scratch[0])
            self.solve_upper(&self.scratch[0])
            self.blur = DEPENDENT * sqrt(1 + norm2(k, &self.scratch[0]))
            if not pivot > self.blur:
                return 0
            self.blur /= pivot
        self.set_direction(pivot)
        return pivot

    cdef inline bint gains_only_rounding(self) noexcept nogil:
        """Whether the staged column may owe all its gain to the rounding of the columns."""
        return self.explicit and abs2(self.z[self.size]) < self.blur * self.blur * self.rss

    cdef inline void set_direction(self, double pivot) noexcept nogil:
        cdef scalar* q = &self.basis[self.size, 0]
        scale(self.n_rows, 1 / pivot, q, q)
        self.triangle[self.size, self.size] = from_real(pivot)
        self.z[self.size] = dot(self.n_rows, q, &self.residual[0])

    cdef inline void project_out(self, scalar* x, scalar* out, scalar* weights) noexcept nogil:
        """weights = Qᴴ x;  out = x - Q @ weights"""
        cdef Projection p = Projection(
            self.n_rows, self.size, self.basis.shape[1], &self.basis[0, 0], x, out, weights
        )
        if p.size * p.n_rows * sizeof(scalar) < SHARED_BASIS_BYTES:
            find_weights(&p, 0, p.size)
            subtract_basis(&p, 0, p.n_rows)
        else:
            share(self.dictionary.team, find_weights, &p, p.size, 4)
            share(self.dictionary.team, subtract_basis, &p, p.n_rows)

    cdef inline double project(
        self, scalar* w, Py_ssize_t stride, Py_ssize_t n_absorbed, scalar c
    ) noexcept nogil:
        """The Gram form of `orthogonalise`. Returns 0 if the pivot cannot be trusted.

        w and c are the staged column's entries of W and c, after n_absorbed directions.
        """
        cdef Py_ssize_t p, k = self.size
        cdef scalar* above = &self.triangle[k, 0]
        cdef scalar overlap = 0
        cdef double d = 1
        if n_absorbed < k:
            dots(
                self.dictionary.n_rows, k - n_absorbed, &self.columns[n_absorbed, 0],
                self.columns.shape[1], &self.columns[k, 0], above + n_absorbed,
            )
        for p in range(k):
            if p < n_absorbed:
                above[p] = conj(w[p * stride])
            else:
                above[p] = above[p] - dot(p, &self.triangle[p, 0], above)
                above[p] = above[p] * from_real(1 / self.pivot(p))
                c = c - self.z[p] * conj(above[p])
            d -= abs2(above[p])
            overlap = overlap + conj(above[p]) * self.probe[p]
        if not is_accurate(d, magnitude(overlap)):
            return 0
        d = sqrt(d)
        above[k], self.z[k] = from_real(d), c * from_real(1 / d)
        self.set_probe(k, overlap, 1 / d)
        return d

    cdef inline void set_probe(self, Py_ssize_t i, scalar overlap, double inverse) noexcept nogil:
        """`overlap` is that of column i of R with the probe, and `inverse` that of its pivot."""
        self.probe[i] = phase(overlap) * from_real(-(1 + magnitude(overlap)) * inverse)

    cdef double extend_probe(self, Py_ssize_t i) noexcept nogil:
        """For a column that `orthogonalise` has added. Returns the size of the new entry."""
        self.set_probe(i, dot(i, &self.triangle[i, 0], &self.probe[0]), 1 / self.pivot(i))
        return magnitude(self.probe[i])

    cdef bint has_accurate_d(self, scalar* w, Py_ssize_t stride) noexcept nogil:
        """Whether a column's d is accurate, if its entries of W all come from Gram columns."""
        cdef Py_ssize_t p
        cdef scalar overlap = 0
        cdef double d = 1
        for p in range(self.size):
            d -= abs2(w[p * stride])
            overlap = overlap + w[p * stride] * self.probe[p]
        cdef double length = magnitude(overlap)
        return is_accurate(d, sqrt(length) if self.explicit else length)

    cdef int spans(self, Py_ssize_t j, InterruptCheck interrupts) except -1 nogil:
        """Whether `orthogonalise` would surely find column j dependent, from R alone."""
        cdef scalar* rest = &self.spare[0]
        cdef scalar* v = &self.scratch[0]
        cdef double limit = 0, own = self.fetch_outsider(j, rest)
        interrupts.count(4 * self.size * self.n_rows)
        for _ in range(2):  # the second corrects the first
            self.correlate_columns(rest, v)
            self.solve_lower(v, 0)
            self.solve_upper(v)
            self.subtract_columns(v, rest, rest)
            limit = limit or DEPENDENT * DEPENDENT * (1 + norm2(self.size, v)) / 4
            if norm2(self.n_rows, rest) + own <= limit:
                return True
        return False

    cdef inline void append(self) noexcept nogil:
        cdef Py_ssize_t k = self.size, n = self.n_rows
        cdef scalar* r = &self.residual[0]
        cdef double gain = abs2(self.z[k])
        if self.explicit:
            subtract(n, 1, &self.basis[k, 0], n, &self.z[k], r, r)  # r -= z q, equation (9)
            self.rss = norm2(n, r)
            self.rss_error = SLACK * self.rss
        else:
            self.growth = max(self.growth, magnitude(self.probe[k]))
            self.rss -= gain
            self.rss_error += SLACK * self.growth * (
                self.growth * gain + magnitude(self.z[k]) * self.target_norm
            )
        self.size, self.fitted = k + 1, False
        self.least_pivot = min(self.least_pivot, self.pivot(k))

    cdef void drop(self, Py_ssize_t position) noexcept nogil:
        """Take a column out of the support, R and z, by Givens rotations.

        The direction that only it spanned ends in row `size`. The caller moves up `columns`,
        and must rotate Q as well if the factor is to grow again.
        """
        cdef Py_ssize_t i, n_applied, last = self.size - 1
        cdef scalar* column
        cdef double length
        for i in range(position, last):
            self.support[i], self.coef[i] = self.support[i + 1], self.coef[i + 1]
            n_applied = i - (i - position) % 4
            if n_applied == i and i + 4 <= last:
                self.rotate_four(i + 1, position, i)
            elif n_applied + 4 > last:
                n_applied = position
            column = &self.triangle[i, 0]
            copy(i + 2, &self.triangle[i + 1, 0], column)
            self.rotate(column, n_applied, i)
            length = sqrt(abs2(column[i]) + abs2(column[i + 1]))
            self.cosine[i] = column[i] * from_real(1 / length)
            self.sine[i] = column[i + 1] * from_real(1 / length)
            column[i] = from_real(length)
        self.rotate(&self.z[0], position, last)
        self.rss += abs2(self.z[last])
        self.size, self.fitted = last, False

    cdef inline void rotate(self, scalar* x, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
        """Apply rotations first to last - 1; rotation t mixes entries t and t + 1."""
        cdef scalar* cosine = &self.cosine[0]
        cdef scalar* sine = &self.sine[0]
        cdef scalar upper = x[first], lower
        cdef Py_ssize_t t
        for t in range(first, last):
            lower = x[t + 1]
            x[t] = conj(cosine[t]) * upper + conj(sine[t]) * lower
            upper = cosine[t] * lower - sine[t] * upper
        x[last] = upper

    cdef inline void rotate_four(
        self, Py_ssize_t column, Py_ssize_t first, Py_ssize_t last
    ) noexcept nogil:
        """The same for four columns of R. In one alone, each step would wait for the last."""
        cdef scalar* x = &self.triangle[column, 0]
        cdef scalar cosine, sine, lower
        cdef scalar[4] upper
        cdef Py_ssize_t i, t, stride = self.triangle.shape[1]
        for i in range(4):
            upper[i] = x[i * stride + first]
        for t in range(first, last):
            cosine, sine = self.cosine[t], self.sine[t]
            for i in range(4):
                lower = x[i * stride + t + 1]
                x[i * stride + t] = conj(cosine) * upper[i] + conj(sine) * lower
                upper[i] = cosine * lower - sine * upper[i]
        for i in range(4):
            x[i * stride + last] = upper[i]

    cdef int make_explicit(self, InterruptCheck interrupts) except -1 nogil:
        """Factor the chosen columns again, by Gram-Schmidt."""
        cdef Py_ssize_t i, size = self.size
        self.clear(True)
        for i in range(size):
            if self.size < i:
                self.support[self.size] = self.support[i]
                self.move_column(i, self.size)
            if self.orthogonalise():
                self.append()
            interrupts.count(4 * i * self.n_rows)
        return 0

    cdef void clean_residual(self) noexcept nogil:
        """Remove the rounding errors of r that lie along Q; explicit only."""
        cdef Py_ssize_t i
        self.project_out(&self.residual[0], &self.residual[0], &self.scratch[0])
        for i in range(self.size):
            self.z[i] = self.z[i] + self.scratch[i]
        self.rss = norm2(self.n_rows, &self.residual[0])

    cdef inline double pivot(self, Py_ssize_t i) noexcept nogil:
        return real_part(&self.triangle[i, i])

    # The triangular solves are written out because OpenBLAS takes a lock for them.

    cdef void solve_upper(self, scalar* x) noexcept nogil:
        """x = R⁻¹ x"""
        cdef Py_ssize_t i, p, first, last = self.size, stride = self.triangle.shape[1]
        while last > 0:
            first = max(last - (SOLVE_BLOCK if n_parts() == 1 else 1), 0)
            for i in reversed(range(first, last)):
                x[i] = x[i] * from_real(1 / self.pivot(i))
                for p in range(first, i):
                    x[p] = x[p] - x[i] * self.triangle[i, p]
            if first:
                subtract(first, last - first, &self.triangle[first, 0], stride, x + first, x, x)
            last = first

    cdef void solve_lower(self, scalar* x, Py_ssize_t first) noexcept nogil:
        """x = R⁻ᴴ x, for an x that is zero before `first`."""
        cdef Py_ssize_t i
        for i in range(first, self.size):
            x[i] = (
                x[i] - dot(i - first, &self.triangle[i, first], x + first)
            ) * from_real(1 / self.pivot(i))

    cdef inline void dual_vector(self, Py_ssize_t i, scalar* out) noexcept nogil:
        """out = R⁻ᴴ e_i, whose products with z give coefficient i."""
        memset(out, 0, self.size * sizeof(scalar))
        out[i] = 1
        self.solve_lower(out, i)

    cdef inline void solve(self) noexcept nogil:
        """coef = R⁻¹ z"""
        copy(self.size, &self.z[0], &self.coef[0])
        self.solve_upper(&self.coef[0])

    cdef inline void subtract_columns(self, scalar* weights, scalar* x, scalar* out) noexcept nogil:
        """out = x - A_S @ weights"""
        cdef Py_ssize_t i, top = self.dictionary.n_rows, stride = self.columns.shape[1]
        subtract(top, self.size, &self.columns[0, 0], stride, weights, x, out)
        if self.has_ridge:  # below A, the columns are a diagonal
            memmove(out + top, x + top, (self.n_rows - top) * sizeof(scalar))
            for i in range(self.size):
                out[top + i] = out[top + i] - weights[i] * self.columns[i, top + i]

    cdef inline void correlate_columns(self, scalar* x, scalar* out) noexcept nogil:
        """out = A_Sᴴ x"""
        cdef Py_ssize_t i, top = self.dictionary.n_rows
        dots(top, self.size, &self.columns[0, 0], self.columns.shape[1], x, out)
        for i in range(self.size if self.has_ridge else 0):
            out[i] = out[i] + self.columns[i, top + i] * x[top + i]

    cdef void measure(self) noexcept nogil:
        """r = y - A_S @ coef"""
        self.subtract_columns(&self.coef[0], &self.target[0], &self.residual[0])
        self.rss = norm2(self.n_rows, &self.residual[0])
        self.rss_error = SLACK * self.rss

    cdef int fit(self, InterruptCheck interrupts) except -1 nogil:
        """Compute the coefficients, as well as a QR solve would, and the true residual."""
        if self.fitted:
            return 0
        self.solve()
        self.measure()
        if not self.explicit and not self.refine():
            self.make_explicit(interrupts)
            self.solve()
            self.measure()
        self.fitted = True
        return 0

    cdef bint refine(self) noexcept nogil:
        """Correct coef by the seminormal equations. Returns whether that converged."""
        cdef Py_ssize_t i, p, k = self.size
        cdef scalar* step = &self.scratch[0]
        # Next to a sizeable residual, QR has a term in the squared condition number too.
        if self.growth * self.growth * self.rss > 1e-4 * self.target_norm ** 2 and self.growth < 4:
            return True
        for _ in range(3):
            # step = R⁻¹ R⁻ᴴ A_Sᴴ r
            self.correlate_columns(&self.residual[0], step)
            self.solve_lower(step, 0)
            self.solve_upper(step)
            for i in range(k):
                self.coef[i] = self.coef[i] + step[i]
            self.measure()
            if norm2(k, step) <= 0.01 * EPS * norm2(k, &self.coef[0]):
                for i in range(k):  # z = R @ coef, for pruning to start from
                    self.z[i] = 0
                    for p in range(i + 1):
                        self.z[p] = self.z[p] + self.triangle[i, p] * self.coef[i]
                return True
        return False

    cdef scalar* restore_units(self, double unit, double target_norm) noexcept nogil:
        """The coefficients for the caller's columns and target, left in `scratch`."""
        cdef Py_ssize_t i
        for i in range(self.size):
            self.scratch[i] = restore_scale(
                self.coef[i], unit, self.dictionary.norms[self.support[i]], target_norm
            )
        return &self.scratch[0]

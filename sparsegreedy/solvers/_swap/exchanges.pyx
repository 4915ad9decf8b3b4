"""Exchanges of columns on the tableau of a least-squares fit, at O(k m) a step.

With the support S, H = (A_Sᵀ A_S)⁻¹ and T = H A_Sᵀ A, the tableau holds T, H, the
coefficients x, and the engine's c_j = a_jᵀ r and d_j = ‖P⊥ a_j‖². Dropping member i raises
‖r‖² by x_i² / H_ii, c_j by x_i T_ij / H_ii and d_j by T_ij² / H_ii; adding column j then
lowers ‖r‖² by c_j² / d_j. This squares the condition number, so it only proposes supports:
the caller checks each by QR, and every attempt starts afresh from the caller's tableau.
"""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport uint64_t
from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport dgemv, dger

import numpy as np

include "linalg/interrupts.pxi"

cdef enum:
    FREE, CHOSEN, BARRED


cdef inline bint any_gain_above(
    double gain, Py_ssize_t m, double* c, double* d, double step, double inverse, double* row
) noexcept nogil:
    """A filter without branches, which compilers vectorise: it gathers sign bits."""
    cdef Py_ssize_t j
    cdef uint64_t bits, signs = 0
    cdef double c_j, margin
    for j in range(m):
        c_j = c[j] + step * row[j]
        margin = gain * (d[j] + inverse * row[j] * row[j]) - c_j * c_j
        memcpy(&bits, &margin, sizeof(double))
        signs |= bits
    return signs >> 63


@cython.final
cdef class Exchanges:
    """The neighbourhood of one fit.

    `table` is [T | x | H] above the rows [c | ‖r‖²] and [d], of shape (k + 2, m + 1 + k).
    `gram` is AᵀA, for unit columns. Columns with d_j below `min_d` count as dependent.
    """

    cdef const double[:, ::1] gram, start
    cdef const Py_ssize_t[::1] start_support
    cdef double[:, ::1] table
    cdef Py_ssize_t[::1] support
    cdef unsigned char[::1] states
    cdef double[::1] weights, pivot_row
    cdef double* c
    cdef double* d  # infinite for the members
    cdef Py_ssize_t n_columns, size, full_size
    cdef double min_d, min_gain
    cdef InterruptCheck interrupts

    def __init__(self, gram, table, support, double min_d, double min_gain, cancelled=None):
        cdef Py_ssize_t m = len(gram), k = len(support)
        if gram.shape != (m, m) or table.shape != (k + 2, m + 1 + k) or not 0 < k < m:
            raise ValueError("the tableau does not match the Gram matrix and the support")
        self.gram, self.start, self.start_support = gram, table, support
        self.table, self.support = np.empty_like(table), np.empty_like(support)
        self.states = np.empty(m, np.uint8)
        self.weights, self.pivot_row = np.empty((2, m + 1 + k))
        self.c, self.d = &self.table[k, 0], &self.table[k + 1, 0]
        self.n_columns, self.full_size = m, k
        self.min_d, self.min_gain, self.interrupts = min_d, min_gain, InterruptCheck(cancelled)

    def descend(self, bint once):
        """The support after the best exchange, or after all that help. None if none does."""
        with nogil:
            self.reset()
            self.exchange_while_better(once)
        return np.array(self.support) if self.is_better() else None

    def restart(self, const double[:, ::1] draws):
        """Descend from a random start for each row of `draws`, until one ends better.

        A row has k + 2 numbers in [0, 1). Returns the support or None, and the rows used.
        """
        cdef Py_ssize_t i
        if draws.shape[1] != self.full_size + 2:
            raise ValueError("a row of draws needs two numbers more than the support has columns")
        for i in range(draws.shape[0]):
            with nogil:
                self.reset()
                if self.perturb(&draws[i, 0]):
                    self.exchange_while_better(False)
            if self.is_better():
                return np.array(self.support), i + 1
        return None, draws.shape[0]

    cdef void reset(self) noexcept nogil:
        cdef Py_ssize_t i
        memcpy(
            &self.table[0, 0], &self.start[0, 0],
            self.table.shape[0] * self.table.shape[1] * sizeof(double),
        )
        self.states[:] = FREE
        self.size = self.full_size
        for i in range(self.size):
            self.support[i] = self.start_support[i]
            self.states[self.support[i]], self.d[self.support[i]] = CHOSEN, INFINITY

    cdef bint has_moved(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.full_size):
            if self.states[self.start_support[i]] != CHOSEN:
                return True
        return False

    cdef bint is_better(self) noexcept nogil:
        cdef Py_ssize_t m = self.n_columns
        return (
            self.size == self.full_size
            and self.has_moved()
            and self.c[m] < self.start[self.full_size, m] - self.min_gain
        )

    cdef int perturb(self, const double* draws) except -1 nogil:
        """Bar a random part of the support, force a stranger in, and select forward.

        Returns whether the support is full again.
        """
        cdef Py_ssize_t i, j, m = self.n_columns, k = self.full_size
        for i in range(1 + <Py_ssize_t> (draws[0] * min(k, m - k))):
            self.remove(<Py_ssize_t> (draws[2 + i] * self.size), BARRED)
        j = <Py_ssize_t> (draws[1] * m)
        while self.states[j] != FREE:
            j = (j + 1) % m
        if self.d[j] > self.min_d:
            self.add(j)
        while self.size < k:
            j = self.best_addition()
            if j < 0:
                return False
            self.add(j)
        for j in range(m):
            if self.states[j] == BARRED:
                self.states[j] = FREE
        return True

    cdef Py_ssize_t best_addition(self) noexcept nogil:
        cdef Py_ssize_t j, best = -1
        cdef double gain = 0
        for j in range(self.n_columns):
            if self.c[j] * self.c[j] > gain * self.d[j]:
                if self.states[j] == FREE and self.d[j] > self.min_d:
                    best, gain = j, self.c[j] * self.c[j] / self.d[j]
        return best

    cdef int exchange_while_better(self, bint once) except -1 nogil:
        cdef Py_ssize_t leaving = 0, entering = 0
        # The steps are limited because rounding could make a cycle of them.
        for _ in range(1 if once else 10 * self.full_size + 20):
            if not self.find_exchange(&leaving, &entering):
                break
            self.remove(leaving, FREE)
            self.add(entering)
            if not self.has_moved():
                break
        return 0

    cdef bint find_exchange(self, Py_ssize_t* leaving, Py_ssize_t* entering) noexcept nogil:
        """The place and the column of the exchange that lowers ‖r‖² most, if any does."""
        cdef Py_ssize_t i, j, m = self.n_columns
        cdef double* row
        cdef double* c = self.c
        cdef double* d = self.d
        cdef double inverse, step, loss, needed, c_j, d_j, best = self.min_gain
        for i in range(self.size):
            row = &self.table[i, 0]
            inverse = 1 / row[m + 1 + i]
            step = row[m] * inverse
            loss = row[m] * step
            needed = loss + best
            if not any_gain_above(needed, m, c, d, step, inverse, row):
                continue
            for j in range(m):
                c_j, d_j = c[j] + step * row[j], d[j] + inverse * row[j] * row[j]
                if c_j * c_j > needed * d_j and d_j > self.min_d:
                    needed = c_j * c_j / d_j
                    best, leaving[0], entering[0] = needed - loss, i, j
        return best > self.min_gain

    cdef int remove(self, Py_ssize_t i, unsigned char state) except -1 nogil:
        """Drop the member at place i, which the last one then takes."""
        cdef Py_ssize_t p, j, m = self.n_columns, last = self.size - 1
        cdef double* row = &self.pivot_row[0]
        memcpy(row, &self.table[i, 0], (m + 2 + last) * sizeof(double))
        cdef double inverse = 1 / row[m + 1 + i], step = row[m] * inverse
        for j in range(m + 1):
            self.c[j] += step * row[j]
            self.d[j] += inverse * row[j] * row[j]
        self.subtract_outer(inverse, row + m + 1, row)
        self.states[self.support[i]], self.d[self.support[i]] = state, inverse
        if i < last:
            self.support[i] = self.support[last]
            memcpy(&self.table[i, 0], &self.table[last, 0], (m + 2 + last) * sizeof(double))
            for p in range(last):
                self.table[p, m + 1 + i] = self.table[p, m + 1 + last]
        self.size = last
        return self.interrupts.count(6 * (last + 8) * m)

    cdef int add(self, Py_ssize_t j) except -1 nogil:
        cdef Py_ssize_t p, m = self.n_columns, k = self.size
        cdef double* row = &self.table[k, 0]
        cdef double* weights = &self.weights[0]
        cdef double inverse = 1 / self.d[j], step = self.c[j], distance = self.d[j]
        cdef double alpha = -inverse, beta = 1
        cdef int n_columns = m, size = k, stride = self.table.shape[1], one = 1
        # The new row of T is (gram[j] - gram[j, S] @ T) / d_j.
        for p in range(k):
            weights[p] = self.gram[j, self.support[p]]
        for p in range(m):
            row[p] = self.gram[j, p] * inverse
        dgemv("N", &n_columns, &size, &alpha, &self.table[0, 0], &stride, weights, &one,
              &beta, row, &one)
        row[m], row[m + 1 + k] = step * inverse, inverse
        for p in range(k):
            weights[p] = self.table[p, j]
            row[m + 1 + p] = self.table[p, m + 1 + k] = -weights[p] * inverse
        self.subtract_outer(1, weights, row)
        for p in range(m + 1):
            self.c[p] -= step * row[p]
            self.d[p] -= distance * row[p] * row[p]
        self.support[k], self.states[j], self.d[j], self.size = j, CHOSEN, INFINITY, k + 1
        return self.interrupts.count(6 * (k + 8) * m)

    cdef inline void subtract_outer(self, double scale, double* column, double* row) noexcept nogil:
        """[T | x | H] -= scale * outer(column, row)"""
        cdef int width = self.n_columns + 1 + self.size, size = self.size, one = 1
        cdef int stride = self.table.shape[1]
        scale = -scale
        dger(&width, &size, &scale, row, &one, column, &one, &self.table[0, 0], &stride)

# module: eegkit_transients.separation._joint
"""Approximate joint diagonalisation by Gauss steps. separation/joint.py validates and explains the arguments.

tests/transients/test_transient_kernels.py states the mathematics in NumPy.
"""

import numpy as np

from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.string cimport memcpy

cdef extern from "vector.h":
    pass

cdef extern from * nogil:
    """
    /* out = gains @ rows, for d rows of n values. */
    #define COMBINE(width)                                                          \\
        for (; done + (width) <= n; done += (width)) {                              \\
            double sums[width] = {0};                                               \\
            for (ptrdiff_t a = 0; a < d; a++)                                       \\
                for (int k = 0; k < (width); k++) sums[k] += gains[a] * rows[a * n + done + k]; \\
            for (int k = 0; k < (width); k++) out[done + k] = sums[k];              \\
        }
    EEGKIT_INLINE void combine_loop(const double *__restrict gains, const double *__restrict rows, ptrdiff_t d,
                                    ptrdiff_t n, double *__restrict out) {
        ptrdiff_t done = 0;
        COMBINE(16) COMBINE(8) COMBINE(4) COMBINE(2) COMBINE(1)
    }
    EEGKIT_DISPATCH(combine, (const double *gains, const double *rows, ptrdiff_t d, ptrdiff_t n, double *out),
                    (gains, rows, d, n, out))
    """
    void mix "vector_combine" (const double *gains, const double *rows, Py_ssize_t d, Py_ssize_t n, double *out)

cdef enum:
    UNIFORM, PER_TARGET, PER_PAIR, PER_SOURCE

cdef enum:
    OFF_CHANGE, SQUARED_STEP, ABSOLUTE_STEP

cdef double SINGULAR = 1e-12


cdef inline double dot(const double *x, const double *y, Py_ssize_t n) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t k
    for k in range(n):
        total += x[k] * y[k]
    return total


cdef double transform(const double *w, const double *m, Py_ssize_t d, Py_ssize_t n, double *half, double *y) noexcept nogil:
    """Fill the lower triangle of y = w m w', and return the sum of squares off the diagonal."""
    cdef Py_ssize_t i, j
    cdef double off = 0
    for i in range(d):
        mix(w + i * d, m, d, d * n, half)
        for j in range(i + 1):
            mix(w + j * d, half, d, n, y + (i * d + j) * n)
        off += 2 * dot(y + i * d * n, y + i * d * n, i * n)
    return off


cdef void remaining_mixing(
    const double *y, int weighting, const double *weights, Py_ssize_t d, Py_ssize_t n, double *work, double *a
) noexcept nogil:
    cdef Py_ssize_t i, j, k, pair = 0
    cdef const double *own
    cdef const double *other
    cdef const double *cross
    cdef const double *u
    cdef const double *v
    cdef double uj, ui, vj, vi, um, vm, determinant
    for i in range(d):
        a[i * d + i] = 1
        for j in range(i):
            own, other, cross = y + (i * d + i) * n, y + (j * d + j) * n, y + (i * d + j) * n
            u, v = work, work + n
            if weighting == UNIFORM:
                u, v = other, own
            elif weighting == PER_SOURCE:
                u, v = weights + i * n, weights + j * n
            elif weighting == PER_TARGET:
                for k in range(n):
                    work[k] = weights[i * n + k] * weights[j * n + k] * other[k]
                    work[n + k] = weights[i * n + k] * weights[j * n + k] * own[k]
            else:
                mix(other, weights + pair * n * n, n, n, work)
                mix(own, weights + pair * n * n, n, n, work + n)
            pair += 1
            uj = ui = vj = vi = um = vm = 0
            for k in range(n):
                uj += u[k] * other[k]
                ui += u[k] * own[k]
                um += u[k] * cross[k]
                vj += v[k] * other[k]
                vi += v[k] * own[k]
                vm += v[k] * cross[k]
            determinant = uj * vi - ui * vj
            # Nothing tells two sources with proportional diagonals apart, so such a pair stays as it is.
            a[i * d + j] = a[j * d + i] = 0
            if fabs(determinant) > SINGULAR * (fabs(uj * vi) + fabs(ui * vj)):
                a[i * d + j] = (um * vi - ui * vm) / determinant
                a[j * d + i] = (uj * vm - um * vj) / determinant


cdef bint solve(double *a, double *w, Py_ssize_t d) noexcept nogil:
    """w = inverse(a) w, by elimination with pivoting. False if a is singular."""
    cdef Py_ssize_t i, j, k, pivot
    cdef double factor
    for i in range(d):
        pivot = i
        for j in range(i + 1, d):
            if fabs(a[j * d + i]) > fabs(a[pivot * d + i]):
                pivot = j
        if not fabs(a[pivot * d + i]) > SINGULAR:
            return False
        if pivot != i:
            for k in range(d):
                a[i * d + k], a[pivot * d + k] = a[pivot * d + k], a[i * d + k]
                w[i * d + k], w[pivot * d + k] = w[pivot * d + k], w[i * d + k]
        for j in range(d):
            if j != i:
                factor = a[j * d + i] / a[i * d + i]
                for k in range(i, d):
                    a[j * d + k] -= factor * a[i * d + k]
                for k in range(d):
                    w[j * d + k] -= factor * w[i * d + k]
    for i in range(d):
        for k in range(d):
            w[i * d + k] /= a[i * d + i]
    return True


cdef bint normalise(double *w, const double *scale, Py_ssize_t d, double *work) noexcept nogil:
    cdef Py_ssize_t i, k
    cdef double power
    for i in range(d):
        mix(w + i * d, scale, d, d, work)
        power = dot(w + i * d, work, d)
        if not (power > 0 and isfinite(power)):
            return False
        power = 1 / sqrt(power)
        for k in range(d):
            w[i * d + k] *= power
    return True


def descend(
    double[:, ::1] unmixing,
    const double[:, :, ::1] targets,
    const double[:, ::1] scale,
    int weighting,
    const double[::1] weights,
    int steps,
    int rule,
    double tolerance,
):
    """Improve `unmixing` in place. Returns the diagonals that it gives, and whether it met the tolerance."""
    cdef Py_ssize_t d = targets.shape[0], n = targets.shape[2], i, k
    needed = {UNIFORM: 0, PER_TARGET: d * n, PER_PAIR: d * (d - 1) // 2 * n * n, PER_SOURCE: d * n}[weighting]
    sides = {targets.shape[1], unmixing.shape[0], unmixing.shape[1], scale.shape[0], scale.shape[1]}
    if d < 1 or n < 1 or sides != {d} or weights.shape[0] != needed:
        raise ValueError("the arrays given to a kernel do not fit each other")
    result = np.empty((d, n))
    cdef double[:, ::1] diagonals = result
    cdef double[::1] space = np.empty(d * d * (n + 2) + (d + 2) * n)
    cdef double *y = &space[0]
    cdef double *a = y + d * d * n
    cdef double *trial = a + d * d
    cdef double *work = trial + d * d
    cdef double *w = &unmixing[0, 0]
    cdef const double *given = &weights[0] if weights.shape[0] else NULL
    cdef double off, before, size = INFINITY, entry
    with nogil:
        off = transform(w, &targets[0, 0, 0], d, n, work, y)
        while steps > 0 and size > tolerance:
            steps -= 1
            remaining_mixing(y, weighting, given, d, n, work, a)
            size = 0
            for i in range(d):
                for k in range(d):
                    entry = 0 if i == k else fabs(a[i * d + k])
                    size += entry * entry if rule == SQUARED_STEP else entry
            memcpy(trial, w, d * d * sizeof(double))
            if not (solve(a, trial, d) and normalise(trial, &scale[0, 0], d, work)):
                size = INFINITY
                break
            memcpy(w, trial, d * d * sizeof(double))
            before, off = off, transform(w, &targets[0, 0, 0], d, n, work, y)
            if rule == OFF_CHANGE:
                size = fabs(off - before)
        for i in range(d):
            memcpy(&diagonals[i, 0], y + (i * d + i) * n, n * sizeof(double))
    return result, size <= tolerance

# module: eegkit_transients.separation._kernels
"""Approximate joint diagonalisation by Gauss steps. separation/second_order.py validates and explains the arguments.

tests/transients/test_transient_kernels.py states the mathematics in NumPy.
"""

import numpy as np

from libc.math cimport INFINITY, copysign, fabs, isfinite, sqrt
from libc.string cimport memcpy

from common cimport dot, require

cdef extern from * nogil:
    """
    #include "vector.h"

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
cdef double LEAST_POWER = 1e-12


cdef double transform(
    const double *w, const double *m, Py_ssize_t d, Py_ssize_t n, double *half, double *y
) noexcept nogil:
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


cdef struct Problem:
    # d sources and n targets. `space` has d * d * (n + 2) + (d + 2) * n values, the transformed targets first.
    Py_ssize_t d, n
    double *w
    const double *targets
    const double *scale
    double *space


cdef bint improve(
    Problem p, int weighting, const double *weights, int steps, int rule, double tolerance
) noexcept nogil:
    cdef Py_ssize_t d = p.d, n = p.n, i, k
    cdef double *y = p.space
    cdef double *a = y + d * d * n
    cdef double *trial = a + d * d
    cdef double *work = trial + d * d
    cdef double off = transform(p.w, p.targets, d, n, work, y), before, size = INFINITY, entry
    while steps > 0 and size > tolerance:
        steps -= 1
        remaining_mixing(y, weighting, weights, d, n, work, a)
        size = 0
        for i in range(d):
            for k in range(d):
                entry = 0 if i == k else fabs(a[i * d + k])
                size += entry * entry if rule == SQUARED_STEP else entry
        memcpy(trial, p.w, d * d * sizeof(double))
        if not (solve(a, trial, d) and normalise(trial, p.scale, d, work)):
            return False
        memcpy(p.w, trial, d * d * sizeof(double))
        before, off = off, transform(p.w, p.targets, d, n, work, y)
        if rule == OFF_CHANGE:
            size = fabs(off - before)
    return size <= tolerance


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
    cdef Py_ssize_t d = targets.shape[0], n = targets.shape[2], i
    needed = {UNIFORM: 0, PER_TARGET: d * n, PER_PAIR: d * (d - 1) // 2 * n * n, PER_SOURCE: d * n}[weighting]
    sides = {targets.shape[1], unmixing.shape[0], unmixing.shape[1], scale.shape[0], scale.shape[1]}
    require(d > 0 and n > 0 and sides == {d} and weights.shape[0] == needed)
    result = np.empty((d, n))
    cdef double[:, ::1] diagonals = result
    cdef double[::1] space = np.empty(d * d * (n + 2) + (d + 2) * n)
    cdef Problem problem = Problem(d, n, &unmixing[0, 0], &targets[0, 0, 0], &scale[0, 0], &space[0])
    cdef const double *given = &weights[0] if weights.shape[0] else NULL
    cdef bint met
    with nogil:
        met = improve(problem, weighting, given, steps, rule, tolerance)
        for i in range(d):
            memcpy(&diagonals[i, 0], &space[(i * d + i) * n], n * sizeof(double))
    return result, met


cdef void whiten(const double *scale, Py_ssize_t d, double *a, double *w) noexcept nogil:
    """w = the eigenvectors of `scale` over the roots of their values, the least first, by Jacobi's rotations in `a`.

    Where a channel lives only in the samples that the blocks leave over, there is no such w, and it is the identity.
    """
    cdef Py_ssize_t i, j, k, sweep
    cdef double ratio, tangent, c, s
    cdef bint turned
    memcpy(a, scale, d * d * sizeof(double))
    identity(w, d)
    for sweep in range(60):
        turned = False
        for i in range(d):
            for j in range(i):
                if fabs(a[i * d + j]) > 1e-15 * sqrt(fabs(a[i * d + i] * a[j * d + j])):
                    turned, ratio = True, (a[j * d + j] - a[i * d + i]) / (2 * a[i * d + j])
                    tangent = copysign(1, ratio) / (fabs(ratio) + sqrt(ratio * ratio + 1))
                    c = 1 / sqrt(tangent * tangent + 1)
                    s = c * tangent
                    turn(a + i * d, a + j * d, d, 1, c, s)
                    turn(a + i, a + j, d, d, c, s)
                    turn(w + i * d, w + j * d, d, 1, c, s)
                    a[i * d + j] = a[j * d + i] = 0
        if not turned:
            break
    for i in range(d):
        for j in range(i + 1, d):
            if a[j * d + j] < a[i * d + i]:
                a[i * d + i], a[j * d + j] = a[j * d + j], a[i * d + i]
                turn(w + i * d, w + j * d, d, 1, 0, 1)
    if not a[0] > 1e-15 * a[d * d - 1]:
        identity(w, d)
        return
    for i in range(d):
        for k in range(d):
            w[i * d + k] /= sqrt(a[i * d + i])


cdef inline void identity(double *w, Py_ssize_t d) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(d * d):
        w[k] = k % (d + 1) == 0


cdef inline void turn(double *x, double *y, Py_ssize_t n, Py_ssize_t stride, double c, double s) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(n):
        x[k * stride], y[k * stride] = c * x[k * stride] - s * y[k * stride], s * x[k * stride] + c * y[k * stride]


def start(const double[:, ::1] scale):
    """The unmixing to start from: white for `scale`."""
    cdef Py_ssize_t d = scale.shape[0]
    if d < 1 or scale.shape[1] != d:
        raise ValueError("the matrix is not square")
    result = np.empty((d, d))
    cdef double[:, ::1] w = result, a = np.empty((d, d))
    with nogil:
        whiten(&scale[0, 0], d, &a[0, 0], &w[0, 0])
    return result


def independence(const double[:, ::1] x):
    """The sum of all squares; and the least that the rows before it leave of a row's, over the greatest row's."""
    cdef Py_ssize_t d = x.shape[0], n = x.shape[1], i, j
    if d < 1 or n < 1:
        raise ValueError("there are no samples")
    cdef double[:, ::1] root = np.empty((d, d))
    cdef double total = 0, greatest = 0, least = INFINITY, left
    for i in range(d):
        left = dot(&x[i, 0], &x[i, 0], n)
        total, greatest = total + left, max(greatest, left)
        if least > 0:
            # Cholesky's factor, row by row.
            for j in range(i):
                root[i, j] = (dot(&x[i, 0], &x[j, 0], n) - dot(&root[i, 0], &root[j, 0], j)) / root[j, j]
            left -= dot(&root[i, 0], &root[i, 0], i)
            least, root[i, i] = min(least, left), sqrt(fabs(left))
    return total, least / greatest if least > 0 else 0.0


def bgsep(const double[:, ::1] x, Py_ssize_t blocks, double quiet, int rounds, int steps):
    """BGSEP's unmixing of independent rows. It is one call, since `transients` makes it for every segment.

    Blocks with less than the share `quiet` of the mean power are left out, unless only one would be left.
    """
    cdef Py_ssize_t d = x.shape[0], length = x.shape[1] // max(1, blocks), n = 0, block, i, j, k
    if d < 1 or blocks < 1 or length < 1:
        raise ValueError("there are fewer samples than blocks")
    result = np.empty((d, d))
    cdef double[:, ::1] w = result
    cdef double[::1] room = np.zeros(d * d * (2 * blocks + 3) + (2 * d + 3) * blocks)
    cdef double *powers = &room[0]
    cdef double *weights = powers + blocks
    cdef double *scale = weights + d * blocks
    cdef double *targets = scale + d * d
    cdef double *space = targets + d * d * blocks
    cdef double value, floor = 0
    cdef Problem problem = Problem(d, blocks, &w[0, 0], targets, scale, space)
    with nogil:
        for block in range(blocks):
            for i in range(d):
                for j in range(i + 1):
                    value = dot(&x[i, block * length], &x[j, block * length], length) / length
                    targets[(i * d + j) * blocks + block] = targets[(j * d + i) * blocks + block] = value
                powers[block] += value
            floor += quiet * powers[block] / blocks
        for block in range(blocks):
            n += powers[block] > floor
        if n < 2:
            n = blocks
        problem.n, k = n, 0
        for i in range(d * d):
            for block in range(blocks):
                scale[i] += targets[i * blocks + block] / blocks
                if powers[block] > floor or n == blocks:
                    targets[k] = targets[i * blocks + block]
                    k += 1
        whiten(scale, d, space, &w[0, 0])
        improve(problem, UNIFORM, NULL, 20, OFF_CHANGE, 1e-4)
        while rounds > 0:
            rounds -= 1
            for i in range(d):
                for k in range(n):
                    weights[i * n + k] = 1 / max(space[(i * d + i) * n + k], LEAST_POWER)
            improve(problem, PER_TARGET, weights, steps, SQUARED_STEP, 1e-7 * d * (d - 1) / 2)
    return result

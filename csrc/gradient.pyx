# module: eegkit_fmri.gradient._kernels
"""The loops of gradient removal. Each function checks its bounds, and then runs without the GIL.

tests/fmri/test_*_kernels.py state the mathematics in NumPy.
"""

import numpy as np

from libc.math cimport INFINITY, sqrt
from libc.stdint cimport int64_t, uint8_t
from libc.string cimport memcpy, memset

from common cimport mix_column, require, upper_median, within
from vector cimport vector_add_scaled, vector_distance, vector_dot, vector_excess, vector_mix


include "gradient_regression.pxi"


def detrend(const float[::1] x, const int64_t[::1] bounds, Py_ssize_t first, Py_ssize_t size):
    """`size` zeros with x from `first` on, less the straight lines through its means between each bound and the next.

    The bounds count in the result. The outer lines go on to the ends of x.
    """
    cdef Py_ssize_t k, n = bounds.shape[0] - 1, stop = first + x.shape[0]
    require(0 <= first < stop <= size < 2**31 and n > 0 and within(bounds, first, stop))
    for k in range(n):
        require(bounds[k] < bounds[k + 1])
    result = np.empty(size, np.float32)
    cdef float[::1] out = result
    cdef double[::1] means = np.empty(n)
    cdef Py_ssize_t low, high, left, right
    cdef double slope
    cdef float total, level = x[0]
    with nogil:
        memset(&out[0], 0, first * sizeof(float))
        memset(&out[0] + stop, 0, (size - stop) * sizeof(float))
        for k in range(n):
            low, high = bounds[k], bounds[k + 1]
            vector_excess(&x[low - first], high - low, level, &total)
            means[k] = <double>total / (high - low)
        for k in range(max(1, n - 1)):
            left = (bounds[k] + bounds[k + 1]) // 2
            right = (bounds[k + 1] + bounds[k + 2]) // 2 if n > 1 else left
            slope = (means[k + 1] - means[k]) / (right - left) if right > left else 0
            low, high = left if k else first, right if k < n - 2 else stop
            less_line(&x[low - first], level, means[k] + slope * (low - left), slope, <int>(high - low), &out[low])
    return result


cdef inline void less_line(const float *x, float level, double height, double slope, int n, float *out) noexcept nogil:
    cdef int i
    for i in range(n):
        out[i] = (x[i] - level) - (<float>height + <float>slope * i)


def sliding_mean(const float[:, ::1] rows, Py_ssize_t window):
    """For each row the mean of the `window` rows around it; at the ends the window moves inward."""
    cdef Py_ssize_t k, j, n = rows.shape[0], length = rows.shape[1], first = 0
    require(0 < window <= n)
    result = np.empty((n, length), np.float32)
    cdef float[:, ::1] out = result
    # In double precision, since a running sum never forgets its rounding errors.
    cdef double[::1] total = np.zeros(length)
    cdef double share = 1.0 / window
    with nogil:
        for k in range(window):
            for j in range(length):
                total[j] += rows[k, j]
        for k in range(n):
            if k - window // 2 > first and first + window < n:
                for j in range(length):
                    total[j] += <double>rows[first + window, j] - rows[first, j]
                first += 1
            for j in range(length):
                out[k, j] = <float>(total[j] * share)
    return result


def cancel_noise(const float[::1] desired, const float[::1] reference, Py_ssize_t order, float step):
    """The part of `desired` that a least-mean-squares filter of `order` + 1 taps predicts from `reference`."""
    require(desired.shape[0] == reference.shape[0] and order >= 0)
    result = np.zeros(desired.shape[0], np.float32)
    cdef float[::1] out = result, weights = np.zeros(order + 1, np.float32)
    cdef Py_ssize_t n
    with nogil:
        for n in range(order, desired.shape[0]):
            vector_dot(&weights[0], &reference[n - order], order + 1, &out[n])
            vector_add_scaled(2 * step * (desired[n] - out[n]), &reference[n - order], &weights[0], order + 1)
    return result


cdef void box_sums(const double *values, Py_ssize_t n, Py_ssize_t reach, double *sums, double *out) noexcept nogil:
    """The sum within `reach` of each value. `sums` has room for n + 1."""
    cdef Py_ssize_t k
    cdef double total = 0, pair
    sums[0] = 0
    for k in range(0, n - 1, 2):  # In pairs, so that half as many additions wait for the one before.
        pair = values[k] + values[k + 1]
        sums[k + 1] = total + values[k]
        total += pair
        sums[k + 2] = total
    if n % 2:
        sums[n] = total + values[n - 1]
    cdef Py_ssize_t low = min(reach, n), high = max(low, n - reach)
    for k in range(low):
        out[k] = sums[min(n, k + reach + 1)]
    for k in range(low, high):  # Without the ends' conditions, it is vectorised.
        out[k] = sums[k + reach + 1] - sums[k - reach]
    for k in range(high, n):
        out[k] = sums[n] - sums[k - reach]


def denoise(const float[:, ::1] scores, const float[::1] weights, const int64_t[::1] reaches, double ratio):
    """Each row as far as it stands above white noise, at each time and each time scale.

    The detail of a scale is the weighted mean within one reach less that within the next, which is three times as wide.
    It keeps the share 1 - ratio / p, where p is its power nearby over that of the noise; less where its weight is
    below its neighbours'. The noise has the variance 1 / weight, or less if the second differences say so.
    """
    cdef Py_ssize_t row, step, k, wide, n = scores.shape[1]
    require(weights.shape[0] == n >= 3 and within(reaches, 1, 2**30))
    result = np.zeros((scores.shape[0], n), np.float32)
    cdef float[:, ::1] out = result
    cdef double[:, ::1] totals = np.empty((reaches.shape[0] + 1, n)), room = np.empty((6, n + 1))
    cdef double[:, ::1] inverses = np.empty((reaches.shape[0], n)), precisions = np.empty((reaches.shape[0], n))
    cdef double *sums = &room[0, 0]
    cdef double *weighted = &room[1, 0]
    cdef double *fine = &room[2, 0]
    cdef double *coarse = &room[3, 0]
    cdef double *power = &room[4, 0]
    cdef double *near = &room[5, 0]
    cdef double noise, least, few, many, trust, signal
    with nogil:
        for k in range(n):
            totals[0, k] = weights[k]
        for step in range(reaches.shape[0]):
            box_sums(&totals[0, 0], n, reaches[step], sums, &totals[step + 1, 0])
            for k in range(n):
                few, many = totals[step, k], totals[step + 1, k] + 1e-6
                inverses[step, k], precisions[step, k] = 1 / many, few * many / (many - few)
        for row in range(scores.shape[0]):
            for k in range(n - 2):
                power[k] = (<double>scores[row, k] - 2 * scores[row, k + 1] + scores[row, k + 2]) ** 2 * weights[k + 1]
            noise = min(1.0, upper_median(power, n - 2) / (6 * 0.455)) + 1e-6
            for k in range(n):
                fine[k], weighted[k] = scores[row, k], <double>scores[row, k] * weights[k]
            for step in range(reaches.shape[0]):
                box_sums(weighted, n, reaches[step], sums, coarse)
                for k in range(n):
                    coarse[k] *= inverses[step, k]
                    fine[k] = (fine[k] - coarse[k]) * (totals[step, k] > 1e-5)
                    power[k] = fine[k] * fine[k] * precisions[step, k]
                wide = 2 * reaches[step] + 2
                box_sums(power, n, wide, sums, near)
                for k in range(n):
                    least = ratio * noise * (min(n, k + wide + 1) - max(0, k - wide))
                    if near[k] > least:
                        trust = min(1.0, 3 * totals[step, k] * inverses[step, k])
                        signal = (near[k] - least) * trust
                        out[row, k] += <float>(fine[k] * signal / (signal + least))
                    fine[k] = coarse[k]
            for k in range(n):
                out[row, k] += <float>fine[k]
    return result


def roughness(const float[::1] x, const int64_t[::1] bounds):
    """The mean squared step from sample to sample, between each bound and the next, and 0 where that is not finite;
    its median; and the median of its values from the mean up."""
    cdef Py_ssize_t k, steps, count = 0, n = bounds.shape[0] - 1
    require(n > 0 and within(bounds, 0, x.shape[0]))
    result = np.zeros(n, np.float32)
    cdef float[::1] out = result
    cdef double[::1] sorting = np.empty(n)
    cdef double total = 0, usual, high
    with nogil:
        for k in range(n):
            steps = bounds[k + 1] - bounds[k] - 1
            if steps > 0:
                vector_distance(&x[bounds[k]], &x[bounds[k] + 1], steps, &out[k])
                out[k] = out[k] / steps if out[k] < INFINITY else 0
            sorting[k] = out[k]
            total += out[k]
        usual = high = upper_median(&sorting[0], n)
        for k in range(n):
            sorting[count] = out[k]
            count += out[k] >= total / n
        if count:
            high = upper_median(&sorting[0], count)
    return result, usual, high

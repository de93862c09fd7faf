# module: eegkit_fmri.gradient._kernels
"""The loops of gradient removal. Each function checks its bounds, and then runs without the GIL.

The parts that it includes make one module, which compiles faster than several.
tests/fmri/test_*_kernels.py state the mathematics in NumPy.
"""

import numpy as np

from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport int64_t, uint8_t
from libc.string cimport memcpy, memset

from common cimport mix_column, require, upper_median, within
from vector cimport vector_add_scaled, vector_distance, vector_dot, vector_excess, vector_mix


include "gradient_small.pxi"
include "gradient_regression.pxi"
include "gradient_tracking.pxi"
include "gradient_ringing.pxi"
include "gradient_inspection.pxi"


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

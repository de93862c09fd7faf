# module: eegkit_transients.cleaning._kernels
"""The loops of the step `transients`. Each function checks its bounds.

tests/transients/test_transient_kernels.py states the mathematics in NumPy.
"""

import numpy as np

from libc.math cimport INFINITY, NAN, fabs, log, log1p, sqrt
from libc.string cimport memcpy

from common cimport dot, require, select_rank, upper_median
from vector cimport vector_double_span

include "transients_excerpts.pxi"
include "transients_bursts.pxi"
include "transients_fitting.pxi"

cdef extern from * nogil:
    """
    EEGKIT_INLINE double tenth_power(double x) {
        const double square = x * x, fourth = square * square;
        return fourth * fourth * square;
    }

    /* The mean of (x / peak) ** 10. There are two factors, since the reciprocal of a very small peak overflows. */
    EEGKIT_INLINE void mean_power_loop(const double *x, ptrdiff_t n, double peak, double *out) {
        const double lift = peak < 1e-200 ? 1e200 : 1, gain = 1 / (peak * lift);
        double sums[LANES] = {0}, total = 0;
        ptrdiff_t k = 0;
        for (; k + LANES <= n; k += LANES)
            for (int lane = 0; lane < LANES; lane++) sums[lane] += tenth_power(x[k + lane] * lift * gain);
        for (; k < n; k++) total += tenth_power(x[k] * lift * gain);
        for (int lane = 0; lane < LANES; lane++) total += sums[lane];
        *out = total / n;
    }
    EEGKIT_DISPATCH(mean_power, (const double *x, ptrdiff_t n, double peak, double *out), (x, n, peak, out))
    """
    void vector_mean_power(const double *x, Py_ssize_t n, double peak, double *out)
    double tenth_power(double x)


def anomality(const double[:, ::1] components):
    """For each row s: ln(mean / median) of s ** 10, and the median of |s|.

    The score is 0 for a row of zeros, infinite if only its median is 0, and NaN if a sample is not finite.
    """
    cdef Py_ssize_t n = components.shape[1], row, k
    if not 0 < n < 1 << 32:
        raise ValueError("a component needs at least one sample, and fewer than 2 ** 32")
    result = np.empty((2, components.shape[0]))
    cdef double[:, ::1] out = result
    cdef double[::1] sizes = np.empty(n)
    cdef double lower, upper, peak, mean = 0
    cdef double extent[3]
    with nogil:
        for row in range(components.shape[0]):
            for k in range(n):
                sizes[k] = fabs(components[row, k])
            vector_double_span(&sizes[0], n, extent)
            if extent[2] != 0:
                out[0, row] = out[1, row] = NAN
                continue
            peak, lower = extent[1], upper_median(&sizes[0], n)
            upper = lower
            if n % 2 == 0:
                vector_double_span(&sizes[0], n // 2, extent)
                lower = extent[1]
            out[1, row] = lower + (upper - lower) / 2
            if upper == 0:
                out[0, row] = INFINITY if peak else 0
            else:
                vector_mean_power(&components[row, 0], n, peak, &mean)
                out[0, row] = log(2 * mean) + 10 * (log(peak) - log(upper)) - log1p(tenth_power(lower / upper))
    return result[0], result[1]

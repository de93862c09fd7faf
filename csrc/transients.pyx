# module: eegkit_transients.cleaning._kernels
"""The anomality score and its median. Each function checks its bounds, and then runs without the GIL.

tests/transients/test_transient_kernels.py states the mathematics in NumPy.
"""

import numpy as np

from libc.math cimport INFINITY, NAN, log, log1p
from libc.stdint cimport uint32_t, uint64_t
from libc.string cimport memcpy, memset

cdef extern from "vector.h":
    pass

cdef extern from * nogil:
    """
    #include <stdint.h>
    #include <string.h>

    /* The bits of |x|, and the least and greatest of them. */
    EEGKIT_INLINE void magnitudes_loop(const double *__restrict x, ptrdiff_t n, uint64_t *__restrict keys,
                                       uint64_t *least, uint64_t *greatest) {
        int64_t low = INT64_MAX, high = 0, key;
        for (ptrdiff_t k = 0; k < n; k++) {
            memcpy(&key, x + k, 8);
            keys[k] = key &= INT64_MAX;
            low = key < low ? key : low;
            high = key > high ? key : high;
        }
        *least = low, *greatest = high;
    }
    EEGKIT_DISPATCH(magnitudes, (const double *x, ptrdiff_t n, uint64_t *keys, uint64_t *least, uint64_t *greatest),
                    (x, n, keys, least, greatest))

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
    void vector_magnitudes(const double *x, Py_ssize_t n, uint64_t *keys, uint64_t *least, uint64_t *greatest)
    void vector_mean_power(const double *x, Py_ssize_t n, double peak, double *out)
    double tenth_power(double x)

cdef enum:
    BUCKETS = 512

# Numbers without a sign are in the order of their bits.
cdef uint64_t UNSIGNED = 0x7FFFFFFFFFFFFFFF
cdef uint64_t INFINITE = 0x7FF0000000000000


cdef inline double number(uint64_t bits) noexcept nogil:
    cdef double value = 0
    memcpy(&value, &bits, 8)
    return value


cdef void middle(uint64_t *keys, Py_ssize_t n, uint64_t low, uint64_t high, double *pair) noexcept nogil:
    """The two middle values, by radix selection. Each round settles eight bits or more, so any input takes O(n)."""
    cdef uint32_t counts[BUCKETS]
    cdef Py_ssize_t lower = (n - 1) // 2, upper = n // 2, k, kept
    cdef uint64_t bucket, key, floor, width
    cdef int shift
    while low < high:
        shift = 0
        while (high - low) >> shift >= BUCKETS:
            shift += 1
        memset(counts, 0, sizeof(counts))
        for k in range(n):
            counts[(keys[k] - low) >> shift] += 1
        bucket = 0
        while counts[bucket] <= lower:
            lower, upper, bucket = lower - counts[bucket], upper - counts[bucket], bucket + 1
        floor, width = low + (bucket << shift), <uint64_t>1 << shift
        if upper == counts[bucket]:
            # The two lie on either side of this bucket's upper edge.
            for k in range(n):
                key = keys[k]
                low = max(low, key if key < floor + width else 0)
                high = min(high, key if key >= floor + width else UNSIGNED)
            break
        kept = 0
        for k in range(n):
            key = keys[k]
            keys[kept] = key
            kept += key - floor < width
        n, low, high = kept, UNSIGNED, 0
        for k in range(n):
            low, high = min(low, keys[k]), max(high, keys[k])
    pair[0], pair[1] = number(low), number(high)


def anomality(const double[:, ::1] components):
    """For each row s: ln(mean / median) of s ** 10, and the median of |s|.

    The score is 0 for a row of zeros, infinite if only its median is 0, and NaN if a sample is not finite.
    """
    cdef Py_ssize_t n = components.shape[1], row
    if not 0 < n < 1 << 32:
        raise ValueError("a component needs at least one sample, and fewer than 2 ** 32")
    result = np.empty((2, components.shape[0]))
    cdef double[:, ::1] out = result
    cdef uint64_t[::1] keys = np.empty(n, np.uint64)
    cdef uint64_t low = 0, high = 0
    cdef double pair[2]
    cdef double mean = 0
    with nogil:
        for row in range(components.shape[0]):
            vector_magnitudes(&components[row, 0], n, &keys[0], &low, &high)
            if high >= INFINITE:
                out[0, row] = out[1, row] = NAN
                continue
            middle(&keys[0], n, low, high, pair)
            out[1, row] = pair[0] + (pair[1] - pair[0]) / 2
            if pair[1] == 0:
                out[0, row] = INFINITY if high else 0
            else:
                vector_mean_power(&components[row, 0], n, number(high), &mean)
                out[0, row] = (
                    log(2 * mean)
                    + 10 * (log(number(high)) - log(pair[1]))
                    - log1p(tenth_power(pair[0] / pair[1]))
                )
    return result[0], result[1]

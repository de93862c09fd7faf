# Sums over channels and over time, in double precision but without a widened copy; ranges and medians.

cdef extern from *:
    """
    #include "vector.h"

    #define ROW_LOOPS(type)                                                                                     \\
        EEGKIT_INLINE void add_##type##s_loop(const type *__restrict x, ptrdiff_t n, double weight,             \\
                                              double *__restrict total) {                                       \\
            for (ptrdiff_t k = 0; k < n; k++) total[k] += weight * x[k];                                        \\
        }                                                                                                       \\
        EEGKIT_DISPATCH(add_##type##s, (const type *x, ptrdiff_t n, double weight, double *total),              \\
                        (x, n, weight, total))                                                                  \\
        EEGKIT_INLINE void lower_##type##s_loop(type *__restrict x, ptrdiff_t n, const double *__restrict by) { \\
            for (ptrdiff_t k = 0; k < n; k++) x[k] = (type) (x[k] - by[k]);                                     \\
        }                                                                                                       \\
        EEGKIT_DISPATCH(lower_##type##s, (type *x, ptrdiff_t n, const double *by), (x, n, by))
    ROW_LOOPS(float)
    ROW_LOOPS(double)
    """
    void vector_add_floats(const float *x, Py_ssize_t n, double weight, double *total) nogil
    void vector_add_doubles(const double *x, Py_ssize_t n, double weight, double *total) nogil
    void vector_lower_floats(float *x, Py_ssize_t n, const double *by) nogil
    void vector_lower_doubles(double *x, Py_ssize_t n, const double *by) nogil

# So many doubles stay in the cache while the rows pass by.
cdef enum:
    STRETCH = 2048


def weighted_sum(const floating[:, :] samples, const double[::1] weights):
    """weights @ samples. A row's samples must lie next to each other."""
    cdef Py_ssize_t count = samples.shape[1], start = 0, length, row
    require(weights.shape[0] == samples.shape[0] and (count < 2 or samples.strides[1] == sizeof(floating)))
    result = np.zeros(count)
    cdef double[::1] total = result
    with nogil:
        while start < count:
            length = min(<Py_ssize_t> STRETCH, count - start)
            for row in range(samples.shape[0]):
                if floating is float:
                    vector_add_floats(&samples[row, start], length, weights[row], &total[start])
                else:
                    vector_add_doubles(&samples[row, start], length, weights[row], &total[start])
            start += STRETCH
    return result


def subtract_from_rows(floating[:, ::1] samples, const int64_t[::1] rows, const double[::1] estimate):
    """samples[rows] -= estimate."""
    cdef Py_ssize_t count = samples.shape[1], start = 0, length, index
    require(estimate.shape[0] == count and within(rows, 0, samples.shape[0] - 1))
    with nogil:
        while start < count:
            length = min(<Py_ssize_t> STRETCH, count - start)
            for index in range(rows.shape[0]):
                if floating is float:
                    vector_lower_floats(&samples[rows[index], start], length, &estimate[start])
                else:
                    vector_lower_doubles(&samples[rows[index], start], length, &estimate[start])
            start += STRETCH


cdef inline double variance(const floating *x, Py_ssize_t length, int64_t *missing) noexcept nogil:
    # From the first sample, so that a flat window gives exactly 0 and an offset costs no precision.
    cdef double origin = x[0], total = 0, square = 0, value
    cdef double totals[8]
    cdef double squares[8]
    cdef Py_ssize_t block, lane, i, count = length
    # Eight sums side by side, which a compiler may put into vectors.
    for lane in range(8):
        totals[lane] = squares[lane] = 0
    for block in range(length // 8):
        for lane in range(8):
            value = x[8 * block + lane] - origin
            totals[lane] += value
            squares[lane] += value * value
    for i in range(length - length % 8, length):
        value = x[i] - origin
        total += value
        square += value * value
    for lane in range(8):
        total += totals[lane]
        square += squares[lane]
    if not isfinite(total):
        total, square, count = 0, 0, 0
        for i in range(length):
            if isfinite(x[i]):
                if count == 0:
                    origin = x[i]
                value = x[i] - origin
                total, square, count = total + value, square + value * value, count + 1
        missing[0] += length - count
    if count == 0:
        return NAN
    value = square / count - (total / count) * (total / count)
    return 0 if value < 0 else value


def window_variances(const floating[:, ::1] samples, const int64_t[::1] edges):
    """Each row's variance between each edge and the next, of its finite samples; and how many others it has."""
    cdef Py_ssize_t row, k, n = edges.shape[0] - 1
    require(n > 0 and within(edges, 0, samples.shape[1]) and all([edges[k] < edges[k + 1] for k in range(n)]))
    result = np.empty((samples.shape[0], n)), np.zeros(samples.shape[0], np.int64)
    cdef double[:, ::1] out = result[0]
    cdef int64_t[::1] missing = result[1]
    with nogil:
        for row in range(samples.shape[0]):
            for k in range(n):
                out[row, k] = variance(&samples[row, edges[k]], edges[k + 1] - edges[k], &missing[row])
    return result


def finite_range(const float[::1] x):
    """The least and greatest finite value, zeros if there is none."""
    cdef Py_ssize_t i
    cdef float found[3]
    require(x.shape[0] > 0)
    with nogil:
        vector_float_span(&x[0], x.shape[0], found)
        if found[2] != 0:
            found[0], found[1] = INFINITY, -INFINITY
            for i in range(x.shape[0]):
                if x[i] - x[i] == 0:
                    found[0], found[1] = min(found[0], x[i]), max(found[1], x[i])
    return (<double>found[0], <double>found[1]) if found[0] <= found[1] else (0.0, 0.0)


def running_median(const double[::1] values, Py_ssize_t reach):
    """The upper median of the 2 reach + 1 values around each; near the ends the window stops moving."""
    cdef Py_ssize_t n = values.shape[0], width = min(2 * reach + 1, n), i, j
    require(reach >= 0)
    result = np.empty(n, np.float64)
    cdef double[::1] out = result, ranked = np.sort(values[:width])
    cdef double new, old
    with nogil:
        for i in range(n):
            if reach < i < n - reach:
                old, new, j = values[i - reach - 1], values[i + reach], 0
                while j < width - 1 and ranked[j] != old:
                    j += 1
                while j < width - 1 and ranked[j + 1] < new:
                    ranked[j] = ranked[j + 1]
                    j += 1
                while j > 0 and ranked[j - 1] > new:
                    ranked[j] = ranked[j - 1]
                    j -= 1
                ranked[j] = new
            out[i] = ranked[width // 2]
    return result

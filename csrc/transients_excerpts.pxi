# What is done to every segment, in one call each: NumPy would take dozens, and hold the GIL for most of their time.

cdef extern from * nogil:
    """
    #include "vector.h"

    EEGKIT_INLINE void less_line_loop(const double *__restrict x, int n, double first, double slope,
                                      double *__restrict out) {
        for (int k = 0; k < n; k++) out[k] = x[k] - (first + slope * k);
    }
    EEGKIT_DISPATCH(less_line, (const double *x, int n, double first, double slope, double *out),
                    (x, n, first, slope, out))
    """
    void vector_less_line(const double *x, int n, double first, double slope, double *out)

# So many samples of each half of a segment are looked at for its trend.
cdef enum:
    POINTS = 31


def survey(const double[:, ::1] samples, double share):
    """(spans, widest, narrowest, still), where a row's span is its highest less its lowest, or NaN if it is not finite.

    `widest` is NaN if any is. `still` counts the steps of the first row that are at most `share` of the widest.
    """
    cdef Py_ssize_t count = samples.shape[0], n = samples.shape[1], row, k, still = 0
    if count < 1 or n < 1:
        raise ValueError("there are no samples")
    result = np.empty(count)
    cdef double[::1] spans = result
    cdef double extent[3]
    for row in range(count):
        vector_double_span(&samples[row, 0], n, extent)
        spans[row] = extent[1] - extent[0] + extent[2]
    cdef double widest = spans[0], narrowest = spans[0]
    for row in range(count):
        if spans[row] > widest or spans[row] != spans[row]:
            widest = spans[row]
        narrowest = min(narrowest, spans[row])
    for k in range(1, n):
        still += fabs(samples[0, k] - samples[0, k - 1]) <= share * widest
    return result, widest, narrowest, still


def levelled(const double[:, ::1] samples):
    """Less a line through typical samples of the two halves. All channels use the same ones, which keeps the rank."""
    cdef Py_ssize_t count = samples.shape[0], n = samples.shape[1], half, row, k, typical
    if not 0 < n < 1 << 30:
        raise ValueError("a segment needs at least one sample, and fewer than 2 ** 30")
    result = np.empty((count, n))
    cdef double[:, ::1] out = result, levels = np.zeros((2, count))
    cdef Py_ssize_t at[POINTS]
    cdef double picked[POINTS]
    cdef double distances[POINTS]
    cdef double sorting[POINTS]
    cdef double median, limit, rise
    for half in range(2):
        for k in range(POINTS):
            at[k], distances[k] = (2 * (half * POINTS + k) + 1) * n // (4 * POINTS), 0
        for row in range(count):
            for k in range(POINTS):
                picked[k] = sorting[k] = samples[row, at[k]]
            median = upper_median(sorting, POINTS)
            for k in range(POINTS):
                distances[k] += fabs(picked[k] - median)
        memcpy(sorting, distances, sizeof(sorting))
        limit, typical = select_rank(sorting, POINTS, 2 * POINTS // 3), 0
        for k in range(POINTS):
            if distances[k] <= limit:
                typical += 1
                for row in range(count):
                    levels[half, row] += samples[row, at[k]]
        for row in range(count):
            levels[half, row] /= typical
    for row in range(count):
        rise = levels[1, row] - levels[0, row]
        vector_less_line(&samples[row, 0], <int> n, levels[0, row] - rise / 2, 2 * rise / n, &out[row, 0])
    return result


def sizes(const double[:, ::1] samples, const unsigned char[::1] valid, Py_ssize_t second, Py_ssize_t step):
    """For each `second`, the median row's standard deviation, of every `step`th sample; 0 unless all are valid."""
    cdef Py_ssize_t count = samples.shape[0], part, row, k
    require(count > 0 and second > 0 and step > 0 and valid.shape[0] == samples.shape[1])
    result = np.empty(valid.shape[0] // second)
    cdef double[::1] out = result, variances = np.empty(count)
    cdef Py_ssize_t taken = (second + step - 1) // step
    cdef const double *x
    cdef double total, squares, value
    cdef unsigned char whole
    for part in range(out.shape[0]):
        for row in range(count):
            x, total, squares = &samples[row, part * second], 0, 0
            for k in range(taken):
                value = x[k * step] - x[0]
                total, squares = total + value, squares + value * value
            variances[row] = max(0.0, squares - total * total / taken) / taken
        whole = 1
        for k in range(part * second, (part + 1) * second):
            whole &= valid[k]
        out[part] = whole * sqrt(select_rank(&variances[0], count, (count - 1) // 2))
    return result

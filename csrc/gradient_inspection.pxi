# What a channel holds before and after cleaning.

def count_values(const float[::1] x, float one, float other):
    """How many samples have either value."""
    cdef Py_ssize_t count = 0
    require(x.shape[0] > 0)
    with nogil:
        vector_count(&x[0], x.shape[0], one, other, &count)
    return count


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


def usual_power(const float[::1] x, Py_ssize_t length, Py_ssize_t most):
    """The mean of the finite variances of up to `most` stretches of `length` samples, at even distances."""
    require(0 < length <= x.shape[0] and most > 0)
    cdef Py_ssize_t k, i, finite = 0, count = x.shape[0] // length, every = (count + most - 1) // most
    cdef double total, squares, step, power = 0
    cdef const float *stretch
    with nogil:
        for k in range((count + every - 1) // every):
            stretch, total, squares = &x[k * every * length], 0, 0
            for i in range(length):
                step = <double>stretch[i] - stretch[0]
                total += step
                squares += step * step
            if squares < INFINITY:
                power += (squares - total * total / length) / length
                finite += 1
    return power / max(1, finite)

# What a channel holds before and after cleaning.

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

# What every kernel needs: checks of its arguments, the one selection of a median, and sums of products.

from libc.stdint cimport int64_t

from vector cimport vector_mix, vector_product


cdef inline int require(bint condition) except -1:
    if not condition:
        raise ValueError("the arrays given to a kernel do not fit each other")
    return 0


cdef inline bint within(const int64_t[::1] values, int64_t low, int64_t high) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(values.shape[0]):
        if not low <= values[k] <= high:
            return False
    return True


cdef inline double select_rank(double *values, Py_ssize_t n, Py_ssize_t rank) noexcept nogil:
    """sorted(values)[rank], by Hoare's quickselect. The values are reordered: none before `rank` is greater."""
    cdef Py_ssize_t low = 0, high = n, i, below, equal
    cdef double pivot, value
    cdef double sample[31]
    while high - low > 1:
        pivot = values[(low + high) // 2]
        if high - low > 256:
            # As Floyd and Rivest do, from a sample and a little towards its centre, so that few values are left. The
            # places are multiples of the golden ratio, with which no rhythm keeps step.
            for i in range(31):
                sample[i] = values[low + ((i * 40503 + 20252) % 65536 * (high - low) >> 16)]
            pivot = select_rank(sample, 31, 2 + 27 * (rank - low) // (high - low))
        # Without branches, which the processor could not predict.
        below = low
        for i in range(low, high):
            value = values[i]
            values[i] = values[below]
            values[below] = value
            below += value < pivot
        if rank < below:
            high = below
        elif below > low:
            low = below
        else:  # The pivot is the least: set its equals aside, or they would never go.
            equal = low
            for i in range(low, high):
                value = values[i]
                values[i] = values[equal]
                values[equal] = value
                equal += not (value > pivot)
            if rank < equal:
                return pivot
            low = equal
    return values[rank]


cdef inline double upper_median(double *values, Py_ssize_t n) noexcept nogil:
    return select_rank(values, n, n // 2)


cdef inline void mix_column(
    const float *terms, Py_ssize_t n_terms, Py_ssize_t n, Py_ssize_t k,
    const float *waves, Py_ssize_t length, float *column, float *out,
) noexcept nogil:
    """out = terms[:, k] @ waves"""
    cdef Py_ssize_t term
    for term in range(n_terms):
        column[term] = terms[term * n + k]
    vector_mix(waves, length, column, n_terms, out, length)


cdef inline double dot(const double *x, const double *y, Py_ssize_t n) noexcept nogil:
    cdef double total = 0
    vector_product(x, y, n, &total)
    return total

# Finding and judging bursts. These loops are too short to give up the GIL for.

cdef double piece_score(const double *wave, Py_ssize_t n, double segment) noexcept nogil:
    cdef double peak = 0, total = 0, square, fourth
    cdef Py_ssize_t k
    for k in range(n):
        peak = max(peak, fabs(wave[k]))
    if peak < 1e-30:
        return -INFINITY
    cdef double gain = 1 / peak
    for k in range(n):
        square = (wave[k] * gain) * (wave[k] * gain)
        fourth = square * square
        total += fourth * fourth * square
    return 10 * log(peak) + log(total / segment)


def score(const double[::1] wave, Py_ssize_t segment):
    """ln(sum of wave ** 10 / segment): the anomality that a component, in medians, has from this piece alone."""
    return piece_score(&wave[0], wave.shape[0], segment) if wave.shape[0] else -INFINITY


def raised(const double[::1] wave, Py_ssize_t half, double level, Py_ssize_t margin):
    """(start, stop) of where the mean square within `half` samples exceeds `level`, widened by `margin` and joined."""
    if half < 0 or margin < 0:
        raise ValueError("a width is negative")
    cdef Py_ssize_t n = wave.shape[0], k, start = 0, stop = -1
    # Squares are capped, so that a huge burst does not swamp the digits of the running sum.
    cdef double limit = level * (2 * half + 1), cap = 2 * limit, total = 0
    spans = []
    for k in range(min(half, n)):
        total += min(wave[k] * wave[k], cap)
    for k in range(n):
        if k + half < n:
            total += min(wave[k + half] * wave[k + half], cap)
        if k > half:
            total -= min(wave[k - half - 1] * wave[k - half - 1], cap)
        if total > limit:
            if stop < 0 or k - margin > stop:
                if stop >= 0:
                    spans.append((start, stop))
                start = max(0, k - margin)
            stop = min(n, k + 1 + margin)
    if stop >= 0:
        spans.append((start, stop))
    return spans


cdef double[:, ::1] eliminated(const double[:, ::1] symmetric):
    """The upper triangle after Gauss's elimination, whose diagonal holds the pivots."""
    cdef Py_ssize_t d = symmetric.shape[0], i, j, k
    if symmetric.shape[1] != d:
        raise ValueError("the matrix is not square")
    cdef double[:, ::1] a = np.empty((d, d))
    cdef double factor
    a[...] = symmetric
    for i in range(d):
        a[i, i] = a[i, i] if a[i, i] != 0 else -1e-100
        for j in range(i + 1, d):
            factor = a[i, j] / a[i, i]
            for k in range(j, d):
                a[j, k] -= factor * a[i, k]
    return a


def positive_eigenvalues(const double[:, ::1] symmetric):
    """How many there are: by Sylvester's law of inertia, as many as elimination has positive pivots."""
    cdef double[:, ::1] a = eliminated(symmetric)
    cdef Py_ssize_t i, count = 0
    for i in range(a.shape[0]):
        count += a[i, i] > 0
    return count


def squared_distance(const double[::1] vector, const double[:, ::1] covariance):
    """vector @ inverse(covariance) @ vector. Directions without variance do not count."""
    cdef double[:, ::1] a = eliminated(covariance)
    cdef Py_ssize_t d = a.shape[0], i, j
    require(vector.shape[0] == d)
    cdef double[::1] left = np.empty(d)
    cdef double total = 0
    left[...] = vector
    for i in range(d):
        if a[i, i] > 0:
            total += left[i] * left[i] / a[i, i]
            for j in range(i + 1, d):
                left[j] -= a[i, j] / a[i, i] * left[i]
    return total

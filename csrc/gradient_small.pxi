# Small systems of equations and robust weights, for the other parts of gradient.pyx.

cdef void cholesky(double *a, Py_ssize_t n) noexcept nogil:
    """The lower triangle of a positive definite matrix becomes its factor."""
    cdef Py_ssize_t i, j, k
    cdef double total
    for i in range(n):
        for j in range(i + 1):
            total = a[i * n + j]
            for k in range(j):
                total -= a[i * n + k] * a[j * n + k]
            # Rounding may leave nothing of a row that the others explain.
            a[i * n + j] = total / a[j * n + j] if j < i else sqrt(max(total, 1e-14 * a[i * n + i] + 1e-300))


cdef void invert_lower(const double *factor, double *inverse, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i, j, k
    for i in range(n):
        for j in range(n):
            inverse[i * n + j] = i == j
        for k in range(i):
            for j in range(k + 1):
                inverse[i * n + j] -= factor[i * n + k] * inverse[k * n + j]
        for j in range(i + 1):
            inverse[i * n + j] /= factor[i * n + i]


cdef void weigh(const float *energies, const uint8_t *usable, Py_ssize_t n, double *work, float *out) noexcept nogil:
    """1 for a usable epoch of the usual energy or less, and the inverse of its excess for a disturbed one."""
    cdef Py_ssize_t k, count = 0
    for k in range(n):
        work[count] = energies[k]
        count += usable[k] != 0
    cdef float usual = <float>((upper_median(work, count) if count else 0) + 1e-20)
    for k in range(n):
        out[k] = (usual / energies[k] if energies[k] > usual else 1) if usable[k] else 0


def robust_weights(const float[::1] energies, const uint8_t[::1] usable):
    """1 for an ordinary epoch, the inverse of its variance for a disturbed one, and 0 for one that is not usable."""
    require(energies.shape[0] == usable.shape[0] > 0)
    result = np.empty(energies.shape[0], np.float32)
    cdef float[::1] out = result
    cdef double[::1] work = np.empty(out.shape[0])
    with nogil:
        weigh(&energies[0], &usable[0], out.shape[0], &work[0], &out[0])
    return result

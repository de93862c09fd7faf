# Robust regression of epochs on a few regressors. Epoch k is `length` samples of x from starts[k].

cdef enum:
    CHUNK = 32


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


cdef int require_epochs(const float[::1] x, const int64_t[::1] starts, Py_ssize_t length) except -1:
    return require(length > 0 and starts.shape[0] > 0 and within(starts, 0, x.shape[0] - length))


cdef void project_epochs(
    const float *x, const int64_t *starts, Py_ssize_t n, Py_ssize_t length,
    const float *shares, Py_ssize_t rank, float *work, float *out,
) noexcept nogil:
    """out = shares @ epochs. `work` holds CHUNK + 1 epochs, which stay in the cache for all regressors."""
    cdef Py_ssize_t first = 0, count, k, term
    memset(out, 0, rank * length * sizeof(float))
    while first < n:
        count = min(<Py_ssize_t>CHUNK, n - first)
        for k in range(count):
            memcpy(work + (k + 1) * length, x + starts[first + k], length * sizeof(float))
        for term in range(rank):
            vector_mix(work + length, length, shares + term * n + first, count, work, length)
            vector_add_scaled(1, work, out + term * length, length)
        first += count


def project(const float[::1] x, const int64_t[::1] starts, Py_ssize_t length, const float[::1] shares):
    """The sum of the epochs, each times its share."""
    require_epochs(x, starts, length)
    require(shares.shape[0] == starts.shape[0])
    result = np.empty(length, np.float32)
    cdef float[::1] out = result, work = np.empty((CHUNK + 1) * length, np.float32)
    with nogil:
        project_epochs(&x[0], &starts[0], starts.shape[0], length, &shares[0], 1, &work[0], &out[0])
    return result


def energies(const float[::1] x, const int64_t[::1] starts, Py_ssize_t length):
    """Each epoch's sum of squares."""
    require_epochs(x, starts, length)
    result = np.empty(starts.shape[0], np.float32)
    cdef float[::1] out = result
    cdef Py_ssize_t k
    with nogil:
        for k in range(starts.shape[0]):
            vector_dot(&x[starts[k]], &x[starts[k]], length, &out[k])
    return result


def block_sums(const float[:, ::1] rows, const float[::1] weights, Py_ssize_t size):
    """The weighted sum of each `size` rows in turn."""
    cdef Py_ssize_t block, n = rows.shape[0], width = rows.shape[1]
    require(size > 0 and weights.shape[0] == n)
    result = np.empty(((n + size - 1) // size, width), np.float32)
    cdef float[:, ::1] out = result
    with nogil:
        for block in range(out.shape[0] if width else 0):
            vector_mix(
                &rows[block * size, 0], width, &weights[block * size], min(size, n - block * size), &out[block, 0], width
            )
    return result


def disturbance_weights(
    const float[::1] x, const int64_t[::1] starts, Py_ssize_t length, const float[:, ::1] regressors,
    const uint8_t[::1] usable,
):
    """The robust weights of what the regressors, orthonormal over the usable epochs, leave of each epoch."""
    cdef Py_ssize_t k, term, n = starts.shape[0], rank = regressors.shape[0]
    require_epochs(x, starts, length)
    require(rank > 0 and regressors.shape[1] == usable.shape[0] == n)
    result = np.empty(n, np.float32)
    cdef float[::1] out = result
    cdef float[::1] room = np.empty(rank * (n + length + 1) + (CHUNK + 1) * length, np.float32)
    cdef double[::1] sorting = np.empty(n)
    cdef float *shares = &room[0]
    cdef float *waves = shares + rank * n
    cdef float *column = waves + rank * length
    cdef float *work = column + rank
    with nogil:
        for term in range(rank):
            for k in range(n):
                shares[term * n + k] = regressors[term, k] * (usable[k] != 0)
        project_epochs(&x[0], &starts[0], n, length, shares, rank, work, waves)
        for k in range(n):
            mix_column(&regressors[0, 0], rank, n, k, waves, length, column, work)
            vector_distance(&x[starts[k]], work, length, &shares[k])
        weigh(shares, &usable[0], n, &sorting[0], &out[0])
    return result


def regress(
    const float[::1] x, const int64_t[::1] starts, Py_ssize_t length, const float[:, ::1] regressors,
    const float[::1] weights, double ridge,
):
    """The regressors made orthonormal under the weights, by Gram-Schmidt, and the waveform of each in the epochs."""
    cdef Py_ssize_t i, j, k, n = starts.shape[0], rank = regressors.shape[0]
    require_epochs(x, starts, length)
    require(rank > 0 and regressors.shape[1] == weights.shape[0] == n)
    result = np.empty((rank, n), np.float32), np.empty((rank, length), np.float32)
    cdef float[:, ::1] basis = result[0], waves = result[1]
    cdef float[::1] room = np.empty(rank * (n + 1) + (CHUNK + 1) * length, np.float32)
    cdef double[::1] small = np.empty(2 * rank * rank)
    cdef float *shares = &room[0]
    cdef float *row = shares + rank * n
    cdef double *gram = &small[0]
    cdef double *inverse = gram + rank * rank
    cdef float product
    with nogil:
        for i in range(rank):
            for k in range(n):
                shares[k] = regressors[i, k] * weights[k]
            for j in range(i + 1):
                vector_dot(shares, &regressors[j, 0], n, &product)
                gram[i * rank + j] = product
            gram[i * rank + i] += ridge * gram[i * rank + i] + 1e-30
        cholesky(gram, rank)
        invert_lower(gram, inverse, rank)
        for i in range(rank):
            for j in range(i + 1):
                row[j] = <float>inverse[i * rank + j]
            vector_mix(&regressors[0, 0], n, row, i + 1, &basis[i, 0], n)
            for k in range(n):
                shares[i * n + k] = basis[i, k] * weights[k]
        project_epochs(&x[0], &starts[0], n, length, shares, rank, row + rank, &waves[0, 0])
    return result


def level(float[:, ::1] waves, const float[:, ::1] regressors, const int64_t[::1] lengths, Py_ssize_t margin):
    """Shift the wave of the first term, a constant, so that `regressors.T @ waves` sums to zero over all epochs.

    Epoch k counts `lengths[k]` samples from `margin` on.
    """
    cdef Py_ssize_t term, k, width = waves.shape[1] - margin
    require(regressors.shape[0] == waves.shape[0] > 0 and regressors.shape[1] == lengths.shape[0] > 0)
    require(margin >= 0 and within(lengths, 0, width))
    cdef double[::1] sums = np.zeros(width + 1)
    cdef double total = 0, samples = 0
    with nogil:
        for term in range(waves.shape[0]):
            for k in range(width):
                sums[k + 1] = sums[k] + waves[term, margin + k]
            for k in range(lengths.shape[0]):
                total += regressors[term, k] * sums[lengths[k]]
        for k in range(lengths.shape[0]):
            samples += lengths[k]
        for k in range(waves.shape[1]):
            waves[0, k] -= <float>(total / (regressors[0, 0] * samples))


def lone_lines(const float[::1] parts, Py_ssize_t reach, double ratio):
    """Which bins are, or touch, one with `ratio` times the power of the fourth highest within `reach` of it.

    `parts` holds each bin's real and imaginary part.
    """
    cdef Py_ssize_t k, j, n = parts.shape[0] // 2, rivals
    require(0 < reach < n)
    result = np.zeros(n, np.bool_)
    cdef uint8_t[::1] lone = result
    cdef double[::1] power = np.empty(n + 2 * reach)
    with nogil:
        for k in range(n + 2 * reach):
            j = k - reach if k >= reach else reach - k
            j = 2 * min(j, 2 * (n - 1) - j)
            power[k] = <double>parts[j] * parts[j] + <double>parts[j + 1] * parts[j + 1]
        for k in range(n):
            rivals = 0
            for j in range(k, k + 2 * reach + 1):
                rivals += ratio * power[j] >= power[k + reach]
            if rivals < 4:
                lone[max(0, k - 1)] = lone[k] = lone[min(n - 1, k + 1)] = True
    return result

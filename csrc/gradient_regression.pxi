# Regression of epochs on a few terms. Epoch k is `length` samples of x from starts[k], and is not copied out.

cdef enum:
    CHUNK = 32


cdef int require_epochs(const float[::1] x, const int64_t[::1] starts, Py_ssize_t length) except -1:
    return require(length > 0 and starts.shape[0] > 0 and within(starts, 0, x.shape[0] - length))


cdef void project_epochs(
    const float *x, const int64_t *starts, Py_ssize_t n, Py_ssize_t length,
    const float *shares, Py_ssize_t n_terms, float *work, float *out,
) noexcept nogil:
    """out = shares @ epochs. `work` holds CHUNK + 1 epochs, which stay in the cache for all terms."""
    cdef Py_ssize_t first = 0, count, k, term
    memset(out, 0, n_terms * length * sizeof(float))
    while first < n:
        count = min(<Py_ssize_t>CHUNK, n - first)
        for k in range(count):
            memcpy(work + (k + 1) * length, x + starts[first + k], length * sizeof(float))
        for term in range(n_terms):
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


def disturbance_weights(
    const float[::1] x, const int64_t[::1] starts, Py_ssize_t length, const float[:, ::1] terms,
    const uint8_t[::1] usable,
):
    """The robust weights of what the terms, orthonormal over the usable epochs, leave of each epoch."""
    cdef Py_ssize_t k, term, n = starts.shape[0], n_terms = terms.shape[0]
    require_epochs(x, starts, length)
    require(n_terms > 0 and terms.shape[1] == usable.shape[0] == n)
    result = np.empty(n, np.float32)
    cdef float[::1] out = result
    cdef float[::1] room = np.empty(n_terms * (n + length + 1) + (CHUNK + 1) * length, np.float32)
    cdef double[::1] sorting = np.empty(n)
    cdef float *shares = &room[0]
    cdef float *waves = shares + n_terms * n
    cdef float *column = waves + n_terms * length
    cdef float *work = column + n_terms
    with nogil:
        for term in range(n_terms):
            for k in range(n):
                shares[term * n + k] = terms[term, k] * (usable[k] != 0)
        project_epochs(&x[0], &starts[0], n, length, shares, n_terms, work, waves)
        for k in range(n):
            mix_column(&terms[0, 0], n_terms, n, k, waves, length, column, work)
            vector_distance(&x[starts[k]], work, length, &shares[k])
        weigh(shares, &usable[0], n, &sorting[0], &out[0])
    return result


def regress(
    const float[::1] x, const int64_t[::1] starts, Py_ssize_t length, const float[:, ::1] terms,
    const float[::1] weights, double ridge,
):
    """The terms made orthonormal under the weights, by Gram-Schmidt, and the waveform of each in the epochs."""
    cdef Py_ssize_t i, j, k, n = starts.shape[0], n_terms = terms.shape[0]
    require_epochs(x, starts, length)
    require(n_terms > 0 and terms.shape[1] == weights.shape[0] == n)
    result = np.empty((n_terms, n), np.float32), np.empty((n_terms, length), np.float32)
    cdef float[:, ::1] basis = result[0], waves = result[1]
    cdef float[::1] room = np.empty(n_terms * (n + 1) + (CHUNK + 1) * length, np.float32)
    cdef double[::1] small = np.empty(2 * n_terms * n_terms)
    cdef float *shares = &room[0]
    cdef float *row = shares + n_terms * n
    cdef double *gram = &small[0]
    cdef double *inverse = gram + n_terms * n_terms
    cdef float product
    with nogil:
        for i in range(n_terms):
            for k in range(n):
                shares[k] = terms[i, k] * weights[k]
            for j in range(i + 1):
                vector_dot(shares, &terms[j, 0], n, &product)
                gram[i * n_terms + j] = product
            gram[i * n_terms + i] += ridge * gram[i * n_terms + i] + 1e-30
        cholesky(gram, n_terms)
        invert_lower(gram, inverse, n_terms)
        for i in range(n_terms):
            for j in range(i + 1):
                row[j] = <float>inverse[i * n_terms + j]
            vector_mix(&terms[0, 0], n, row, i + 1, &basis[i, 0], n)
            for k in range(n):
                shares[i * n + k] = basis[i, k] * weights[k]
        project_epochs(&x[0], &starts[0], n, length, shares, n_terms, row + n_terms, &waves[0, 0])
    return result


cdef void to_tiles(
    float *wave, Py_ssize_t length, Py_ssize_t count, const float *cosines, Py_ssize_t width, float *out
) noexcept nogil:
    """The cosine transforms of `count` tiles. `wave` has room for them all, and is continued by its last value."""
    cdef Py_ssize_t i
    for i in range(length, count * width):
        wave[i] = wave[length - 1]
    for i in range(count):
        vector_mix(cosines, width, wave + i * width, width, out + i * width, width)


def tile_noise(
    const float[::1] x, const int64_t[::1] starts, const float[:, ::1] basis, const float[:, ::1] waves,
    const float[::1] weights, const double[::1] picks, const float[:, ::1] cosines, Py_ssize_t count,
):
    """(tiles, frequencies): the variance of what `basis.T @ waves` leaves of the weighted epochs.

    Of more epochs than `picks`, those at these fractions of their number stand for all. From three tiles on, the usual
    variance at a frequency is a floor, since a tile's own is rough.
    """
    cdef Py_ssize_t i, j, k, n = starts.shape[0], n_terms = basis.shape[0], length = waves.shape[1]
    cdef Py_ssize_t width = cosines.shape[0], size = count * width, usable = 0, taken
    require_epochs(x, starts, length)
    require(waves.shape[0] == n_terms > 0 and basis.shape[1] == weights.shape[0] == n and picks.shape[0] > 0)
    require(cosines.shape[1] == width and count > 0 and size >= length)
    result = np.zeros((count, width), np.float32)
    cdef float[:, ::1] noise = result
    cdef float[::1] room = np.empty(2 * size + n_terms, np.float32)
    cdef int64_t[::1] rows = np.empty(n, np.int64)
    cdef double[::1] sorting = np.empty(count)
    cdef float *left = &room[0]
    cdef float *spectra = left + size
    cdef float *variances = &noise[0, 0]
    cdef float share, floor
    with nogil:
        for k in range(n):
            rows[usable] = k
            usable += weights[k] != 0
        taken = min(usable, picks.shape[0])
        for j in range(taken):
            k = rows[j if taken == usable else max(0, min(usable - 1, <Py_ssize_t>(picks[j] * usable)))]
            mix_column(&basis[0, 0], n_terms, n, k, &waves[0, 0], length, spectra + size, left)
            vector_add_scaled(-1, &x[starts[k]], left, length)
            to_tiles(left, length, count, &cosines[0, 0], width, spectra)
            share = <float>(<double>weights[k] * usable / max(1, usable - n_terms) / taken)
            for i in range(size):
                variances[i] += share * spectra[i] * spectra[i]
        for i in range(width if count > 2 else 0):
            for j in range(count):
                sorting[j] = noise[j, i]
            floor = <float>upper_median(&sorting[0], count)
            for j in range(count):
                noise[j, i] = max(noise[j, i], floor)
    return result


def shrink_tiles(
    float[:, ::1] waves, const float[:, ::1] noise, const float[:, ::1] cosines, Py_ssize_t n_slow, double bar,
    double beyond_doubt,
):
    """Take from the waves, in place, what the noise (tiles, frequencies) explains."""
    cdef Py_ssize_t term, tile, i, at, length = waves.shape[1], count = noise.shape[0], width = noise.shape[1]
    cdef Py_ssize_t size = count * width
    require(cosines.shape[0] == cosines.shape[1] == width and size >= length > 0 and n_slow >= 0)
    cdef float[::1] room = np.empty(2 * size, np.float32)
    cdef double[::1] ratios = np.empty(size), least = np.zeros(width)
    cdef float *wave = &room[0]
    cdef float *spectra = wave + size
    cdef double gain, pooled, fast
    cdef float[:, ::1] inverse = np.empty((width, width), np.float32)
    n_slow = min(n_slow, width)
    with nogil:
        for at in range(width):
            for i in range(width):
                inverse[i, at] = cosines[at, i]
        for term in range(waves.shape[0]):
            memcpy(wave, &waves[term, 0], length * sizeof(float))
            to_tiles(wave, length, count, &cosines[0, 0], width, spectra)
            for tile in range(count):
                for i in range(width):
                    at = tile * width + i
                    ratios[at] = <double>spectra[at] * spectra[at] / (noise[tile, i] + 1e-20) + 1e-20
            # A frequency may also stand out a little in all tiles.
            for i in range(n_slow, width if count > 2 else 0):
                pooled = 0
                for tile in range(count):
                    pooled += min(ratios[tile * width + i], 2 * bar)
                least[i] = max(0.0, 1 - (1 + sqrt(4 * bar / count)) * count / pooled)
            for tile in range(count):
                fast = 0
                for i in range(width):
                    at = tile * width + i
                    gain = bar / ratios[at]
                    spectra[at] *= <float>max(1 - gain * gain, least[i])
                    if i >= n_slow:
                        fast += <double>spectra[at] * spectra[at]
                # What gradients induce is never slow alone. So a slow part can be no larger than the fast one.
                fast = sqrt(fast)
                for at in range(tile * width, tile * width + n_slow):
                    if ratios[at] <= beyond_doubt:
                        spectra[at] = <float>max(-fast, min(<double>spectra[at], fast))
                vector_mix(&inverse[0, 0], width, spectra + tile * width, width, wave + tile * width, width)
            memcpy(&waves[term, 0], wave, length * sizeof(float))


def level(float[:, ::1] waves, const float[:, ::1] terms, const int64_t[::1] lengths, Py_ssize_t margin):
    """Shift the wave of the first term, a constant, so that `terms.T @ waves` sums to zero over all epochs.

    Epoch k counts `lengths[k]` samples from `margin` on.
    """
    cdef Py_ssize_t term, k, width = waves.shape[1] - margin
    require(terms.shape[0] == waves.shape[0] > 0 and terms.shape[1] == lengths.shape[0] > 0)
    require(margin >= 0 and within(lengths, 0, width))
    cdef double[::1] sums = np.zeros(width + 1)
    cdef double total = 0, samples = 0
    with nogil:
        for term in range(waves.shape[0]):
            for k in range(width):
                sums[k + 1] = sums[k] + waves[term, margin + k]
            for k in range(lengths.shape[0]):
                total += terms[term, k] * sums[lengths[k]]
        for k in range(lengths.shape[0]):
            samples += lengths[k]
        for k in range(waves.shape[1]):
            waves[0, k] -= <float>(total / (terms[0, 0] * samples))


def lone_lines(const float[::1] parts, Py_ssize_t reach, double bar):
    """Which bins are, or touch, one with `bar` times the power of the fourth highest within `reach` of it.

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
                rivals += bar * power[j] >= power[k + reach]
            if rivals < 4:
                lone[max(0, k - 1)] = lone[k] = lone[min(n - 1, k + 1)] = True
    return result

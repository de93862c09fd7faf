# Ringing, which has few repeats to average or none.

def brief_part(
    const float[:, ::1] waves, const float[:, ::1] noise, const float[:, ::1] cosines, Py_ssize_t lag, double bar,
    double prior,
):
    """The Wiener estimate of each wave against the spectrum of `noise`, where its steps over `lag` samples pass `bar`
    times the noise's; zero elsewhere. `prior` turns the envelope of the squared steps into a variance."""
    cdef Py_ssize_t row, i, j, k, m, n = noise.shape[0], length = waves.shape[1], n_steps = length - lag
    require(n > 0 and noise.shape[1] == cosines.shape[0] == cosines.shape[1] == length > 2 * lag > 0)
    result = np.zeros((waves.shape[0], length), np.float32)
    cdef float[:, ::1] out = result
    cdef float[::1] spectrum = np.empty(length, np.float32)
    cdef int64_t[::1] moving = np.empty(length, np.int64)
    cdef double[::1] room = np.empty(n + length * (length + 5))
    cdef double *sorting = &room[0]
    cdef double *precision = sorting + n
    cdef double *slopes = precision + length
    cdef double *envelope = slopes + length
    cdef double *weighted = envelope + length
    cdef double *solution = weighted + length
    cdef double *system = solution + length
    cdef double usual, total, steepest
    cdef float energy
    cdef bint measured = False
    with nogil:
        for k in range(n):
            vector_distance(&noise[k, lag], &noise[k, 0], n_steps, &energy)
            sorting[k] = energy / n_steps
        usual = upper_median(sorting, n)
        for row in range(waves.shape[0]):
            steepest, m = 0, 0
            for i in range(n_steps):
                total = waves[row, i + lag] - waves[row, i]
                slopes[i] = total * total
                steepest = max(steepest, slopes[i])
            for i in range(length if steepest > bar * usual else 0):
                total = 0
                for j in range(max(0, i - 2 * lag), min(n_steps, i + lag + 1)):
                    total += slopes[j]
                envelope[m], moving[m] = total / (3 * lag + 1) - bar / 2 * usual, i
                m += envelope[m] > 0
            if m == 0:
                continue
            if not measured:
                measured = True
                inverse_spectrum(noise, cosines, &spectrum[0], precision)
            vector_mix(&cosines[0, 0], length, &waves[row, 0], length, &spectrum[0], length)
            for i in range(m):
                solution[i] = 0
                for k in range(length):
                    weighted[k] = cosines[moving[i], k] * precision[k]
                    solution[i] += weighted[k] * spectrum[k]
                for j in range(i + 1):
                    total = 0
                    for k in range(length):
                        total += weighted[k] * cosines[moving[j], k]
                    system[i * m + j] = total
                system[i * m + i] += 1 / (prior * envelope[i])
            cholesky(system, m)
            for i in range(m):
                for j in range(i):
                    solution[i] -= system[i * m + j] * solution[j]
                solution[i] /= system[i * m + i]
            for i in range(m - 1, -1, -1):
                for j in range(i + 1, m):
                    solution[i] -= system[j * m + i] * solution[j]
                solution[i] /= system[i * m + i]
                out[row, moving[i]] = <float>solution[i]
    return result


cdef void inverse_spectrum(
    const float[:, ::1] noise, const float[:, ::1] cosines, float *work, double *out
) noexcept nogil:
    cdef Py_ssize_t k, i, length = noise.shape[1]
    cdef double highest = 0
    memset(out, 0, length * sizeof(double))
    for k in range(noise.shape[0]):
        vector_mix(&cosines[0, 0], length, &noise[k, 0], length, work, length)
        for i in range(length):
            out[i] += <double>work[i] * work[i] / noise.shape[0]
    for i in range(length):
        highest = max(highest, out[i])
    for i in range(length):
        out[i] = 1 / (out[i] + 1e-9 * highest + 1e-12)


def best_resonance(const float[:, ::1] observed, const float[:, :, ::1] spectra):
    """Which pair of `spectra` (shapes, 2, frequencies) explains most of the first row of `observed`, against the power
    of the other rows: its index, its chi-square, and its two amplitudes."""
    cdef Py_ssize_t shape, k, i, best = 0, n = observed.shape[0], width = observed.shape[1]
    require(n > 1 and spectra.shape[1] == 2 and spectra.shape[2] == width > 0)
    cdef float[::1] precision = np.zeros(width, np.float32), weighted = np.empty(width, np.float32)
    cdef float cc, cs, ss, c, s
    cdef double determinant, a, b, evidence = 0, cosine = 0, sine = 0
    with nogil:
        for k in range(1, n):
            for i in range(width):
                precision[i] += observed[k, i] * observed[k, i]
        for i in range(width):
            precision[i] = <float>(1 / (precision[i] / (n - 1) + 1e-12))
        for shape in range(spectra.shape[0]):
            for i in range(width):
                weighted[i] = spectra[shape, 0, i] * precision[i]
            vector_dot(&weighted[0], &spectra[shape, 0, 0], width, &cc)
            vector_dot(&weighted[0], &spectra[shape, 1, 0], width, &cs)
            vector_dot(&weighted[0], &observed[0, 0], width, &c)
            for i in range(width):
                weighted[i] = spectra[shape, 1, i] * precision[i]
            vector_dot(&weighted[0], &spectra[shape, 1, 0], width, &ss)
            vector_dot(&weighted[0], &observed[0, 0], width, &s)
            determinant = <double>cc * ss - <double>cs * cs + 1e-30
            a, b = (<double>ss * c - <double>cs * s) / determinant, (<double>cc * s - <double>cs * c) / determinant
            if a * c + b * s > evidence:
                best, evidence, cosine, sine = shape, a * c + b * s, a, b
    return best, evidence, cosine, sine

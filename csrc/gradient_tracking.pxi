# The changes of the artifact from epoch to epoch.

def calm_weights(const float[:, ::1] features, const uint8_t[::1] usable):
    """The robust weights of each epoch's lesser step to the epochs two before and two after it."""
    cdef Py_ssize_t k, n = features.shape[0], width = features.shape[1]
    require(n == usable.shape[0] and n >= 4 and width > 0)
    result = np.empty(n, np.float32)
    cdef float[::1] out = result, steps = np.empty(n + 2, np.float32)
    cdef double[::1] work = np.empty(n)
    with nogil:
        for k in range(2, n):
            vector_distance(&features[k, 0], &features[k - 2, 0], width, &steps[k])
        steps[0], steps[1], steps[n], steps[n + 1] = steps[2], steps[3], steps[n - 2], steps[n - 1]
        for k in range(n):
            steps[k] = min(steps[k], steps[k + 2])
        weigh(&steps[0], &usable[0], n, &work[0], &out[0])
    return result


def weighted_rows(const float[:, ::1] features, const int64_t[::1] rows, const float[::1] weights):
    """These rows, scaled so that their Gram matrix is the weighted mean of their outer products; and how many they
    count as. In double precision, since a movement can be a thousand times the noise."""
    cdef Py_ssize_t k, i
    require(weights.shape[0] == features.shape[0] and within(rows, 0, features.shape[0] - 1))
    result = np.empty((rows.shape[0], features.shape[1]))
    cdef double[:, ::1] out = result
    cdef double total = 0, squares = 0, scale
    with nogil:
        for k in range(rows.shape[0]):
            total += weights[rows[k]]
            squares += <double>weights[rows[k]] * weights[rows[k]]
        for k in range(rows.shape[0]):
            scale = sqrt(weights[rows[k]] / total)
            for i in range(features.shape[1]):
                out[k, i] = scale * features[rows[k], i]
    return result, total * total / squares


def whiten(double[:, ::1] covariance, float[:, ::1] features, double freedom, double floor):
    """Scale both in place so that each feature's noise is 1, and return the scales.

    A feature's noise is what the others do not predict of it, over the share of `freedom` that they leave; but no less
    than `floor` times that of the first three.
    """
    cdef Py_ssize_t i, j, n = covariance.shape[0]
    require(covariance.shape[1] == features.shape[1] == n >= 3)
    result = np.empty(n, np.float32)
    cdef float[::1] scale = result
    cdef double[::1] room = np.zeros(n * (2 * n + 1))
    cdef double *factor = &room[0]
    cdef double *inverse = factor + n * n
    cdef double *own = inverse + n * n
    cdef double trace = 0
    with nogil:
        for i in range(n):
            trace += covariance[i, i]
        for i in range(n):
            covariance[i, i] += 1e-10 * trace + 1e-20
        memcpy(factor, &covariance[0, 0], n * n * sizeof(double))
        cholesky(factor, n)
        invert_lower(factor, inverse, n)
        for i in range(n):
            for j in range(i + 1):
                own[j] += inverse[i * n + j] * inverse[i * n + j]
        for i in range(n):
            own[i] = 1 / (own[i] * freedom)
        floor *= max(own[0], own[1], own[2])
        for i in range(n):
            scale[i] = <float>(1 / sqrt(max(own[i], floor)))
        for i in range(n):
            for j in range(n):
                covariance[i, j] *= <double>scale[i] * scale[j]
        for i in range(features.shape[0]):
            for j in range(n):
                features[i, j] *= scale[j]
    return result


def score_statistics(const float[:, ::1] scores, const uint8_t[::1] usable, Py_ssize_t cycle):
    """Of each row's usable scores: the higher correlation at the lags 2 and `cycle`, and the kurtosis."""
    cdef Py_ssize_t row, k, n, lag
    require(scores.shape[1] == usable.shape[0] > 0 and cycle >= 0)
    result = np.empty((2, scores.shape[0]))
    cdef double[:, ::1] out = result
    cdef double[::1] centred = np.empty(scores.shape[1])
    cdef double mean, energy, fourth, near, far
    with nogil:
        for row in range(scores.shape[0]):
            n, mean, energy, fourth, near, far = 0, 0, 1e-20, 0, 0, 0
            for k in range(scores.shape[1]):
                if usable[k]:
                    centred[n] = scores[row, k]
                    mean += centred[n]
                    n += 1
            mean /= max(1, n)
            lag = cycle if 1 < cycle < n // 3 else 2
            for k in range(n):
                centred[k] -= mean
                energy += centred[k] * centred[k]
                fourth += centred[k] * centred[k] * centred[k] * centred[k]
                near += centred[k] * centred[k - 2] if k >= 2 else 0
                far += centred[k] * centred[k - lag] if k >= lag else 0
            out[0, row], out[1, row] = max(near, far) / energy, n * fourth / (energy * energy)
    return result


def excess_noise(
    const float[:, ::1] features, const float[:, ::1] scores, const float[:, ::1] waves, const uint8_t[::1] usable,
    double leeway,
):
    """What `scores.T @ waves` leaves of each epoch's features, in units of `leeway` times the usual; at least 1."""
    cdef Py_ssize_t k, count = 0, n = features.shape[0], width = features.shape[1], rank = scores.shape[0]
    require(scores.shape[1] == usable.shape[0] == n > 0 and waves.shape[0] == rank > 0 and waves.shape[1] == width > 0)
    result = np.empty(n, np.float32)
    cdef float[::1] out = result, work = np.empty(width + rank, np.float32)
    cdef double[::1] sorting = np.zeros(n)
    cdef double usual
    with nogil:
        for k in range(n):
            mix_column(&scores[0, 0], rank, n, k, &waves[0, 0], width, &work[width], &work[0])
            vector_distance(&features[k, 0], &work[0], width, &out[k])
            sorting[count] = out[k]
            count += usable[k] != 0
        usual = leeway * upper_median(&sorting[0], max(1, count)) + 1e-20
        for k in range(n):
            out[k] = <float>max(1.0, out[k] / usual)
    return result


def denoise_scores(
    const float[:, ::1] scores, const float[::1] noise, const uint8_t[::1] usable, Py_ssize_t cycle,
    const int64_t[::1] reaches, double bar,
):
    """Each row as what returns every `cycle` epochs, plus what stands above the noise at any time scale.

    For each reach, from coarse to fine, add the precision-weighted mean of what is still unexplained within that reach,
    as far as its square exceeds `bar` times its variance (a garrote).
    """
    cdef Py_ssize_t row, step, k, place, low, high, n = scores.shape[1], n_steps = (n + 2) // 3 - 1
    require(noise.shape[0] == usable.shape[0] == n >= 4 and within(reaches, 0, 2**30))
    result = np.empty((scores.shape[0], n), np.float32)
    cdef float[:, ::1] out = result
    cdef double[::1] room = np.zeros(4 * n + 2)
    cdef double *precision = &room[0]
    cdef double *rest = precision + n
    cdef double *sums = rest + n
    cdef double *weights = sums + n + 1
    cdef double total, weight, mean, jitter, raised
    with nogil:
        for k in range(n):
            precision[k] = 1.0 / noise[k] if usable[k] else 0
            weights[k + 1] = weights[k] + precision[k]
        for row in range(scores.shape[0]):
            for k in range(n):
                rest[k] = scores[row, k]
            for place in range(cycle if 1 < cycle < n // 3 else 0):
                total, weight = 0, 1e-20
                for k in range((n - place + cycle - 1) // cycle):
                    total += precision[place + k * cycle] * rest[place + k * cycle]
                    weight += precision[place + k * cycle]
                mean = total / weight
                mean *= max(0.0, 1 - bar / (mean * mean * weight + 1e-20))
                for k in range((n - place + cycle - 1) // cycle):
                    rest[place + k * cycle] -= mean
            # Scores that jitter more than the noise should make them get a bar up to four times as high.
            for k in range(n_steps):
                sums[k] = fabs(rest[3 * k + 3] - rest[3 * k])
            jitter = upper_median(sums, n_steps) / 0.954
            raised = bar * min(4.0, max(1.0, jitter * jitter))
            sums[0] = 0
            for step in range(reaches.shape[0]):
                for k in range(n):
                    sums[k + 1] = sums[k] + precision[k] * rest[k]
                for k in range(n):
                    low, high = max(0, k - <Py_ssize_t>reaches[step]), min(n, k + <Py_ssize_t>reaches[step] + 1)
                    total, weight = sums[high] - sums[low], weights[high] - weights[low]
                    if weight > 0 and total * total > raised * weight:
                        rest[k] -= total / weight - raised / total
            for k in range(n):
                out[row, k] = <float>(scores[row, k] - rest[k])
    return result


def low_to_high(
    const float[:, ::1] terms, const float[:, ::1] basis, const float[:, :] waves, const float[:, ::1] analysis
):
    """For each term without its mean: its waveform's energy outside the span of `analysis`, over that inside."""
    cdef Py_ssize_t row, j, k, n = terms.shape[1], length = waves.shape[1], width = analysis.shape[1]
    require(basis.shape[1] == n > 0 and waves.shape[0] == basis.shape[0] and analysis.shape[0] == length > 0 < width)
    result = np.empty(terms.shape[0])
    cdef double[::1] out = result
    cdef float[::1] room = np.empty(n + length + width, np.float32)
    cdef float *centred = &room[0]
    cdef float *wave = centred + n
    cdef float *features = wave + length
    cdef float share, whole, high
    cdef double total
    with nogil:
        for row in range(terms.shape[0]):
            total = 0
            for k in range(n):
                total += terms[row, k]
            share = <float>(total / n)
            for k in range(n):
                centred[k] = terms[row, k] - share
            memset(wave, 0, length * sizeof(float))
            for j in range(basis.shape[0]):
                vector_dot(centred, &basis[j, 0], n, &share)
                for k in range(length):
                    wave[k] += share * waves[j, k]
            vector_mix(&analysis[0, 0], width, wave, length, features, width)
            vector_dot(wave, wave, length, &whole)
            vector_dot(features, features, width, &high)
            out[row] = (whole - high) / (high + 1e-20)
    return result

# Epochs that begin between samples: cut them out, sum them, and put waveforms back.

def cut_epochs(const float[::1] x, const int64_t[::1] starts, Py_ssize_t length, const float[:, ::1] taps=None):
    """A row of `length` samples from each start, each correlated with its own row of taps if there are any."""
    cdef bint plain = taps is None
    cdef Py_ssize_t k, n_taps = 1 if plain else taps.shape[1]
    require(length > 0 and n_taps > 0 and within(starts, 0, x.shape[0] - length - n_taps + 1))
    require(plain or taps.shape[0] == starts.shape[0])
    result = np.empty((starts.shape[0], length), np.float32)
    cdef float[:, ::1] out = result
    with nogil:
        for k in range(starts.shape[0]):
            if plain:
                memcpy(&out[k, 0], &x[starts[k]], length * sizeof(float))
            else:
                vector_mix(&x[starts[k]], 1, &taps[k, 0], n_taps, &out[k, 0], length)
    return result


def subtract_epochs(
    float[::1] x, const int64_t[::1] starts, const int64_t[::1] lengths, const float[:, ::1] waves,
    const float[:, ::1] terms=None, const float[:, ::1] taps=None,
):
    """Subtract `lengths[k]` samples of epoch k's wave from `starts[k]` on.

    That wave is row k of `waves`, or of `terms.T @ waves`; correlated with its row of taps if there are any.
    """
    cdef bint mixed = terms is not None, shifted = taps is not None
    cdef Py_ssize_t k, n = starts.shape[0], width = waves.shape[1], n_taps = taps.shape[1] if shifted else 1
    cdef Py_ssize_t longest = width - n_taps + 1
    require(longest > 0 and n_taps > 0 and lengths.shape[0] == n and (not shifted or taps.shape[0] == n))
    require(terms.shape[1] == n and terms.shape[0] == waves.shape[0] > 0 if mixed else waves.shape[0] == n)
    require(within(lengths, 0, longest) and within(starts, 0, x.shape[0] - longest))
    cdef float[:, ::1] work = np.empty((3, max(width, waves.shape[0] * mixed)), np.float32)
    cdef const float *wave
    with nogil:
        for k in range(n):
            if mixed:
                mix_column(&terms[0, 0], terms.shape[0], n, k, &waves[0, 0], width, &work[2, 0], &work[0, 0])
                wave = &work[0, 0]
            else:
                wave = &waves[k, 0]
            if shifted:
                vector_mix(wave, 1, &taps[k, 0], n_taps, &work[1, 0], lengths[k])
                wave = &work[1, 0]
            vector_add_scaled(-1, wave, &x[starts[k]], lengths[k])


cdef int require_train(Py_ssize_t n, const int64_t[::1] starts, const float[:, ::1] taps, Py_ssize_t length) except -1:
    return require(
        length > 0 and taps.shape[1] > 0 and taps.shape[0] == starts.shape[0]
        and within(starts, 0, n - length - taps.shape[1] + 1)
    )


def sum_epochs(
    const float[:, :] signals, const float[::1] weights, const int64_t[::1] starts, const float[:, ::1] taps,
    Py_ssize_t length,
):
    """For each signal times the weights: the sum of its windows, each correlated with its row of taps."""
    cdef Py_ssize_t row, k, i, n_taps = taps.shape[1], width = length + n_taps - 1
    require_train(signals.shape[1], starts, taps, length)
    require(weights.shape[0] == signals.shape[1] and signals.strides[1] == sizeof(float))
    result = np.zeros((signals.shape[0], length), np.float32)
    cdef float[:, ::1] out = result
    cdef float[::1] window = np.empty(width, np.float32), shifted = np.empty(length, np.float32)
    cdef const float *x
    cdef const float *w
    with nogil:
        for row in range(signals.shape[0]):
            for k in range(starts.shape[0]):
                x, w = &signals[row, starts[k]], &weights[starts[k]]
                for i in range(width):
                    window[i] = x[i] * w[i]
                vector_mix(&window[0], 1, &taps[k, 0], n_taps, &shifted[0], length)
                vector_add_scaled(1, &shifted[0], &out[row, 0], length)
    return result


def add_epochs(float[:, :] signals, const float[:, ::1] waves, const int64_t[::1] starts, const float[:, ::1] taps):
    """The reverse of `sum_epochs`: add to each signal its wave from each start, convolved with that start's row of taps."""
    cdef Py_ssize_t row, k, n_taps = taps.shape[1], length = waves.shape[1], width = length + n_taps - 1
    require_train(signals.shape[1], starts, taps, length)
    require(waves.shape[0] == signals.shape[0] and signals.strides[1] == sizeof(float))
    cdef float[::1] padded = np.zeros(width + n_taps - 1, np.float32), shifted = np.empty(width, np.float32)
    with nogil:
        for row in range(signals.shape[0]):
            memcpy(&padded[n_taps - 1], &waves[row, 0], length * sizeof(float))
            for k in range(starts.shape[0]):
                vector_mix(&padded[n_taps - 1], -1, &taps[k, 0], n_taps, &shifted[0], width)
                vector_add_scaled(1, &shifted[0], &signals[row, starts[k]], width)

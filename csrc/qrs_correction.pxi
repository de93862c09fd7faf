# The rules of the correction pass that look at every peak. eegkit_fmri/qrs/correction.py says what they are for.

cdef enum:  # The rows of the table of Candidates.
    PEAK, SIZE, PROMINENCE, ALIGNED, CORRELATION, HERTZ, NOISE_LEVEL, ROWS


def along(const int64_t[::1] peaks, const int64_t[::1] places, const double[::1] values):
    """np.interp(peaks, places, values), for peaks in order."""
    cdef Py_ssize_t k, j = 0, last = places.shape[0] - 1
    require(last >= 0 and values.shape[0] == last + 1)
    result = np.empty(peaks.shape[0])
    cdef double[::1] out = result
    for k in range(peaks.shape[0]):
        while j < last and places[j + 1] <= peaks[k]:
            j += 1
        out[k] = values[j]
        if j < last and peaks[k] > places[j]:
            out[k] += (values[j + 1] - values[j]) / (places[j + 1] - places[j]) * (peaks[k] - places[j])
    return result


cdef bint is_echoed(const double[:, ::1] table, const float[::1] energy, Py_ssize_t owner, Py_ssize_t lesser) noexcept:
    """A wave follows nearly every beat, whereas an early beat follows only some."""
    cdef Py_ssize_t k, other, at, peers = 0, echoes = 0
    for k in range(owner - 8, owner + 9):
        other = min(max(k, 0), table.shape[1] - 1)
        if table[HERTZ, other] > 0.85 * table[HERTZ, owner] and table[SIZE, other] > 0.7 * table[SIZE, owner]:
            at = <Py_ssize_t>(table[PEAK, other] + table[PEAK, lesser] - table[PEAK, owner])
            peers += 1
            echoes += 0 <= at < energy.shape[0] and energy[at] > 0.2 * table[SIZE, lesser] ** 2
    return echoes > 0.7 * peers


def side_waves(const double[:, ::1] table, const float[::1] energy, double after, double before, double alike):
    """The lesser peaks within so many samples after or before a beat, where other beats have energy too."""
    cdef Py_ssize_t k, side, owner, lesser, n = table.shape[1]
    require(table.shape[0] == ROWS)
    result = np.zeros(n, bool)
    cdef unsigned char[::1] waves = result.view(np.uint8)
    cdef double apart, beyond, size
    cdef bint suspect
    for k in range(n - 1):
        apart = table[PEAK, k + 1] - table[PEAK, k]
        for side in range(-1, 2, 2):
            if apart >= (after if side > 0 else before):
                continue
            owner = k + (side < 0)
            lesser = owner + side
            size = table[SIZE, lesser]
            suspect = table[HERTZ, lesser] < 0.72 * table[HERTZ, owner] or size < 0.55 * table[SIZE, owner]
            # The two ends of a very wide complex may lie more than the refractory period apart.
            beyond = side * (table[PEAK, min(max(lesser + side, 0), n - 1)] - table[PEAK, lesser])
            if apart < min(before, beyond / 2):
                suspect |= size < table[SIZE, owner] * (1 if table[CORRELATION, lesser] < alike else 0.85)
            if suspect and is_echoed(table, energy, owner, lesser):
                waves[lesser] = True
    return result


def extra(const double[:, ::1] table, const double[::1] sizes, const double[::1] intervals, bint steady,
          double alike, double above_noise, double distinct):
    """The weak peaks that the usual intervals have no room for, and that fit worse than such a neighbour."""
    cdef Py_ssize_t k, n = table.shape[1]
    require(table.shape[0] == ROWS and sizes.shape[0] == intervals.shape[0] == n)
    result = np.zeros(n, bool)
    cdef unsigned char[::1] out = result.view(np.uint8)
    cdef double before, after, prominence, fit, previous = INFINITY
    cdef bint weak
    for k in range(1, n - 1):
        before, after, fit = table[PEAK, k] - table[PEAK, k - 1], table[PEAK, k + 1] - table[PEAK, k], INFINITY
        if before + after < 1.4 * intervals[k] or min(before, after) < 0.4 * intervals[k]:
            # A ventricular beat may come between two others, and is large and distinct.
            prominence = table[PROMINENCE, k]
            weak = prominence < (distinct if steady else above_noise / 2)
            weak |= steady and table[SIZE, k] < 0.5 * sizes[k]
            if weak and (table[CORRELATION, k] < alike or prominence < above_noise):
                fit = table[CORRELATION, k] - 0.25 * log(table[SIZE, k] / sizes[k]) ** 2
                fit = fit if fit < alike else INFINITY
        if fit <= previous and fit < INFINITY:
            out[k - 1], out[k] = False, True
        previous = fit
    return result


def beside_flat(const float[::1] x, const int64_t[::1] samples, const int64_t[::1] probes):
    """Whether x has one value at all the distances `probes` before a sample, or at all of them after it."""
    cdef Py_ssize_t k, j, side, n = x.shape[0], count = probes.shape[0]
    require(n > 0 and count > 1)
    result = np.zeros(samples.shape[0], bool)
    cdef unsigned char[::1] out = result.view(np.uint8)
    cdef int64_t end
    for k in range(samples.shape[0]):
        for side in range(-1, 2, 2):
            end, j = samples[k] + side * probes[count - 1], 0
            if 0 < end < n:
                while j < count and x[min(max(samples[k] + side * probes[j], 0), n - 1)] == x[end]:
                    j += 1
                out[k] |= j == count
    return result

# Fitting one burst; cleaning/fitting.py explains it.
#
# Spectra are (rows, frames, 2 * bins), real and imaginary parts in turn. The active frames come first, then the quiet.

cdef double TINY = 1e-300


cdef inline double power(const double *spectrum, Py_ssize_t bin) noexcept nogil:
    return spectrum[2 * bin] * spectrum[2 * bin] + spectrum[2 * bin + 1] * spectrum[2 * bin + 1]


def detrended(
    const double[:, ::1] samples, const unsigned char[::1] valid, const unsigned char[::1] quiet, Py_ssize_t first
):
    """(padded, background, deviations): each row less the line that fits its quiet samples, those alone, and their RMS.

    `valid` and `quiet` are of the padded length, in which the samples begin at `first`. What is not valid becomes 0.
    """
    cdef Py_ssize_t size = samples.shape[0], n = samples.shape[1], count = 0, row, k
    require(0 <= first <= valid.shape[0] - n and quiet.shape[0] == valid.shape[0])
    cdef Py_ssize_t[::1] at = np.empty(n + 1, np.intp)
    cdef double centre = 0, level, slope, spread
    for k in range(n):
        at[count] = k
        count += quiet[first + k] != 0
    require(count > 1)
    results = np.zeros((size, valid.shape[0])), np.empty((size, count)), np.empty(size)
    cdef double[:, ::1] padded = results[0], background = results[1], basis = np.ones((2, count))
    cdef double[::1] deviations = results[2]
    with nogil:
        for k in range(count):
            centre += at[k]
        centre /= count
        for k in range(count):
            basis[1, k] = at[k] - centre
        spread = dot(&basis[1, 0], &basis[1, 0], count)
        for row in range(size):
            for k in range(count):
                background[row, k] = samples[row, at[k]]
            level = dot(&background[row, 0], &basis[0, 0], count) / count
            slope = dot(&background[row, 0], &basis[1, 0], count) / spread
            for k in range(count):
                background[row, k] -= level + slope * basis[1, k]
            for k in range(n):
                if valid[first + k]:
                    padded[row, first + k] = samples[row, k] - (level + slope * (k - centre))
            deviations[row] = sqrt(dot(&background[row, 0], &background[row, 0], count) / count)
    return results


def excess(
    const double[:, :, ::1] channels, const double[:, ::1] filters, Py_ssize_t active, double caution, double floor
):
    """(kept, probes, overlap, background) for the sources that the filters give.

    `kept` is the part of their active frames that exceeds `caution` times the quiet power. `probes` weighs the same by
    how far it can be trusted, and `overlap` is probes @ sources.T. `background` is each channel's quiet power.
    """
    cdef Py_ssize_t size = channels.shape[0], frames = channels.shape[1], bins = channels.shape[2] // 2
    cdef Py_ssize_t count = filters.shape[0], row, source, frame, k
    require(filters.shape[1] == size and size > 0 and 0 < active < frames and bins > 1 and channels.shape[2] % 2 == 0)
    shape = count, active, 2 * bins
    results = np.empty(shape), np.empty(shape), np.empty((count, count)), np.zeros((size, bins))
    cdef double[:, :, ::1] kept = results[0], probes = results[1], sources = np.zeros((count, frames, 2 * bins))
    cdef double[:, ::1] overlap = results[2], background = results[3]
    cdef double[::1] typical = np.zeros(bins), noise = np.empty(bins)
    cdef const double *spectrum
    cdef double *mixed
    cdef double weight, total, smoothed, gain
    with nogil:
        for row in range(size):
            total = 0
            for frame in range(active, frames):
                for k in range(bins):
                    background[row, k] += power(&channels[row, frame, 0], k)
            for k in range(bins):
                background[row, k] /= frames - active
                total += background[row, k]
            for k in range(bins):
                typical[k] += background[row, k] / (total / bins + TINY) / size
        for source in range(count):
            for row in range(size):
                mixed, spectrum, weight = &sources[source, 0, 0], &channels[row, 0, 0], filters[source, row]
                for k in range(frames * 2 * bins):
                    mixed[k] += weight * spectrum[k]
            for k in range(bins):
                total = 0
                for frame in range(active, frames):
                    total += power(&sources[source, frame, 0], k)
                noise[k] = total / (frames - active)
            for frame in range(active):
                spectrum = &sources[source, frame, 0]
                for k in range(bins):
                    smoothed = power(spectrum, k - 1 if k else 1) + power(spectrum, k + 1 if k + 1 < bins else k - 1)
                    gain = max(0.0, 1 - caution * noise[k] / ((smoothed + 2 * power(spectrum, k)) / 4 + TINY))
                    weight = gain * gain / (typical[k] + floor)
                    for row in range(2 * k, 2 * k + 2):
                        kept[source, frame, row] = gain * spectrum[row]
                        probes[source, frame, row] = weight * spectrum[row]
        for source in range(count):
            for row in range(count):
                overlap[source, row] = dot(&probes[source, 0, 0], &sources[row, 0, 0], active * 2 * bins)
    return results

# module: eegkit_fmri.qrs._kernels
"""The loops of heartbeat detection. Each checks its bounds, and the long ones run without the GIL.

tests/heart/test_heart_kernels.py states the mathematics in NumPy.
"""

from dataclasses import fields

import numpy as np

from cpython.object cimport PyObject_GenericSetAttr
from libc.math cimport INFINITY, log, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memmove

from common cimport require
from vector cimport vector_distance, vector_dot, vector_mix

include "qrs_vectors.pxi"

cdef enum:
    CHUNK = 512
    REMEMBERED = 5
    BATCH = 32
    GROUP = 64  # The filters work on so many outputs at once, and need as much room beyond their ends.


def band(const float[::1] x, const float[:, ::1] phases, Py_ssize_t first, Py_ssize_t count, const float[::1] taps):
    """`count` samples of x - x[0], decimated as by the shared kernel `decimate`, and then correlated with the taps.

    The decimated signal exists only a chunk at a time, in the cache. Beyond its ends x keeps their values.
    """
    cdef Py_ssize_t n = x.shape[0], factor = phases.shape[0], width = phases.shape[1], n_taps = taps.shape[0]
    require(n > 0 and factor > 0 and width > 0 and n_taps > 0 and count >= 0)
    result = np.empty(count + GROUP, np.float32)
    cdef float[::1] out = result, thinned = np.zeros(CHUNK + n_taps + 2 * GROUP, np.float32)
    cdef float[::1] padded = np.zeros(n_taps + GROUP, np.float32)
    cdef float[:, ::1] rows = np.zeros((factor, CHUNK + n_taps + GROUP + width), np.float32)
    cdef int64_t[::1] offsets = np.empty(factor * width, np.int64)
    cdef float[::1] weights = np.empty(factor * width, np.float32)
    cdef Py_ssize_t done = 0, held = 0, used = 0, length, new, at, p, i
    padded[:n_taps] = taps
    for p in range(factor):
        for i in range(width):
            offsets[used], weights[used] = p * rows.shape[1] + i, phases[p, i]
            used += abs(phases[p, i]) > 1e-12  # A low-pass for decimation is zero at every factor-th tap.
    with nogil:
        while done < count:
            length = min(<Py_ssize_t>CHUNK, count - done)
            new, at = length + n_taps - 1 - held, first + (done + held) * factor
            if 0 <= at <= n - (new + width - 1) * factor:
                vector_deal(&x[at], factor, x[0], &rows[0, 0], rows.shape[1], new + width - 1)
            else:
                for i in range((new + width - 1) * factor):
                    rows[i % factor, i // factor] = x[min(max(at + i, 0), n - 1)] - x[0]
            vector_sparse(&rows[0, 0], &offsets[0], &weights[0], used, &thinned[held], new)
            vector_dense(&thinned[0], &padded[0], n_taps, &out[done], length)
            held = n_taps - 1
            memmove(&thinned[0], &thinned[length], held * sizeof(float))
            done += length
    return result[:count]


def teager(const float[::1] z, Py_ssize_t k, const float[::1] taps):
    """max(z[n]^2 - z[n-k] z[n+k], 0), smoothed by the centred taps; 0 where they do not fit."""
    cdef Py_ssize_t n_taps = taps.shape[0], done = 0, count, total = z.shape[0] - 2 * k - n_taps + 1
    require(k > 0 and 0 < n_taps <= CHUNK)
    result = np.empty(z.shape[0], np.float32)
    result[: k + n_taps // 2] = result[k + n_taps // 2 + max(total, 0) :] = 0
    cdef float[::1] out = result
    cdef float raw[2 * CHUNK]
    with nogil:
        while done < total:
            count = min(<Py_ssize_t>CHUNK, total - done)
            vector_teager(&z[done], k, raw, count + n_taps - 1)
            vector_mix(raw, 1, &taps[0], n_taps, &out[done + k + n_taps // 2], count)
            done += count
    return result


cdef inline Py_ssize_t highest(const float *y, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    cdef Py_ssize_t i, best = start
    cdef float top = y[start]
    for i in range(start + 1, stop):
        best += (i - best) & -<Py_ssize_t>(y[i] > top)  # Without a branch, which the processor could not predict.
        top = max(top, y[i])
    return best


cdef inline bint all_below(const float *y, Py_ssize_t n, float limit) noexcept nogil:
    return first_above(y, n, limit) == n


cdef inline float noise_term(const float *y, Py_ssize_t i, Py_ssize_t short, Py_ssize_t long) noexcept nogil:
    """The published F adds a new maximum and takes away an old one, so it is the sum of those between."""
    cdef Py_ssize_t j, back, first = i - long + 1
    cdef float total = 0
    cdef float maxima[CHUNK]
    if first < short:
        for j in range(max(0, first), i + 1):
            total += y[highest(y, max(0, j - short + 1), j + 1)]
        return total / long
    for j in range(long):
        maxima[j] = max(y[first + j], y[first + j - short + 1])
    for back in range(1, short - 1):
        for j in range(long):
            maxima[j] = max(maxima[j], y[first + j - back])
    for j in range(long):
        total += maxima[j]
    return total / long


def cross(const float[::1] y, double rate, float share, float sink, float noise, Py_ssize_t dead,
          const float[::1] ceilings, Py_ssize_t span):
    """The peaks at which the energy y reaches the threshold M + F + R.

    The beat size behind M is at most ceilings[i // span] at sample i.
    """
    cdef Py_ssize_t n = y.shape[0]
    require(n > 0 and dead > 0 and span > 0 and ceilings.shape[0] * span >= n and 20 <= rate <= CHUNK and noise > 0)
    result = np.empty(n // dead + 1, np.int64)
    cdef int64_t[::1] beats = result
    cdef float sizes[REMEMBERED]
    cdef Py_ssize_t i = 0, j, count = 0, last = 0, peak, block_end = 0
    cdef Py_ssize_t short = <Py_ssize_t>(0.05 * rate + 0.5), long = <Py_ssize_t>(0.3 * rate + 0.5)
    cdef float size, ceiling = 0, level, since, third = 0, longest = 0, slope = (1 - sink) / rate, newest, lowest = 0
    cdef float wait = 0.2 * rate, second = rate, expected, late_slope = slope / 1.4
    with nogil:
        size = y[highest(&y[0], 0, min(n, <Py_ssize_t>(5 * rate)))]
        for j in range(REMEMBERED):
            sizes[j] = size
        while i < n:
            if i >= block_end:
                ceiling, block_end = ceilings[i // span], min(n, (i // span + 1) * span)
                if size > ceiling:
                    size = ceiling
                    for j in range(REMEMBERED):
                        sizes[j] = size
            # Most samples lie under the least that the threshold can become.
            lowest = max(<float>0, share * size * (sink - late_slope * longest))
            i += first_above(&y[i], block_end - i, lowest)
            if i == block_end:
                continue
            since = i - last
            expected = min(max(since - 2 * third, <float>0), longest)
            level = share * size * (1 - slope * min(max(since - wait, <float>0), second) - late_slope * expected)
            j = max(0, i - long - short)
            if y[i] < level or (
                not all_below(&y[j], i + 1 - j, (y[i] - level) / noise)  # A quick bound on F.
                and y[i] < level + noise * noise_term(&y[0], i, short, long)
            ):
                i += 1
                continue
            peak = i
            while peak + 1 < n and y[peak + 1] > y[peak]:
                peak += 1
            while not all_below(&y[peak], min(dead, n - peak), y[peak]):
                peak = highest(&y[0], peak, min(n, peak + dead))
            newest = sizes[(count + REMEMBERED - 1) % REMEMBERED]
            sizes[count % REMEMBERED] = 1.1 * newest if y[peak] > 1.5 * newest > 0 else y[peak]
            size = 0
            for j in range(REMEMBERED):
                size += sizes[j]
            size /= REMEMBERED
            beats[count] = last = peak
            j = min(count, <Py_ssize_t>REMEMBERED)
            third = (peak - beats[count - j]) / <float>(3 * j) if j else 0  # Of the mean interval.
            longest = min(third, second)
            count += 1
            i = peak + dead
    return result[:count]


def match(const float[::1] z, const int64_t[::1] beats, const float[::1] template, Py_ssize_t slack):
    """Slide the centred template up to `slack` samples from each beat, to where its product with z is greatest.

    Returns rows of the shift, refined by a parabola; the correlation there; and the mean frequency of z there, in
    radians a sample.
    """
    cdef Py_ssize_t k, best, length = template.shape[0], reach = length // 2 + slack + 1
    require(length > 0 and 0 <= slack < CHUNK // 4)
    for k in range(beats.shape[0]):
        require(reach <= beats[k] < z.shape[0] - reach)
    result = np.zeros((3, beats.shape[0]), np.float64)
    cdef double[:, ::1] out = result
    cdef float products[CHUNK]
    cdef float own, power, change
    cdef double bend, step, top
    cdef const float *start
    with nogil:
        vector_dot(&template[0], &template[0], length, &own)
        for k in range(beats.shape[0]):
            start = &z[beats[k] - reach]
            vector_mix(start, 1, &template[0], length, products, 2 * slack + 3)
            best = highest(products, 1, 2 * slack + 2)
            vector_dot(start + best, start + best, length, &power)
            vector_distance(start + best + 1, start + best, length, &change)
            bend = 2.0 * products[best] - products[best - 1] - products[best + 1]
            step = min(max(0.5 * (products[best + 1] - products[best - 1]) / bend, -0.5), 0.5) if bend > 0 else 0
            top = products[best] + 0.25 * (products[best + 1] - products[best - 1]) * step
            out[0, k] = best - slack - 1 + step
            if own > 0 and power > 0:
                out[1, k] = min(top / sqrt(<double>own * power), 1)
                out[2, k] = sqrt(change / power)
    return result


cdef inline void order(float *low, float *high) noexcept nogil:
    cdef float lesser[BATCH]
    cdef float greater[BATCH]
    cdef Py_ssize_t k
    for k in range(BATCH):
        lesser[k], greater[k] = min(low[k], high[k]), max(high[k], low[k])
    for k in range(BATCH):
        low[k] = lesser[k]
    for k in range(BATCH):
        high[k] = greater[k]


cdef void sort_columns(float *rows) noexcept nogil:
    """Of 16 rows of BATCH. Batcher's merge exchange compares fixed pairs, so one vector serves several columns."""
    cdef Py_ssize_t p = 8, q, r, d, i
    while p:
        q, r, d = 8, 0, p
        while d:
            for i in range(16 - d):
                if i & p == r:
                    order(rows + i * BATCH, rows + (i + d) * BATCH)
            d, q, r = q - p, q // 2, p
        p //= 2


def terciles(const float[::1] y, const int64_t[::1] starts, Py_ssize_t step):
    """Two rows: the 6th and the 11th smallest of 16 energies, `step` apart from each start; the last repeats."""
    cdef Py_ssize_t k, i, start, done = 0, count = starts.shape[0], n = y.shape[0]
    require(n > 0 and step > 0)
    for k in range(count):
        require(starts[k] >= 0)
    result = np.empty((2, count), np.float32)
    cdef float[:, ::1] out = result
    cdef float values[16 * BATCH]
    with nogil:
        while done < count:
            for k in range(BATCH):
                start = starts[min(done + k, count - 1)]
                for i in range(16):
                    values[i * BATCH + k] = y[min(start + i * step, n - 1)]
            sort_columns(values)
            for k in range(min(<Py_ssize_t>BATCH, count - done)):
                out[0, done + k], out[1, done + k] = values[5 * BATCH + k], values[10 * BATCH + k]
            done += BATCH
    return result


def short_median(const float[::1] values, Py_ssize_t reach):
    """The median of the 2 reach + 1 values around each, 11 at most; near the ends the window stops moving."""
    cdef Py_ssize_t i, n = values.shape[0]
    require(0 < reach <= 5 and n > 2 * reach)
    result = np.empty(n, np.float32)
    cdef float[::1] out = result
    vector_medians(&values[0], reach, &out[reach], n - 2 * reach)
    for i in range(reach):
        out[i], out[n - 1 - i] = out[reach], out[n - 1 - reach]
    return result


def summits(const float[::1] y, const int64_t[::1] starts, const int64_t[::1] stops):
    """Where y is highest in each range."""
    cdef Py_ssize_t k
    require(starts.shape[0] == stops.shape[0])
    for k in range(starts.shape[0]):
        require(0 <= starts[k] < stops[k] <= y.shape[0])
    result = np.empty(starts.shape[0], np.int64)
    cdef int64_t[::1] out = result
    with nogil:
        for k in range(starts.shape[0]):
            out[k] = highest(&y[0], starts[k], stops[k])
    return result


def apexes(const float[::1] x, const int64_t[::1] guesses, const double[::1] signs, Py_ssize_t reach,
           const float[::1] taps):
    """Where sign x, smoothed by the centred taps, is highest within reach of each guess."""
    cdef Py_ssize_t k, i, first, done = 0, length, n = x.shape[0], n_taps = taps.shape[0], count = guesses.shape[0]
    require(n > 0 and n_taps > 0 and reach >= 0 and count == signs.shape[0])
    result = np.empty(count, np.int64)
    cdef int64_t[::1] out = result
    # A column for each guess: the windows are too short to fill a vector.
    cdef float[:, ::1] taken = np.zeros((2 * reach + n_taps, BATCH), np.float32)
    cdef float smooth[BATCH]
    cdef float tops[BATCH]
    cdef float offsets[BATCH]
    cdef int best[BATCH]
    cdef float offset, sign
    with nogil:
        while done < count:
            length = min(<Py_ssize_t>BATCH, count - done)
            for k in range(length):  # A loop of its own, so that the reads from memory overlap.
                offsets[k] = x[min(max(guesses[done + k], 0), n - 1)]
            for k in range(length):
                first, sign, offset = guesses[done + k] - reach - n_taps // 2, <float>signs[done + k], offsets[k]
                for i in range(taken.shape[0]):
                    taken[i, k] = sign * (x[min(max(first + i, 0), n - 1)] - offset)
            for k in range(BATCH):
                tops[k], best[k] = -INFINITY, 0
            for i in range(2 * reach + 1):
                vector_mix(&taken[i, 0], BATCH, &taps[0], n_taps, smooth, BATCH)
                for k in range(BATCH):
                    best[k] += (<int>i - best[k]) & -<int>(smooth[k] > tops[k])
                    tops[k] = max(tops[k], smooth[k])
            for k in range(length):
                out[done + k] = guesses[done + k] - reach + best[k]
            done += BATCH
    return result


include "qrs_correction.pxi"


def repeated(model, const int64_t[::1] samples):
    """A copy of the event at each sample. The model has passed its checks, which take ten times as long as a copy."""
    cdef Py_ssize_t k
    for k in range(samples.shape[0]):
        require(samples[k] >= 0)
    cdef type kind = type(model)
    cdef list copies = [], names = [field.name for field in fields(model)]
    cdef list values = [getattr(model, name) for name in names]
    cdef Py_ssize_t i, place = names.index("sample")
    for k in range(samples.shape[0]):
        values[place], copy = samples[k], kind.__new__(kind)
        for i in range(len(names)):
            PyObject_GenericSetAttr(copy, names[i], values[i])
        copies.append(copy)
    return copies

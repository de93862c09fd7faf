# module: eegkit_fmri.qrs._kernels
"""The loops of heartbeat detection. Each that works on samples checks its bounds, and then runs without the GIL.

tests/heart/test_heart_kernels.py states the mathematics in NumPy.
"""

import numpy as np

from libc.math cimport sqrt
from libc.stdint cimport int64_t

from common cimport require, select_rank
from vector cimport vector_dot, vector_mix

cdef enum:
    CHUNK = 512
    REMEMBERED = 5


def teager(const float[::1] z, Py_ssize_t k, const float[::1] taps):
    """max(z[n]^2 - z[n-k] z[n+k], 0), smoothed by the centred taps; 0 where they do not fit."""
    cdef Py_ssize_t n_taps = taps.shape[0], done = 0, count, i, total = z.shape[0] - 2 * k - n_taps + 1
    require(k > 0 and 0 < n_taps <= CHUNK)
    result = np.zeros(z.shape[0], np.float32)
    cdef float[::1] out = result
    cdef float raw[2 * CHUNK]
    cdef float value
    cdef const float *at
    with nogil:
        while done < total:
            count, at = min(<Py_ssize_t>CHUNK, total - done), &z[done]
            for i in range(count + n_taps - 1):
                value = at[i + k] * at[i + k] - at[i] * at[i + 2 * k]
                raw[i] = 0 if value < 0 else value
            vector_mix(raw, 1, &taps[0], n_taps, &out[done + k + n_taps // 2], count)
            done += count
    return result


cdef inline Py_ssize_t highest(const float *y, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    cdef Py_ssize_t i, best = start
    cdef float top = y[start]
    for i in range(start + 1, stop):
        if y[i] > top:
            best, top = i, y[i]
    return best


cdef inline bint all_below(const float *y, Py_ssize_t n, float limit) noexcept nogil:
    cdef Py_ssize_t i
    cdef int above = 0
    for i in range(n):
        above += y[i] > limit
    return above == 0


cdef inline float noise_term(const float *y, Py_ssize_t i, Py_ssize_t short, Py_ssize_t long) noexcept nogil:
    """The published F adds a new maximum and takes away an old one, so it is the sum of those between."""
    cdef Py_ssize_t j
    cdef float total = 0
    for j in range(max(0, i - long + 1), i + 1):
        total += y[highest(y, max(0, j - short + 1), j + 1)]
    return total / long


def cross(const float[::1] y, double rate, float share, float sink, float noise, Py_ssize_t dead,
          const float[::1] ceilings, Py_ssize_t span):
    """The peaks at which the energy y reaches the threshold M + F + R.

    The beat size behind M is at most ceilings[i // span] at sample i.
    """
    cdef Py_ssize_t n = y.shape[0]
    require(n > 0 and dead > 0 and span > 0 and ceilings.shape[0] * span >= n and rate >= 20 and noise > 0)
    result = np.empty(n // dead + 1, np.int64)
    cdef int64_t[::1] beats = result
    cdef float sizes[REMEMBERED]
    cdef Py_ssize_t i = 0, j, count = 0, last = 0, peak, block_end = 0
    cdef Py_ssize_t short = <Py_ssize_t>(0.05 * rate + 0.5), long = <Py_ssize_t>(0.3 * rate + 0.5)
    cdef float size, ceiling = 0, level, since, interval = 0, slope = (1 - sink) / rate, newest, lowest = 0
    cdef float wait = 0.2 * rate, second = rate, expected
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
            lowest = max(<float>0, share * size * (sink - slope / 1.4 * min(interval / 3, second)))
            while i + 16 <= block_end and all_below(&y[i], 16, lowest):
                i += 16
            while i < block_end and y[i] <= lowest:
                i += 1
            if i == block_end:
                continue
            since = i - last
            expected = min(max(since - 2 * interval / 3, <float>0), min(interval / 3, second))
            level = share * size * (1 - slope * min(max(since - wait, <float>0), second) - slope / 1.4 * expected)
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
                size += sizes[j] / REMEMBERED
            beats[count] = last = peak
            j = min(count, <Py_ssize_t>REMEMBERED)
            interval = (peak - beats[count - j]) / <float>j if j else 0
            count += 1
            i = peak + dead
    return result[:count]


def match(const float[::1] z, const int64_t[::1] beats, const float[::1] template, Py_ssize_t slack):
    """Slide the centred template up to `slack` samples from each beat, to where its product with z is greatest.

    Returns rows of the shift, refined by a parabola; the correlation there; and the mean frequency of z there, in
    radians a sample.
    """
    cdef Py_ssize_t k, i, best, length = template.shape[0], reach = length // 2 + slack + 1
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
            power = change = 0
            for i in range(best, best + length):
                power += start[i] * start[i]
                change += (start[i + 1] - start[i]) * (start[i + 1] - start[i])
            bend = 2.0 * products[best] - products[best - 1] - products[best + 1]
            step = min(max(0.5 * (products[best + 1] - products[best - 1]) / bend, -0.5), 0.5) if bend > 0 else 0
            top = products[best] + 0.25 * (products[best + 1] - products[best - 1]) * step
            out[0, k] = best - slack - 1 + step
            if own > 0 and power > 0:
                out[1, k] = min(top / sqrt(<double>own * power), 1)
                out[2, k] = sqrt(change / power)
    return result


def terciles(const float[::1] y, const int64_t[::1] starts, Py_ssize_t step):
    """Two rows: the 6th and the 11th smallest of 16 energies, `step` apart from each start; the last repeats."""
    cdef Py_ssize_t k, i, n = y.shape[0]
    require(n > 0 and step > 0)
    for k in range(starts.shape[0]):
        require(starts[k] >= 0)
    result = np.empty((2, starts.shape[0]), np.float32)
    cdef float[:, ::1] out = result
    cdef double values[16]
    with nogil:
        for k in range(starts.shape[0]):
            for i in range(16):
                values[i] = y[min(starts[k] + i * step, n - 1)]
            out[1, k] = <float>select_rank(values, 16, 10)
            out[0, k] = <float>select_rank(values, 10, 5)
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
    cdef float total
    cdef Py_ssize_t k, i, j, first, n = x.shape[0], n_taps = taps.shape[0]
    require(n > 0 and n_taps > 0 and reach >= 0 and guesses.shape[0] == signs.shape[0])
    result = np.empty(guesses.shape[0], np.int64)
    cdef int64_t[::1] out = result
    cdef float[::1] taken = np.empty(2 * reach + n_taps, np.float32), smooth = np.empty(2 * reach + 1, np.float32)
    cdef float offset
    with nogil:
        for k in range(guesses.shape[0]):
            first, offset = guesses[k] - reach - n_taps // 2, x[min(max(guesses[k], 0), n - 1)]
            for i in range(taken.shape[0]):
                taken[i] = <float>(signs[k] * (x[min(max(first + i, 0), n - 1)] - offset))
            for i in range(smooth.shape[0]):
                total = 0
                for j in range(n_taps):
                    total += taps[j] * taken[i + j]
                smooth[i] = total
            out[k] = guesses[k] - reach + highest(&smooth[0], 0, smooth.shape[0])
    return result

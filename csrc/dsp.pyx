# module: eegkit.dsp.kernels
"""The loops that plugins share. Each function checks its bounds, and then runs without the GIL.

tests/dsp/test_dsp_kernels.py states the mathematics in NumPy.
"""

import numpy as np

from cython cimport floating
from libc.math cimport INFINITY, NAN, isfinite
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from common cimport mix_column, require, within
from vector cimport vector_add_scaled, vector_float_span, vector_instructions, vector_mix

include "dsp_convolution.pxi"
include "dsp_epochs.pxi"
include "dsp_statistics.pxi"

# So many outputs at a time keep their inputs in the cache.
cdef enum:
    CHUNK = 1024


def instructions():
    """The instruction set chosen for this machine."""
    return vector_instructions().decode()


def correlate(const float[::1] x, const float[::1] taps):
    """out[i] = taps . x[i:], wherever the taps fit."""
    require(0 < taps.shape[0] <= x.shape[0])
    result = np.empty(x.shape[0] - taps.shape[0] + 1, np.float32)
    cdef float[::1] out = result
    with nogil:
        vector_mix(&x[0], 1, &taps[0], taps.shape[0], &out[0], out.shape[0])
    return result


cdef inline void take(const float *x, Py_ssize_t stride, float offset, float *out, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        out[i] = x[i * stride] - offset


def decimate(const float[::1] x, const float[:, ::1] phases, Py_ssize_t first, Py_ssize_t count, float level):
    """out[m] = the sum of phases[p, j] (x[first + (m + j) factor + p] - level), with `factor` phases.

    Beyond its ends x keeps their values.
    """
    cdef Py_ssize_t n = x.shape[0], factor = phases.shape[0], n_taps = phases.shape[1], done = 0, length, p, i, at
    require(n > 0 and factor > 0 and n_taps > 0 and count >= 0)
    result = np.zeros(count, np.float32)
    cdef float[::1] out = result, taken = np.empty(CHUNK + n_taps, np.float32), part = np.empty(CHUNK, np.float32)
    with nogil:
        while done < count:
            length = min(<Py_ssize_t>CHUNK, count - done)
            for p in range(factor):
                at = first + done * factor + p
                if at < 0 or at + (length + n_taps) * factor > n:
                    for i in range(length + n_taps - 1):
                        taken[i] = x[min(max(at + i * factor, 0), n - 1)] - level
                elif factor == 2:  # The compiler vectorises a stride that it knows.
                    take(&x[at], 2, level, &taken[0], length + n_taps - 1)
                elif factor == 3:
                    take(&x[at], 3, level, &taken[0], length + n_taps - 1)
                else:
                    take(&x[at], factor, level, &taken[0], length + n_taps - 1)
                vector_mix(&taken[0], 1, &phases[p, 0], n_taps, &part[0], length)
                vector_add_scaled(1, &part[0], &out[done], length)
            done += length
    return result


cdef inline void take_steps(const float *x, Py_ssize_t stride, float *out, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        out[i] = x[i * stride + 1] - x[i * stride]


def decimate_by_steps(const float[:, :] x, const float[:, ::1] phases, Py_ssize_t centre, Py_ssize_t count):
    """out[m] = x[centre + m factor] + the sum of phases[p, j] d[(m + j) factor + p], with d the steps of each row.

    Steps hold no offset, so float32 loses nothing beside one. Those beyond a row's end count as 0.
    """
    cdef Py_ssize_t n = x.shape[1], factor = phases.shape[0], n_taps = phases.shape[1]
    cdef Py_ssize_t row, done, length, p, i, at, held
    require(factor > 0 and n_taps > 0 and count > 0 and 0 <= centre < n - (count - 1) * factor)
    require(x.strides[1] == sizeof(float))
    result = np.empty((x.shape[0], count), np.float32)
    cdef float[:, ::1] out = result
    cdef float[::1] steps = np.empty(CHUNK + n_taps, np.float32), part = np.empty(CHUNK, np.float32)
    cdef const float *line
    cdef float *sums
    with nogil:
        for row in range(x.shape[0]):
            done = 0
            while done < count:
                length, line, sums = min(<Py_ssize_t>CHUNK, count - done), &x[row, 0], &out[row, done]
                for i in range(length):
                    sums[i] = 0
                for p in range(factor):
                    at = done * factor + p
                    held = max(0, min(length + n_taps - 1, (n - 2 - at + factor) // factor))
                    if factor == 2:  # The compiler vectorises a stride that it knows.
                        take_steps(line + at, 2, &steps[0], held)
                    elif factor == 4:
                        take_steps(line + at, 4, &steps[0], held)
                    else:
                        take_steps(line + at, factor, &steps[0], held)
                    for i in range(held, length + n_taps - 1):
                        steps[i] = 0
                    vector_mix(&steps[0], 1, &phases[p, 0], n_taps, &part[0], length)
                    vector_add_scaled(1, &part[0], sums, length)
                for i in range(length):
                    sums[i] += line[centre + (done + i) * factor]
                done += length
    return result


def subtract_interpolated(floating[:, :] x, const float[:, ::1] coarse, const float[:, ::1] phases, Py_ssize_t skip):
    """From sample m factor + p - skip of each row, subtract phases[p] . coarse[m:] of that row."""
    cdef Py_ssize_t row, p, m, factor = phases.shape[0], n_taps = phases.shape[1], n = x.shape[1]
    cdef Py_ssize_t count = coarse.shape[1] - n_taps + 1
    require(x.shape[0] == coarse.shape[0] and n_taps > 0 and 0 <= skip < factor and 0 < skip + n <= count * factor)
    cdef float[::1] part = np.empty(count, np.float32)
    with nogil:
        for row in range(x.shape[0]):
            for p in range(factor):
                vector_mix(&coarse[row, 0], 1, &phases[p, 0], n_taps, &part[0], count)
                for m in range(<Py_ssize_t>(p < skip), (n + skip - p + factor - 1) // factor):
                    x[row, m * factor + p - skip] -= part[m]


def subtract_polyline(float[::1] x, const int64_t[::1] knots, const double[::1] heights):
    """Subtract the straight lines through (knots, heights), from the first knot up to the last."""
    require(knots.shape[0] == heights.shape[0] and within(knots, 0, min(x.shape[0], 2**31 - 1)))
    cdef Py_ssize_t k
    cdef int i, length
    cdef float height, slope
    cdef float *line
    with nogil:
        for k in range(knots.shape[0] - 1):
            length = <int>(knots[k + 1] - knots[k])
            if length > 0:
                line, height, slope = &x[knots[k]], <float>heights[k], <float>((heights[k + 1] - heights[k]) / length)
                for i in range(length):
                    line[i] -= height + slope * i

# module: eegkit_formats._kernels
"""EDF and BDF samples in one pass, where NumPy needs five. tests/formats/test_edf_export.py has the NumPy twin."""

from libc.stdint cimport int16_t, int32_t, int64_t
from libc.string cimport memcpy


cdef inline void scale(
    const unsigned char *raw, Py_ssize_t count, int width, double gain, double shift, float *out
) noexcept nogil:
    # In double: the shift may nearly cancel the product.
    cdef Py_ssize_t i
    cdef int32_t word
    if width == 2:
        for i in range(count):
            out[i] = <float>(<int16_t>(raw[2 * i] | raw[2 * i + 1] << 8) * gain + shift)
    else:
        out[0] = <float>((raw[0] | raw[1] << 8 | <signed char>raw[2] * 65536) * gain + shift)
        for i in range(1, count):
            # With the byte before, in one little-endian load; the shift drops that byte and keeps the sign.
            memcpy(&word, raw + 3 * i - 1, 4)
            out[i] = <float>((word >> 8) * gain + shift)


def decode_records(
    const unsigned char[:, ::1] records,
    const int64_t[::1] offsets,
    const double[:, ::1] scales,
    int width,
    Py_ssize_t length,
    Py_ssize_t skip,
    float[:, ::1] out,
    Py_ssize_t start,
    Py_ssize_t stop,
):
    """Fill out[:, start:stop] from sample `skip` of the first record on. A row of `scales` is (gain, shift)."""
    cdef Py_ssize_t row, record = 0, count
    with nogil:
        while start < stop:
            count = min(length - skip, stop - start)
            for row in range(offsets.shape[0]):
                scale(
                    &records[record, offsets[row] + skip * width],
                    count, width, scales[row, 0], scales[row, 1], &out[row, start],
                )
            start, record, skip = start + count, record + 1, 0

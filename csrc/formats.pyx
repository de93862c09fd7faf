# module: eegkit_formats._kernels
"""EDF and BDF samples in one pass, where NumPy needs five. tests/formats/test_edf_export.py has the NumPy twin."""

from libc.stdint cimport int16_t, int32_t, int64_t, uint32_t


cdef inline void scale(
    const unsigned char *raw, Py_ssize_t count, int width, double gain, double shift, float *out
) noexcept nogil:
    # In double: the shift may nearly cancel the product.
    cdef Py_ssize_t i
    cdef uint32_t high
    if width == 2:
        for i in range(count):
            out[i] = <float>(<int16_t>(raw[2 * i] | raw[2 * i + 1] << 8) * gain + shift)
    else:
        for i in range(count):
            high = <uint32_t>raw[3 * i] << 8 | <uint32_t>raw[3 * i + 1] << 16 | <uint32_t>raw[3 * i + 2] << 24
            out[i] = <float>((<int32_t>high >> 8) * gain + shift)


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

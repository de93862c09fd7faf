# module: eegkit_reference._kernels
"""Sums and products of centred channels in one pass, since BLAS needs a centred copy and is slow on a few long rows.

tests/reference/test_estimates.py states the mathematics in NumPy.
"""

import numpy as np

from cython cimport floating

cdef extern from *:
    """
    #include "vector.h"

    /* A chunk of SPAN samples stays in the cache. Its rows are a little apart, or they would share cache sets. */
    enum { SPAN = 256, PITCH = SPAN + 8, TILE = 4, WIDTH = 4 };

    /* sums[i][j] += chunk[i] . chunk[j] on and below the diagonal, a tile at a time, whose sums fill the registers. */
    EEGKIT_INLINE void products_loop(const double *__restrict chunk, ptrdiff_t rows, double *__restrict sums) {
        for (ptrdiff_t i = 0; i < rows; i += TILE)
            for (ptrdiff_t j = 0; j < i + TILE; j += TILE / 2) {
                const double *left = chunk + i * PITCH, *right = chunk + j * PITCH;
                double tile[TILE][TILE / 2][WIDTH] = {{{0}}};
                for (const double *end = left + SPAN; left < end; left += WIDTH, right += WIDTH)
                    #pragma GCC unroll 1  /* Or GCC spells the lanes out, and then fails to see them as a vector. */
                    for (int lane = 0; lane < WIDTH; lane++)
                        for (int a = 0; a < TILE; a++)
                            for (int b = 0; b < TILE / 2; b++)
                                tile[a][b][lane] += left[a * PITCH + lane] * right[b * PITCH + lane];
                for (int a = 0; a < TILE; a++)
                    for (int b = 0; b < TILE / 2; b++)
                        for (int lane = 0; lane < WIDTH; lane++) sums[(i + a) * rows + j + b] += tile[a][b][lane];
            }
    }
    EEGKIT_DISPATCH(products, (const double *chunk, ptrdiff_t rows, double *sums), (chunk, rows, sums))
    """
    enum:
        SPAN
        PITCH
        TILE
    void vector_products(const double *chunk, Py_ssize_t rows, double *sums) nogil


def centred_sums(const floating[:, :] samples, const double[::1] shift):
    """With x = samples - shift[:, None]: x.sum(1) and x @ x.T. A row's samples must lie next to each other."""
    cdef Py_ssize_t size = samples.shape[0], count = samples.shape[1]
    if shift.shape[0] != size or (count > 1 and samples.strides[1] != sizeof(floating)):
        raise ValueError("the arrays given to a kernel do not fit each other")
    cdef Py_ssize_t rows = (size + TILE - 1) // TILE * TILE, start = 0, length, row, k
    totals, products = np.zeros((size, SPAN)), np.zeros((rows, rows))
    # On a cache line's boundary, so that no load straddles two.
    room = np.zeros(rows * PITCH + 8)
    aligned = room[-room.ctypes.data % 64 // 8 :][: rows * PITCH].reshape(rows, PITCH)
    cdef double[:, ::1] chunk = aligned, total = totals, product = products
    cdef const floating *source
    cdef double *line
    cdef double *running
    cdef double centre
    with nogil:
        while start < count:
            length = min(<Py_ssize_t> SPAN, count - start)
            for row in range(size):
                source, line, running, centre = &samples[row, start], &chunk[row, 0], &total[row, 0], shift[row]
                for k in range(length):
                    line[k] = source[k] - centre
                    running[k] += line[k]
                for k in range(length, SPAN):
                    line[k] = 0
            vector_products(&chunk[0, 0], rows, &product[0, 0])
            start += SPAN
    products = products[:size, :size]
    return totals.sum(1), np.tril(products) + np.tril(products, -1).T

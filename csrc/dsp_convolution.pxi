# Convolution with a symmetric response, by overlap-save. eegkit/dsp/convolution.py makes the tables.
#
# It is several times as fast as with NumPy's transforms, since a convolution need not sort its spectrum, two stretches
# share one complex transform, and the loops use the processor's widest vectors.

cdef extern from * nogil:
    """
    #include "vector.h"

    #define QUARTERS double *__restrict r0, double *__restrict r1, double *__restrict r2, double *__restrict r3, \\
                     double *__restrict i0, double *__restrict i1, double *__restrict i2, double *__restrict i3

    /* A transform of length four, of the complex numbers (ar, ai) to (dr, di), in place. */
    #define FOURIER(ar, ai, br, bi, cr, ci, dr, di) {                                   \\
        const double sr = ar + cr, si = ai + ci, tr = ar - cr, ti = ai - ci;            \\
        const double ur = br + dr, ui = bi + di, vr = br - dr, vi = bi - di;            \\
        ar = sr + ur, ai = si + ui, br = tr + vi, bi = ti - vr;                         \\
        cr = sr - ur, ci = si - ui, dr = tr - vi, di = ti + vr;                         \\
    }
    #define TURN(xr, xi, wr, wi) { const double t = xr * wr - xi * wi; xi = xr * wi + xi * wr; xr = t; }

    /* Four butterflies. `w` has four cosines and four sines for each of the three later quarters. */
    EEGKIT_INLINE void butterflies(QUARTERS, const double *__restrict w, const int turn_first) {
        #if defined(__GNUC__) && !defined(__clang__)
        #pragma GCC unroll 1  /* Or GCC spells the lanes out, and then fails to see them as a vector. */
        #endif
        for (int k = 0; k < 4; k++) {
            double ar = r0[k], ai = i0[k], br = r1[k], bi = i1[k], cr = r2[k], ci = i2[k], dr = r3[k], di = i3[k];
            if (!turn_first) FOURIER(ar, ai, br, bi, cr, ci, dr, di)
            TURN(br, bi, w[k], w[4 + k]) TURN(cr, ci, w[8 + k], w[12 + k]) TURN(dr, di, w[16 + k], w[20 + k])
            if (turn_first) FOURIER(ar, ai, br, bi, cr, ci, dr, di)
            r0[k] = ar, i0[k] = ai, r1[k] = br, i1[k] = bi, r2[k] = cr, i2[k] = ci, r3[k] = dr, i3[k] = di;
        }
    }

    /* One stage over n points, in groups of 4 q. The inverse turns first, and has re and im exchanged. */
    EEGKIT_INLINE void stage(double *re, double *im, ptrdiff_t n, ptrdiff_t q, const double *turns, const int inverse) {
        for (ptrdiff_t group = 0; group < n; group += 4 * q)
            for (ptrdiff_t k = 0; k < q; k += 4) {
                double *r = re + group + k, *i = im + group + k;
                butterflies(r, r + q, r + 2 * q, r + 3 * q, i, i + q, i + 2 * q, i + 3 * q, turns + 6 * k, inverse);
            }
    }

    /* The last stage, the gains, and the first stage of the inverse. */
    EEGKIT_INLINE void middle(double *__restrict r, double *__restrict i, const double *__restrict gains, ptrdiff_t n) {
        for (ptrdiff_t k = 0; k < n; k += 4) {
            double ar = r[k], br = r[k + 1], cr = r[k + 2], dr = r[k + 3];
            double ai = i[k], bi = i[k + 1], ci = i[k + 2], di = i[k + 3];
            FOURIER(ar, ai, br, bi, cr, ci, dr, di)
            ar *= gains[k], br *= gains[k + 1], cr *= gains[k + 2], dr *= gains[k + 3];
            ai *= gains[k], bi *= gains[k + 1], ci *= gains[k + 2], di *= gains[k + 3];
            FOURIER(ai, ar, bi, br, ci, cr, di, dr)
            r[k] = ar, r[k + 1] = br, r[k + 2] = cr, r[k + 3] = dr;
            i[k] = ai, i[k + 1] = bi, i[k + 2] = ci, i[k + 3] = di;
        }
    }

    /* A circular convolution of n points, a power of 4. The turns of the stage with quarters of q start at 2 q - 8. */
    EEGKIT_INLINE void by_quarters(double *re, double *im, ptrdiff_t n, const double *turns, const double *gains) {
        const ptrdiff_t cached = n < 1024 ? n : 1024;
        for (ptrdiff_t q = n / 4; q >= cached; q /= 4) stage(re, im, n, q, turns + 2 * q - 8, 0);
        for (ptrdiff_t at = 0; at < n; at += cached) {
            for (ptrdiff_t q = cached / 4; q > 1; q /= 4) stage(re + at, im + at, cached, q, turns + 2 * q - 8, 0);
            middle(re + at, im + at, gains + at, cached);
            for (ptrdiff_t q = 4; q < cached; q *= 4) stage(im + at, re + at, cached, q, turns + 2 * q - 8, 1);
        }
        for (ptrdiff_t q = cached; q < n; q *= 4) stage(im, re, n, q, turns + 2 * q - 8, 1);
    }

    EEGKIT_INLINE void halves(double *__restrict r0, double *__restrict r1, double *__restrict i0,
                              double *__restrict i1, ptrdiff_t n, const double *__restrict w, const int turn_first) {
        for (ptrdiff_t k = 0; k < n; k++) {
            double br = r1[k], bi = i1[k];
            if (turn_first) TURN(br, bi, w[k], w[n + k])
            double dr = r0[k] - br, di = i0[k] - bi;
            if (!turn_first) TURN(dr, di, w[k], w[n + k])
            r0[k] += br, i0[k] += bi, r1[k] = dr, i1[k] = di;
        }
    }

    /* The same for any power of 2. If it is no power of 4, the last turns are those of a first stage with halves. */
    EEGKIT_INLINE void circular_loop(double *re, double *im, ptrdiff_t n, const double *turns, const double *gains) {
        const ptrdiff_t m = n % 3 == 1 ? n : n / 2;
        if (m < n) halves(re, re + m, im, im + m, m, turns + 2 * m - 8, 0);
        for (ptrdiff_t at = 0; at < n; at += m) by_quarters(re + at, im + at, m, turns, gains + at);
        if (m < n) halves(im, im + m, re, re + m, m, turns + 2 * m - 8, 1);
    }
    EEGKIT_DISPATCH(circular, (double *re, double *im, ptrdiff_t n, const double *turns, const double *gains),
                    (re, im, n, turns, gains))

    EEGKIT_INLINE void shifted_loop(const double *__restrict x, ptrdiff_t n, double shift, double *__restrict out) {
        for (ptrdiff_t k = 0; k < n; k++) out[k] = x[k] + shift;
    }
    EEGKIT_DISPATCH(shifted, (const double *x, ptrdiff_t n, double shift, double *out), (x, n, shift, out))
    """
    void vector_circular(double *re, double *im, Py_ssize_t n, const double *turns, const double *gains)
    void vector_shifted(const double *x, Py_ssize_t n, double shift, double *out)


def convolve(
    const double[:, ::1] samples, Py_ssize_t half, const double[::1] gains, const double[::1] turns, double offset_gain
):
    """The samples filtered, except for `half` at either end, which are 0. `offset_gain` is the sum of the taps."""
    cdef Py_ssize_t count = samples.shape[1], size = gains.shape[0], step = size - 2 * half
    power_of_two = size >= 16 and size & (size - 1) == 0
    require(power_of_two and turns.shape[0] == 2 * size - 8 and half >= 0 and step > 0 and count > 2 * half)
    result = np.empty((samples.shape[0], count))
    # On a cache line's boundary, and the two halves a little apart, or they would share cache sets.
    room = np.empty(2 * size + 48)
    cdef double[::1] work = room[-room.ctypes.data % 64 // 8 :]
    cdef double[:, ::1] out = result
    cdef double *parts[2]
    parts[0], parts[1] = &work[0], &work[size + 40]
    cdef Py_ssize_t row, start, side, at, length, k
    cdef double offset
    with nogil:
        for row in range(samples.shape[0]):
            # Taking the offset past the transform leaves a flat channel exactly flat.
            offset, start = samples[row, half], 0
            while start < count - 2 * half:
                for side in range(2):
                    at = min(start + side * step, count)
                    length = min(size, count - at)
                    vector_shifted(&samples[row, 0] + at, length, -offset, parts[side])
                    for k in range(length, size):
                        parts[side][k] = 0
                vector_circular(parts[0], parts[1], size, &turns[0], &gains[0])
                for side in range(2):
                    length = min(step, count - 2 * half - start)
                    if length > 0:
                        vector_shifted(parts[side] + half, length, offset_gain * offset, &out[row, start + half])
                    start += step
            for k in range(half):
                out[row, k] = out[row, count - 1 - k] = 0
    return result

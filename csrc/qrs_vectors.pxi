# The innermost loops of heartbeat detection, in C so that they use the processor's vectors.

cdef extern from * nogil:
    """
    #include <stdint.h>
    #include "vector.h"
    #if defined(__SSE2__) && defined(__GNUC__)
    #include <emmintrin.h>
    #define ABOVE(at) (_mm_movemask_ps(_mm_cmpgt_ps(_mm_loadu_ps(y + i + at), _mm_set1_ps(limit))) << at)
    #endif

    /* The first i < n with y[i] > limit, or n. Compilers do not vectorise a loop that ends early. */
    static inline ptrdiff_t first_above(const float *y, ptrdiff_t n, float limit) {
        ptrdiff_t i = 0;
    #ifdef ABOVE
        for (int found; i + 16 <= n; i += 16)
            if ((found = ABOVE(0) | ABOVE(4) | ABOVE(8) | ABOVE(12))) return i + __builtin_ctz(found);
        for (int found; i + 4 <= n; i += 4)
            if ((found = ABOVE(0))) return i + __builtin_ctz(found);
    #else
        for (; i + 16 <= n; i += 16) {
            int count = 0;
            for (int k = 0; k < 16; k++) count += y[i + k] > limit;
            if (count) break;
        }
    #endif
        while (i < n && !(y[i] > limit)) i++;
        return i;
    }

    /* rows[p][i] = x[i factor + p] - level */
    EEGKIT_INLINE void deal(const float *__restrict x, ptrdiff_t factor, float level, float *__restrict rows,
                            ptrdiff_t stride, ptrdiff_t n) {
        for (ptrdiff_t i = 0; i < n; i++)
            for (ptrdiff_t p = 0; p < factor; p++) rows[p * stride + i] = x[i * factor + p] - level;
    }
    EEGKIT_INLINE void deal_loop(const float *x, ptrdiff_t factor, float level, float *rows, ptrdiff_t stride,
                                 ptrdiff_t n) {
        switch (factor) {  /* The compiler vectorises a factor that it knows. */
            case 1: deal(x, 1, level, rows, stride, n); break;
            case 2: deal(x, 2, level, rows, stride, n); break;
            case 3: deal(x, 3, level, rows, stride, n); break;
            case 4: deal(x, 4, level, rows, stride, n); break;
            default: deal(x, factor, level, rows, stride, n);
        }
    }
    EEGKIT_DISPATCH(deal, (const float *x, ptrdiff_t factor, float level, float *rows, ptrdiff_t stride, ptrdiff_t n),
                    (x, factor, level, rows, stride, n))

    /* Written as plain arrays, the sums below would be kept in memory, not in registers. */
    #if defined(__GNUC__)
    #define W 8
    typedef float floats __attribute__((vector_size(4 * W), aligned(4), may_alias));
    #define EACH(i, n) _Pragma("GCC unroll 12") for (int i = 0; i < n; i++)
    #else
    #define W 1
    typedef float floats;
    #define EACH(i, n) for (int i = 0; i < n; i++)
    #endif

    /* out[i] = taps . x[i:], for whole groups of 64 outputs and of 32 taps. Taps that lie a vector apart share their
     * loads, which makes this faster than vector_mix. */
    EEGKIT_INLINE void dense_loop(const float *x, const float *taps, ptrdiff_t n_taps, float *out, ptrdiff_t n) {
        for (ptrdiff_t at = 0; at < n; at += 8 * W) {
            floats sums[8] = {0};
            for (ptrdiff_t group = 0; group < n_taps; group += 4 * W)
                for (ptrdiff_t k = group; k < group + W; k++)
                    EACH(i, 11) {
                        const floats loaded = *(const floats *)(x + at + k + i * W);
                        EACH(j, 4) if (i >= j && i - j < 8) sums[i - j] += taps[k + j * W] * loaded;
                    }
            EACH(i, 8) *(floats *)(out + at + i * W) = sums[i];
        }
    }
    EEGKIT_DISPATCH(dense, (const float *x, const float *taps, ptrdiff_t n_taps, float *out, ptrdiff_t n),
                    (x, taps, n_taps, out, n))

    /* out[i] = the sum of taps[k] x[i + offsets[k]], for whole groups of 64 outputs. */
    EEGKIT_INLINE void sparse_loop(const float *x, const int64_t *offsets, const float *taps, ptrdiff_t n_taps,
                                   float *out, ptrdiff_t n) {
        for (ptrdiff_t at = 0; at < n; at += 8 * W) {
            floats sums[8] = {0};
            for (ptrdiff_t k = 0; k < n_taps; k++)
                EACH(i, 8) sums[i] += taps[k] * *(const floats *)(x + at + offsets[k] + i * W);
            EACH(i, 8) *(floats *)(out + at + i * W) = sums[i];
        }
    }
    EEGKIT_DISPATCH(sparse, (const float *x, const int64_t *offsets, const float *taps, ptrdiff_t n_taps, float *out,
                             ptrdiff_t n), (x, offsets, taps, n_taps, out, n))

    /* out[i] = the median of x[i:i + width]. Neighbours are exchanged in a fixed order, so vectors can do it. */
    EEGKIT_INLINE void medians(const float *__restrict x, const int width, float *__restrict out, ptrdiff_t n) {
        for (ptrdiff_t at = 0; at < n; at++) {
            float v[12] = {0};
            EACH(i, 11) if (i < width) v[i] = x[at + i];
            EACH(turn, 11) EACH(i, 10) if (turn < width && i + 1 < width && (i + turn) % 2) {
                const float a = v[i], b = v[i + 1];
                v[i] = a < b ? a : b, v[i + 1] = b < a ? a : b;
            }
            out[at] = v[width / 2];
        }
    }
    EEGKIT_INLINE void medians_loop(const float *x, ptrdiff_t reach, float *out, ptrdiff_t n) {
        switch (reach) {
            case 1: medians(x, 3, out, n); break;
            case 2: medians(x, 5, out, n); break;
            case 3: medians(x, 7, out, n); break;
            case 4: medians(x, 9, out, n); break;
            case 5: medians(x, 11, out, n); break;
        }
    }
    EEGKIT_DISPATCH(medians, (const float *x, ptrdiff_t reach, float *out, ptrdiff_t n), (x, reach, out, n))

    EEGKIT_INLINE void teager_loop(const float *__restrict z, ptrdiff_t k, float *__restrict out, ptrdiff_t n) {
        for (ptrdiff_t i = 0; i < n; i++) {
            const float value = z[i + k] * z[i + k] - z[i] * z[i + 2 * k];
            out[i] = value < 0 ? 0 : value;
        }
    }
    EEGKIT_DISPATCH(teager, (const float *z, ptrdiff_t k, float *out, ptrdiff_t n), (z, k, out, n))
    """
    Py_ssize_t first_above(const float *y, Py_ssize_t n, float limit)
    void vector_deal(const float *x, Py_ssize_t factor, float level, float *rows, Py_ssize_t stride, Py_ssize_t n)
    void vector_dense(const float *x, const float *taps, Py_ssize_t n_taps, float *out, Py_ssize_t n)
    void vector_sparse(const float *x, const int64_t *offsets, const float *taps, Py_ssize_t n_taps, float *out,
                       Py_ssize_t n)
    void vector_medians(const float *x, Py_ssize_t reach, float *out, Py_ssize_t n)
    void vector_teager(const float *z, Py_ssize_t k, float *out, Py_ssize_t n)

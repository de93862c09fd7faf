/* The innermost loops, compiled once for each instruction set. The best one is chosen at run time, so a wheel runs on
 * any x86-64 machine. Elsewhere (arm64 always has NEON) and with MSVC there is one version, for the baseline. */
#ifndef EEGKIT_VECTOR_H
#define EEGKIT_VECTOR_H

#include <stddef.h>

#if defined(__x86_64__) && defined(__GNUC__)
#define EEGKIT_HAS_AVX2() (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
#define EEGKIT_AVX2 __attribute__((target("avx2,fma")))
#else
#define EEGKIT_HAS_AVX2() 0
#define EEGKIT_AVX2
#endif

#if defined(__GNUC__)
#define EEGKIT_INLINE static inline __attribute__((always_inline))
#else
#define EEGKIT_INLINE static __forceinline
#endif

/* Defines vector_NAME, which runs NAME_loop in the best instruction set at hand. */
#define EEGKIT_DISPATCH(name, parameters, arguments)                                \
    EEGKIT_AVX2 static void name##_avx2 parameters { name##_loop arguments; }       \
    static inline void vector_##name parameters {                                   \
        if (EEGKIT_HAS_AVX2()) name##_avx2 arguments; else name##_loop arguments;   \
    }

/* Independent sums that fill the vector registers, and let the compiler vectorise without reordering additions. */
#define LANES 32

static inline const char *vector_instructions(void) { return EEGKIT_HAS_AVX2() ? "avx2" : "baseline"; }

/* out[i] = sum over k of taps[k] x[i + k stride]: a filter at stride 1, a mix of rows at a stride of one row. */
#define EEGKIT_MIX(width, first)                                                                    \
    {                                                                                               \
        float sums[width] = {0};                                                                    \
        for (const float *tap = taps, *from = x + (first); tap < taps + n_taps; tap++, from += stride) \
            for (int i = 0; i < (width); i++) sums[i] += *tap * from[i];              \
        for (int i = 0; i < (width); i++) out[(first) + i] = sums[i];                 \
    }

EEGKIT_INLINE void mix_loop(const float *__restrict x, ptrdiff_t stride, const float *__restrict taps,
                            ptrdiff_t n_taps, float *__restrict out, ptrdiff_t n) {
    ptrdiff_t done = 0;
    for (; done + 2 * LANES <= n; done += 2 * LANES) EEGKIT_MIX(2 * LANES, done)
    /* The last group overlaps the one before. */
    while (n >= LANES && n - done > LANES / 4) {
        done = done + LANES <= n ? done + LANES : n;
        EEGKIT_MIX(LANES, done - LANES)
    }
    while (n >= LANES / 4 && done < n) {
        done = done + LANES / 4 <= n ? done + LANES / 4 : n;
        EEGKIT_MIX(LANES / 4, done - LANES / 4)
    }
    for (; done < n; done++) EEGKIT_MIX(1, done)
}
EEGKIT_DISPATCH(mix, (const float *x, ptrdiff_t stride, const float *taps, ptrdiff_t n_taps, float *out, ptrdiff_t n),
                (x, stride, taps, n_taps, out, n))

/* y += a x */
EEGKIT_INLINE void add_scaled_loop(float a, const float *x, float *y, ptrdiff_t n) {
    for (ptrdiff_t i = 0; i < n; i++) y[i] += a * x[i];
}
EEGKIT_DISPATCH(add_scaled, (float a, const float *x, float *y, ptrdiff_t n), (a, x, y, n))

#define EEGKIT_SUM(term)                                                \
    float sums[LANES] = {0}, total = 0;                                 \
    ptrdiff_t first = 0;                                                \
    for (; first + LANES <= n; first += LANES)                          \
        for (int lane = 0; lane < LANES; lane++) {                      \
            const ptrdiff_t i = first + lane;                           \
            sums[lane] += (term);                                       \
        }                                                               \
    for (ptrdiff_t i = first; i < n; i++) total += (term);              \
    for (int lane = 0; lane < LANES / 4; lane++)                        \
        sums[lane] += sums[lane + LANES / 4] + (sums[lane + LANES / 2] + sums[lane + 3 * LANES / 4]); \
    for (int lane = 0; lane < LANES / 4; lane++) total += sums[lane];   \
    *out = total;

/* out = x . y */
EEGKIT_INLINE void dot_loop(const float *x, const float *y, ptrdiff_t n, float *out) { EEGKIT_SUM(x[i] * y[i]) }
EEGKIT_DISPATCH(dot, (const float *x, const float *y, ptrdiff_t n, float *out), (x, y, n, out))

/* out = |x - y|^2 */
EEGKIT_INLINE void distance_loop(const float *x, const float *y, ptrdiff_t n, float *out) {
    EEGKIT_SUM((x[i] - y[i]) * (x[i] - y[i]))
}
EEGKIT_DISPATCH(distance, (const float *x, const float *y, ptrdiff_t n, float *out), (x, y, n, out))

#endif

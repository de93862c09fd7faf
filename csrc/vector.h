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

#define NAMED(name) baseline_##name
#define TARGET
#if defined(__GNUC__)
#define WIDTH 4
#else
#define WIDTH 1
#endif
#include "vector_loops.h"

#if defined(__x86_64__) && defined(__GNUC__)
#define NAMED(name) avx2_##name
#define TARGET EEGKIT_AVX2
#define WIDTH 8
#include "vector_loops.h"
#define EEGKIT_BEST(name) (EEGKIT_HAS_AVX2() ? avx2_##name : baseline_##name)
#else
#define EEGKIT_BEST(name) baseline_##name
#endif

/* (x, stride, taps, n_taps, out, n): out[i] = sum over k of taps[k] x[i + k stride]. That is a filter at stride 1, and
 * a mix of rows at a stride of one row. */
#define vector_mix EEGKIT_BEST(mix)

/* (x, y, n, out): out = x . y */
#define vector_dot EEGKIT_BEST(dot)

/* (x, y, n, out): out = |x - y|^2 */
#define vector_distance EEGKIT_BEST(distance)

/* out = x . y in double precision */
EEGKIT_INLINE void product_loop(const double *x, const double *y, ptrdiff_t n, double *out) {
    double sums[16] = {0}, total = 0;
    ptrdiff_t k = 0;
    for (; k + 16 <= n; k += 16)
#if defined(__GNUC__) && !defined(__clang__)
        #pragma GCC unroll 4  /* Or GCC spells the lanes out, and then fails to see them as a vector. */
#endif
        for (int lane = 0; lane < 16; lane++) sums[lane] += x[k + lane] * y[k + lane];
    for (; k < n; k++) total += x[k] * y[k];
    for (int at = 0; at < 4; at++) total += (sums[at] + sums[at + 4]) + (sums[at + 8] + sums[at + 12]);
    *out = total;
}
EEGKIT_DISPATCH(product, (const double *x, const double *y, ptrdiff_t n, double *out), (x, y, n, out))

/* y += a x */
EEGKIT_INLINE void add_scaled_loop(float a, const float *x, float *y, ptrdiff_t n) {
    for (ptrdiff_t i = 0; i < n; i++) y[i] += a * x[i];
}
EEGKIT_DISPATCH(add_scaled, (float a, const float *x, float *y, ptrdiff_t n), (a, x, y, n))

#define EEGKIT_EACH(type, step)                                                   \
    ptrdiff_t first = 0;                                                          \
    for (; first + LANES <= n; first += LANES)                                    \
        for (int lane = 0; lane < LANES; lane++) { const type value = x[first + lane]; step; } \
    for (int lane = 0; first + lane < n; lane++) { const type value = x[first + lane]; step; }

/* out = the sum of x - level */
EEGKIT_INLINE void excess_loop(const float *x, ptrdiff_t n, float level, float *out) {
    float sums[LANES] = {0};
    EEGKIT_EACH(float, sums[lane] += value - level)
    *out = 0;
    for (int lane = 0; lane < LANES; lane++) *out += sums[lane];
}
EEGKIT_DISPATCH(excess, (const float *x, ptrdiff_t n, float level, float *out), (x, n, level, out))

/* out = the least value, the greatest, and a zero that is NaN if any value is not finite */
#define EEGKIT_SPAN(type)                                                                          \
    EEGKIT_INLINE void type##_span_loop(const type *x, ptrdiff_t n, type *out) {                   \
        type low[LANES], high[LANES], zero[LANES] = {0};                                           \
        for (int lane = 0; lane < LANES; lane++) low[lane] = high[lane] = x[0];                    \
        EEGKIT_EACH(type, low[lane] = value < low[lane] ? value : low[lane];                       \
                    high[lane] = value > high[lane] ? value : high[lane]; zero[lane] += value * 0) \
        out[0] = out[1] = x[0], out[2] = 0;                                                        \
        for (int lane = 0; lane < LANES; lane++) {                                                 \
            out[0] = low[lane] < out[0] ? low[lane] : out[0];                                      \
            out[1] = high[lane] > out[1] ? high[lane] : out[1];                                    \
            out[2] += zero[lane];                                                                  \
        }                                                                                          \
    }                                                                                              \
    EEGKIT_DISPATCH(type##_span, (const type *x, ptrdiff_t n, type *out), (x, n, out))
EEGKIT_SPAN(float)
EEGKIT_SPAN(double)

#endif

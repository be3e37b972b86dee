/* The vector types, and the only intrinsics in the library.
 *
 * Every file that includes this is compiled once per instruction set, named by FASTRX_ISA. The
 * build forbids the compiler to fuse multiplies and adds by itself, so that two loops which spell
 * the same arithmetic give the same bits. */
#ifndef FASTRX_SIMD_H
#define FASTRX_SIMD_H

#include <stdbool.h>
#include <stdint.h>
#include <string.h>

#include "base/base.h"

#define INLINE static inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 16")

#define ISA_baseline 0
#define ISA_avx2 1
#define ISA_avx512 2
#define PASTE_(a, b) a##_##b
#define PASTE(a, b) PASTE_(a, b)
#define ISA_LEVEL PASTE(ISA, FASTRX_ISA)

/* The linker's name for this instruction set's copy of a function. */
#define VARIANT(name) PASTE(fastrx_##name, FASTRX_ISA)

// clang-format off
#define QUAD_FROM(f, i) f(i), f(i + 1), f(i + 2), f(i + 3)
#if ISA_LEVEL == ISA_avx512
#  include <immintrin.h>
#  define LANES 16
#  define REGISTERS 32
#  define EACH_LANE(f) QUAD_FROM(f, 0), QUAD_FROM(f, 4), QUAD_FROM(f, 8), QUAD_FROM(f, 12)
#  define X86(name) _mm512_##name
#elif ISA_LEVEL == ISA_avx2
#  include <immintrin.h>
#  define LANES 8
#  define REGISTERS 16
#  define EACH_LANE(f) QUAD_FROM(f, 0), QUAD_FROM(f, 4)
#  define X86(name) _mm256_##name
#else
#  define LANES 4
#  define EACH_LANE(f) QUAD_FROM(f, 0)
#  if defined(__x86_64__)
#    include <emmintrin.h>
#    define REGISTERS 16
#    define X86(name) _mm_##name
#  else
#    define REGISTERS 32
#    if defined(__aarch64__)
#      include <arm_neon.h>
#      define NEON
#    endif
#  endif
#endif
// clang-format on

typedef float vf __attribute__((vector_size(4 * LANES)));
typedef int32_t vi __attribute__((vector_size(4 * LANES)));
typedef uint32_t vu __attribute__((vector_size(4 * LANES)));
typedef double half_vd __attribute__((vector_size(4 * LANES)));
typedef uint64_t half_vu64 __attribute__((vector_size(4 * LANES)));

/* For raw words in memory that is also accessed as floats. */
typedef vu aliasing_vu __attribute__((may_alias));

/* LANES doubles, in two registers. */
typedef struct {
    half_vd lo, hi;
} vd;

/* Lane i of the result is lane pick(i) of a followed by b. */
#ifdef __clang__
#define SHUFFLE(a, b, pick) __builtin_shufflevector(a, b, EACH_LANE(pick))
#else
#define SHUFFLE(a, b, pick) __builtin_shuffle(a, b, (vi){EACH_LANE(pick)})
#endif

#define SAME_LANE(i) (i)
#define LANE_INDEX ((vi){EACH_LANE(SAME_LANE)})

/* Subtracting zero, unlike adding it, keeps -0 and so compiles to a plain broadcast. */
INLINE vf splat(float x) { return x - (vf){0}; }
INLINE half_vd splat_half(double x) { return x - (half_vd){0}; }

INLINE vf to_float(vi x) { return __builtin_convertvector(x, vf); }
INLINE vf vabs(vf x) { return (vf)((vi)x & INT32_MAX); }

/* A mask is the result of a comparison: all ones or all zeros in each lane. */
INLINE vf pick(vi mask, vf yes, vf no) { return (vf)(((vi)yes & mask) | ((vi)no & ~mask)); }

INLINE vf pick_by_sign(vf x, vf if_negative, vf otherwise) {
#if ISA_LEVEL == ISA_avx512
    return _mm512_mask_blend_ps(_mm512_movepi32_mask((__m512i)x), otherwise, if_negative);
#elif ISA_LEVEL == ISA_avx2
    return _mm256_blendv_ps(otherwise, if_negative, x);
#else
    return pick((vi)x >> 31, if_negative, otherwise);
#endif
}

INLINE bool any(vi mask) {
    int32_t found = 0;
    for (int lane = 0; lane < LANES; lane++)
        found |= mask[lane];
    return found != 0;
}

/* a b + c, with one rounding where the instruction set has it. */
INLINE vf madd(vf a, vf b, vf c) {
#if ISA_LEVEL > ISA_baseline
    return X86(fmadd_ps)(a, b, c);
#elif defined(NEON)
    return vfmaq_f32(c, a, b);
#else
    return a * b + c;
#endif
}

/* c - a b */
INLINE vf msub(vf a, vf b, vf c) {
#if ISA_LEVEL > ISA_baseline
    return X86(fnmadd_ps)(a, b, c);
#elif defined(NEON)
    return vfmsq_f32(c, a, b);
#else
    return c - a * b;
#endif
}

INLINE half_vd madd_half(half_vd a, half_vd b, half_vd c) {
#if ISA_LEVEL > ISA_baseline
    return X86(fmadd_pd)(a, b, c);
#elif defined(NEON)
    return vfmaq_f64(c, a, b);
#else
    return a * b + c;
#endif
}

INLINE half_vd msub_half(half_vd a, half_vd b, half_vd c) {
#if ISA_LEVEL > ISA_baseline
    return X86(fnmadd_pd)(a, b, c);
#elif defined(NEON)
    return vfmsq_f64(c, a, b);
#else
    return c - a * b;
#endif
}

/* If `a` is NaN these return `b`. */
INLINE vf vmax(vf a, vf b) {
#if defined(X86)
    return X86(max_ps)(a, b);
#elif defined(NEON)
    return vmaxnmq_f32(a, b);
#else
    return pick(a > b, a, b);
#endif
}

INLINE vf vmin(vf a, vf b) {
#if defined(X86)
    return X86(min_ps)(a, b);
#elif defined(NEON)
    return vminnmq_f32(a, b);
#else
    return pick(a < b, a, b);
#endif
}

INLINE half_vd max_half(half_vd a, half_vd b) {
#if defined(X86)
    return X86(max_pd)(a, b);
#else
    return (half_vd){a[0] > b[0] ? a[0] : b[0], a[1] > b[1] ? a[1] : b[1]};
#endif
}

INLINE vf vsqrt(vf x) {
#if defined(X86)
    return X86(sqrt_ps)(x);
#else
    for (int lane = 0; lane < LANES; lane++)
        x[lane] = __builtin_sqrtf(x[lane]);
    return x;
#endif
}

INLINE half_vd sqrt_half(half_vd x) {
#if defined(X86)
    return X86(sqrt_pd)(x);
#else
    return (half_vd){__builtin_sqrt(x[0]), __builtin_sqrt(x[1])};
#endif
}

INLINE vd widen(vf x) {
#if ISA_LEVEL == ISA_avx512
    return (vd){_mm512_cvtps_pd(_mm512_castps512_ps256(x)),
                _mm512_cvtps_pd(_mm512_extractf32x8_ps(x, 1))};
#elif ISA_LEVEL == ISA_avx2
    return (vd){_mm256_cvtps_pd(_mm256_castps256_ps128(x)),
                _mm256_cvtps_pd(_mm256_extractf128_ps(x, 1))};
#elif defined(X86)
    return (vd){_mm_cvtps_pd(x), _mm_cvtps_pd(_mm_movehl_ps(x, x))};
#else
    return (vd){{x[0], x[1]}, {x[2], x[3]}};
#endif
}

INLINE vf narrow(vd x) {
#if ISA_LEVEL == ISA_avx512
    return _mm512_insertf32x8(_mm512_castps256_ps512(_mm512_cvtpd_ps(x.lo)), _mm512_cvtpd_ps(x.hi),
                              1);
#elif ISA_LEVEL == ISA_avx2
    return _mm256_set_m128(_mm256_cvtpd_ps(x.hi), _mm256_cvtpd_ps(x.lo));
#elif defined(X86)
    return _mm_movelh_ps(_mm_cvtpd_ps(x.lo), _mm_cvtpd_ps(x.hi));
#else
    return (vf){(float)x.lo[0], (float)x.lo[1], (float)x.hi[0], (float)x.hi[1]};
#endif
}

/* The full products of the lower 32 bits of each 64. */
INLINE half_vu64 multiply_low_words(half_vu64 a, uint32_t b) {
#if defined(X86)
    typedef long long native __attribute__((vector_size(4 * LANES)));
    return (half_vu64)X86(mul_epu32)((native)a, (native)(b + (half_vu64){0}));
#else
    return (a & UINT32_MAX) * b;
#endif
}

/* table[index] in each lane. A table of `size` entries must be readable for at least LANES. */
INLINE vf look_up(const float *table, int size, vi index) {
    vf result;
#if ISA_LEVEL == ISA_avx512
    if (size <= LANES)
        return _mm512_permutexvar_ps((__m512i)index, _mm512_loadu_ps(table));
    result = _mm512_mask_i32gather_ps(splat(0), (__mmask16)-1, (__m512i)index, table, 4);
#elif ISA_LEVEL == ISA_avx2
    if (size <= LANES)
        return _mm256_permutevar8x32_ps(_mm256_loadu_ps(table), (__m256i)index);
    result = _mm256_i32gather_ps(table, (__m256i)index, 4);
#else
    (void)size;
    result = (vf){table[index[0]], table[index[1]], table[index[2]], table[index[3]]};
#endif
    return result;
}

/* Lane index[i] of pair[0] followed by pair[1]. */
INLINE vf permute(const vf pair[2], vi index) {
#if ISA_LEVEL == ISA_avx512
    return _mm512_permutex2var_ps(pair[0], (__m512i)index, pair[1]);
#elif ISA_LEVEL == ISA_avx2
    return pick_by_sign((vf)((vu)index << 28), _mm256_permutevar8x32_ps(pair[1], (__m256i)index),
                        _mm256_permutevar8x32_ps(pair[0], (__m256i)index));
#elif defined(NEON)
    const uint8x16x2_t bytes = {{(uint8x16_t)pair[0], (uint8x16_t)pair[1]}};
    return (vf)vqtbl2q_u8(bytes, (uint8x16_t)(index * 0x04040404 + 0x03020100));
#else
    return look_up((const float *)pair, 2 * LANES, index);
#endif
}

#endif

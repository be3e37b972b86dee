/* Doubles for a group of frames, one in each lane. A group is one register where that holds eight,
 * so that a lone frame wastes no more, and two elsewhere, which then share each broadcast. */
#ifndef FASTRX_GROUP_H
#define FASTRX_GROUP_H

#include "simd/complex_vectors.h"

enum { PARTS = HALF >= 8 ? 1 : 2, GROUP = PARTS * HALF };

typedef struct {
    half_vd part[PARTS];
} gd;

typedef struct {
    gd re, im;
} gz;

#define BY_PART(expression)                                                                        \
    gd result;                                                                                     \
    UNROLL                                                                                         \
    for (int p = 0; p < PARTS; p++)                                                                \
        result.part[p] = expression;                                                               \
    return result

INLINE gd g_splat(double a) { BY_PART(splat_half(a)); }
INLINE gd g_add(gd a, gd b) { BY_PART(a.part[p] + b.part[p]); }
INLINE gd g_sub(gd a, gd b) { BY_PART(a.part[p] - b.part[p]); }
INLINE gd g_mul(gd a, gd b) { BY_PART(a.part[p] * b.part[p]); }
INLINE gd g_max(gd a, gd b) { BY_PART(max_half(a.part[p], b.part[p])); }
INLINE gd g_inverse_root(gd a) { BY_PART(1 / sqrt_half(a.part[p])); }
INLINE gd g_madd(gd a, gd b, gd c) { BY_PART(madd_half(a.part[p], b.part[p], c.part[p])); }
INLINE gd g_msub(gd a, gd b, gd c) { BY_PART(msub_half(a.part[p], b.part[p], c.part[p])); }

typedef double aliasing_double __attribute__((may_alias));
INLINE aliasing_double *g_lane(gd *a, size_t lane) { return (aliasing_double *)a + lane; }

INLINE gz gz_zero(void) { return (gz){g_splat(0), g_splat(0)}; }
INLINE gz gz_splat(complex_double a) { return (gz){g_splat(a.re), g_splat(a.im)}; }
INLINE gz gz_scale(gz a, gd k) { return (gz){g_mul(a.re, k), g_mul(a.im, k)}; }

/* c + a b, c - a b, c + a conj(b) and c - a conj(b) */
INLINE gz gz_madd(gz a, gz b, gz c) {
    return (gz){g_msub(a.im, b.im, g_madd(a.re, b.re, c.re)),
                g_madd(a.re, b.im, g_madd(a.im, b.re, c.im))};
}
INLINE gz gz_msub(gz a, gz b, gz c) {
    return (gz){g_madd(a.im, b.im, g_msub(a.re, b.re, c.re)),
                g_msub(a.re, b.im, g_msub(a.im, b.re, c.im))};
}
INLINE gz gz_madd_conj(gz a, gz b, gz c) {
    return (gz){g_madd(a.im, b.im, g_madd(a.re, b.re, c.re)),
                g_msub(a.re, b.im, g_madd(a.im, b.re, c.im))};
}
INLINE gz gz_msub_conj(gz a, gz b, gz c) {
    return (gz){g_msub(a.im, b.im, g_msub(a.re, b.re, c.re)),
                g_madd(a.re, b.im, g_msub(a.im, b.re, c.im))};
}

#endif

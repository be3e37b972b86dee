/* Complex vectors in single precision (vc), and real and complex ones in double (vd, vz). */
#ifndef FASTRX_COMPLEX_VECTORS_H
#define FASTRX_COMPLEX_VECTORS_H

#include "simd/simd.h"

typedef struct {
    vf re, im;
} vc;

INLINE vc c_splat(fastrx_complex a) { return (vc){splat(a.re), splat(a.im)}; }
INLINE vc c_round(complex_double a) { return (vc){splat((float)a.re), splat((float)a.im)}; }
INLINE vc c_sub(vc a, vc b) { return (vc){a.re - b.re, a.im - b.im}; }
INLINE vc c_scale(vc a, vf k) { return (vc){a.re * k, a.im * k}; }
INLINE vf c_norm(vc a) { return madd(a.re, a.re, a.im * a.im); }
INLINE vc c_pick(vi mask, vc yes, vc no) {
    return (vc){pick(mask, yes.re, no.re), pick(mask, yes.im, no.im)};
}

/* a k + c */
INLINE vc c_scale_add(vc a, vf k, vc c) { return (vc){madd(a.re, k, c.re), madd(a.im, k, c.im)}; }

INLINE vc c_mul(vc a, vc b) {
    return (vc){msub(a.im, b.im, a.re * b.re), madd(a.im, b.re, a.re * b.im)};
}

/* a conj(b) */
INLINE vc c_mul_conj(vc a, vc b) {
    return (vc){madd(a.im, b.im, a.re * b.re), msub(a.re, b.im, a.im * b.re)};
}

/* c - a b */
INLINE vc c_msub(vc a, vc b, vc c) {
    return (vc){madd(a.im, b.im, msub(a.re, b.re, c.re)), msub(a.im, b.re, msub(a.re, b.im, c.im))};
}

INLINE vd d_splat(double a) { return (vd){splat_half(a), splat_half(a)}; }
INLINE vd d_neg(vd a) { return (vd){-a.lo, -a.hi}; }
INLINE vd d_add(vd a, vd b) { return (vd){a.lo + b.lo, a.hi + b.hi}; }
INLINE vd d_sub(vd a, vd b) { return (vd){a.lo - b.lo, a.hi - b.hi}; }
INLINE vd d_mul(vd a, vd b) { return (vd){a.lo * b.lo, a.hi * b.hi}; }
INLINE vd d_div(vd a, vd b) { return (vd){a.lo / b.lo, a.hi / b.hi}; }
INLINE vd d_max(vd a, vd b) { return (vd){max_half(a.lo, b.lo), max_half(a.hi, b.hi)}; }
INLINE vd d_sqrt(vd a) { return (vd){sqrt_half(a.lo), sqrt_half(a.hi)}; }
INLINE vd d_madd(vd a, vd b, vd c) {
    return (vd){madd_half(a.lo, b.lo, c.lo), madd_half(a.hi, b.hi, c.hi)};
}
INLINE vd d_msub(vd a, vd b, vd c) {
    return (vd){msub_half(a.lo, b.lo, c.lo), msub_half(a.hi, b.hi, c.hi)};
}

typedef double aliasing_double __attribute__((may_alias));
INLINE aliasing_double *d_lane(vd *a, size_t lane) { return (aliasing_double *)a + lane; }

typedef struct {
    vd re, im;
} vz;

INLINE vz z_zero(void) { return (vz){d_splat(0), d_splat(0)}; }
INLINE vz z_splat(complex_double a) { return (vz){d_splat(a.re), d_splat(a.im)}; }
INLINE vz z_widen(vc a) { return (vz){widen(a.re), widen(a.im)}; }
INLINE vc z_narrow(vz a) { return (vc){narrow(a.re), narrow(a.im)}; }
INLINE vz z_conj(vz a) { return (vz){a.re, d_neg(a.im)}; }
INLINE vz z_add(vz a, vz b) { return (vz){d_add(a.re, b.re), d_add(a.im, b.im)}; }
INLINE vz z_sub(vz a, vz b) { return (vz){d_sub(a.re, b.re), d_sub(a.im, b.im)}; }
INLINE vz z_scale(vz a, vd k) { return (vz){d_mul(a.re, k), d_mul(a.im, k)}; }

/* c + a k, and c - a k */
INLINE vz z_scale_add(vz a, vd k, vz c) {
    return (vz){d_madd(a.re, k, c.re), d_madd(a.im, k, c.im)};
}
INLINE vz z_scale_sub(vz a, vd k, vz c) {
    return (vz){d_msub(a.re, k, c.re), d_msub(a.im, k, c.im)};
}

/* c + a b, c - a b, c + a conj(b) and c - a conj(b) */
INLINE vz z_madd(vz a, vz b, vz c) {
    c = z_scale_add(a, b.re, c);
    return (vz){d_msub(a.im, b.im, c.re), d_madd(a.re, b.im, c.im)};
}
INLINE vz z_msub(vz a, vz b, vz c) {
    c = z_scale_sub(a, b.re, c);
    return (vz){d_madd(a.im, b.im, c.re), d_msub(a.re, b.im, c.im)};
}
INLINE vz z_madd_conj(vz a, vz b, vz c) {
    c = z_scale_add(a, b.re, c);
    return (vz){d_madd(a.im, b.im, c.re), d_msub(a.re, b.im, c.im)};
}
INLINE vz z_msub_conj(vz a, vz b, vz c) {
    c = z_scale_sub(a, b.re, c);
    return (vz){d_msub(a.im, b.im, c.re), d_madd(a.re, b.im, c.im)};
}

/* c + |a|² */
INLINE vd z_add_norm(vz a, vd c) { return d_madd(a.re, a.re, d_madd(a.im, a.im, c)); }

INLINE complex_double z_lane(vz *a, size_t lane) {
    return (complex_double){*d_lane(&a->re, lane), *d_lane(&a->im, lane)};
}

INLINE void z_set_lane(vz *a, size_t lane, complex_double value) {
    *d_lane(&a->re, lane) = value.re;
    *d_lane(&a->im, lane) = value.im;
}

#endif

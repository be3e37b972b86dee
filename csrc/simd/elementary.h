/* Vector exp, log and cosine, each over just the range that the kernels need.
 *
 * The polynomials are minimax fits; the errors quoted include their rounding in float32. */
#ifndef FASTRX_ELEMENTARY_H
#define FASTRX_ELEMENTARY_H

#include "simd/simd.h"

#define LN2 0.693147181f
#define LOG2E 1.44269504f

/* c[0] + c[1] x + ... */
INLINE vf horner(vf x, const float *c, int terms) {
    vf sum = splat(c[terms - 1]);
    UNROLL
    for (int i = terms - 2; i >= 0; i--)
        sum = madd(sum, x, splat(c[i]));
    return sum;
}

#define POLYNOMIAL(x, ...)                                                                         \
    horner(x, (const float[]){__VA_ARGS__}, sizeof((const float[]){__VA_ARGS__}) / sizeof(float))

/* e^-x for x >= 0, to a relative 3e-7 (1 + x). Beyond x = 86 it stays at e^-86, a normal number. */
INLINE vf exp_minus(vf x) {
    /* Adding 1.5 * 2^23 rounds to an integer and leaves it in the low bits. */
    const vf rounder = splat(0x1.8p23f);
    x = vmin(x, splat(86));
    const vf shifted = msub(x, splat(LOG2E), rounder);
    const vf fraction = msub(x, splat(LOG2E), rounder - shifted);
    const vf mantissa = POLYNOMIAL(fraction, 1, 0.693146978f, 0.240222421f, 0.055507338f,
                                   0.00967151202f, 0.00132647062f);
    return (vf)((vu)mantissa + ((vu)shifted << 23));
}

/* ln(a / b) for a and b in [2^-100, 2^126], to a relative 3e-7. The quotient may overflow. */
INLINE vf log_ratio(vf a, vf b) {
    /* Give b the exponent that brings it within a factor 1.5 of a; then use ln = 2 artanh. */
    const vi octaves = ((vi)a - (vi)b + (1 << 22)) >> 23;
    const vf near = (vf)((vu)b + ((vu)octaves << 23));
    const vf z = (a - near) / (a + near);
    return madd(z, POLYNOMIAL(z * z, 2.00000061f, 0.66639558f, 0.417812312f),
                to_float(octaves) * LN2);
}

/* ln(e^a + e^b), to an absolute 2e-6 plus the rounding of the larger. */
INLINE vf log_add(vf a, vf b) {
    const vf rest = exp_minus(vabs(a - b));
    const vf slope = POLYNOMIAL(rest, 0.999901623f, -0.497874853f, 0.317648277f, -0.193759721f,
                                0.0855690536f, -0.018338632f);
    return madd(rest, slope, vmax(a, b));
}

/* cos(2 pi phase / 2^32), to an absolute 3e-7. */
INLINE vf cosine(vu phase) {
    const vf x = msub(vabs(to_float((vi)phase)), splat(0x1p-32f), splat(0.25f));
    return x * POLYNOMIAL(x * x, 6.28318516f, -41.341655f, 81.6010041f, -76.5497837f, 39.5367162f);
}

#endif

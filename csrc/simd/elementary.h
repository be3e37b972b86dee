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
#if LANES == 16
    /* A look-up is one instruction here. Column k is a quartic for ln(1 + e^-d) around d = k. */
    static const float pieces[5][LANES] __attribute__((aligned(64))) = {
        {0.693147182f, 0.693862855f, 0.706807852f, 0.690418899f, 0.584671557f, 0.429567486f,
         0.283916444f, 0.173823029f, 0.100471422f, 0.055507917f, 0.0295605045f, 0.0152676404f,
         0.00768338982f, 0.00378126558f, 0.0018251359f, 0},
        {-0.500002503f, -0.504080832f, -0.539058506f, -0.516205311f, -0.395955145f, -0.257243305f,
         -0.150461838f, -0.0821674317f, -0.0427509546f, -0.0214435179f, -0.0104475254f,
         -0.00496990932f, -0.00231715175f, -0.00106194231f, -0.000479504757f, 0},
        {0.125038713f, 0.13382642f, 0.170076743f, 0.15832895f, 0.10683988f, 0.0602004789f,
         0.0307934359f, 0.0148872435f, 0.006937203f, 0.00314809382f, 0.00139966491f,
         0.000612089236f, 0.000264010363f, 0.000112549387f, 4.74988628e-05f, 0},
        {-0.000196207242f, -0.00885374472f, -0.0259212013f, -0.0233011525f, -0.0134619493f,
         -0.0064745876f, -0.00286918459f, -0.00122071046f, -0.000507423247f, -0.000207741992f,
         -8.41137589e-05f, -3.37630772e-05f, -1.34564771e-05f, -5.33117009e-06f, -2.10128746e-06f,
         0},
        {-0.00486635277f, -0.00149298552f, 0.00158123311f, 0.00136981276f, 0.000661819009f,
         0.000268281437f, 0.000102245744f, 3.81046375e-05f, 1.40848051e-05f, 5.19058858e-06f,
         1.91074059e-06f, 7.03088745e-07f, 2.58674419e-07f, 9.51640544e-08f, 3.5009311e-08f, 0}};
    const vf distance = clipped_magnitude(a - b, LANES - 1);
    const vi piece = (vi)(distance + 0x1.8p23f);
    vf sum = look_up(pieces[4], LANES, piece);
    UNROLL
    for (int power = 3; power > 0; power--)
        sum = madd(sum, distance, look_up(pieces[power], LANES, piece));
    return madd(sum, distance, look_up(pieces[0], LANES, piece)) + vmax(a, b);
#else
    const vf rest = exp_minus(vabs(a - b));
    const vf slope = POLYNOMIAL(rest, 0.999901623f, -0.497874853f, 0.317648277f, -0.193759721f,
                                0.0855690536f, -0.018338632f);
    return madd(rest, slope, vmax(a, b));
#endif
}

/* cos(2 pi phase / 2^32), to an absolute 3e-7. */
INLINE vf cosine(vu phase) {
    const vf x = msub(vabs(to_float((vi)phase)), splat(0x1p-32f), splat(0.25f));
    return x * POLYNOMIAL(x * x, 6.28318516f, -41.341655f, 81.6010041f, -76.5497837f, 39.5367162f);
}

#endif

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
    /* A look-up is one instruction here. Column k is a cubic for ln(1 + e^-d) near d = k / 2.25. */
    static const union {
        float by_piece[2 * LANES];
        vf pair[2];
    } coefficient[4] = {{{0.6931472f,    0.69328016f,   0.6948633f,     0.6967443f,
                          0.6910094f,    0.6681544f,    0.62419564f,    0.56229746f,
                          0.4896898f,    0.4140694f,    0.3414984f,     0.27581242f,
                          0.2188746f,    0.1711181f,    0.132081f,      0.10082437f,
                          0.076219f,     0.057123456f,  0.042483024f,   0.031375952f,
                          0.023027077f,  0.01680277f,   0.012196366f,   0.008809855f,
                          0.0063351314f, 0.0045366213f, 0.0032361287f,  0.0023001113f,
                          0.001629311f,  0.001150492f,  0.00080997514f, 0}},
                        {{-0.5000104f,     -0.5014026f,    -0.50853395f,    -0.51397663f,
                          -0.5033532f,     -0.46936014f,   -0.41550067f,    -0.35116884f,
                          -0.28570053f,    -0.22551213f,   -0.17382386f,    -0.13149503f,
                          -0.09799624f,    -0.0721493f,    -0.05258851f,    -0.038008004f,
                          -0.02727172f,    -0.019445295f,  -0.013788198f,   -0.009728715f,
                          -0.006834012f,   -0.0047813463f, -0.0033329849f,  -0.0023155706f,
                          -0.0016037619f,  -0.0011075933f, -0.0007629025f,  -0.0005241869f,
                          -0.00035933807f, -0.0002458017f, -0.00016779907f, 0}},
                        {{0.12528388f,    0.13030253f,    0.14121373f,    0.1464776f,
                          0.13990815f,    0.12302258f,    0.10099591f,    0.07868694f,
                          0.058995374f,   0.043017644f,   0.030740447f,   0.02164462f,
                          0.015073011f,   0.010408785f,   0.007140857f,   0.004873254f,
                          0.0033114324f,  0.0022420345f,  0.0015132981f,  0.0010186767f,
                          0.00068409217f, 0.00045842596f, 0.0003066128f,  0.00020471678f,
                          0.00013646549f, 9.083511e-05f,  6.0380175e-05f, 4.00855e-05f,
                          2.6580936e-05f, 1.7606666e-05f, 1.1650328e-05f, 0}},
                        {{-0.0022106054f,  -0.008615198f,   -0.014281805f,   -0.015982414f,
                          -0.014626008f,   -0.011824618f,   -0.008817808f,   -0.006236512f,
                          -0.004260783f,   -0.0028461474f,  -0.0018736612f,  -0.0012218994f,
                          -0.0007920379f,  -0.0005114024f,  -0.00032937562f, -0.00021179787f,
                          -0.00013605155f, -8.733691e-05f,  -5.6041245e-05f, -3.595004e-05f,
                          -2.3057657e-05f, -1.4787078e-05f, -9.482401e-06f,  -6.080429e-06f,
                          -3.898858e-06f,  -2.499956e-06f,  -1.6029574e-06f, -1.0277992e-06f,
                          -6.5901054e-07f, -4.2254703e-07f, -2.7092986e-07f, 0}}};
    const vf distance = clipped_magnitude(a - b, 13.75f);
    const vi piece = (vi)madd(distance, splat(2.25f), splat(0x1.8p23f));
    vf sum = permute(coefficient[3].pair, piece);
    UNROLL
    for (int power = 2; power >= 0; power--)
        sum = madd(sum, distance, permute(coefficient[power].pair, piece));
    return sum + vmax(a, b);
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

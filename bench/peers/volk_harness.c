/* VOLK's Viterbi kernel for the code (133, 171) with a zero tail, and a traceback to go with it. */
#include <string.h>
#include <volk/volk.h>

enum { STATES = 64, TAIL = 6 };

/* VOLK shifts new bits in at the low end, so its polynomials are ours reversed. */
static const int POLYNOMIALS[2] = {0155, 0117};

/* soft: [frames][length + TAIL][2], from 0 for a sure 0 to 255. The steps must be even. */
void volk_decode(int frames, int length, unsigned char *soft, unsigned char *bits) {
    const size_t steps = length + TAIL, alignment = volk_get_alignment();
    unsigned char *metrics = volk_malloc(2 * STATES, alignment);
    unsigned char *outputs = volk_malloc(STATES, alignment);
    uint64_t *decisions = volk_malloc(steps * sizeof *decisions, alignment);
    for (int i = 0; i < STATES; i++)
        outputs[i] = 255 * __builtin_parity(2 * (i % 32) & POLYNOMIALS[i / 32]);

    for (int frame = 0; frame < frames; frame++, soft += 2 * steps, bits += length) {
        memset(metrics, 63, STATES);
        metrics[0] = 0;
        memset(decisions, 0, steps * sizeof *decisions);
        volk_8u_x4_conv_k7_r2_8u(metrics + STATES, metrics, soft, (unsigned char *)decisions,
                                 length, TAIL, outputs);
        unsigned state = 0;
        for (int t = length; t--;) {
            bits[t] = decisions[t + TAIL] >> state & 1;
            state = state >> 1 | bits[t] << 5;
        }
    }
    volk_free(decisions);
    volk_free(outputs);
    volk_free(metrics);
}

/* The convolutional encoder, one frame per lane, streaming through tiles of bits. */
#include "code/conv/conv.h"
#include "simd/rows.h"

enum {
    TILE = 256,
    DIGIT = LANES == 8 ? 3 : 4,
    DIGITS = (FASTRX_MAX_CONSTRAINT_LENGTH - 2) / DIGIT + 1
};

/* A label is affine in the register, and so the exclusive or of a part for each digit of it. */
typedef struct {
    float of_digit[DIGITS][1 << DIGIT]; /* the bits of integers */
    uint32_t of_newest;
} label_parts;

static void split_labels(const fastrx_code *code, label_parts *parts) {
    const uint16_t *label = code->label;
    for (int d = 0; d < DIGITS; d++)
        for (int value = 0; value < 1 << DIGIT; value++) {
            const uint32_t part =
                label[value << d * DIGIT & (code->states - 1)] ^ (d ? label[0] : 0);
            memcpy(&parts->of_digit[d][value], &part, sizeof part);
        }
    parts->of_newest = label[code->states] ^ label[0];
}

/* That of the branch that shifts in a zero. */
INLINE vu label_from(const label_parts *parts, int memory, vu state) {
    vu label = {0};
    for (int d = 0; d * DIGIT < memory; d++, state >>= DIGIT)
        label ^= (vu)look_up(parts->of_digit[d], 1 << DIGIT, (vi)state & ((1 << DIGIT) - 1));
    return label;
}

/* Runs the encoder from `state` and returns where it ends. Writes nothing if `coded` is NULL. */
static vu run(const encode_call *call, const lane_group *frames, vu state, uint8_t *coded) {
    const fastrx_code *code = call->code;
    const size_t info_length = call->info_length;
    const size_t steps = info_length + tail_steps(code);
    const int memory = code->memory, outputs = code->outputs;
    label_parts parts;
    split_labels(code, &parts);
    vu message[TILE / 4], output[TILE / 4 * FASTRX_MAX_GENERATORS];
    for (size_t first = 0, phase = 0, written = 0; first < steps; first += TILE) {
        if (first < info_length)
            load_bytes(message, ROWS(frames, call->bits + first, info_length),
                       smaller(TILE, info_length - first));
        size_t count = 0;
        vu word = {0};
        for (size_t i = 0; i < smaller(TILE, steps - first); i++) {
            vu label = label_from(&parts, memory, state);
            /* A tail step shifts in a zero, whatever input that takes. */
            vu newest = {0};
            if (first + i < info_length)
                newest = (message[i / 4] >> i % 4 * 8 ^ label >> outputs) & 1;
            label ^= -newest & parts.of_newest;
            for (unsigned sent = coded ? code->sent[phase] : 0; sent; sent &= sent - 1, count++) {
                const vu bit = label >> __builtin_ctz(sent) & 1;
                word = count % 4 ? word | bit << count % 4 * 8 : bit;
                output[count / 4] = word;
            }
            state = newest << (memory - 1) | state >> 1;
            phase = phase + 1 < code->period ? phase + 1 : 0;
        }
        if (coded)
            store_bytes(ROWS(frames, coded + written, call->coded_length), output, count);
        written += count;
    }
    return state;
}

fastrx_status VARIANT(encode)(const encode_call *call) {
    if (!are_bits(call->bits, call->frames * call->info_length))
        return FASTRX_BAD_SAMPLE;
    for (size_t first = 0; first < call->frames; first += LANES) {
        const lane_group group = group_of(NULL, first, call->frames);
        vu start = {0};
        if (call->circulation) {
            const vu end = run(call, &group, start, NULL);
            for (int lane = 0; lane < LANES; lane++)
                start[lane] = (uint32_t)call->circulation[end[lane]];
        }
        run(call, &group, start, call->coded);
    }
    return FASTRX_OK;
}

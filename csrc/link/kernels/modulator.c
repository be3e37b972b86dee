/* Interleaving, mapping and pilot insertion, one frame per lane. */
#include "link/transmit.h"
#include "simd/rows.h"

fastrx_status VARIANT(modulate)(const fastrx_link *link, size_t frames, const uint8_t *coded,
                                fastrx_complex *x) {
    const fastrx_constellation *c = link->constellation;
    const size_t table_size = larger(c->size, LANES);
    vu *words;
    vc *symbols;
    float *real_parts, *imaginary_parts;
    arena memory = {0};
    do {
        words = TAKE(&memory, vu, link->coded_length / 4 + 1);
        symbols = TAKE(&memory, vc, link->positions);
        real_parts = TAKE(&memory, float, table_size);
        imaginary_parts = TAKE(&memory, float, table_size);
    } while (arena_again(&memory));
    if (!memory.block)
        return FASTRX_NO_MEMORY;
    for (size_t label = 0; label < table_size; label++) {
        real_parts[label] = c->points[label % c->size].re;
        imaginary_parts[label] = c->points[label % c->size].im;
    }
    for (size_t i = 0; i < link->positions; i++)
        symbols[i] = (vc){splat(link->pilot_re[i]), splat(link->pilot_im[i])};

    for (size_t first = 0; first < frames; first += LANES) {
        const lane_group group = group_of(NULL, first, frames);
        load_bytes(words, ROWS(&group, coded, link->coded_length), link->coded_length);
        for (size_t i = 0; i < link->positions; i++) {
            if (!link->is_data[i])
                continue;
            vu label = {0};
            for (int b = 0; b < c->bits; b++) {
                const int32_t bit = link->coded_bit[b * link->plane + i];
                label <<= 1;
                if (bit != KNOWN_ZERO)
                    label |= words[bit >> 2] >> (bit & 3) * 8 & 1;
            }
            symbols[i] = (vc){look_up(real_parts, c->size, (vi)label),
                              look_up(imaginary_parts, c->size, (vi)label)};
        }
        store_complex(ROWS(&group, x, link->positions), symbols, link->positions);
    }
    free(memory.block);
    return FASTRX_OK;
}

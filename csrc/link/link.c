/* Links: the places of pilots, data symbols and coded bits in a frame. */
#include <math.h>
#include <string.h>

#include "link/link.h"

/* Keeps a pilot's message inside float32 at the highest SNR. */
static const float GREATEST_PILOT = 1e6f;

static bool is_valid(const fastrx_link_spec *spec) {
    return spec && spec->constellation && spec->positions <= FASTRX_MAX_POSITIONS &&
           spec->antennas >= 1 && spec->antennas <= FASTRX_MAX_ANTENNAS &&
           spec->pilot_count < spec->positions &&
           (!spec->pilot_count || (spec->pilots && spec->pilot_symbols)) && spec->interleaver &&
           spec->coded_length >= 1 &&
           spec->coded_length <= (spec->positions - spec->pilot_count) * spec->constellation->bits;
}

static bool place_pilots(fastrx_link *link, const fastrx_link_spec *spec) {
    memset(link->is_data, 0xff, link->positions * sizeof *link->is_data);
    for (size_t p = 0; p < link->pilot_count; p++) {
        const uint32_t position = spec->pilots[p];
        const fastrx_complex symbol = spec->pilot_symbols[p];
        if (position >= link->positions || !link->is_data[position] ||
            !(hypotf(symbol.re, symbol.im) <= GREATEST_PILOT))
            return false;
        link->is_data[position] = 0;
        link->pilot_re[position] = symbol.re;
        link->pilot_im[position] = symbol.im;
    }
    return true;
}

static bool place_bits(fastrx_link *link, const fastrx_link_spec *spec, bool *is_placed) {
    const size_t bits = link->constellation->bits, quad_bytes = 4 * sizeof(float);
    for (size_t place = 0; place < bits * link->plane; place++) {
        link->coded_bit[place] = KNOWN_ZERO;
        link->coded_quad[place] = (uint32_t)(quad_of(link->coded_length) * quad_bytes);
    }
    for (size_t position = 0, slot = 0; position < link->positions; position++)
        for (size_t b = 0; link->is_data[position] && b < bits && slot < link->coded_length; b++) {
            const size_t bit = spec->interleaver[slot++], place = b * link->plane + position;
            if (bit >= link->coded_length || is_placed[bit])
                return false;
            is_placed[bit] = true;
            link->coded_bit[place] = (int32_t)bit;
            link->coded_quad[place] = (uint32_t)(quad_of(bit) * quad_bytes);
            link->place_quad[bit] = (uint32_t)(quad_of(place) * quad_bytes);
        }
    return true;
}

fastrx_status fastrx_link_create(const fastrx_link_spec *spec, fastrx_link **result) {
    if (!result || !is_valid(spec))
        return FASTRX_BAD_ARGUMENT;
    fastrx_link link = {
        .constellation = spec->constellation,
        .positions = spec->positions,
        .antennas = spec->antennas,
        .pilot_count = spec->pilot_count,
        .data_count = spec->positions - spec->pilot_count,
        .coded_length = spec->coded_length,
        .plane = plane_length(spec->positions),
    };
    bool *is_placed;
    arena memory = {0};
    do {
        arena_reserve_head(&memory, sizeof link);
        link.pilot_re = TAKE_ZEROS(&memory, float, link.plane);
        link.pilot_im = TAKE_ZEROS(&memory, float, link.plane);
        link.is_data = TAKE_ZEROS(&memory, int32_t, link.plane);
        link.coded_bit = TAKE(&memory, int32_t, link.constellation->bits *link.plane);
        link.coded_quad = TAKE(&memory, uint32_t, link.constellation->bits *link.plane);
        link.place_quad = TAKE_ZEROS(&memory, uint32_t, plane_length(link.coded_length));
        is_placed = TAKE_ZEROS(&memory, bool, link.coded_length);
    } while (arena_again(&memory));
    if (!memory.block)
        return FASTRX_NO_MEMORY;
    if (!place_pilots(&link, spec) || !place_bits(&link, spec, is_placed)) {
        free(memory.block);
        return FASTRX_BAD_ARGUMENT;
    }
    *result = memcpy(memory.block, &link, sizeof link);
    return FASTRX_OK;
}

void fastrx_link_destroy(fastrx_link *link) { free(link); }

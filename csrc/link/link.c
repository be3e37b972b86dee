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

static bool place_symbols(fastrx_link *link, const fastrx_link_spec *spec, bool *is_pilot) {
    memset(is_pilot, 0, link->positions * sizeof *is_pilot);
    for (size_t p = 0; p < link->pilot_count; p++) {
        const uint32_t position = spec->pilots[p];
        const fastrx_complex symbol = spec->pilot_symbols[p];
        if (position >= link->positions || is_pilot[position] ||
            !(hypotf(symbol.re, symbol.im) <= GREATEST_PILOT))
            return false;
        is_pilot[position] = true;
        link->pilots[p] = position;
        link->pilot_symbols[p] = symbol;
    }
    for (uint32_t position = 0, d = 0; position < link->positions; position++)
        if (!is_pilot[position])
            link->data[d++] = position;
    return true;
}

static bool place_bits(fastrx_link *link, const fastrx_link_spec *spec) {
    memset(link->slot, 0xff, link->coded_length * sizeof *link->slot);
    for (uint32_t slot = 0; slot < link->coded_length; slot++) {
        const uint32_t bit = spec->interleaver[slot];
        if (bit >= link->coded_length || link->slot[bit] != UINT32_MAX)
            return false;
        link->interleaver[slot] = bit;
        link->slot[bit] = slot;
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
    };
    bool *is_pilot;
    arena memory = {0};
    do {
        arena_reserve_head(&memory, sizeof link);
        link.pilots = TAKE(&memory, uint32_t, link.pilot_count);
        link.pilot_symbols = TAKE(&memory, fastrx_complex, link.pilot_count);
        link.data = TAKE(&memory, uint32_t, link.data_count);
        link.interleaver = TAKE(&memory, uint32_t, link.coded_length);
        link.slot = TAKE(&memory, uint32_t, link.coded_length);
        is_pilot = TAKE(&memory, bool, link.positions);
    } while (arena_again(&memory));
    if (!memory.block)
        return FASTRX_NO_MEMORY;
    if (!place_symbols(&link, spec, is_pilot) || !place_bits(&link, spec)) {
        free(memory.block);
        return FASTRX_BAD_ARGUMENT;
    }
    *result = memcpy(memory.block, &link, sizeof link);
    return FASTRX_OK;
}

void fastrx_link_destroy(fastrx_link *link) { free(link); }

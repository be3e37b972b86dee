/* Links: where pilots, data symbols and coded bits sit in a frame. */
#ifndef FASTRX_LINK_H
#define FASTRX_LINK_H

#include "constellation/constellation.h"

struct fastrx_link {
    const fastrx_constellation *constellation;
    size_t positions, antennas, pilot_count, data_count, coded_length;
    uint32_t *pilots;
    fastrx_complex *pilot_symbols;
    uint32_t *data;        /* [data_count] positions */
    uint32_t *interleaver; /* [coded_length] the coded bit in each slot of the frame */
    uint32_t *slot;        /* its inverse */
};

#endif

/* The one compiled copy of the marginalisation for sizes that are not constants. */
#include "simd/semiring.h"

vf extrinsic_llrs(semiring s, int bits, vf *table, const bit_weights *bit, vf *scratch, vf *llr) {
    switch (s) {
    case PROBABILITY: return marginalise(PROBABILITY, bits, table, bit, scratch, llr);
    case LOG_SUM: return marginalise(LOG_SUM, bits, table, bit, scratch, llr);
    case MAX_SUM: return marginalise(MAX_SUM, bits, table, bit, scratch, llr);
    default: return marginalise(SATURATING, bits, table, bit, scratch, llr);
    }
}
